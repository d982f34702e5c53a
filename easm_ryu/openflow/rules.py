"""The Flow-Mods of our own forwarding and probes."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

from easm_ryu.openflow.header import ANY, NO_BUFFER, Type, message
from easm_ryu.openflow.packets import outputs


class Field(IntEnum):
    IN_PORT = 0
    ETH_DST = 3
    ETH_SRC = 4
    ETH_TYPE = 5
    IP_PROTO = 10
    IPV4_SRC = 11
    IPV4_DST = 12
    TCP_SRC = 13
    TCP_DST = 14
    UDP_SRC = 15
    UDP_DST = 16
    IPV6_SRC = 26
    IPV6_DST = 27


_FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")


def oxm(field: Field, value: bytes) -> bytes:
    return bytes((0x80, 0, field << 1, len(value))) + value


def _match(fields: bytes) -> bytes:
    length = 4 + len(fields)
    return struct.pack("!HH", 1, length) + fields + bytes(-length % 8)


def add_flow(fields: bytes, port: int, cookie: int, priority: int, idle_s: int = 0) -> bytes:
    return add_flow_to_ports(fields, (port,), cookie, priority, idle_s)


def add_flow_to_ports(
    fields: bytes, ports: Sequence[int], cookie: int, priority: int, idle_s: int, hard_s: int = 0
) -> bytes:
    """With no port, the rule drops."""
    rule = _FLOW_MOD.pack(cookie, 0, 0, 0, idle_s, hard_s, priority, NO_BUFFER, ANY, ANY, 0)
    return message(Type.FLOW_MOD, rule + _match(fields) + _apply_outputs(tuple(ports)))


@lru_cache(maxsize=256)
def _apply_outputs(ports: tuple[int, ...]) -> bytes:
    return struct.pack("!HH4x", 4, 8 + len(outputs(ports))) + outputs(ports)


def split_flow(rule: bytes, tail_length: int) -> tuple[bytes, bytes]:
    """What comes before and after the last `tail_length` bytes of a rule's match."""
    end = 48 + int.from_bytes(rule[50:52], "big")
    return rule[: end - tail_length], rule[end:]


def delete_flows(cookie: int, fields: bytes = b"", out_port: int = ANY) -> bytes:
    rule = _FLOW_MOD.pack(cookie, (1 << 64) - 1, 0, 3, 0, 0, 0, NO_BUFFER, out_port, ANY, 0)
    return message(Type.FLOW_MOD, rule + _match(fields))
