"""The parts of the replicas' policy, one at a time."""

import itertools
import struct

import pytest

from easm_ryu import openflow
from easm_ryu.forwarding.network import Network
from easm_ryu.forwarding.records import Ports
from easm_ryu.lab.builtin.datapath import packet_in
from easm_ryu.lab.traffic import BROADCAST, arp, udp_headers
from easm_ryu.lab.wiring import Host
from easm_ryu.openflow import Type
from easm_ryu.replicas import book, changes, shared, sources
from easm_ryu.replicas.budget import Budget
from easm_ryu.replicas.definitions import Definitions
from easm_ryu.replicas.messages import Lesson, Polled
from easm_ryu.replicas.polls import Polls
from easm_ryu.replicas.sources import Kind
from tests.replicas.world import ReplicaWorld

A, B = (Host(bytes([2, 0, 0, 0, 0, n]), bytes([10, 0, 0, n])) for n in (1, 2))
BPDU = b"\x01\x80\xc2\0\0\0" + A.mac + b"\0\x26\x42\x42\x03" + bytes(33) + b"\x0f\0"


def message(frame, port=1):
    return openflow.message(Type.PACKET_IN, packet_in(port, frame, None)[1])


def ipv6(protocol, payload):
    return B.mac + A.mac + b"\x86\xdd" + bytes(6) + bytes([protocol]) + bytes(33) + payload


@pytest.mark.parametrize(
    ("frame", "kind"),
    [
        (BPDU, Kind.LINK),
        (B.mac + A.mac + b"\x81\0\0\x05\x88\xcc" + bytes(30), Kind.LINK),
        (arp(1, A, B, BROADCAST), Kind.CONTROL),
        (udp_headers(A, B, 68, 67, 0), Kind.CONTROL),
        (ipv6(58, b"\x87\0\0\0"), Kind.CONTROL),
        (ipv6(58, b"\x80\0\0\0"), Kind.DATA),
        (udp_headers(A, B, 68, 80, 0), Kind.DATA),
    ],
)
def test_what_a_frame_teaches(frame, kind):
    assert sources.read(message(frame)).kind is kind
    for length in range(len(frame)):
        assert (sources.read(message(frame[:length])) is None) == (length < 14)


def test_a_spanning_trees_delay_is_read_from_its_bpdu():
    assert sources.forward_delay_s(message(BPDU)) == 15
    assert sources.forward_delay_s(message(arp(1, A, B, BROADCAST))) == 0


class Shelf:
    """A book for two switches, whose port 1 is an edge."""

    def __init__(self):
        network = Network()
        for dpid in (1, 2):
            network.publish(Ports(dpid, 1, (1,), (2,), (), {}))
        self.book = book.Book(network)

    def put(self, dpid, port, host):
        """Returns whether it was news."""
        data = message(arp(1, host, B, BROADCAST), port)
        is_news = not self.book.find(dpid, sources.read(data))
        self.book.put(Lesson(dpid, data, ""), sources.read(data), 0.0)
        return is_news

    def places(self):
        return [(x.dpid, sources.read(x.packet_in).in_port) for x in self.book.sources()]


def test_a_host_that_moves_and_comes_back_is_news_each_time():
    shelf = Shelf()
    assert [shelf.put(2, 2, A), shelf.put(1, 1, A), shelf.put(1, 1, A)] == [True, True, False]
    assert shelf.places() == [(1, 1), (2, 2)]
    assert [shelf.put(2, 1, A), shelf.put(1, 1, A)] == [True, True]
    assert shelf.places() == [(1, 1)]


def test_a_port_that_invents_sources_evicts_its_own(monkeypatch):
    monkeypatch.setattr(book, "MAX_LESSONS", 50)
    shelf = Shelf()
    shelf.put(1, 1, A)
    for number in range(500):
        shelf.put(2, 1, Host(b"\x06" + number.to_bytes(5, "big"), B.ip))
    assert len(shelf.book) <= 50 and (1, 1) in shelf.places()


def test_a_flood_spends_only_its_own_ports_budget_for_its_own_purpose():
    budget = Budget(20)
    allowed = sum(budget.spend("new source", 1, 1, step / 1000) for step in range(10_000))
    assert allowed == pytest.approx(256 + 10 * 10, abs=2)
    assert budget.spend("new source", 1, 2, 10) and budget.spend("link", 1, 1, 10)


def group_mod(command, group_id, buckets=b""):
    return openflow.message(Type.GROUP_MOD, struct.pack("!HBxI", command, 1, group_id) + buckets)


def to_group(group_id):
    return struct.pack("!HHI", 22, 8, group_id)


def test_a_group_that_was_skipped_is_defined_before_its_first_use():
    definitions, rule = Definitions(), openflow.message(Type.FLOW_MOD, bytes(56) + to_group(7))
    for skipped in (group_mod(0, 8), group_mod(0, 7), group_mod(1, 7, to_group(8))):
        definitions.on_skipped(1, skipped)
    assert [*definitions.needed_by(1, rule)] == [group_mod(0, 8), group_mod(0, 7, to_group(8))]
    assert [*definitions.needed_by(1, rule)] == []
    definitions.on_skipped(1, group_mod(0, 7))
    definitions.on_skipped(1, group_mod(2, 0xFFFFFFFC))
    assert [*definitions.needed_by(1, rule)] == []


@pytest.mark.parametrize("lags_s", [(3.0,), (9.9,), (0.01, -0.01), (-0.01, -0.01, 0.01)])
def test_a_copy_that_polls_as_often_as_the_master_is_answered_from_its_polls(lags_s):
    polls, request, answers = Polls(), openflow.port_stats_request(), []
    for number, lag_s in zip(range(20), itertools.cycle(lags_s)):
        answer = openflow.message(Type.MULTIPART_REPLY, xid=number)
        for now, is_master in sorted([(10 * number, True), (10 * number + lag_s, False)]):
            if is_master:
                polls.on_polled(Polled(1, request, answer), now)
            elif found := polls.answer(1, request, now):
                answers.append(openflow.xid_of(found))
                assert answers[-1] >= number - 1
    assert len(answers) >= 18 and answers == sorted(set(answers))


def test_a_full_log_of_changes_tells_a_late_copy_what_it_lacks(monkeypatch, caplog):
    monkeypatch.setattr(changes, "MAX_CHANGES", 3)
    world = ReplicaWorld(1, controllers=2, switches=1).start_all()
    frames = [world.frame() for _ in range(5)]
    world.processes["c1"].requests += frames
    world.run(1)
    world.crash("c2")
    world.start("c2")
    world.run(2)
    assert world.processes["c2"].changes == frames[2:]
    assert "the first 2 REST changes are no longer kept" in caplog.text


def test_no_change_is_made_while_both_sides_of_a_partition_serve():
    world = ReplicaWorld(1, controllers=2, switches=2).start_all()
    world.partition(["c1"], ["c2"])
    for process in world.processes.values():
        process.requests.append(world.frame())
    world.run(5)
    assert [process.changes for process in world.processes.values()] == [[], []]
    world.heal()
    world.run(2)
    first, second = (process.changes for process in world.processes.values())
    assert first == second and len(first) == 2


def test_a_late_copy_is_given_a_switch_only_when_ready_unless_there_is_nobody_else():
    world = ReplicaWorld(1, controllers=2, switches=2).start_all()
    world.switches[1].datapath.ingress(1, BPDU, world.now)
    world.send_packet(1)
    world.run(0.1)
    world.crash("c2")
    world.run(1)
    world.start("c2")
    world.run(30)
    assert world.masters() == {1: "c1", 2: "c1"}
    world.crash("c1")
    world.run(1)
    assert world.masters() == {1: "c2", 2: "c2"}


def test_shared_dicts_converge_and_a_default_never_wins():
    stores = [shared.SharedStore(name, lambda t=time: t) for name, time in (("a", 9), ("b", 1))]
    a, b = (shared.SharedDict(store, "d") for store in stores)

    def exchange():
        for source, target in (stores, stores[::-1]):
            for entries in source.take_news():
                target.merge(entries)

    a[1, "x"], b[1, "x"], b["k"] = "later", "earlier", {"deep": [1]}
    assert a.setdefault("k", 0) == 0
    exchange()
    assert dict(a) == dict(b) == {(1, "x"): "later", "k": {"deep": [1]}}
    del b[1, "x"]  # its clock is behind, but it has seen the entry
    exchange()
    assert list(a) == list(b) == ["k"]
    with pytest.raises(ValueError, match="for one key"):
        a["big"] = bytes(shared.MAX_ENTRY_BYTES)
    with pytest.raises(TypeError):
        a["odd"] = object()


def test_switches_that_connect_together_are_shown_in_one_order_on_every_copy():
    """Ryu's stplib gives a switch that has no priority the priority of the one before it."""
    world = ReplicaWorld(1, controllers=2, switches=3)
    world.partition(world.names, list(world.switches))
    world.start_all()
    world.heal()
    for name, dpids in (("c1", (3, 1, 2)), ("c2", (2, 3, 1))):
        for dpid in dpids:
            world._attach(world.processes[name], dpid)
    world.run(1)
    assert [process.shown_in_order for process in world.processes.values()] == [[1, 2, 3]] * 2
