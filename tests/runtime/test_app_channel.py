"""Transaction ids on their way from an app to the switch and back, and what a failure costs."""

import struct

import pytest

from easm_ryu import openflow
from easm_ryu.cluster import io
from easm_ryu.cluster.mastership import XID_LIMIT
from easm_ryu.openflow import Type
from easm_ryu.replicas.causes import SOLE
from easm_ryu.replicas.channel import AppChannel
from tests.cluster.world import World

RULE = openflow.add_flow(b"", 1, 0, 1)


class Bench:
    """The channel of the controller that masters switch 1."""

    def __init__(self):
        self.node = World(1, controllers=1, switches=1).start_all().processes["c1"].node
        self.delivered, self.reconnections = [], 0
        self.can_repair = False
        self.channel = AppChannel(self.node, self)

    def on_reply(self, dpid, messages, cause):
        self.delivered += messages

    def on_answer(self, dpid, request, answer, cause):
        pass

    def repair(self, dpid, since):
        return self.can_repair

    def on_writes_lost(self, dpid):
        self.reconnections += 1

    def sent(self):
        """The ids that the switch sees."""
        actions = self.node.take_actions()
        return [openflow.xid_of(action.data) for action in actions if isinstance(action, io.Write)]

    def send(self, message):
        self.channel.transmit(1, message, SOLE)
        (xid,) = self.sent()
        return xid

    def answer(self, xid, more=False, kind=Type.MULTIPART_REPLY):
        """Returns the ids that the app sees."""
        self.delivered.clear()
        self.channel.on_reply(1, openflow.message(kind, struct.pack("!HH4x", 12, more), xid))
        return list(map(openflow.xid_of, self.delivered))

    def fail(self):
        self.node.writes.broken.add(1)
        self.channel.tick()


def request(xid, more=False):
    return openflow.message(Type.MULTIPART_REQUEST, struct.pack("!HH4x", 12, more), xid)


@pytest.mark.parametrize("xid", [0, 7, 2**32 - 1])
def test_an_app_that_polls_with_one_xid_is_answered_before_and_after_a_lost_write(xid):
    bench = Bench()
    assert bench.answer(bench.send(request(xid))) == [xid]
    bench.send(RULE)
    overtaken = bench.send(request(xid))
    bench.fail()
    assert bench.reconnections == 1
    assert bench.answer(bench.send(request(xid))) == [xid]
    assert bench.answer(overtaken) == []


def test_a_read_that_a_failure_cuts_short_is_asked_again_and_answered_once():
    bench = Bench()
    bench.send(openflow.packet_out([1], bytes(60)))
    first = bench.send(request(7))
    assert bench.answer(first, more=True) == []
    bench.fail()
    (second,) = bench.sent()
    assert bench.answer(first) == bench.answer(second, more=True) == []
    assert (bench.answer(second), bench.reconnections) == ([7, 7], 0)


def test_a_write_that_the_switch_has_confirmed_shows_no_reconnection():
    bench = Bench()
    bench.send(RULE)
    bench.node.view.now += 1
    bench.channel.tick()
    (barrier,) = bench.sent()
    assert bench.answer(barrier, kind=Type.BARRIER_REPLY) == []
    bench.channel.on_master_failed(1, "c1")
    assert bench.reconnections == 0
    bench.send(RULE)
    bench.channel.on_master_failed(1, "c1")
    assert bench.reconnections == 1


@pytest.mark.parametrize(
    ("write", "is_lost"), [(RULE, True), (openflow.packet_out([1], b""), False)]
)
def test_rules_that_a_demoted_master_sent_show_one_reconnection(write, is_lost):
    bench = Bench()
    for xid in [bench.send(write), bench.send(write)]:
        body = struct.pack("!HH", *openflow.IS_SLAVE) + openflow.with_xid(write, xid)
        bench.channel.on_reply(1, openflow.message(Type.ERROR, body, xid))
    assert (bench.reconnections, len(bench.delivered)) == ((1, 0) if is_lost else (0, 2))


@pytest.mark.parametrize("awaits_barrier", [False, True])
def test_rules_that_the_leader_puts_back_show_no_reconnection_unless_a_barrier_would_vouch(
    awaits_barrier,
):
    bench = Bench()
    bench.can_repair = True
    bench.send(RULE)
    if awaits_barrier:
        bench.send(openflow.message(Type.BARRIER_REQUEST))
    bench.fail()
    assert bench.reconnections == awaits_barrier


def test_the_parts_of_a_request_share_an_id_with_other_messages_between_them():
    bench = Bench()
    first = bench.send(request(7, more=True))
    others = [bench.send(openflow.message(Type.BARRIER_REQUEST, xid=8)), bench.send(request(9))]
    assert [bench.send(request(7, more=True)), bench.send(request(7))] == [first, first]
    assert len({first, *others, bench.send(request(7))}) == 4


def test_ids_wrap_within_this_controllers_range():
    bench = Bench()
    bench.channel._serial = XID_LIMIT - 3
    sent = [bench.send(request(xid)) for xid in range(100, 106)]
    assert {xid // XID_LIMIT for xid in sent} == {bench.node.view.number}
    assert [bench.answer(xid) for xid in sent] == [[xid] for xid in range(100, 106)]
