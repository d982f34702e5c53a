"""A learning switch whose MAC table moves with each switch, so that a new master need not flood.

    EASM_CONFIG=lab/easm.toml EASM_ID=c1 ryu-manager easm_ryu.app examples/travelling_macs.py

The cluster file needs `forwarding = "none"`, and the network must have no loop.
"""

from typing import Any

from ryu.app.simple_switch_13 import SimpleSwitch13
from ryu.controller.handler import set_ev_cls

from easm_ryu.api import EventSwitchGained, EventSwitchLost


class TravellingMacs(SimpleSwitch13):  # type: ignore[misc]
    @set_ev_cls(EventSwitchGained)  # type: ignore[untyped-decorator]
    def on_gained(self, event: Any) -> None:
        # The parent class fills this very dict, and easm hands it to the next master.
        macs = self.mac_to_port[event.datapath.id] = event.state.setdefault("macs", {})
        self.logger.info("gained switch %d with %d addresses", event.datapath.id, len(macs))

    @set_ev_cls(EventSwitchLost)  # type: ignore[untyped-decorator]
    def on_lost(self, event: Any) -> None:
        self.logger.info("lost switch %d", event.datapath.id)
