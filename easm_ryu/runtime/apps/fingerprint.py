"""A number for each of an app's attributes and globals, which changes when anything in it does."""

import functools
import gc
import marshal
import sys
import sysconfig
import warnings
from collections import deque
from collections.abc import Container, Iterator, Mapping
from types import BuiltinFunctionType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any

from easm_ryu.runtime import framework

MAX_OBJECTS = 50_000  # in one attribute
TOO_LARGE = -1  # which no hash is
LARGE = 64  # items; from here on a container of plain data is read in C

_PLAIN = frozenset({int, float, str, bytes, bool, complex, range, type(None)})
_CONTAINERS = (dict, list, tuple, set, frozenset, deque)
_CODE = (type, FunctionType, BuiltinFunctionType, MethodType, ModuleType, property, classmethod)
# Their objects are machinery. What goes through a queue keeps its cause, and so is not state.
_MACHINERY = frozenset(
    [
        "_io",
        "_thread",
        "asyncio",
        "concurrent",
        "easm_ryu",
        "eventlet",
        "greenlet",
        "io",
        "logging",
        "oslo_config",
        "queue",
        "random",
        "routes",
        "socket",
        "ssl",
        "threading",
        "webob",
    ]
)
_RYU_ATTRIBUTES = frozenset(
    [
        "CONF",
        "event_handlers",
        "events",
        "is_active",
        "logger",
        "main_thread",
        "name",
        "observers",
        "threads",
    ]
)
# These learn only from what every copy is shown, or keep track of one copy's own requests.
_SERVICES = ("topology.switches", "app.ofctl.service", "controller.dpset", "controller.ofp_handler")
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def fingerprints(apps: list[Any], exempt: Container[str]) -> dict[str, int]:
    """By names such as "Nat.next_port". An empty container is as good as none."""
    return {
        name: _fingerprint(value)
        for name, value in dict(_roots(apps, exempt)).items()
        if not _is_empty(value) and _is_data(value.__class__)
    }


def _roots(apps: list[Any], exempt: Container[str]) -> Iterator[tuple[str, Any]]:
    modules: dict[str, ModuleType] = {}
    for app in apps:
        kinds = [k for k in type(app).__mro__ if k not in framework.app_class().__mro__]
        kinds = [k for k in kinds if not k.__module__.startswith("easm_ryu.")]
        if not kinds or kinds[0].__module__.partition(".")[2] in _SERVICES:
            continue
        for owner in (*reversed(kinds), app):
            for key, value in _attributes(owner):
                is_exempt = any(f"{kind.__name__}.{key}" in exempt for kind in kinds)
                if not (is_exempt or key in _RYU_ATTRIBUTES or key in ("_EVENTS", "_CONTEXTS")):
                    yield f"{kinds[0].__name__}.{key}", value
        modules |= {
            k.__module__: sys.modules[k.__module__] for k in kinds if k.__module__ in sys.modules
        }
    unread = list(modules.values())
    while unread:
        module = unread.pop()
        for key, value in _attributes(module):
            if isinstance(value, _CODE):
                home = (
                    value
                    if isinstance(value, ModuleType)
                    else sys.modules.get(getattr(value, "__module__", ""))
                )
                if home and home.__name__ not in modules and _is_users(home):
                    modules[home.__name__] = home
                    unread.append(home)
                if (
                    isinstance(value, type)
                    and home is module
                    and not issubclass(value, framework.app_class())
                ):
                    named = ((f"{key}.{inner}", each) for inner, each in _attributes(value))
                    yield from (pair for pair in named if pair[0] not in exempt)
            elif (name := f"{module.__name__}.{key}") not in exempt:
                yield name, value


def _attributes(owner: Any) -> list[tuple[str, Any]]:
    return [(k, v) for k, v in vars(owner).items() if not (k.startswith("__") and k.endswith("__"))]


@functools.cache
def _is_users(module: ModuleType) -> bool:
    file = vars(module).get("__file__")
    return (
        bool(file)
        and not str(file).startswith(_LIBRARIES)
        and not module.__name__.startswith("easm_ryu")
    )


@functools.lru_cache(maxsize=4096)
def _is_data(kind: Any) -> bool:
    if issubclass(kind, (*_CODE, staticmethod, framework.app_class())):
        return False
    return all(base.__module__.partition(".")[0] not in _MACHINERY for base in kind.__mro__)


def _is_empty(value: Any) -> bool:
    return isinstance(value, _CONTAINERS) and not len(value)


def _fingerprint(root: Any) -> int:
    tokens: list[object] = []
    seen: dict[int, object] = {}  # holds each, so that no id is used again
    unread = [root]
    while unread:
        value = unread.pop()
        if type(value) in _PLAIN:
            tokens.append(value)
        elif id(value) not in seen and _is_data(value.__class__):
            seen[id(value)] = value
            parts = _parts(value)
            tokens.append(len(parts))
            unread += parts
            if len(tokens) + len(unread) > MAX_OBJECTS:
                return TOO_LARGE
    return hash(tuple(tokens))


def _parts(value: Any) -> list[Any]:
    parts: list[Any] = []
    if isinstance(value, _CONTAINERS):
        if len(value) > LARGE:
            try:
                return [marshal.dumps(dict(value) if isinstance(value, dict) else [*value], 2)]
            except ValueError:  # it holds objects
                pass
        if isinstance(value, dict):
            parts = [x for pair in dict.items(value) if not _is_empty(pair[1]) for x in pair]
        else:
            parts = [*value]
    attributes = getattr(value, "__dict__", None) if type(value).__dictoffset__ else None
    if isinstance(attributes, Mapping):
        return parts + [v for k, v in attributes.items() if not _is_cache(type(value), k)]
    return parts if isinstance(value, _CONTAINERS) else _hidden_parts(value)


def _is_cache(kind: type, key: str) -> bool:
    """Filled by reading, as a networkx graph's views are."""
    return key.startswith("__") or isinstance(getattr(kind, key, None), functools.cached_property)


def _hidden_parts(value: Any) -> list[Any]:
    """Of arrays, generators, iterators and objects with slots."""
    if isinstance(value, GeneratorType):
        frame = value.gi_frame
        return [frame.f_lasti, *frame.f_locals.values()] if frame else []
    try:
        return [bytes(memoryview(value))]
    except (TypeError, ValueError):
        pass
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python 3.12 deprecates this for itertools
            return [*value.__reduce_ex__(2)[1:3]]
    except Exception:
        return gc.get_referents(value)
