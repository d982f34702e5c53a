"""The built-in switch and Open vSwitch are asked the same questions, and must answer alike."""

import struct

import pytest

from tests.lab import probe as of
from tests.lab.probe import CONTROLLER, flow_mod, packet_out, wait_for

MACS = bytes.fromhex("02aa00000002 02aa00000001")
SOURCE_IP, DESTINATION_IP = bytes([10, 9, 0, 1]), bytes([10, 9, 0, 2])


def raw(text):
    return (MACS + b"\x88\xb5" + text.encode()).ljust(60, b".")


def ipv4(protocol, segment, tos=0):
    header = struct.pack("!BBHIBBH", 0x45, tos, 20 + len(segment), 0, 64, protocol, 0)
    return MACS + b"\x08\x00" + header + SOURCE_IP + DESTINATION_IP + segment


UDP = ipv4(17, struct.pack("!HHHH", 1000, 2000, 8, 0))
TCP = ipv4(6, struct.pack("!HH8xB7x", 1000, 80, 0x50), tos=46 << 2)
PING = ipv4(1, b"\x08" + bytes(7))
ARP = (
    MACS
    + bytes.fromhex("0806 0001 0800 0604 0001")
    + MACS[6:]
    + SOURCE_IP
    + bytes(6)
    + DESTINATION_IP
)
TAGGED = MACS + b"\x81\x00\x00\x07" + UDP[12:]
UDP6 = MACS + bytes.fromhex("86dd 60000000 0008 11 40") + bytes(31) + b"\x09" + UDP[-8:]


@pytest.fixture
def fabric(shared_bench):
    return shared_bench.fabric


@pytest.fixture
def switch(shared_bench):
    """The middle one."""
    return shared_bench.probes[2]


def classify(switch, frame, in_port=1):
    """The Packet-In that the tables make of a frame."""
    switch.send(packet_out(frame, of.TABLE, in_port=in_port))
    return switch.packet_in()


def test_features_echo_and_config(switch):
    assert struct.unpack("!QIBB10x", switch.ask(of.FEATURES).body) == (2, 0, 254, 0)
    assert switch.ask(of.ECHO, b"anyone?") == (of.ECHO_REPLY, 77, b"anyone?")
    assert switch.ask(of.GET_CONFIG).body == struct.pack("!HH", 0, 128)
    switch.apply(of.pack(of.SET_CONFIG, struct.pack("!HH", 0, 0xFFFF)))
    assert switch.ask(of.GET_CONFIG).body == struct.pack("!HH", 0, 0xFFFF)
    assert len(switch.multipart(0)[0]) == 1056


def test_ports_are_host_then_links_then_a_spare_that_is_down(shared_bench, switch):
    def states():
        return {number: (port.config, port.state) for number, port in switch.ports().items()}

    wait_for(lambda: states() == {1: (0, 4), 2: (0, 4), 3: (0, 4), 4: (0, 1), of.LOCAL: (1, 1)})
    macs = [port.mac for probe in shared_bench.probes.values() for port in probe.ports().values()]
    assert len(set(macs)) == len(macs) == 13


def test_a_message_may_arrive_a_byte_at_a_time(switch):
    for byte in of.pack(of.ECHO, b"slowly", xid=5):
        switch.send(bytes([byte]))
    assert switch.expect(of.ECHO_REPLY) == (of.ECHO_REPLY, 5, b"slowly")


def test_a_controller_of_openflow_1_0_is_turned_away(shared_bench):
    old = shared_bench.listen(2).accept()
    old.send(of.pack(of.HELLO, version=1))
    assert old.expect(of.ERROR).body[:4] == bytes(4)
    assert old.hung_up()


def test_a_table_miss_carries_the_whole_frame_and_the_cookie(fabric, switch):
    switch.apply(flow_mod(CONTROLLER, priority=0, cookie=0xC0FFEE))
    frame = raw("x" * 1400)
    fabric.send(2, frame)
    assert switch.packet_in() == (of.NO_BUFFER, 0, 0, 0xC0FFEE, 1, frame)


def test_other_packet_ins_give_the_action_as_their_reason(switch):
    switch.apply(flow_mod(CONTROLLER, cookie=5))
    assert classify(switch, UDP, in_port=3) == (of.NO_BUFFER, 1, 0, 5, 3, UDP)
    switch.send(packet_out(UDP, CONTROLLER))
    assert switch.packet_in() == (of.NO_BUFFER, 1, 0, 2**64 - 1, CONTROLLER, UDP)


def test_a_frame_that_matches_no_rule_is_dropped(fabric, switch):
    switch.apply(flow_mod(CONTROLLER, eth_type=0x88B5))
    fabric.send(2, UDP)
    fabric.send(2, raw("last"))
    assert switch.packet_in().frame == raw("last")


FIVE_TUPLE = {
    "in_port": 1, "eth_dst": MACS[:6], "eth_type": 0x800, "ip_proto": 17, "ipv4_src": SOURCE_IP,
    "ipv4_dst": DESTINATION_IP, "udp_src": 1000, "udp_dst": 2000,
}  # fmt: skip
FRAMES = {"udp": UDP, "tcp": TCP, "ping": PING, "arp": ARP, "tagged": TAGGED, "udp6": UDP6}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (FIVE_TUPLE, "udp tagged"),
        (FIVE_TUPLE | {"udp_src": 1001}, ""),
        (FIVE_TUPLE | {"in_port": 2}, ""),
        ({"eth_type": 0x800, "ip_proto": 6, "tcp_dst": 80}, "tcp"),
        ({"eth_type": 0x800, "ip_proto": 1, "icmp_type": 8}, "ping"),
        ({"eth_type": 0x800, "ip_dscp": 46}, "tcp"),
        ({"eth_type": 0x800, "ipv4_dst": (0x0A090000, 0xFFFF0000)}, "udp tcp ping tagged"),
        ({"eth_type": 0x806, "arp_op": 1, "arp_tpa": DESTINATION_IP}, "arp"),
        ({"eth_type": 0x86DD, "ipv6_dst": 9, "ip_proto": 17, "udp_dst": 2000}, "udp6"),
        ({"vlan_vid": 0x1007}, "tagged"),
        ({"vlan_vid": 0, "eth_src": MACS[6:]}, "udp tcp ping arp udp6"),
    ],
)
def test_which_frames_a_rule_matches(switch, fields, expected):
    switch.apply(flow_mod(CONTROLLER, priority=0), flow_mod(CONTROLLER, cookie=1, **fields))
    matched = [name for name, frame in FRAMES.items() if classify(switch, frame).cookie]
    assert matched == expected.split()


def test_the_highest_priority_wins_however_exact_the_others(switch):
    switch.apply(
        flow_mod(CONTROLLER, priority=5, cookie=1, **FIVE_TUPLE),
        flow_mod(CONTROLLER, priority=7, cookie=2, eth_type=0x800),
        flow_mod(CONTROLLER, priority=6, cookie=3, eth_type=0x800),
    )
    assert classify(switch, UDP).cookie == 2
    switch.apply(flow_mod(command=of.DELETE_STRICT, priority=7, eth_type=0x800))
    assert classify(switch, UDP).cookie == 3


def test_goto_table(switch):
    switch.apply(flow_mod(goto=9), flow_mod(CONTROLLER, table=9, cookie=4))
    packet_in = classify(switch, UDP)
    assert (packet_in.table, packet_in.cookie) == (9, 4)


@pytest.mark.parametrize(
    ("output", "reached"),
    [(3, {3}), (1, set()), (of.IN_PORT, {2}), (of.FLOOD, {1, 3}), (of.ALL, {1, 3}), (4, set())],
)
def test_which_hosts_an_output_reaches(shared_bench, fabric, switch, output, reached):
    for edge in 1, 3:
        shared_bench.probes[edge].apply(flow_mod(1))
    switch.apply(packet_out(raw("test"), output, in_port=1), packet_out(raw("last"), 1, 2, 3))
    for dpid in 1, 2, 3:
        frames = []
        wait_for(lambda: frames.extend(fabric.received(dpid)) or raw("last") in frames)  # noqa: B023
        assert frames == [raw("test")] * (dpid in reached) + [raw("last")]


@pytest.mark.parametrize(
    ("selection", "left"),
    [
        ({}, [0x24]),
        ({"table": 255}, []),
        ({"in_port": 1}, [0x23, 0x24]),
        ({"in_port": 1, "eth_type": 0x800}, [0x11, 0x23, 0x24]),
        ({"command": of.DELETE_STRICT, "in_port": 1}, [0x12, 0x23, 0x24]),
        ({"command": of.DELETE_STRICT, "in_port": 1, "priority": 11}, [0x11, 0x12, 0x23, 0x24]),
        ({"table": 255, "cookie": 0x20, "cookie_mask": 0xF0}, [0x11, 0x12]),
        ({"out_port": 3}, [0x11, 0x24]),
    ],
)
def test_which_rules_a_delete_removes(switch, selection, left):
    switch.apply(
        flow_mod(2, cookie=0x11, in_port=1),
        flow_mod(3, cookie=0x12, in_port=1, eth_type=0x800),
        flow_mod(1, 3, cookie=0x23, in_port=2),
        flow_mod(3, cookie=0x24, table=1),
        flow_mod(**{"command": of.DELETE} | selection),
    )
    assert switch.cookies() == left


def test_modify_changes_actions_but_neither_adds_nor_changes_cookies(switch):
    switch.apply(
        flow_mod(2, cookie=1, in_port=1),
        flow_mod(2, cookie=2, in_port=1, eth_type=0x800),
        flow_mod(3, command=of.MODIFY, cookie=9, in_port=2),
        flow_mod(3, command=of.MODIFY_STRICT, cookie=9, in_port=1),
    )
    assert switch.cookies(out_port=3) == [1]
    switch.apply(flow_mod(4, command=of.MODIFY, in_port=1))
    assert switch.cookies(out_port=4) == switch.cookies() == [1, 2]


def test_adding_a_rule_again_replaces_it_and_keeps_its_counters(switch):
    switch.apply(flow_mod(CONTROLLER, cookie=1, in_port=1, eth_type=0x800))
    classify(switch, UDP)
    switch.apply(flow_mod(CONTROLLER, cookie=2, idle=50, hard=60, eth_type=0x800, in_port=1))
    assert switch.flows() == [(0, 10, 50, 60, 2, 1, len(UDP))]
    switch.apply(flow_mod(CONTROLLER, cookie=3, flags=4, in_port=1, eth_type=0x800))
    assert switch.flows() == [(0, 10, 0, 0, 3, 0, 0)]


def test_rules_expire_unless_traffic_keeps_them(fabric, switch):
    switch.apply(
        flow_mod(cookie=1, idle=1, flags=1, in_port=1),
        flow_mod(cookie=2, idle=1, flags=1, in_port=2),
        flow_mod(cookie=3, hard=2, flags=1, in_port=3),
    )

    def only_the_busy_rule_is_left():
        switch.send(*(packet_out(UDP, of.TABLE, in_port=port) for port in (1, 3)))
        return switch.cookies() == [1]

    wait_for(only_the_busy_rule_is_left)
    switch.apply(flow_mod(command=of.DELETE))
    reasons = [struct.unpack_from("!Q2xB", switch.expect(of.FLOW_REMOVED).body) for _ in range(3)]
    assert sorted(reasons) == [(1, 2), (2, 0), (3, 1)]
    assert fabric.flow_count(2) == 0


def test_a_long_reply_comes_in_parts(fabric, switch):
    switch.apply(*(flow_mod(2, cookie=n, eth_dst=n) for n in range(2000)))
    assert switch.cookies() == list(range(2000))
    assert switch.cookies(eth_dst=7) == [7]
    assert fabric.flow_count(2) == 2000


def test_port_statistics_count_frames(fabric, switch):
    def counters():
        (entry,) = switch.multipart(4, struct.pack("!I4x", 1))
        assert len(entry) == 112
        return struct.unpack_from("!8x4Q", entry)

    switch.apply(flow_mod(of.IN_PORT, of.IN_PORT))
    expected = tuple(a + b for a, b in zip(counters(), (1, 2, 60, 120), strict=True))
    fabric.send(2, raw("count me"))
    wait_for(lambda: counters() == expected)


BAD_REQUESTS = {
    "no prerequisite": (flow_mod(ipv4_dst=1), (4, 9)),
    "wrong prerequisite": (flow_mod(eth_type=0x800, ip_proto=6, udp_dst=1), (4, 9)),
    "value outside its mask": (flow_mod(eth_dst=(3, 1)), (4, 5)),
    "unknown command": (flow_mod(command=9), (5, 6)),
    "add to all tables": (flow_mod(table=255), (5, 2)),
    "goto an earlier table": (flow_mod(table=3, goto=2), (3, 2)),
    "overlap": (flow_mod(in_port=1) + flow_mod(flags=2, eth_type=0x800), (5, 3)),
    "output to ANY": (flow_mod(of.ANY), (2, 4)),
    "buffered Flow-Mod": (flow_mod(1, buffer_id=7), (1, 8)),
    "buffered Packet-Out": (packet_out(b"", 1, buffer_id=7), (1, 8)),
    "truncated": (of.pack(of.FLOW_MOD, bytes(8)), (1, 6)),
    "unknown type": (of.pack(99), (1, 1)),
    "unknown statistics": (of.pack(of.MULTIPART, struct.pack("!HH4x", 99, 0)), (1, 2)),
    "unknown role": (of.pack(of.ROLE, struct.pack("!I4xQ", 9, 0)), (11, 2)),
    "other version": (of.pack(of.BARRIER, version=1), (1, 0)),
}


@pytest.mark.parametrize("name", BAD_REQUESTS)
def test_a_bad_request_is_refused(switch, name):
    request, error = BAD_REQUESTS[name]
    assert switch.errors(request) == [error]


def test_set_async_lets_a_controller_decline_packet_ins(shared_bench, switch):
    deaf = shared_bench.controller(2)
    config = struct.pack("!6I", 0, 0, 7, 7, 0, 0)
    deaf.apply(of.pack(of.SET_ASYNC, config), flow_mod(CONTROLLER))
    assert deaf.ask(of.GET_ASYNC).body == config
    classify(switch, UDP)
    assert deaf.pending(of.PACKET_IN) == []
