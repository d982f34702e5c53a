"""An ordinary Ryu app that parses every Packet-In, as a firewall or a monitor would."""

from collections import Counter
from typing import Any, ClassVar

from ryu.base.app_manager import RyuApp
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.controller.ofp_event import EventOFPPacketIn
from ryu.lib.packet.packet import Packet


class Inspector(RyuApp):  # type: ignore[misc]
    seen: ClassVar[Counter[str]] = Counter()

    @set_ev_cls(EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_packet_in(self, event: Any) -> None:
        self.seen.update(type(layer).__name__ for layer in Packet(event.msg.data).protocols)
