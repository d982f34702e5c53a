"""Apps that keep state from ordinary Packet-Ins. MIDDLEBOX names the one that runs.

Switch 3 of a line of four does the work: hosts 1 and 2 are behind its port 2, and are the clients.
"""

import itertools
import os

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import arp, ethernet, ipv4, packet, tcp
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

EDGE, INSIDE = 3, 2
PUBLIC_IP, PUBLIC_MAC = "10.0.0.100", "02:00:00:00:01:00"
SERVERS = {"10.0.0.3": "02:00:00:00:00:03", "10.0.0.4": "02:00:00:00:00:04"}


def add_flow(datapath, priority, match, actions, **options):
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
    datapath.send_msg(
        parser.OFPFlowMod(
            datapath, priority=priority, match=match, instructions=instructions, **options
        )
    )


class Nat:
    def __init__(self):
        self.next_port = 20_000
        self.ports, self.clients = {}, {}

    def rewrite(self, is_outbound, mac, ip, segment):
        if not is_outbound:
            client = self.clients.get(segment.dst_port)
            return client and dict(zip(("eth_dst", "ipv4_dst", "tcp_dst"), client, strict=True))
        client = (mac, ip.src, segment.src_port)
        if client not in self.ports:
            self.ports[client], self.clients[self.next_port] = self.next_port, client
            self.next_port += 1
        return {"eth_src": PUBLIC_MAC, "ipv4_src": PUBLIC_IP, "tcp_src": self.ports[client]}


class Firewall:
    def __init__(self):
        self.opened = set()

    def rewrite(self, is_outbound, mac, ip, segment):
        ends = frozenset([(ip.src, segment.src_port), (ip.dst, segment.dst_port)])
        if is_outbound and segment.bits == tcp.TCP_SYN:
            self.opened.add(ends)
        return {} if ends in self.opened else None


class RoundRobin:
    def __init__(self):
        self.turns, self.connections = itertools.cycle(SERVERS), {}

    def choose(self):
        return next(self.turns)

    def rewrite(self, is_outbound, mac, ip, segment):
        if not is_outbound:
            return {"eth_src": PUBLIC_MAC, "ipv4_src": PUBLIC_IP}
        client = (ip.src, segment.src_port)
        if client not in self.connections:
            self.connections[client] = self.choose()
        server = self.connections[client]
        return {"eth_dst": SERVERS[server], "ipv4_dst": server}


class LeastConnections(RoundRobin):
    def choose(self):
        return min(SERVERS, key=[*self.connections.values()].count)

    def end(self, match):
        self.connections.pop((match["ipv4_src"], match["tcp_src"]), None)


class Middlebox(app_manager.RyuApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.logic = globals()[os.environ["MIDDLEBOX"]]()

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_features(self, event):
        datapath = event.msg.datapath
        to_us = [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
        if datapath.id == EDGE:
            add_flow(datapath, 2, parser.OFPMatch(eth_type=0x806, arp_tpa=PUBLIC_IP), to_us)
            add_flow(datapath, 2, parser.OFPMatch(eth_type=0x800, ip_proto=6), to_us)
        add_flow(datapath, 0, parser.OFPMatch(), [parser.OFPActionOutput(ofp.OFPP_FLOOD)])

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)
    def on_flow_removed(self, event):
        self.logic.end(event.msg.match)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_packet_in(self, event):
        datapath, in_port = event.msg.datapath, event.msg.match["in_port"]
        frame = packet.Packet(event.msg.data)
        mac = frame.get_protocol(ethernet.ethernet).src
        if asked := frame.get_protocol(arp.arp):
            answer = ethernet.ethernet(mac, PUBLIC_MAC, 0x806) / arp.arp_ip(
                arp.ARP_REPLY, PUBLIC_MAC, PUBLIC_IP, mac, asked.src_ip
            )
            answer.serialize()
            actions = [parser.OFPActionOutput(in_port)]
            datapath.send_packet_out(in_port=ofp.OFPP_CONTROLLER, actions=actions, data=answer.data)
            return
        ip, segment = frame.get_protocol(ipv4.ipv4), frame.get_protocol(tcp.tcp)
        fields = self.logic.rewrite(in_port == INSIDE, mac, ip, segment)
        if fields is None:
            return
        actions = [parser.OFPActionSetField(**{name: value}) for name, value in fields.items()]
        actions.append(parser.OFPActionOutput(ofp.OFPP_FLOOD))
        flow = {"ipv4_src": ip.src, "tcp_src": segment.src_port, "tcp_dst": segment.dst_port}
        flags = ofp.OFPFF_SEND_FLOW_REM * hasattr(self.logic, "end")
        match = parser.OFPMatch(eth_type=0x800, ip_proto=6, **flow)
        add_flow(datapath, 3, match, actions, flags=flags)
        datapath.send_packet_out(in_port=in_port, actions=actions, data=event.msg.data)
