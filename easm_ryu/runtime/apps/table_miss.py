"""Notices when an app writes a table-miss rule of its own, so that forwarding leaves it there."""

import logging

from easm_ryu.openflow import ALL_TABLES
from easm_ryu.throttle import ThrottledLog

_ADD, _DELETE, _DELETE_STRICT = 0, 3, 4
_EMPTY_MATCH = b"\x00\x01\x00\x04"

_log = ThrottledLog(logging.getLogger("easm.apps"))


class TableMissWatch:
    def __init__(self, table: int = 0) -> None:
        self.taken: set[int] = set()  # the switches whose table-miss rule is an app's
        self._table = table

    def on_flow_mod(self, dpid: int, message: bytes, now: float) -> None:
        if message[48:52] != _EMPTY_MATCH or message[24] not in (self._table, ALL_TABLES):
            return
        command, is_lowest = message[25], message[30:32] == b"\x00\x00"
        if command == _DELETE or (command == _DELETE_STRICT and is_lowest):
            self.taken.discard(dpid)
        elif command == _ADD and is_lowest and dpid not in self.taken:
            self.taken.add(dpid)
            template = (
                "an app has its own table-miss rule on switch %016x, so forwarding sees only what "
                'that sends to the controller; if the app forwards, set forwarding = "none"'
            )
            _log.warn(now, template, dpid)
