"""Every import of Ryu, os-ken and eventlet. Ryu is used where it is installed, os-ken elsewhere."""

import importlib
import importlib.util
import os
import sys
import warnings
from typing import Any

# Eventlet announces its deprecation on import. That is for us to act on, not for our users.
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import eventlet
    import eventlet.hubs
    import eventlet.queue
    import eventlet.tpool

__all__ = ["NAME", "eventlet", "load"]


def _choose() -> str:
    for name in ("os_ken", "ryu"):
        if f"{name}.base.app_manager" in sys.modules:  # some other launcher has decided
            return name
    wanted = os.environ.get("EASM_FRAMEWORK") != "os-ken"
    return "ryu" if wanted and importlib.util.find_spec("ryu") else "os_ken"


NAME = _choose()


def load(module: str) -> Any:
    """A module of the framework, named from its root: `load("base.app_manager")`."""
    if NAME == "ryu":
        # Ryu 4.34 imports this name, which eventlet 0.30.3 removed; only WebSocket replies use it.
        vars(importlib.import_module("eventlet.wsgi")).setdefault("ALREADY_HANDLED", [])
    else:
        os.environ["OSKEN_HUB_TYPE"] = "eventlet"
    if module.startswith("controller."):
        importlib.import_module(f"{NAME}.base.app_manager")  # the other order is a cycle
    return importlib.import_module(f"{NAME}.{module}")
