"""Puts the cluster's own rules in another table than 0, for switches that need it."""

from easm_ryu import openflow
from easm_ryu.openflow import Type

# Where HPE's and Aruba's switches, whose table 0 is read-only, take rules: hardware, then software.
FALLBACKS = (100, 200)
REFUSALS = ((5, 2), (5, 4))  # Flow-Mod failed: bad table id, and permission
_OUR_COOKIES = 0xEA530000  # their upper half


def is_our_rule(message: bytes) -> bool:
    is_rule = len(message) > 1 and openflow.type_of(message) == Type.FLOW_MOD
    return is_rule and openflow.cookie_of(message) >> 32 == _OUR_COOKIES


def in_table(data: bytes, table: int) -> bytes:
    messages = openflow.split(data)
    return b"".join(openflow.with_table(m, table) if is_our_rule(m) else m for m in messages)


def after(table: int) -> int | None:
    """The table to try when that one is refused."""
    return next((fallback for fallback in FALLBACKS if fallback > table), None)
