"""Three switches in a line, 1 - 2 - 3. Port 1 has a host, port 2 leads left and port 3 right."""

import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from easm_ryu import openflow
from easm_ryu.forwarding import frames, probes
from easm_ryu.forwarding.network import Network
from easm_ryu.forwarding.outbox import DROP_CAUSES
from easm_ryu.forwarding.records import End, Host, Ports, Sightings
from easm_ryu.forwarding.router import Router
from easm_ryu.forwarding.rules import COOKIE, INEXACT_PRIORITY, PRIORITY, purge_from
from tests.test_openflow import packet_out, rule

A, B = b"\x02\0\0\0\0\x0a", b"\x02\0\0\0\0\x0b"
ADDRESSES = b"\x0a\0\0\x0a\x0a\0\0\x0b"
FLOW = {
    "eth_dst": "02:00:00:00:00:0b",
    "eth_type": 0x800,
    "ipv4_src": "10.0.0.10",
    "ipv4_dst": "10.0.0.11",
}


class Reach:
    def __init__(self):
        self.cut_off = set()

    def is_certain(self, dpid):
        return dpid not in self.cut_off

    is_likely = is_certain

    def congested(self):
        return frozenset()

    def losses(self):
        return len(self.cut_off)


class Line:
    def __init__(self):
        self.network, self.reach = Network(), Reach()
        heard = {1: {3: End(2, 2)}, 2: {2: End(1, 3), 3: End(3, 2)}, 3: {2: End(2, 3)}}
        ports = tuple(Ports(d, 1, (1,), tuple(heard[d]), (), heard[d]) for d in heard)
        self.network.merge(Sightings(ports, (Host(B, 2, 3, 1, ADDRESSES[4:]),)))
        self.router = Router(self.network, self.reach, idle_timeout_s=10)

    def answer(self, frame, dpid=1, port=1):
        self.router.answer(dpid, [packet_in(frame, port)], 0.0)
        return dict(self.router.take_writes())


def packet_in(frame, port):
    head = struct.pack(
        "!IHBBQHH4sI6x", 2**32 - 1, len(frame), 0, 0, 0, 1, 12, b"\x80\0\0\x04", port
    )
    return openflow.message(10, head + frame)


def ipv4(protocol, payload, fragment=0):
    header = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), 0, fragment, 64, protocol, 0)
    return B + A + frames.IPV4 + header + ADDRESSES + payload


def along_the_line(frame, priority=PRIORITY, **match):
    hops = {1: (1, 3), 2: (2, 3), 3: (2, 1)}
    writes = {
        d: [rule(out, COOKIE, priority, 10, in_port=in_, **match)] for d, (in_, out) in hops.items()
    }
    writes[3].append(packet_out([1], frame))
    return writes


def test_the_first_flow_and_those_from_the_shortcut_match_ryu_byte_for_byte():
    line = Line()
    for protocol, name, port in ((6, "tcp", 1), (17, "udp", 2), (6, "tcp", 3)):
        frame = ipv4(protocol, struct.pack("!HH16x", port, 80))
        ports = {f"{name}_src": port, f"{name}_dst": 80}
        assert line.answer(frame) == along_the_line(frame, **FLOW, ip_proto=protocol, **ports)
    ping = ipv4(1, bytes(8))
    assert line.answer(ping) == along_the_line(ping, **FLOW, ip_proto=1)
    fragment = ipv4(17, bytes(8), fragment=0x2000)
    assert line.answer(fragment) == along_the_line(fragment, INEXACT_PRIORITY, **FLOW, ip_proto=17)


def test_a_frame_that_the_switch_cut_short_is_not_sent_on_from_the_shortcut():
    line, frame = Line(), ipv4(17, bytes(8))
    line.answer(frame)
    whole = packet_in(frame, 1)
    line.router.answer(1, [whole[:12] + (1500).to_bytes(2, "big") + whole[14:]], 0.0)
    assert packet_out([1], frame) not in dict(line.router.take_writes())[3]
    assert line.router.dropped["truncated"] == 1


def test_a_broadcast_with_no_ether_type_gets_no_rule_since_that_would_take_arp_too():
    llc = b"\x00\x2e\xf0\xf0\x03" + bytes(43)
    assert frames.stream_header(b"\xff" * 6 + A + llc) is None
    assert frames.stream_header(B + A + llc) == B + A


def test_tagged_ipv6():
    addresses = b"\xfd" + bytes(14) + b"\x01\xfd" + bytes(14) + b"\x02"
    frame = (
        B
        + A
        + b"\x81\0\0\x05"
        + frames.IPV6
        + b"\x60\0\0\0\0\x08\x11\x40"
        + addresses
        + b"\0\x01\0\x02"
    )
    match = {"ipv6_src": "fd00::1", "ipv6_dst": "fd00::2", "udp_src": 1, "udp_dst": 2}
    expected = along_the_line(frame, eth_dst=FLOW["eth_dst"], eth_type=0x86DD, ip_proto=17, **match)
    assert Line().answer(frame) == expected


def test_across_a_partition_the_packet_is_handed_to_the_far_side():
    line, frame = Line(), ipv4(17, bytes(8))
    line.answer(frame)
    line.reach.cut_off.add(3)
    writes = line.answer(frame)
    assert set(writes) == {1, 2} and writes[2][-1] == packet_out([3], frame)


def test_broadcasts_go_to_edge_ports_and_never_back_towards_their_source():
    line, frame = Line(), b"\xff" * 6 + A + b"\x88\xb5" + bytes(46)
    assert line.answer(frame) == {dpid: [packet_out([1], frame)] for dpid in (2, 3)}
    assert line.answer(frame, dpid=2, port=3) == {}


def test_a_host_that_moves_loses_its_old_rules_and_shortcuts():
    line, frame = Line(), ipv4(17, bytes(8))
    line.answer(frame)
    line.answer(A + B + b"\x88\xb5" + bytes(46), dpid=2)
    assert line.answer(frame)[2][-1] == packet_out([1], frame)
    line.router.tick(0.0, {3})
    purge = openflow.delete_flows(COOKIE, openflow.oxm(openflow.Field.ETH_DST, B))
    assert line.router.take_writes() == [(3, [purge, purge_from(1)])]


def test_a_rule_that_leads_to_an_unknown_host_is_unwound():
    gone = b"\x02" + bytes(5)
    purge = openflow.delete_flows(COOKIE, openflow.oxm(openflow.Field.ETH_DST, gone))
    assert Line().answer(gone + ipv4(17, bytes(8))[6:], dpid=3, port=2) == {2: [purge]}


@pytest.mark.parametrize(("pending", "down"), [((4,), ()), ((), (4,))])
def test_a_packet_from_an_unsorted_port_waits_until_it_is_sorted(pending, down):
    line, frame = Line(), ipv4(17, bytes(8))
    line.network.publish(Ports(1, 2, (1,), (3,), pending, {3: End(2, 2)}, down))
    assert line.answer(frame, port=4) == {}
    line.network.publish(Ports(1, 3, (1, 4), (3,), (), {3: End(2, 2)}))
    line.router.tick(0.0, set())
    assert dict(line.router.take_writes())[3][-1] == packet_out([1], frame)


prefixes = st.sampled_from(
    [
        b"",
        ipv4(6, b""),
        ipv4(17, b"")[:15],
        B + A + frames.IPV6,
        B + A + b"\x81\0\0\0",
        b"\xff" * 6 + A + frames.ARP + b"\0\x01\x08\0\x06\x04",
        probes.build(b"k", 1, 1)[:17],
    ]
)


@settings(max_examples=1000)
@given(prefixes, st.binary(max_size=80), st.booleans())
def test_any_frame_gets_well_formed_answers_and_the_shortcut_changes_none(prefix, tail, whole):
    cold, warm = Line(), Line()
    warm.answer(ipv4(6, bytes(20)))
    message = packet_in(prefix + tail, 1) if whole else openflow.message(10, tail)
    assert probes.verify(b"k", prefix + tail) is None
    for line in (cold, warm):
        line.router.answer(1, [message], 0.0)
    writes = dict(cold.router.take_writes())
    assert writes == dict(warm.router.take_writes())
    assert writes or cold.router.dropped
    assert all(openflow.is_whole(b"".join(messages)) for messages in writes.values())


@pytest.mark.parametrize(
    ("frame", "port", "cause"),
    [
        (b"\x01\x80\xc2\0\0\0" + A + bytes(48), 1, "link-local"),
        (ipv4(17, bytes(8)), openflow.CONTROLLER, "reserved port"),
        (A + A + bytes(48), 1, "same port"),
        (b"\xff" * 6 + A + bytes(48), 3, "source unknown"),
    ],
)
def test_a_drop_is_counted_under_a_listed_cause(frame, port, cause):
    line = Line()
    assert line.answer(frame, port=port) == {}
    assert line.router.dropped == {cause: 1} and cause in DROP_CAUSES


@pytest.mark.parametrize("size", [13, 65_000])
def test_runts_and_giants_are_counted(size):
    line = Line()
    assert line.answer(ipv4(17, bytes(size))[:size]) == {}
    assert line.router.dropped == {"malformed": 1}
