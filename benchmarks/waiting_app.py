"""An ordinary learning switch that waits for each Packet-In, as one that asks a database would."""

import os
import time
from typing import Any

from ryu.app.simple_switch_13 import SimpleSwitch13
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.controller.ofp_event import EventOFPPacketIn

WAIT_S = float(os.environ.get("EASM_WAIT_S", "0.005"))


class WaitingSwitch(SimpleSwitch13):  # type: ignore[misc]
    @set_ev_cls(EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _packet_in_handler(self, event: Any) -> None:
        time.sleep(WAIT_S)
        super()._packet_in_handler(event)
