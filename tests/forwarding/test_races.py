"""Forwarding while cables, switches and controllers each run at their own pace."""

import random
from collections import deque
from itertools import combinations

import pytest

from easm_ryu.forwarding.records import End, Report
from easm_ryu.lab.traffic import udp_headers
from tests.forwarding.simulation import World
from tests.system.support import scale

ROWS = [(n, n + 1) for n in (1, 2, 3, 5, 6, 7)]
# The first two have several shortest paths between some switches.
CABLES = {
    "ring": [*ROWS, (4, 5), (8, 1), (1, 5)],
    "grid": [*ROWS, *((n, n + 4) for n in (1, 2, 3, 4))],
    "segment": ROWS,
}


class Race:
    """Takes over a world's events. Only those of one cable or connection keep their order."""

    def __init__(self, world, seed):
        self.world, self.random, self.channels = world, random.Random(seed), {}
        world.drain = self.advance

    def advance(self):
        for _ in range(self.random.randrange(60)):
            self.step()

    def step(self):
        while self.world.events:
            event = self.world.events.popleft()
            self.channels.setdefault(channel_of(*event), deque()).append(event)
        busy = [events for events in self.channels.values() if events]
        if busy:
            function, *arguments = self.random.choice(busy).popleft()
            function(*arguments)
        return bool(busy)

    def finish(self):
        while self.step():
            pass


def channel_of(function, first, *_):
    """The receiver, and its port or the switch that the message is from or for."""
    return function.__self__, first if isinstance(first, int) else None


def wired(shape):
    world = World(8, CABLES[shape])
    if shape == "segment":
        world.bridge(2, 4, 6)
    for dpid in world.switches:
        world.host(dpid)
    return world.run(1)


def one_calls_each(race, hosts):
    for silent in hosts[1:]:
        speaks_at = race.random.randrange(2, 8)
        for turn in range(12):
            yield hosts[0], silent
            if turn == speaks_at:
                yield silent, hosts[0]
        race.finish()


def all_join_in(race, hosts):
    for turn in range(96):
        sender = race.random.choice(hosts[: 1 + turn // 10])
        yield sender, race.random.choice([host for host in hosts if host is not sender])


@pytest.mark.parametrize("traffic", [one_calls_each, all_join_in])
@pytest.mark.parametrize("shape", CABLES)
def test_silent_hosts_that_start_to_speak_get_each_frame_once(shape, traffic):
    for seed in range(scale("EASM_RACES", 20)):
        world, sent = wired(shape), []
        race = Race(world, seed)
        for sender, receiver in traffic(race, race.random.sample(world.hosts, 8)):
            sent.append((receiver, sender.udp(receiver)))
            if race.random.random() < 0.3:
                world.run(0.05)
        race.finish()
        del world.drain
        world.run(1)
        counts = {host.received.count(frame) for host, frame in sent}
        assert counts == {1}, f"seed {seed} dropped {dict(world.dropped())}"


@pytest.mark.parametrize("shape", CABLES)
def test_two_hosts_have_one_path_whichever_end_it_is_seen_from(shape):
    world = wired(shape)
    world.assert_serves_everyone()
    ours, theirs = (controller.network for controller in world.controllers)
    for a, b in combinations(ours.hosts.by_mac.values(), 2):
        back = [(dpid, out, in_) for dpid, in_, out in reversed(theirs.path_between(b, a))]
        assert ours.path_between(a, b) == back


@pytest.mark.parametrize("was_flooded", [False, True])
def test_a_frame_off_its_path_waits_to_hear_whether_it_is_a_spare_copy(was_flooded):
    world = World(3, [(1, 2), (1, 3)])
    sender, found = world.host(1), world.host(3)
    world.run(1)
    sender.broadcast()
    found.broadcast()
    frame = udp_headers(sender.address, found.address, 7, 7, 0)
    world.switches[2].ingress(1, frame, world.now)
    world.drain()
    if was_flooded:
        world.master(2).network.reports.append(Report("stream", frame[:14], End(1, 3)))
    world.run(0.2)
    assert found.received.count(frame) == (0 if was_flooded else 1)


def test_a_frame_from_a_host_that_a_peer_is_about_to_report_is_still_flooded():
    world = World(2)
    world.bridge(1, 2)
    sender, silent = world.host(1), world.host(2)
    world.run(1)
    frame = udp_headers(sender.address, silent.address, 7, 7, 0)
    world.carry((1, 1), frame)
    world.drain()
    sender.broadcast()
    world.run(0.2)
    assert silent.received.count(frame) == 1


def test_a_frame_off_its_path_enters_a_segment_at_its_source_s_gateway():
    world = World(2, [(1, 2)])
    bridge = world.bridge(1, 2)
    sender, receiver = world.host(2), world.host(bridge)
    world.run(1).assert_serves_everyone()
    world.run(4)
    frame = udp_headers(sender.address, receiver.address, 8, 8, 0)
    world.carry((2, 1), frame)
    world.drain()
    assert frame in receiver.received and receiver.udp(sender) in sender.received
