"""Answers to multipart requests."""

import struct
from collections.abc import Iterator

from easm_ryu.lab.builtin import openflow as of
from easm_ryu.lab.builtin.datapath import Datapath, Port
from easm_ryu.lab.builtin.flows import Rule, Selector
from easm_ryu.lab.builtin.match import read_match
from easm_ryu.lab.builtin.openflow import Error, Refusal, Type

_DESC, _FLOW, _AGGREGATE, _PORT_STATS, _PORT_DESC = 0, 1, 2, 4, 13
_MORE = 1
_BODY_AT = of.HEADER.size + of.MULTIPART.size

_DESCRIPTION = struct.Struct("256s256s256s32s256s")
_FLOW_REQUEST = struct.Struct("!B3xII4xQQ")
_FLOW_ENTRY = struct.Struct("!HBxIIHHHH4xQQQ")
_AGGREGATE_ENTRY = struct.Struct("!QQI4x")
_PORT_REQUEST = struct.Struct("!I4x")
_PORT_ENTRY = struct.Struct("!I4x4Q64xII")  # no drops and no errors


def answer(
    datapath: Datapath, request: bytes, xid: int, now: float, uptime_s: float
) -> Iterator[bytes]:
    """The reply, in as many messages as it needs."""
    kind, _ = of.MULTIPART.unpack_from(request, of.HEADER.size)
    part = bytearray()
    for entry in _entries(datapath, kind, request, now, uptime_s):
        if _BODY_AT + len(part) + len(entry) > of.MAX_MESSAGE_BYTES:
            yield of.message(Type.MULTIPART_REPLY, xid, of.MULTIPART.pack(kind, _MORE) + part)
            part.clear()
        part += entry
    yield of.message(Type.MULTIPART_REPLY, xid, of.MULTIPART.pack(kind, 0) + part)


def _entries(
    datapath: Datapath, kind: int, request: bytes, now: float, uptime_s: float
) -> list[bytes]:
    ports = datapath.ports.values()
    if kind == _DESC:
        return [_DESCRIPTION.pack(b"easm-ryu", b"built-in switch", b"None", b"None", b"None")]
    if kind == _FLOW:
        return [_flow_entry(rule, now) for rule in _selected(datapath, request)]
    if kind == _AGGREGATE:
        rules = _selected(datapath, request)
        packets, octets = sum(rule.packets for rule in rules), sum(rule.octets for rule in rules)
        return [_AGGREGATE_ENTRY.pack(packets, octets, len(rules))]
    if kind == _PORT_STATS:
        (wanted,) = _PORT_REQUEST.unpack_from(request, _BODY_AT)
        return [_port_entry(port, uptime_s) for port in ports if wanted in (port.number, of.ANY)]
    if kind == _PORT_DESC:
        return [port.describe() for port in ports]
    raise Refusal(Error.BAD_MULTIPART)


def _selected(datapath: Datapath, request: bytes) -> list[Rule]:
    table, out_port, out_group, cookie, cookie_mask = _FLOW_REQUEST.unpack_from(request, _BODY_AT)
    match = read_match(request, _BODY_AT + _FLOW_REQUEST.size)
    return datapath.flows.select(Selector(table, match, cookie, cookie_mask, out_port, out_group))


def _flow_entry(rule: Rule, now: float) -> bytes:
    tail = rule.match.wire + rule.instructions.wire
    head = _FLOW_ENTRY.pack(
        *(_FLOW_ENTRY.size + len(tail), rule.table, *of.duration(now - rule.added_at)),
        *(rule.priority, rule.idle_timeout_s, rule.hard_timeout_s, rule.flags),
        *(rule.cookie, rule.packets, rule.octets),
    )
    return head + tail


def _port_entry(port: Port, uptime_s: float) -> bytes:
    counters = (port.rx_packets, port.tx_packets, port.rx_bytes, port.tx_bytes)
    return _PORT_ENTRY.pack(port.number, *counters, *of.duration(uptime_s))
