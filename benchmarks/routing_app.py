"""A learning switch that does a fixed amount of real work for each Packet-In.

It finds a weighted path across a grid, as an app that engineers traffic would.
"""

from typing import Any

import networkx as nx
from ryu.app.simple_switch_13 import SimpleSwitch13
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.controller.ofp_event import EventOFPPacketIn

SIDE = 25
GRID = nx.grid_2d_graph(SIDE, SIDE)


class RoutingSwitch(SimpleSwitch13):  # type: ignore[misc]
    @set_ev_cls(EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _packet_in_handler(self, event: Any) -> None:
        nx.dijkstra_path(GRID, (0, 0), (SIDE - 1, SIDE - 1))
        super()._packet_in_handler(event)
