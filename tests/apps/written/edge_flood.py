"""Floods ARP to the edge ports, and installs whole IPv4 paths on a worker. Use --observe-links."""

import networkx as nx
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.lib.packet import arp, ipv4, packet
from ryu.ofproto import ofproto_v1_3
from ryu.topology.api import get_link, get_switch


class EdgeFlood(app_manager.RyuApp):
    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.datapaths = {}
        self.access_ports = {}
        self.access_table = {}  # ip: (dpid, port)
        self.graph = nx.DiGraph()
        self.jobs = hub.Queue()
        hub.spawn(self.discover)
        hub.spawn(self.route)

    def discover(self):
        while True:
            hub.sleep(1)
            switches, links = get_switch(self, None), get_link(self, None)
            self.datapaths = {switch.dp.id: switch.dp for switch in switches}
            self.access_ports = {s.dp.id: {port.port_no for port in s.ports} for s in switches}
            self.graph = nx.DiGraph()
            self.graph.add_nodes_from(self.datapaths)
            for link in links:
                self.graph.add_edge(link.src.dpid, link.dst.dpid, port=link.src.port_no)
                self.access_ports[link.src.dpid].discard(link.src.port_no)
            self.logger.info("%d links in the graph", len(self.graph.edges))

    def add_flow(self, datapath, priority, match, port):
        parser = datapath.ofproto_parser
        actions = [parser.OFPActionOutput(port, datapath.ofproto.OFPCML_NO_BUFFER)]
        inst = [parser.OFPInstructionActions(datapath.ofproto.OFPIT_APPLY_ACTIONS, actions)]
        datapath.send_msg(
            parser.OFPFlowMod(datapath, priority=priority, match=match, instructions=inst)
        )

    def send_out(self, dpid, port, data):
        datapath = self.datapaths[dpid]
        ofproto, parser = datapath.ofproto, datapath.ofproto_parser
        actions = [parser.OFPActionOutput(port)]
        datapath.send_msg(
            parser.OFPPacketOut(
                datapath, ofproto.OFP_NO_BUFFER, ofproto.OFPP_CONTROLLER, actions, data
            )
        )

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def switch_features_handler(self, ev):
        datapath = ev.msg.datapath
        match = datapath.ofproto_parser.OFPMatch()
        self.add_flow(datapath, 0, match, datapath.ofproto.OFPP_CONTROLLER)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in_handler(self, ev):
        msg = ev.msg
        here = (msg.datapath.id, msg.match["in_port"])
        pkt = packet.Packet(msg.data)
        if arp_pkt := pkt.get_protocol(arp.arp):
            if here[1] in self.access_ports.get(here[0], ()):
                self.access_table[arp_pkt.src_ip] = here
            if arp_pkt.dst_ip in self.access_table:
                self.send_out(*self.access_table[arp_pkt.dst_ip], msg.data)
                return
            for dpid, ports in self.access_ports.items():
                for port in ports:
                    if (dpid, port) != here:
                        self.send_out(dpid, port, msg.data)
        elif (ip := pkt.get_protocol(ipv4.ipv4)) and ip.dst in self.access_table:
            self.jobs.put((here[0], ip.src, ip.dst, msg.data))

    def route(self):
        while True:
            first, src, dst, data = self.jobs.get()
            last, last_port = self.access_table[dst]
            try:
                path = nx.shortest_path(self.graph, first, last)
            except nx.NetworkXException:
                continue
            ports = [self.graph[a][b]["port"] for a, b in nx.utils.pairwise(path)] + [last_port]
            for dpid, port in zip(path, ports, strict=True):
                datapath = self.datapaths[dpid]
                match = datapath.ofproto_parser.OFPMatch(
                    eth_type=0x0800, ipv4_src=src, ipv4_dst=dst
                )
                self.add_flow(datapath, 1, match, port)
            self.send_out(last, last_port, data)
