"""What only the built-in switch can be asked: with a clock of our own, and at scale."""

import contextlib
import struct

from hypothesis import given, settings
from hypothesis import strategies as st

from easm_ryu.lab.builtin.datapath import Port
from easm_ryu.lab.builtin.switch import Switch
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.limits import raise_descriptor_limit
from easm_ryu.topology.model import Topology
from tests.lab import probe as of
from tests.lab.probe import flow_mod, line, wait_for

FRAME = bytes(60)


def connected_switch(ports=2):
    switch = Switch(1, [Port(n, bytes(6), "") for n in range(1, ports + 1)], lambda *_: None, 0.0)
    connection = switch.accept(0.0)
    switch.receive(connection, of.pack(of.HELLO), 0.0)
    drain(connection)
    return switch, connection


def drain(connection):
    data, messages = bytes(connection.outbox), []
    connection.flush(len)
    while data:
        _, kind, length, xid = struct.unpack_from("!BBHI", data)
        messages.append(of.Message(kind, xid, data[8:length]))
        data = data[length:]
    return messages


def test_a_hundred_packet_ins_queue_behind_a_full_socket_and_replies_still_do():
    switch, connection = connected_switch()
    switch.receive(connection, flow_mod(of.CONTROLLER) + of.pack(of.ECHO), 0.0)
    connection.flush(lambda _: 0)
    for _ in range(500):
        switch.datapath.ingress(1, FRAME, 0.0)
    switch.receive(connection, of.pack(of.BARRIER), 0.0)
    kinds = [message.kind for message in drain(connection)]
    assert kinds == [of.ECHO_REPLY, *[of.PACKET_IN] * 100, of.BARRIER + 1]
    for _ in range(500):
        switch.datapath.ingress(1, FRAME, 0.0)
    assert len(drain(connection)) == 500


def test_a_silent_controller_is_probed_after_5_s_and_dropped_after_5_more():
    switch, connection = connected_switch()

    def at(now):
        switch.tick(now)
        return [message.kind for message in drain(connection)], connection.closed

    assert [at(4.9), at(5.0)] == [([], False), ([of.ECHO], False)]
    switch.receive(connection, of.pack(of.ECHO_REPLY), 9.0)
    assert [at(13.9), at(14.0)] == [([], False), ([of.ECHO], False)]
    assert [at(18.9), at(19.0)] == [([], False), ([], True)]


def test_a_replaced_rule_does_not_inherit_the_old_ones_timer():
    switch, connection = connected_switch()
    switch.receive(connection, flow_mod(hard=2), 0.0)
    switch.receive(connection, flow_mod(hard=2) * 2000, 1.0)
    counts = []
    for now in 2.9, 3.0:
        switch.tick(now)
        counts.append(len(switch.datapath.flows))
    assert counts == [1, 0]


def test_a_long_port_description_comes_in_parts():
    switch, connection = connected_switch(ports=1500)
    switch.receive(connection, of.pack(of.MULTIPART, struct.pack("!HH4x", 13, 0), xid=3), 0.0)
    parts = [(part.xid, part.body[3], len(part.body[8:]) / 64) for part in drain(connection)]
    assert parts == [(3, 1, 1023), (3, 0, 478)]


def test_a_rule_that_resubmits_to_itself_ends():
    switch, connection = connected_switch()
    switch.receive(connection, flow_mod(of.TABLE, of.TABLE, 2), 0.0)
    switch.datapath.ingress(1, FRAME, 0.0)
    assert switch.datapath.ports[2].tx_packets == 65


VALID = [
    flow_mod(2, goto=1, in_port=1, eth_type=0x800, ipv4_dst=(0, 1), ip_proto=17, udp_dst=9),
    of.packet_out(bytes(12) + b"\x08\x00\x45" + bytes(40), of.TABLE, of.CONTROLLER),
    of.pack(of.MULTIPART, struct.pack("!HH4x32x", 1, 0) + of.match(in_port=1)),
]


@settings(max_examples=500, derandomize=True, deadline=None)
@given(
    st.sampled_from(VALID),
    st.dictionaries(st.integers(0, 130), st.integers(0, 255), max_size=3),
    st.none() | st.integers(0, 130),
)
def test_a_damaged_message_never_stops_the_switch(message, damage, cut):
    body = bytes(damage.get(at, byte) for at, byte in enumerate(message[8:]))[:cut]
    switch, connection = connected_switch()
    switch.receive(connection, of.pack(message[1], body) + of.pack(of.BARRIER), 0.0)
    assert drain(connection)[-1].kind == of.BARRIER + 1


def test_a_broadcast_storm_leaves_the_switches_answering():
    ring = Topology("ring", line(1, 2, 3).switches, ((1, 2), (1, 3), (2, 3)))
    with open_fabric("builtin", ring) as fabric, contextlib.closing(of.Listener()) as listener:
        fabric.connect({dpid: [listener.target] for dpid in (1, 2, 3)})
        probes = [listener.greeted() for _ in range(3)]
        for probe in probes:
            probe.apply(flow_mod(of.FLOOD, of.FLOOD))
        fabric.announce_hosts()
        wait_for(lambda: probes[0].flows()[0].packets > 20_000)
        assert len(fabric.received(1)) == 1000


def test_754_switches_connect_to_three_controllers_each():
    raise_descriptor_limit()
    dpids = range(1, 755)
    with open_fabric("builtin", line(*dpids)) as fabric, contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(contextlib.closing(of.Listener())) for _ in range(3)]
        fabric.connect({dpid: [listener.target for listener in listeners] for dpid in dpids})
        for listener in listeners:
            assert sorted(listener.greeted().dpid for _ in dpids) == list(dpids)
        assert len({fabric.host(dpid).ip for dpid in dpids}) == 754
