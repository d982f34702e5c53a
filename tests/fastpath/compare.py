"""Runs the same code on the untouched framework and on the fast path, and compares all it left."""

import contextlib
import copy
import os
import re
import sys
from types import SimpleNamespace

from hypothesis import HealthCheck, settings

from easm_ryu.runtime import framework
from easm_ryu.runtime.fastpath import activation, replacements

ofproto = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")
DATAPATH = SimpleNamespace(ofproto=ofproto, ofproto_parser=parser)

assert activation.activate()
replacements.revert()


def examples(count):
    return settings(
        max_examples=count * int(os.environ.get("EASM_DEPTH", "1")),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@contextlib.contextmanager
def fast_path():
    replacements.apply()
    try:
        yield
    finally:
        replacements.revert()


def attempt(function, *args, **options):
    try:
        return function(*args, **options)
    except Exception as error:
        return error


def state(value):
    """With every type, and every attribute in its order."""
    if isinstance(value, BaseException):
        return type(value), str(value)
    if isinstance(value, list | tuple):
        return type(value), [state(item) for item in value]
    if isinstance(value, dict):
        return type(value), [(key, state(item)) for key, item in value.items()]
    if isinstance(value, memoryview):
        return memoryview, bytes(value)
    if hasattr(value, "to_jsondict") or isinstance(value, parser.Flow | parser.FlowWildcards):
        return type(value), state(vars(value))
    return type(value), copy.copy(value) if isinstance(value, bytearray) else value


def printed(value):
    if not hasattr(value, "to_jsondict"):
        return None
    text = repr(state([attempt(str, value), attempt(value.to_jsondict)]))
    return re.sub(r" at 0x\w+", "", text)


def same(story):
    """`story` yields objects. Each must be the same both ways, as it stands when it is yielded."""

    def told():
        seen, last = [], None
        for last in story():
            seen.append(state(last))
        return seen, printed(last)

    theirs = told()
    with fast_path():
        ours = told()
    assert ours == theirs, f"the fast path left\n{ours}\nand the framework\n{theirs}"


def framework_calls(function):
    """The names of the framework's functions that run, on the fast path."""
    names = set()

    def note(frame, event, _):
        if event == "call" and frame.f_globals["__name__"].startswith(f"{framework.NAME}."):
            names.add(frame.f_code.co_name)

    with fast_path():
        sys.setprofile(note)
        try:
            function()
        finally:
            sys.setprofile(None)
    return names
