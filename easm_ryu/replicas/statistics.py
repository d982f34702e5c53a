"""Leaves the rule that catches our probes out of the statistics that apps are given."""

import struct

from easm_ryu import openflow
from easm_ryu.forwarding import probes
from easm_ryu.openflow import Multipart, Type

_COOKIES = struct.Struct("!QQ")  # the cookie and its mask, in a flow or aggregate request
_COOKIES_AT = 32
_OUR_COOKIE = _COOKIES.pack(probes.COOKIE, (1 << 64) - 1)
_EVERY_RULE = struct.pack("!B3xII4x", openflow.ALL_TABLES, openflow.ANY, openflow.ANY)
_AGGREGATE = struct.Struct("!QQI4x")  # packets, bytes, rules
_TABLE = struct.Struct("!B3xIQQ")  # id, rules, lookups, matches
_UNKNOWN = (1 << 64) - 1


def companion_of(request: bytes) -> bytes | None:
    """A request for our rule's share of the sums that this one asks for, if it has any."""
    if request[1] != Type.MULTIPART_REQUEST or openflow.has_more(request):
        return None
    if openflow.multipart_kind(request) == Multipart.TABLE:
        body = _EVERY_RULE + _OUR_COOKIE + openflow.EMPTY_MATCH
        return openflow.multipart_request(Multipart.AGGREGATE, body)
    end = _COOKIES_AT + _COOKIES.size
    if openflow.multipart_kind(request) == Multipart.AGGREGATE and len(request) > end:
        cookie, mask = _COOKIES.unpack_from(request, _COOKIES_AT)
        if not (cookie ^ probes.COOKIE) & mask:
            return request[:_COOKIES_AT] + _OUR_COOKIE + request[end:]
    return None


def without_our_rule(reply: bytes, share: bytes | None, table: int) -> bytes:
    """`share` is the answer to the request's companion."""
    if reply[1] != Type.MULTIPART_REPLY:
        return reply
    if openflow.multipart_kind(reply) == Multipart.FLOW:
        return openflow.without_flows(reply, probes.COOKIE)
    if share is None or share[1] != Type.MULTIPART_REPLY or len(share) != 16 + _AGGREGATE.size:
        return reply
    packets, octets, rules = _AGGREGATE.unpack_from(share, 16)
    if openflow.multipart_kind(reply) == Multipart.AGGREGATE and len(reply) == len(share):
        sums = _AGGREGATE.unpack_from(reply, 16)
        return reply[:16] + _AGGREGATE.pack(*map(_less, sums, (packets, octets, rules)))
    if openflow.multipart_kind(reply) == Multipart.TABLE and (len(reply) - 16) % _TABLE.size == 0:
        rows = (
            (
                number,
                *map(_less, counts, (rules, packets, packets) if number == table else (0,) * 3),
            )
            for number, *counts in _TABLE.iter_unpack(reply[16:])
        )
        return reply[:16] + b"".join(_TABLE.pack(*row) for row in rows)
    return reply


def _less(total: int, share: int) -> int:
    return total if _UNKNOWN in (total, share) else max(0, total - share)
