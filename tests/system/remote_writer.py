"""An ordinary app that, on every controller, writes to switch 1 and checks what a barrier means."""

import os

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls

NUMBER = int(os.environ["EASM_ID"][1:])
XID = 0xFEED0000


class RemoteWriter(app_manager.RyuApp):
    round = 0

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def on_connected(self, event):
        datapath, parser = event.datapath, event.datapath.ofproto_parser
        if datapath.id == 1:
            self.logger.info("ports: %d", len(datapath.ports))
            datapath.send_msg(parser.OFPRoleRequest(datapath, 2, 2**62))
            refused = parser.OFPFlowMod(datapath, command=99)
            refused.set_xid(XID - 1)
            datapath.send_msg(refused)
            self.write(datapath)

    def write(self, datapath):
        parser = datapath.ofproto_parser
        self.round += 1
        match = parser.OFPMatch(in_port=1000 + NUMBER)
        datapath.send_msg(
            parser.OFPFlowMod(
                datapath, command=3, match=match, out_port=2**32 - 1, out_group=2**32 - 1
            )
        )
        datapath.send_msg(parser.OFPFlowMod(datapath, cookie=self.round, match=match))
        barrier = parser.OFPBarrierRequest(datapath)
        barrier.set_xid(XID + self.round % 1000)
        datapath.send_msg(barrier)

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def on_barrier(self, event):
        datapath = event.msg.datapath
        if event.msg.xid != XID + self.round % 1000:
            self.logger.error("WRONG barrier %x", event.msg.xid)
        datapath.send_msg(datapath.ofproto_parser.OFPFlowStatsRequest(datapath))

    @set_ev_cls(ofp_event.EventOFPFlowStatsReply, MAIN_DISPATCHER)
    def on_flows(self, event):
        rules = event.msg.body
        mine = [rule.cookie for rule in rules if rule.match.get("in_port") == 1000 + NUMBER]
        if mine != [self.round] or any("in_port" not in rule.match for rule in rules):
            self.logger.error("WRONG in round %d: %s", self.round, rules)
        if self.round % 20 == 0:
            self.logger.info("twenty rounds")
        self.write(event.msg.datapath)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def on_error(self, event):
        self.logger.info("error for %x, quoting %s", event.msg.xid, event.msg.data[4:8].hex())
