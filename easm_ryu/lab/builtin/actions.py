"""Instructions and actions. The switch knows Apply-Actions, Goto-Table and Output."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

from easm_ryu.lab.builtin.openflow import (
    ANY,
    IN_PORT,
    MAX_PORT,
    NORMAL,
    TYPE_AND_LENGTH,
    Error,
    Refusal,
)

_GOTO_TABLE, _APPLY_ACTIONS = 1, 4
_OUTPUT = 0


class Instructions(NamedTuple):
    outputs: tuple[int, ...]
    next_table: int | None
    wire: bytes


@functools.lru_cache(maxsize=1024)
def read_instructions(wire: bytes) -> Instructions:
    outputs: tuple[int, ...] = ()
    next_table = None
    for kind, body in _items(wire, Error.BAD_INSTRUCTION_LENGTH):
        if kind == _APPLY_ACTIONS:
            outputs += read_outputs(body[4:])
        elif kind == _GOTO_TABLE:
            next_table = body[0]
        else:
            raise Refusal(Error.UNSUPPORTED_INSTRUCTION)
    return Instructions(outputs, next_table, wire)


@functools.lru_cache(maxsize=1024)
def read_outputs(actions: bytes) -> tuple[int, ...]:
    """The ports that a list of actions sends a packet to."""
    ports = []
    for kind, body in _items(actions, Error.BAD_ACTION_LENGTH):
        if kind != _OUTPUT:
            raise Refusal(Error.BAD_ACTION)
        if len(body) != 12:
            raise Refusal(Error.BAD_ACTION_LENGTH)
        port = int.from_bytes(body[:4], "big")
        if MAX_PORT <= port < IN_PORT or port in (NORMAL, ANY):
            raise Refusal(Error.BAD_OUT_PORT)
        ports.append(port)
    return tuple(ports)


def _items(wire: bytes, bad_length: Error) -> Iterator[tuple[int, bytes]]:
    while wire:
        kind, length = TYPE_AND_LENGTH.unpack_from(wire)
        if not 8 <= length <= len(wire) or length % 8:
            raise Refusal(bad_length)
        yield kind, wire[4:length]
        wire = wire[length:]
