import random

import pytest

from tests.forwarding.simulation import World
from tests.system.support import scale


def introduce(world):
    """ARP for every host, which also finds those that a transparent bridge hides."""
    for host in world.hosts:
        world.run(0.6)
        for other in world.hosts:
            if other is not host:
                host.received.clear()
                host.ask(other.ip)
                world.run(0.9)
                assert other.mac in host.answers()


def segments(world):
    first, second = (c.network.graph.segments for c in world.controllers)
    assert first == second
    return [[end.dpid for end in segment] for segment in first]


@pytest.mark.parametrize("news_is_slow", [False, True])
@pytest.mark.parametrize("kind", ["plain", "transparent", "hub"])
@pytest.mark.parametrize(
    ("cables", "members"),
    [
        ([(1, 2), (3, 4)], [2, 3]),
        ([(1, 2), (2, 3), (3, 4)], [1, 4]),
        ([(1, 2)], [2, 3, 4]),
        ([(1, 2), (2, 3), (3, 4)], [2, 2]),
        ([(1, 2), (2, 3), (3, 4), (1, 4)], [1, 2, 3, 3, 4]),
    ],
)
def test_a_segment_is_found_crossed_and_served(cables, members, kind, news_is_slow):
    world = World(4, cables, news_is_slow=news_is_slow)
    bridge = world.bridge(*members, kind=kind)
    for place in (1, 2, 3, 4, bridge, bridge):
        world.host(place)
    introduce(world)
    assert segments(world) == [members]
    world.assert_serves_everyone()


@pytest.mark.parametrize("seed", range(scale("EASM_WIRINGS", 12)))
def test_any_wiring_delivers_once_before_and_after_a_change(seed):
    draw = random.Random(seed)
    count = draw.randint(2, 6)
    world = World(count, news_is_slow=draw.random() < 0.5)
    places = list(world.switches)

    def link(*dpids):
        if len(dpids) == 2 and draw.random() < 0.4:
            return [world.join(*dpids)]
        places.append(world.bridge(*dpids, kind=draw.choice(["plain", "transparent", "hub"])))
        return places[-1].cables

    for dpid in range(2, count + 1):
        link(dpid, draw.randrange(1, dpid))
    lasting = places.copy()
    spares = [link(*draw.choices(range(1, count + 1), k=draw.randint(2, 4))) for _ in range(2)]
    for place in draw.choices(lasting, k=4):
        world.host(place)
    introduce(world)
    world.assert_serves_everyone()
    world.cut(draw.choice(spares[0]))
    mover = world.run(13).hosts[0]  # by now a bridge that is left with two ports passes for a cable
    world.cut(mover.cable)
    world.join(mover, draw.choice(lasting))
    mover.broadcast()  # on a segment, some ports still take this one for a frame passing through
    introduce(world)
    world.assert_serves_everyone()


@pytest.mark.parametrize("news_is_slow", [False, True])
def test_a_frame_that_comes_back_is_not_flooded_again(news_is_slow):
    """No probe crosses this bridge, so its two ports stay edges."""
    world = World(2, [(1, 2)], news_is_slow=news_is_slow)
    bridge = world.bridge(1, 2, kind="opaque")
    near, far, inside = world.host(1), world.host(2), world.host(bridge)
    world.run(1)
    for host in (near, inside) * 2:  # a new host's first frame may outrun the news of it
        host.ask(far.ip)
        world.run(1)
    for sender in (near, inside) * 3:
        frame = sender.ask(b"\x0a\0\0\x63")
        world.run(1)
        assert far.received.count(frame) == 1
        far.received.clear()
    for _ in range(20):
        frame = near.broadcast()
        world.run(0.2)
        assert far.received.count(frame) == 1
    assert segments(world) == [] and world.dropped()["already flooded"] > 0


def test_a_host_may_repeat_a_broadcast():
    world = World(2, [(1, 2)])
    sender, receiver = world.host(1), world.host(2)
    world.run(1)
    frame = sender.ask(b"\x0a\0\0\x63")
    for _ in range(9):
        sender.send(frame)
    world.run(0.3)
    assert receiver.received.count(frame) == 10


def test_a_segment_that_appears_and_vanishes_with_no_port_status():
    world = World(2, [(1, 2)])
    left, right = world.bridge(1), world.bridge(2)
    sender, *_ = (world.host(place) for place in (1, 2, left, right))
    world.run(1).assert_serves_everyone()
    patch = world.join(left, right)
    sender.ask(b"\x0a\0\0\x63")
    world.run(0.5)  # the echo is enough, without a round of probes
    assert segments(world) == [[1, 2]]
    world.assert_serves_everyone()
    world.cut(patch)
    world.run(3)
    assert segments(world) == []
    world.assert_serves_everyone()


def test_parallel_segments_make_no_storm_in_a_partition():
    world = World(2)
    bridges = world.bridge(1, 2), world.bridge(1, 2)
    world.run(1).is_partitioned = True
    hosts = [world.host(place) for place in (1, 2, *bridges)]
    world.run(1)
    for host in hosts * 3:
        frame = host.broadcast()
        world.run(2)
        assert max(other.received.count(frame) for other in hosts) <= 3


@pytest.mark.parametrize("kind", ["plain", "hub"])
def test_a_new_master_keeps_a_segment(kind):
    world = World(3)
    world.bridge(1, 2, 3, kind=kind)
    master = world.run(3.5).master(2)
    revision = master.network.revision
    master.discovery.on_gained(2, world.ports_of(2), world.now)
    world.run(15)
    assert master.network.revision == revision and segments(world) == [[1, 2, 3]]


def test_a_segment_carries_nothing_that_cables_can():
    world = World(4, [(1, 2), (2, 3), (3, 4)])
    listener = world.host(world.bridge(1, 4, kind="hub"))
    a, b = world.host(1), world.host(4)
    introduce(world)
    listener.mac = b.mac  # so that it keeps what it overhears
    frames = [a.udp(b) for _ in range(3)]
    assert set(frames) <= set(b.received) - set(listener.received)


def test_a_switch_s_own_interface_is_no_host():
    world = World(2)
    near, _ = world.join(1, 2)
    world.run(1)
    world.carry(near, b"\x33\x33\0\0\0\x02" + world.switches[1].ports[1].mac + b"\x86\xdd" * 24)
    world.run(1)
    assert segments(world) == [] and world.dropped() == {"source unknown": 1}
