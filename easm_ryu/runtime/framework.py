"""Every import of Ryu, os-ken and eventlet.

Ryu is used where it is installed, unless the apps are written for os-ken.
"""

import contextlib
import importlib
import importlib.util
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

from easm_ryu.runtime.green_hub import put_on_eventlet

# Eventlet announces its deprecation on import. That is for us to act on, not for our users.
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import eventlet
    import eventlet.hubs
    import eventlet.queue
    import eventlet.wsgi

__all__ = ["NAME", "OTHER_NAME", "app_class", "eventlet", "load", "version"]


def _choose() -> str:
    for name in ("os_ken", "ryu"):
        if f"{name}.base.app_manager" in sys.modules:  # some other launcher has decided
            return name
    wanted = os.environ.get("EASM_FRAMEWORK")
    if wanted == "os-ken" or not importlib.util.find_spec("ryu"):
        return "os_ken"
    sources = [] if wanted == "ryu" else [_source_of(word) for word in _app_words()]
    is_for_os_ken = any(re.search(rb"^\s*(from|import) os_ken\b", s, re.MULTILINE) for s in sources)
    # os-ken has none of Ryu's sample apps, and no REST support.
    needs_ryu = any(re.search(rb"ryu\.app\b(?!\.ofctl\b)", source) for source in sources)
    return "os_ken" if is_for_os_ken and not needs_ryu else "ryu"


def _app_words() -> list[str]:
    words = (part for word in sys.argv[1:] for part in word.rpartition("=")[2].split(","))
    return [word for word in words if not word.startswith(("-", "easm_ryu."))]


def _source_of(word: str) -> bytes:
    """An app's name and text, without importing it: that would already choose a framework."""
    relative = word.replace(".", "/") + ".py"
    for path in [Path(word)] if word.endswith(".py") else [Path(p, relative) for p in sys.path]:
        with contextlib.suppress(OSError, ValueError):
            if path.is_file():
                return word.encode(errors="replace") + b"\n" + path.read_bytes()
    return b""


NAME = _choose()
OTHER_NAME = "ryu" if NAME == "os_ken" else "os_ken"


def app_class() -> Any:
    manager = load("base.app_manager")
    return manager.RyuApp if NAME == "ryu" else manager.OSKenApp


def version() -> str:
    root = importlib.import_module(NAME)
    return str(getattr(root, "version" if NAME == "ryu" else "__version__", "of no version"))


def load(module: str) -> Any:
    """A module of the framework, named from its root: `load("base.app_manager")`."""
    if NAME == "ryu":
        # Ryu 4.34 imports this name, which eventlet 0.30.3 removed; only WebSocket replies use it.
        vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", [])
    else:
        os.environ["OSKEN_HUB_TYPE"] = "eventlet"
        if not hasattr(hub := importlib.import_module("os_ken.lib.hub"), "HUB_TYPE"):
            put_on_eventlet(hub, eventlet)
    if module.startswith("controller."):
        importlib.import_module(f"{NAME}.base.app_manager")  # the other order is a cycle
    return importlib.import_module(f"{NAME}.{module}")
