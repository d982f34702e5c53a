"""Spreads each pair's traffic over all shortest paths with select groups. Use --observe-links."""

import random
from collections import defaultdict

import networkx as nx
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import arp, ethernet, ipv4, packet
from ryu.ofproto import ofproto_v1_3
from ryu.topology import event


class Multipath(app_manager.RyuApp):
    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.graph = nx.DiGraph()
        self.switches = {}
        self.hosts = {}  # mac: (dpid, port)
        self.group_ids = {}

    def add_flow(self, datapath, priority, match, actions):
        parser = datapath.ofproto_parser
        inst = [parser.OFPInstructionActions(datapath.ofproto.OFPIT_APPLY_ACTIONS, actions)]
        datapath.send_msg(
            parser.OFPFlowMod(datapath, priority=priority, match=match, instructions=inst)
        )

    def packet_out(self, dpid, port, data):
        datapath = self.switches[dpid].dp
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        actions = [parser.OFPActionOutput(port)]
        datapath.send_msg(
            parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, data)
        )

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def switch_features_handler(self, ev):
        datapath = ev.msg.datapath
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        actions = [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
        self.add_flow(datapath, 0, parser.OFPMatch(), actions)

    @set_ev_cls(event.EventSwitchEnter)
    def switch_enter_handler(self, ev):
        self.switches[ev.switch.dp.id] = ev.switch
        self.graph.add_node(ev.switch.dp.id)

    @set_ev_cls(event.EventLinkAdd)
    def link_add_handler(self, ev):
        self.graph.add_edge(ev.link.src.dpid, ev.link.dst.dpid, port=ev.link.src.port_no)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def error_handler(self, ev):
        self.logger.error("WRONG: the switch refused with %d, %d", ev.msg.type, ev.msg.code)

    def install_paths(self, src, dst):
        first, (last, last_port) = self.hosts[src][0], self.hosts[dst]
        outputs = defaultdict(set, {last: {last_port}})
        for path in nx.all_shortest_paths(self.graph, first, last):
            for a, b in nx.utils.pairwise(path):
                outputs[a].add(self.graph[a][b]["port"])
        for dpid, ports in outputs.items():
            datapath = self.switches[dpid].dp
            ofp, parser = datapath.ofproto, datapath.ofproto_parser
            actions = [parser.OFPActionOutput(port) for port in ports]
            if len(ports) > 1:
                is_new = (dpid, src, dst) not in self.group_ids
                if is_new:
                    self.group_ids[dpid, src, dst] = random.randint(0, 2**31)
                group_id = self.group_ids[dpid, src, dst]
                buckets = [parser.OFPBucket(weight=1, actions=[action]) for action in actions]
                command = ofp.OFPGC_ADD if is_new else ofp.OFPGC_MODIFY
                datapath.send_msg(
                    parser.OFPGroupMod(datapath, command, ofp.OFPGT_SELECT, group_id, buckets)
                )
                actions = [parser.OFPActionGroup(group_id)]
            match = parser.OFPMatch(eth_type=0x0800, eth_src=src, eth_dst=dst)
            self.add_flow(datapath, 1, match, actions)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in_handler(self, ev):
        msg = ev.msg
        pkt = packet.Packet(msg.data)
        eth = pkt.get_protocol(ethernet.ethernet)
        if not (pkt.get_protocol(arp.arp) or pkt.get_protocol(ipv4.ipv4)):
            return
        here = self.hosts.setdefault(eth.src, (msg.datapath.id, msg.match["in_port"]))
        if eth.dst in self.hosts:
            self.install_paths(eth.src, eth.dst)
            self.install_paths(eth.dst, eth.src)
            self.packet_out(*self.hosts[eth.dst], msg.data)
            return
        for dpid, switch in self.switches.items():
            trunks = {link["port"] for link in self.graph[dpid].values()}
            for port in switch.ports:
                if port.port_no not in trunks and (dpid, port.port_no) != here:
                    self.packet_out(dpid, port.port_no, msg.data)
