"""Deletes the learning switch's rules whenever a switch moves, so that Packet-Ins keep coming."""

from ryu.base import app_manager
from ryu.controller.handler import set_ev_cls

from easm_ryu.api import EventSwitchLost


class Forgetful(app_manager.RyuApp):
    @set_ev_cls(EventSwitchLost)
    def on_lost(self, event):
        datapath, parser, ofp = (
            event.datapath,
            event.datapath.ofproto_parser,
            event.datapath.ofproto,
        )
        for port in (1, 2, 3):
            datapath.send_msg(
                parser.OFPFlowMod(
                    datapath, command=ofp.OFPFC_DELETE, out_port=port, out_group=ofp.OFPG_ANY
                )
            )
