"""For Ryu apps that want to know when a switch comes to this controller, or leaves it.

@set_ev_cls(EventSwitchGained)
def on_gained(self, ev):
    self.macs[ev.datapath.id] = ev.state.setdefault("macs", {})
"""

from easm_ryu.runtime.apps.events import MAX_STATE_BYTES, EventSwitchGained, EventSwitchLost

__all__ = ["MAX_STATE_BYTES", "EventSwitchGained", "EventSwitchLost"]
