"""An app whose Packet-In handler never returns, once its process has had SIGUSR1."""

import signal
import time
from typing import Any

from ryu.base.app_manager import RyuApp
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.controller.ofp_event import EventOFPPacketIn

signals: list[int] = []
signal.signal(signal.SIGUSR1, lambda number, _: signals.append(number))


class Hanging(RyuApp):  # type: ignore[misc]
    @set_ev_cls(EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def on_packet_in(self, _event: Any) -> None:
        while signals:
            time.sleep(1)
