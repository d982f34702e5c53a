import pytest

from easm_ryu.forwarding import streams
from tests.forwarding.simulation import World

GROUP = b"\x01\x00\x5e\x01\x02\x03"


@pytest.fixture(params=["cables", "segment"])
def world(request):
    world = World(4, [(1, 2), (2, 3), (3, 1)])
    if request.param == "cables":
        world.join(3, 4)
    else:
        world.bridge(2, 3, 4)
    for dpid in world.switches:
        world.host(dpid)
    world.run(1).packet_ins = 0
    return world


def test_multicast_costs_a_few_packet_ins_and_follows_changes(world):
    sender = world.hosts[0]
    world.assert_once_each(sender, [sender.broadcast(GROUP) for _ in range(100)])
    assert world.packet_ins <= 8
    world.host(4)
    world.cut(((1, 1), (2, 1)))
    world.run(0.6).packet_ins = 0
    world.assert_once_each(sender, [sender.broadcast(GROUP) for _ in range(100)])
    assert world.packet_ins <= 8


def test_a_silent_host_s_frames_are_flooded_by_rules_until_it_speaks(world):
    sender, other, _, silent = world.hosts
    frames = [sender.udp(silent) for _ in range(100)]
    world.run(0.3)
    assert sorted(f for f in silent.received if f in frames) == frames and world.packet_ins <= 8
    silent.udp(sender)
    world.run(0.1)
    other.mac = silent.mac  # so that it keeps what it overhears
    frame = sender.udp(silent)
    assert frame in silent.received and frame not in other.received


def test_a_switch_that_loses_a_stream_s_rule_gets_it_back(world):
    sender = world.hosts[0]
    for _ in range(3):
        sender.broadcast(GROUP)
    world.write(3, streams.rules.PURGE_STREAMS)
    world.run(1.1).packet_ins = 0
    world.assert_once_each(sender, [sender.broadcast(GROUP) for _ in range(50)])
    assert 0 < world.packet_ins <= 4


def test_streams_past_the_limit_go_through_the_controller(world, monkeypatch):
    monkeypatch.setattr(streams, "MAX_STREAMS", 2)
    sender = world.hosts[0]
    frames = [sender.broadcast(GROUP[:5] + bytes([n % 5])) for n in range(20)]
    world.assert_once_each(sender, frames)
    assert len(world.switches[1].flows) == 2 + 2
