"""Aggregate and table statistics (sections 7.3.5.3 and 7.3.5.4)."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from easm_ryu.openflow.flow_mods import EMPTY_MATCH
from easm_ryu.openflow.header import ALL_TABLES, ANY, Type, xid_of
from easm_ryu.openflow.multipart import (
    MULTIPART_BYTES,
    Multipart,
    multipart_kind,
    multipart_reply,
    multipart_request,
    parse_multipart,
)

NO_COUNTER = (1 << 64) - 1

_FILTER = struct.Struct("!B3xII4xQQ")
_AGGREGATE = struct.Struct("!QQI4x")
_TABLE = struct.Struct("!B3xIQQ")


class RuleFilter(NamedTuple):
    """Which rules a request is about. By default, all."""

    table: int = ALL_TABLES
    out_port: int = ANY
    out_group: int = ANY
    cookie: int = 0
    cookie_mask: int = 0
    match: bytes = EMPTY_MATCH


class Aggregate(NamedTuple):
    packets: int
    octets: int
    rules: int


class TableCounters(NamedTuple):
    table: int
    rules: int
    lookups: int
    matches: int


def aggregate_request(rules: RuleFilter) -> bytes:
    return multipart_request(Multipart.AGGREGATE, _FILTER.pack(*rules[:-1]) + rules.match)


def parse_aggregate_request(data: bytes) -> RuleFilter | None:
    """This and the other readers here return None for any other message, or a malformed one."""
    body = _body(data, Type.MULTIPART_REQUEST, Multipart.AGGREGATE)
    if body is None or len(body) <= _FILTER.size:
        return None
    return RuleFilter._make((*_FILTER.unpack_from(body), body[_FILTER.size :]))


def parse_aggregate(data: bytes) -> Aggregate | None:
    body = _body(data, Type.MULTIPART_REPLY, Multipart.AGGREGATE)
    return Aggregate(*_AGGREGATE.unpack(body)) if body and len(body) == _AGGREGATE.size else None


def with_aggregate(reply: bytes, sums: Aggregate) -> bytes:
    return _with_body(reply, _AGGREGATE.pack(*sums))


def parse_table_counters(data: bytes) -> list[TableCounters] | None:
    body = _body(data, Type.MULTIPART_REPLY, Multipart.TABLE)
    if body is None or len(body) % _TABLE.size:
        return None
    return [TableCounters(*row) for row in _TABLE.iter_unpack(body)]


def with_table_counters(reply: bytes, rows: Iterable[TableCounters]) -> bytes:
    return _with_body(reply, b"".join(_TABLE.pack(*row) for row in rows))


def _body(data: bytes, direction: Type, kind: Multipart) -> bytes | None:
    is_one = data[1] == direction and multipart_kind(data) == kind
    return parse_multipart(data)[2] if is_one and len(data) >= MULTIPART_BYTES else None


def _with_body(reply: bytes, body: bytes) -> bytes:
    kind, more, _ = parse_multipart(reply)
    return multipart_reply(kind, body, more, xid_of(reply))
