"""Slow switches and many switches, in the simulated world."""

import pytest

from easm_ryu.cluster import beats, node
from tests.cluster.world import World


def slow_world(round_trip_s, seed=1):
    world = World(seed, controllers=3, switches=1)
    for name in world.names:
        world.slow |= {(name, 1): round_trip_s / 2, (1, name): round_trip_s / 2}
    world.start_all().run(6 * round_trip_s)
    return world


@pytest.mark.parametrize("round_trip_s", [0.4, 1, 2.5])
def test_a_slow_switch_gets_a_master_is_moved_and_is_failed_over(round_trip_s):
    world = slow_world(round_trip_s)
    world.check_agreement()
    assert world.master(1) == "c1"
    world.migrate(1, "c3")
    world.run(1 + 3 * round_trip_s)
    assert (world.records[-1].outcome, world.master(1)) == ("completed", "c3")
    world.crash("c3")
    world.run(1 + 4 * round_trip_s)
    world.check_agreement()
    assert [name for *_, name in world.takeovers] == ["c1", "c3", "c1"]


@pytest.mark.parametrize("near", [None, "c2"], ids=["slow for all", "slow for its master"])
def test_a_slow_switch_is_not_taken_from_a_master_that_is_only_cut_off(near):
    world = slow_world(1)
    world.slow = {path: delay_s for path, delay_s in world.slow.items() if near not in path}
    world.partition(["c1"], ["c2", "c3"])
    world.run(20)
    assert [name for *_, name in world.takeovers] == ["c1"]
    assert {process.node.master_of(1) for process in world.processes.values()} == {"c1"}


def test_beats_do_not_pile_up_in_a_switch_that_has_stopped_answering():
    world = World(2, controllers=2, switches=1).start_all()
    world.slow["c1", 1] = 3
    world.role_requests.clear()
    world.crash("c2")
    world.run(5.9)  # the switch has had all that was sent before its first answer
    assert world.role_requests["c1", 1] == beats.MAX_UNANSWERED


def test_one_controller_asks_when_switches_connect_and_when_they_are_failed_over():
    world = World(3, controllers=8, switches=80).start_all()
    world.check_agreement()
    # Two to join each controller, then a reading and a claim. Races cost a few more.
    assert world.role_requests.total() <= 80 * 21
    orphans = [dpid for dpid, master in world.masters().items() if master == "c5"]
    world.role_requests.clear()
    world.crash("c5")
    world.run(0.25)
    world.check_agreement()
    askers = {name for name, dpid in +world.role_requests if dpid in orphans}
    assert askers == {"c1", "c6"}  # the watcher and the adopter


def test_a_crash_quickens_the_beats_of_only_a_sample():
    world = World(4, controllers=2, switches=100).start_all()
    world.role_requests.clear()
    world.crash("c2")
    world.run(0.25)
    world.check_agreement()
    assert sum(count > 8 for count in world.role_requests.values()) == beats.SAMPLE_SIZE


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("samples", [True, False], ids=["today", "a peer that takes no sample"])
def test_living_controllers_that_refuse_each_other_keep_their_switches(monkeypatch, seed, samples):
    if not samples:  # it announces no size, and takes each switch on that switch's own evidence
        monkeypatch.setattr(node, "SAMPLE_SIZE", 0)
        monkeypatch.setattr(beats, "SAMPLE_SIZE", 0)
    world = World(seed, controllers=2, switches=40, max_delay_s=0.003).start_all()
    moves, world.rejects = len(world.takeovers), True
    world.reset_link("c1", "c2")
    for name, peer in (("c1", "c2"), ("c2", "c1")):
        world.processes[name].from_peer(peer, None)
    world.partition(["c1"], ["c2"])
    world.run(3)
    assert len(world.takeovers) == moves
    assert all(len(process.node.view.live) == 1 for process in world.processes.values())
