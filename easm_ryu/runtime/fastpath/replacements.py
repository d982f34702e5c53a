"""The list of what the fast path replaces, and of what it must find unchanged."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from easm_ryu.runtime import framework

F = TypeVar("F", bound=Callable[..., Any])

_INHERITED = object()


class _Replacement(NamedTuple):
    namespace: Any  # a class, an instance, or a dict
    key: Any
    theirs: Any
    ours: Any


_replacements: list[_Replacement] = []
_relied_on: list[tuple[Any, str]] = []


def replaces(owner: Any, name: str) -> Callable[[F], F]:
    """Ours takes the name and kind of theirs, so that even a wrong call fails in the same words."""

    def register(function: F) -> F:
        theirs = inspect.getattr_static(owner, name)
        functools.update_wrapper(function, getattr(theirs, "__func__", theirs))
        ours = type(theirs)(function) if isinstance(theirs, classmethod) else function
        _replacements.append(_Replacement(owner, name, vars(owner).get(name, _INHERITED), ours))
        skips(owner, name)
        return function

    return register


def replaces_entry(table: dict[Any, Any], key: Any, theirs: Any, ours: Any) -> None:
    """For a method that the framework filed in a table. One that an app has filed there stays."""
    _replacements.append(_Replacement(table, key, theirs, ours))


def skips(owner: Any, *names: str) -> None:
    """Declares methods whose work a replacement does itself, without calling them."""
    _relied_on.extend((owner, name) for name in names)


def find_changed() -> str | None:
    """The name of a method that we would replace or skip, and that is no longer the framework's."""
    for owner, name in _relied_on:
        if not _is_the_frameworks(getattr(owner, name)):
            return f"{getattr(owner, '__name__', type(owner).__name__)}.{name}"
    return None


def apply() -> None:
    for namespace, key, theirs, ours in _replacements:
        _swap(namespace, key, theirs, ours)


def revert() -> None:
    for namespace, key, theirs, ours in _replacements:
        _swap(namespace, key, ours, theirs)


def _swap(namespace: Any, key: Any, old: Any, new: Any) -> None:
    if isinstance(namespace, dict):
        if namespace[key] == old:
            namespace[key] = new
    elif new is not _INHERITED:
        setattr(namespace, key, new)
    elif key in vars(namespace):
        delattr(namespace, key)


def _is_the_frameworks(method: Any) -> bool:
    """By the module that it was written in, which `functools.wraps` does not disguise."""
    function = method.func if isinstance(method, functools.partial) else method
    module: str = getattr(function, "__globals__", {}).get("__name__", "")
    return module.startswith(f"{framework.NAME}.")
