"""An ordinary learning switch that is slow, as one that asks a database or a model would be.

EASM_SLOW is "waits" or "computes". EASM_SLOW_MS is the time for each Packet-In, and EASM_DEAR lists
the switches whose Packet-Ins take ten times as long.
"""

import os
import time
from typing import Any

from ryu.app.simple_switch_13 import SimpleSwitch13
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.controller.ofp_event import EventOFPPacketIn

COMPUTES = os.environ.get("EASM_SLOW") == "computes"
SLOW_S = float(os.environ.get("EASM_SLOW_MS", "5")) / 1000
DEAR = set(map(int, os.environ.get("EASM_DEAR", "").split()))


class SlowSwitch(SimpleSwitch13):  # type: ignore[misc]
    @set_ev_cls(EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _packet_in_handler(self, event: Any) -> None:
        slow_s = SLOW_S * (10 if event.msg.datapath.id in DEAR else 1)
        if COMPUTES:
            done_at = time.thread_time() + slow_s
            while time.thread_time() < done_at:
                pass
        else:
            time.sleep(slow_s)
        super()._packet_in_handler(event)
