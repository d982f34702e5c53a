"""Transaction ids on their way from an app to the switch, and back."""

import struct
from types import SimpleNamespace

import pytest

from easm_ryu import openflow
from easm_ryu.cluster import io
from easm_ryu.cluster.mastership import XID_LIMIT
from easm_ryu.openflow import Type
from easm_ryu.runtime.apps.channel import AppChannel
from tests.cluster.world import World


class Bench:
    """The channel of the controller that masters switch 1."""

    def __init__(self):
        self.node = World(1, controllers=1, switches=1).start_all().processes["c1"].node
        self.delivered = []
        reactor = SimpleNamespace(now=0.0, wake=lambda: None, give_way=lambda: None)
        guests = SimpleNamespace(
            deliver=lambda _, messages: self.delivered.extend(messages), reintroduce=lambda _: None
        )
        switches = SimpleNamespace(active={1: "a channel"})
        self.channel = AppChannel(reactor, self.node, switches, guests, None, forwards=True)

    def send(self, message):
        """Returns the id that the switch sees."""
        self.channel.send(1, message)
        self.channel.flush()
        (write,) = (action for action in self.node.take_actions() if isinstance(action, io.Write))
        return openflow.xid_of(write.data)

    def answer(self, xid):
        """Returns the ids that the app sees."""
        self.delivered.clear()
        self.channel.on_switch_message(1, openflow.message(Type.MULTIPART_REPLY, bytes(8), xid))
        return list(map(openflow.xid_of, self.delivered))


def request(xid, more=False):
    return openflow.message(Type.MULTIPART_REQUEST, struct.pack("!HH4x", 12, more), xid)


@pytest.mark.parametrize("xid", [0, 7, 2**32 - 1])
def test_an_app_that_polls_with_one_xid_is_answered_before_and_after_a_lost_write(xid):
    bench = Bench()
    assert bench.answer(bench.send(request(xid))) == [xid]
    overtaken = bench.send(request(xid))
    bench.node.writes.broken.add(1)
    bench.channel.tick()
    assert bench.answer(bench.send(request(xid))) == [xid]
    assert bench.answer(overtaken) == []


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
