"""Strategies by name. Built-in ones are imported when first run, as they need numpy."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

from easm_ryu.errors import InputError, describe, suggest

if TYPE_CHECKING:
    from numpy.random import Generator

    from easm_ryu.balance.draft import Draft

Strategy: TypeAlias = Callable[["Draft", "Generator"], None]

ENTRY_POINT_GROUP = "easm_ryu.strategies"

_BUILTIN = {
    "nsm": "easm_ryu.balance.baselines:nsm",
    "csm": "easm_ryu.balance.baselines:csm",
    "musm": "easm_ryu.balance.baselines:musm",
    "count": "easm_ryu.balance.baselines:count",
    "easm": "easm_ryu.balance.easm:easm",
    "easm-plus": "easm_ryu.balance.easm_plus:easm_plus",
}
BUILTIN = tuple(_BUILTIN)


def find_strategy(name: str, *, load_now: bool = False) -> Strategy:
    """A built-in strategy, one registered under ENTRY_POINT_GROUP, or `module:function`."""
    if name in _BUILTIN and load_now:
        return _load(name, _BUILTIN[name])
    if name in _BUILTIN:
        return lambda draft, rng: _load(name, _BUILTIN[name])(draft, rng)
    if ":" in name:
        return _load(name, name)
    from importlib.metadata import entry_points  # slow to import, and rarely needed

    registered = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    if name in registered:
        return _load(name, registered[name])
    known = [*BUILTIN, *registered]
    hint = suggest(name, known) or f"; choose from {', '.join(known)}, or give module:function"
    raise InputError(f"unknown strategy {name!r}{hint}")


def _load(name: str, reference: str) -> Strategy:
    module_name, _, function_name = reference.partition(":")
    try:
        module = importlib.import_module(module_name)
    except Exception as error:  # the module is the user's, and may raise anything
        advice = "; install it, or put its folder on PYTHONPATH" * isinstance(error, ImportError)
        raise InputError(
            f"strategy {name!r}: cannot import {module_name!r} ({describe(error)}){advice}"
        ) from None
    strategy: Strategy | None = getattr(module, function_name, None)
    if not callable(strategy):
        raise InputError(
            f"strategy {name!r}: {module_name} has no function {function_name!r}"
            f"{suggest(function_name, vars(module))}"
        )
    return strategy
