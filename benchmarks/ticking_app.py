"""Sends each switch's host a frame from a timer, 100 times a second."""

import os
from typing import Any

from ryu.base.app_manager import RyuApp
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls
from ryu.controller.ofp_event import EventOFPSwitchFeatures
from ryu.lib import hub

FRAME = (bytes(6 * [2] + 6 * [6]) + b"\x88\xb6tick from " + os.environ["EASM_ID"].encode()).ljust(
    60
)


class Ticking(RyuApp):  # type: ignore[misc]
    @set_ev_cls(EventOFPSwitchFeatures, CONFIG_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_features(self, event: Any) -> None:
        hub.spawn(self.tick, event.msg.datapath)

    def tick(self, datapath: Any) -> None:
        actions = [datapath.ofproto_parser.OFPActionOutput(1)]
        while datapath.is_active:
            datapath.send_packet_out(
                in_port=datapath.ofproto.OFPP_CONTROLLER, actions=actions, data=FRAME
            )
            hub.sleep(0.01)
