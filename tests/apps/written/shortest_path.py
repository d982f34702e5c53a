"""Shortest paths with ryu.topology and networkx, hop by hop. Run with --observe-links."""

import networkx as nx
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import ether_types, ethernet, packet
from ryu.ofproto import ofproto_v1_3
from ryu.topology import event
from ryu.topology.api import get_link, get_switch


class ShortestPath(app_manager.RyuApp):
    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.net = nx.DiGraph()
        self.tree = nx.Graph()
        self.ports = {}

    def add_flow(self, datapath, priority, match, actions):
        parser = datapath.ofproto_parser
        inst = [parser.OFPInstructionActions(datapath.ofproto.OFPIT_APPLY_ACTIONS, actions)]
        datapath.send_msg(
            parser.OFPFlowMod(datapath=datapath, priority=priority, match=match, instructions=inst)
        )

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def switch_features_handler(self, ev):
        datapath = ev.msg.datapath
        ofproto, parser = datapath.ofproto, datapath.ofproto_parser
        actions = [parser.OFPActionOutput(ofproto.OFPP_CONTROLLER, ofproto.OFPCML_NO_BUFFER)]
        self.add_flow(datapath, 0, parser.OFPMatch(), actions)

    @set_ev_cls([event.EventSwitchEnter, event.EventLinkAdd])
    def get_topology(self, ev):
        for switch in get_switch(self, None):
            self.net.add_node(switch.dp.id)
            self.ports[switch.dp.id] = {port.port_no for port in switch.ports}
        for link in get_link(self, None):
            self.net.add_edge(link.src.dpid, link.dst.dpid, port=link.src.port_no)
        links = sorted((a, b) for a, b in self.net.edges if a in self.ports and b in self.ports)
        self.tree = nx.minimum_spanning_tree(nx.Graph(links))

    def flood_ports(self, dpid, in_port):
        blocked = {
            self.net[dpid][other]["port"]
            for other in self.net[dpid]
            if other in self.ports and not self.tree.has_edge(dpid, other)
        }
        return self.ports[dpid] - blocked - {in_port}

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in_handler(self, ev):
        msg = ev.msg
        datapath = msg.datapath
        parser = datapath.ofproto_parser
        dpid, in_port = datapath.id, msg.match["in_port"]
        eth = packet.Packet(msg.data).get_protocol(ethernet.ethernet)
        if eth.ethertype == ether_types.ETH_TYPE_LLDP:
            return

        if eth.src not in self.net:  # the first switch to see a host is where it lives
            self.net.add_edge(dpid, eth.src, port=in_port)
            self.net.add_edge(eth.src, dpid)

        if eth.dst in self.net:
            path = nx.shortest_path(self.net, dpid, eth.dst)
            actions = [parser.OFPActionOutput(self.net[dpid][path[1]]["port"])]
            match = parser.OFPMatch(in_port=in_port, eth_src=eth.src, eth_dst=eth.dst)
            self.add_flow(datapath, 1, match, actions)
        else:
            actions = [parser.OFPActionOutput(port) for port in self.flood_ports(dpid, in_port)]
        out = parser.OFPPacketOut(
            datapath=datapath,
            buffer_id=msg.buffer_id,
            in_port=in_port,
            actions=actions,
            data=msg.data,
        )
        datapath.send_msg(out)
