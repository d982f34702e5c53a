"""Leaves the rule that catches our probes out of the statistics that apps are given."""

from easm_ryu import openflow
from easm_ryu.forwarding import probes
from easm_ryu.openflow import (
    NO_COUNTER,
    Aggregate,
    Multipart,
    RuleFilter,
    TableCounters,
    Type,
    type_of,
)

_WHOLE_COOKIE = (1 << 64) - 1


def companion_of(request: bytes) -> bytes | None:
    """A request for our rule's share of the sums that this one asks for, if it has any."""
    if type_of(request) != Type.MULTIPART_REQUEST or openflow.has_more(request):
        return None
    is_of_tables = openflow.multipart_kind(request) == Multipart.TABLE
    rules = RuleFilter() if is_of_tables else openflow.parse_aggregate_request(request)
    if rules is None or (rules.cookie ^ probes.COOKIE) & rules.cookie_mask:
        return None
    ours = rules._replace(cookie=probes.COOKIE, cookie_mask=_WHOLE_COOKIE)
    return openflow.aggregate_request(ours)


def without_our_rule(reply: bytes, share: bytes | None, table: int) -> bytes:
    """`share` is the answer to the request's companion."""
    if type_of(reply) == Type.MULTIPART_REPLY and openflow.multipart_kind(reply) == Multipart.FLOW:
        return openflow.without_flows(reply, probes.COOKIE)
    ours = openflow.parse_aggregate(share) if share else None
    if ours is None:
        return reply
    if sums := openflow.parse_aggregate(reply):
        return openflow.with_aggregate(reply, Aggregate(*map(_less, sums, ours)))
    if rows := openflow.parse_table_counters(reply):
        rows = [_table_less(row, ours) if row.table == table else row for row in rows]
        return openflow.with_table_counters(reply, rows)
    return reply


def _table_less(row: TableCounters, ours: Aggregate) -> TableCounters:
    return row._replace(
        rules=_less(row.rules, ours.rules),
        lookups=_less(row.lookups, ours.packets),
        matches=_less(row.matches, ours.packets),
    )


def _less(total: int, share: int) -> int:
    return total if NO_COUNTER in (total, share) else max(0, total - share)
