"""Switches that misbehave, or that differ from Open vSwitch where the specification lets them."""

import random
import signal
import socket
import struct

import pytest

from easm_ryu import openflow
from easm_ryu.lab.builtin.datapath import packet_in
from easm_ryu.lab.wiring import Host
from easm_ryu.openflow import Type
from tests.system import support
from tests.system.puppet import Puppet
from tests.system.support import DEMANDING, PAIR, throughout

A, B = Host(b"\x02\0\0\0\0\x0a", b"\x0a\0\0\x0a"), Host(b"\x02\0\0\0\0\x0b", b"\x0a\0\0\x0b")


def plug(cluster, puppet):
    for member in cluster.members.values():
        puppet.connect(member.openflow)
    wanted = ["MASTER"] + ["SLAVE"] * (len(cluster.members) - 1)
    cluster.until(lambda: sorted(puppet.roles().values()) == wanted, "take roles")
    cluster.until_all(
        lambda s: len(s["switches"][0]["connected"]) == len(wanted), "tell each other"
    )


def teach(cluster, puppet, port=2):
    puppet.inject(port, support.udp(B, A, 1))
    cluster.until_all(lambda status: status["hosts"] == 1, "learn a host")


def ready(cluster, puppet):
    plug(cluster, puppet)
    cluster.until(lambda: any(m[1] == Type.FLOW_MOD for *_, m in puppet.heard), "install rules")
    cluster.until(lambda: puppet.emitted, "probe")


@pytest.mark.parametrize("held", [2**63 + 5, 2**64 - 2])
def test_a_cluster_restarts_on_a_switch_that_holds_any_generation_id(stack, start, held):
    cluster, puppet = start(PAIR, 2), stack.enter_context(Puppet(1))
    for _ in range(2):
        puppet.switch.generation = held
        plug(cluster, puppet)
        cluster.until(lambda: cluster.masters()[1] == "c1", "agree")
        assert cluster.migrate(1, "c2")["migration"]["outcome"] == "completed"
        assert puppet.roles()[cluster.members["c2"].openflow] == "MASTER"
        for name in ("c1", "c2"):
            cluster.stop(name, signal.SIGKILL)
        cluster.start("c1", "c2")


def test_a_role_reply_two_seconds_late_loses_no_write_and_no_slave_writes(stack, start):
    cluster, puppet = (
        start(PAIR, 2, capacity=100, enforce_capacity=True),
        stack.enter_context(Puppet(1)),
    )
    ready(cluster, puppet)
    teach(cluster, puppet)
    puppet.delay_s = lambda message: 2.0 * (message[1] == Type.ROLE_REPLY)
    frames = [support.udp(A, B, port) for port in range(100)]
    for frame in frames[:80]:  # a backlog that the source answers during the wait
        puppet.inject(1, frame)
    assert cluster.migrate(1, "c2")["master"] == "c2"
    for frame in frames[80:]:
        puppet.inject(1, frame)
    cluster.until(lambda: set(frames) <= {frame for _, frame in puppet.emitted}, "deliver")
    assert sorted(f for _, f in puppet.emitted if f in frames) == sorted(frames)
    writes = (Type.FLOW_MOD, Type.PACKET_OUT)
    assert {role for _, role, message in puppet.heard if message[1] in writes} == {"MASTER"}
    assert not support.failovers(cluster)


@pytest.mark.long
def test_two_hundred_reconnections_leak_nothing_and_wait_for_nothing(stack, start):
    cluster = start(PAIR, 1)
    puppet, address = stack.enter_context(Puppet(1)), cluster.members["c1"].openflow

    def reconnect(times):
        for turn in range(times):
            sock = puppet.connect(address)
            cluster.until(lambda: puppet.roles() == {address: "MASTER"}, "take the switch")
            assert "switch 0000000000000001 disconnected: replaced" not in cluster.log("c1")
            stack.callback(puppet.drop(sock).close)
            if turn % 2:  # the others stay half open, as after a reboot
                sock.close()
        return cluster.metrics("c1")

    idle_fds = cluster.metrics("c1")["process_open_fds"]
    before, after = reconnect(20), reconnect(200)
    cluster.until(lambda: cluster.metrics("c1")["process_open_fds"] <= idle_fds + 1, "close them")
    assert (
        after["process_resident_memory_bytes"] - before["process_resident_memory_bytes"] < 2 << 20
    )
    assert cluster.log("c1").count("disconnected") < 25


def problems(cluster, name=None):
    return " ".join(cluster.status(name)["switches"][0]["problems"])


def test_a_second_switch_with_the_same_dpid_is_named_and_left_alone(stack, start):
    cluster = start(PAIR, 1)
    first, second = stack.enter_context(Puppet(1)), stack.enter_context(Puppet(1, make=2))
    plug(cluster, first)
    second.connect(cluster.members["c1"].openflow)
    cluster.until(lambda: "two switches have dpid 0000000000000001" in cluster.log("c1"), "warn")

    def nothing_churns():
        assert [*first.roles().values(), *second.roles().values()] == ["MASTER", "EQUAL"]
        assert "shares its dpid with another switch" in problems(cluster)

    throughout(1.5, nothing_churns)
    first.drop(next(iter(first.sessions))).close()
    cluster.until(lambda: list(second.roles().values()) == ["MASTER"], "serve the one that is left")
    assert problems(cluster) == ""


@pytest.mark.long
def test_twins_that_reach_controllers_in_different_orders_are_not_called_blind(stack, start):
    cluster = start(PAIR, 2, sites=[1, 2])
    first, second = stack.enter_context(Puppet(1)), stack.enter_context(Puppet(1, make=2))
    c1, c2 = (member.openflow for member in cluster.members.values())
    for twins in ((first, second), (second, first)):
        for puppet, address in zip(twins, (c1, c2), strict=True):
            puppet.connect(address)
        cluster.until_all(lambda s: len(s["switches"][0]["connected"]) == 2, "take roles")
    cluster.until(lambda: "shares its dpid" in problems(cluster), "name them")

    def names_only_that():
        for name in cluster.members:
            assert "generation id" not in problems(cluster, name)

    throughout(11, names_only_that)  # two routine readings, which is what a quirk takes
    assert "shares its dpid with another switch" in support.easm("status", cluster=cluster)
    for sock in list(second.sessions):
        second.drop(sock).close()
    cluster.until(lambda: first.roles() == {c1: "MASTER", c2: "SLAVE"}, "serve the first")
    cluster.until_all(lambda status: not status["switches"][0]["problems"], "forget the second")


@pytest.mark.long
def test_a_switch_that_takes_a_second_to_answer_is_served_moved_and_failed_over(stack, start):
    cluster, puppet = start(PAIR, 3, sites=[1, 2, 2]), stack.enter_context(Puppet(1))
    puppet.delay_s = lambda message: 1.0
    plug(cluster, puppet)
    cluster.until(lambda: cluster.masters()[1] == "c1", "agree")
    assert cluster.migrate(1, "c2")["master"] == "c2"
    cluster.stop("c2", signal.SIGKILL)
    cluster.until(lambda: support.failovers(cluster), "fail over")
    assert [(move["from"], move["to"]) for move in support.failovers(cluster)] == [("c2", "c1")]
    teach(cluster, puppet)
    assert (puppet.hang_ups, problems(cluster)) == (1, "")


def test_a_switch_with_no_master_is_in_the_status_and_the_log_with_the_reason(stack, start):
    cluster = start(PAIR, 1, tuning={"failure_timeout_s": 0.2})
    puppet = stack.enter_context(Puppet(7))  # the topology file does not list it
    puppet.intercept = lambda m: m[1] == Type.ROLE_REQUEST and openflow.message(Type.ECHO_REPLY)
    puppet.connect(cluster.members["c1"].openflow)
    reason = "has no master: it does not answer the role requests of c1"
    cluster.until(lambda: f"{7:016x} {reason}" in cluster.log("c1"), "say so")
    assert reason in " ".join(support.easm("status", cluster=cluster).split())


def test_switches_without_openflow_13_or_roles_get_one_clear_line(stack, start):
    cluster, puppet = start(PAIR, 1), stack.enter_context(Puppet(1))
    address = cluster.members["c1"].openflow
    for _ in range(20):
        with socket.create_connection(address, 10) as old:
            old.sendall(bytes.fromhex("0100000800000001"))
            answer = old.makefile("rb").read()
        assert b"\x01\x01" in answer and b"only OpenFlow 1.3" in answer
    assert cluster.log("c1").count("does not offer OpenFlow 1.3") == 1

    def refuse_roles(message):
        if message[1] == Type.ROLE_REQUEST:
            return openflow.message(Type.ERROR, b"\0\x0b\0\x01" + message, openflow.xid_of(message))
        return None

    puppet.intercept = refuse_roles
    puppet.connect(address)
    cluster.until(lambda: "refuses role requests" in cluster.log("c1"), "say so")

    def nothing_churns():
        assert puppet.hang_ups == 0
        assert sum(message[1] == Type.ROLE_REQUEST for *_, message in puppet.heard) == 1

    throughout(1, nothing_churns)
    assert cluster.masters()[1] is None


def test_ports_in_several_parts_and_buffered_packets(stack, start):
    cluster, puppet = start(support.network(1, []), 1), stack.enter_context(Puppet(1, ports=1500))
    ready(cluster, puppet)
    cluster.until(lambda: 1500 in {port for port, _ in puppet.emitted}, "probe the last port")
    teach(cluster, puppet, port=1500)
    frame = support.udp(A, B, 5)
    match = struct.pack("!HH4sI4x", 1, 12, b"\x80\0\0\x04", 1)
    head = struct.pack("!IHBBQ", 77, 1400, 0, 0, 0)  # buffer 77 holds a longer packet
    puppet.send_raw(openflow.message(Type.PACKET_IN, head + match + b"\0\0" + frame))
    release = openflow.packet_out([1500], b"", in_port=1, buffer_id=77)
    assert cluster.until(lambda: release in [m for *_, m in puppet.heard], "release the buffer")


def test_garbage_from_a_switch_harms_nothing(stack, start):
    cluster, good = (
        start(PAIR, 1, arguments=["ryu.app.simple_switch_13"]),
        stack.enter_context(Puppet(1)),
    )
    ready(cluster, good)
    rng, address = random.Random(3), cluster.members["c1"].openflow
    with Puppet(2) as bad:
        for kind in range(32):
            if not bad.sessions:
                bad.connect(address)
                cluster.until(lambda: list(bad.roles().values()) in ([], ["MASTER"]), "take it")
            for size in (0, 3, 8, 26, 64, 200):
                bad.send_raw(struct.pack("!BBHI", 4, kind, 8 + size, 1) + rng.randbytes(size))
            bad.send_raw(openflow.message(Type.ECHO_REQUEST, xid=1000 + kind))
            echo = openflow.message(Type.ECHO_REPLY, xid=1000 + kind)
            cluster.until(
                lambda echo=echo: not bad.sessions or echo in [m for *_, m in bad.heard], "read it"
            )
    with socket.create_connection(address, 10) as stranger:
        stranger.sendall(b"GET / HTTP/1.1\r\n\r\n" + bytes(30_000))
    teach(cluster, good)
    assert good.hang_ups == 0
    assert "internal error" not in cluster.log("c1")


def test_a_switch_that_is_slow_but_reachable_keeps_its_master(stack, start):
    cluster, puppet = start(PAIR, 2), stack.enter_context(Puppet(1))
    ready(cluster, puppet)

    def keeps_it():
        assert cluster.masters()[1] == "c1"

    with puppet.lock:  # it reads nothing meanwhile, as if behind a backlog of Flow-Mods
        throughout(2.5, keeps_it)
    throughout(0.5, keeps_it)
    assert not support.failovers(cluster)


def test_what_a_switch_queued_for_a_joining_slave_is_answered_once(stack, start):
    options = {"arguments": [DEMANDING], "env": {"EASM_TEST_HABIT": "listens"}}
    cluster, puppet = start(PAIR, 2, **options), stack.enter_context(Puppet(1))
    ready(cluster, puppet)
    teach(cluster, puppet)
    frame = support.udp(A, B, 5)
    puppet.send_raw(openflow.message(Type.PACKET_IN, packet_in(1, frame, None)[1]))
    puppet.send_raw(openflow.message(Type.FLOW_REMOVED, bytes(40) + b"\0\x01\0\x04\0\0\0\0"))
    with puppet.lock:  # both apps hear of this, after all that came before it
        puppet.switch.datapath.set_port(1, enabled=False, carrier=True)
    cluster.until(lambda: all("port changed" in cluster.log(c) for c in cluster.members), "hear")
    assert [cluster.log(c).count("flow removed") for c in cluster.members] == [1, 0]
    offered = [cluster.metrics(c)["easm_packet_ins_offered_total"] for c in cluster.members]
    assert offered == [2, 0]


@pytest.mark.long
@pytest.mark.parametrize("count", [1, 2])
def test_a_slow_egress_switch_is_waited_for_and_not_closed(stack, start, count):
    cluster = start(PAIR, count, sites=[1, 2][:count])
    ingress, egress = stack.enter_context(Puppet(1)), stack.enter_context(Puppet(2))
    ingress.cables[2], egress.cables[1] = (egress, 1), (ingress, 2)
    for puppet in (ingress, egress):
        for member in cluster.members.values():
            puppet.connect(member.openflow)
    cluster.until_settled()
    teach(cluster, egress)
    egress.read_pause_s = 0.02
    frames = [support.udp(A, B, port) + bytes(9000) for port in range(6000)]  # 54 MB
    ingress.arrivals.extend((1, frame) for frame in frames)
    cluster.until(lambda: cluster.total("easm_packet_ins_offered_total") > len(frames), "read them")
    assert len(egress.emitted) < len(frames) / 3
    egress.read_pause_s = 0

    def delivered():
        return [frame for _, frame in list(egress.emitted) if len(frame) > 9000]

    cluster.until(lambda: len(delivered()) >= len(frames) or egress.hang_ups, "deliver")
    assert egress.hang_ups == 0
    assert sorted(delivered()) == sorted(frames)
