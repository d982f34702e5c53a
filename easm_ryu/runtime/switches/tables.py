"""Puts the cluster's own rules in another table than 0, for switches that need it."""

from easm_ryu import openflow
from easm_ryu.openflow import Type

# Where HPE's and Aruba's switches, whose table 0 is read-only, take rules: hardware, then software.
FALLBACKS = (100, 200)
REFUSALS = ((5, 2), (5, 4))  # Flow-Mod failed: bad table id, and permission
_OUR_COOKIES = b"\xea\x53\x00\x00"


def is_our_rule(message: bytes) -> bool:
    return message[1:2] == bytes([Type.FLOW_MOD]) and message[8:12] == _OUR_COOKIES


def in_table(data: bytes, table: int) -> bytes:
    number = bytes([table])
    return b"".join(m[:24] + number + m[25:] if is_our_rule(m) else m for m in openflow.split(data))


def after(table: int) -> int | None:
    """The table to try when that one is refused."""
    return next((fallback for fallback in FALLBACKS if fallback > table), None)
