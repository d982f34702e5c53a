"""For Ryu apps that know that they run on a cluster.

@set_ev_cls(EventSwitchGained)
def on_gained(self, ev):
    self.macs[ev.datapath.id] = ev.state.setdefault("macs", {})
    shared("masters")[ev.datapath.id] = controller_id()
"""

from easm_ryu.runtime.apps.cluster_api import controller_id, master_of, shared
from easm_ryu.runtime.apps.events import (
    MAX_STATE_BYTES,
    EventSharedChanged,
    EventSwitchGained,
    EventSwitchLost,
)

__all__ = [
    "MAX_STATE_BYTES",
    "EventSharedChanged",
    "EventSwitchGained",
    "EventSwitchLost",
    "controller_id",
    "master_of",
    "shared",
]
