"""A Ryu app for the demo: sends each lab flow to the controller, whatever rules an app has made.

Most apps write a rule for a pair of hosts, after which the demo would have no load to balance.
"""

from typing import Any

from easm_ryu import openflow
from easm_ryu.forwarding.frames import IPV4, UDP
from easm_ryu.openflow import Field, oxm
from easm_ryu.runtime import framework
from easm_ryu.runtime.apps.events import EventSwitchGained

HOST_PORT = 1  # as in `lab.wiring`
_FLOWS = (
    oxm(Field.IN_PORT, HOST_PORT.to_bytes(4, "big"))
    + oxm(Field.ETH_TYPE, IPV4)
    + oxm(Field.IP_PROTO, bytes([UDP]))
)
_RULE = openflow.add_flow(_FLOWS, openflow.CONTROLLER, cookie=0, priority=0xFFFE)

_App: Any = framework.app_class()


class Intercept(_App):  # type: ignore[misc]
    @framework.load("controller.handler").set_ev_cls(EventSwitchGained)  # type: ignore[untyped-decorator]
    def on_gained(self, event: Any) -> None:
        framework.eventlet.spawn_after(0.5, event.datapath.send, _RULE)  # after an app's clean-up
