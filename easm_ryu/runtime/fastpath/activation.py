"""Decides whether the fast path is safe in this process, and turns it on."""

import importlib
import logging

from easm_ryu.runtime import framework
from easm_ryu.runtime.fastpath import replacements

KNOWN_VERSIONS = {"ryu": ((4, 34), (4, 34)), "os_ken": ((3, 1), (5, 0))}  # the first and the last
_MODULES = ("addresses", "matches", "actions", "messages", "packets")

log = logging.getLogger("easm.apps")


def activate() -> bool:
    """Call once the apps are loaded, since they may have changed the framework themselves."""
    if obstacle := _unknown_version() or _changed_method():
        log.warning("the fast path for apps is off, so they run more slowly: %s", obstacle)
        return False
    replacements.apply()
    log.info("the fast path for apps is on")
    return True


def _unknown_version() -> str | None:
    version, (first, last) = framework.version(), KNOWN_VERSIONS[framework.NAME]
    release = tuple(int(part) for part in version.split(".")[:2] if part.isdecimal())
    return None if first <= release <= last else f"it does not know {framework.NAME} {version}"


def _changed_method() -> str | None:
    for module in _MODULES:  # only now: an unknown version may lack what they import
        importlib.import_module(f"{__package__}.{module}")
    name = replacements.find_changed()
    return name and f"an app has replaced {name}"
