"""Strategies by name. Built-in ones are imported when first run, as they need numpy."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from easm_ryu.errors import InputError, describe, suggest

if TYPE_CHECKING:
    from easm_ryu.balance.strategy import Strategy

ENTRY_POINT_GROUP = "easm_ryu.strategies"

_BUILTIN = {
    "nsm": "easm_ryu.balance.baselines:nsm",
    "csm": "easm_ryu.balance.baselines:csm",
    "musm": "easm_ryu.balance.baselines:musm",
    "count": "easm_ryu.balance.baselines:Count",
    "easm": "easm_ryu.balance.easm:easm",
    "easm-plus": "easm_ryu.balance.default:EasmPlus",
}
BUILTIN = tuple(_BUILTIN)


def check_strategy(name: str) -> None:
    """Raises InputError unless `new_strategy` knows the name."""
    if name not in _BUILTIN:
        _find(name)


def new_strategy(name: str) -> Strategy:
    """A built-in strategy, one registered under ENTRY_POINT_GROUP, or `module:function`."""
    from easm_ryu.balance.strategy import FunctionStrategy, Strategy

    found = _find(name)
    is_class = isinstance(found, type) and issubclass(found, Strategy)
    return found() if is_class else FunctionStrategy(found)


def _find(name: str) -> Any:
    if name in _BUILTIN:
        return _load(name, _BUILTIN[name])
    if ":" in name:
        return _load(name, name)
    from importlib.metadata import entry_points  # slow to import, and rarely needed

    registered = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    if name in registered:
        return _load(name, registered[name])
    known = [*BUILTIN, *registered]
    hint = suggest(name, known) or f"; choose from {', '.join(known)}, or give module:function"
    raise InputError(f"unknown strategy {name!r}{hint}")


def _load(name: str, reference: str) -> Any:
    module_name, _, function_name = reference.partition(":")
    try:
        module = importlib.import_module(module_name)
    except Exception as error:  # the module is the user's, and may raise anything
        advice = "; install it, or put its folder on PYTHONPATH" * isinstance(error, ImportError)
        raise InputError(
            f"strategy {name!r}: cannot import {module_name!r} ({describe(error)}){advice}"
        ) from None
    strategy = getattr(module, function_name, None)
    if not callable(strategy):
        raise InputError(
            f"strategy {name!r}: {module_name} has no function {function_name!r}"
            f"{suggest(function_name, vars(module))}"
        )
    return strategy
