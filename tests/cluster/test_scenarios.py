"""Stories in the simulated world. Switch d starts on controller d, its nearest."""

import itertools

import pytest

from easm_ryu.balance.equations import migration_cost
from easm_ryu.cluster import settings
from easm_ryu.cluster.messages import Move, Setting
from easm_ryu.cluster.seat import Phase
from tests.cluster.world import World

HOMES = {1: "c1", 2: "c2", 3: "c3"}


def set_setting(world, key, value, version=1):
    process = world.processes["c4"]
    process.node.apply_settings({key: Setting(version, "c4", value)})
    process.act()
    world.run(1)


def set_rates(world, rates):
    for process in world.processes.values():
        process.node.view.rates.update(rates)


def plan(world, *triplets):
    process = world.processes["c1"]
    ticket = process.node.view.new_ticket
    process.node.executor.start([Move(ticket(), d, a, b, "balance", "") for a, d, b in triplets])
    process.act()


@pytest.mark.parametrize("gap_s", [0, 0.4, 3])
@pytest.mark.parametrize("order", [*itertools.permutations(["c1", "c2", "c3", "c4"])], ids="".join)
def test_any_order_of_starting_ends_at_the_nearest_with_no_tug_of_war(order, gap_s):
    world = World(1)
    for name in order:
        world.start(name)
        world.run(gap_s)
    world.run(4)
    world.check_agreement()
    assert world.masters() == HOMES
    for dpid in HOMES:
        distances = [world.hops[name][dpid] for _, d, name in world.takeovers if d == dpid]
        assert distances == sorted(set(distances), reverse=True)


STEPS = [
    ("c2", Phase.OFFERING),
    ("c3", Phase.EXPECTING),
    ("c2", Phase.FLUSHING),
    ("c2", Phase.RELEASED),
    ("c3", Phase.CLAIMING),
    ("c3", Phase.MASTER),
]
FAULTS = {
    "source crashes": lambda world: world.crash("c2"),
    "target crashes": lambda world: world.crash("c3"),
    "planner crashes": lambda world: world.crash("c1"),
    "source freezes": lambda world: world.frozen.add("c2"),
    "target freezes": lambda world: world.frozen.add("c3"),
    "they lose each other": lambda world: world.partition(["c2"], ["c3"]),
    "switch reconnects": lambda world: world.reconnect_switch(2),
    "switch reconnects to the source": lambda world: world.reconnect_switch(2, "c2"),
    "switch reconnects to the target": lambda world: world.reconnect_switch(2, "c3"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("who", "phase"), STEPS)
def test_a_fault_at_each_step_of_a_handoff_ends_with_one_master(who, phase, fault):
    world = World(2).start_all()
    seat = world.processes[who].node.mastership.seats[2]
    plan(world, ("c2", 2, "c3"))
    for _ in range(10_000):
        if seat.phase is phase:
            break
        world.run(0.00005)
    assert seat.phase is phase
    FAULTS[fault](world)
    world.run(3)
    world.check_served()
    awake = [p.node for name, p in world.processes.items() if name not in world.frozen]
    assert {node.master_of(2) for node in awake} == {world.master(2)}
    assert not any(node.mastership.moving() for node in awake)


def test_a_dead_controllers_switches_are_spread_by_load_and_distance():
    world = World(3, switches=13).start_all()
    orphans = [dpid for dpid, master in world.masters().items() if master == "c1"]
    set_rates(world, dict.fromkeys(orphans, 250.0))
    world.crash("c1")
    world.run(0.3)
    assert sorted(world.master(dpid) for dpid in orphans) == ["c2", "c2", "c3", "c4"]
    settled = world.masters()
    world.run(10)
    assert world.masters() == settled


def test_idle_switches_fail_over_to_the_nearest():
    world = World(3, switches=13).start_all()
    world.crash("c1")
    world.run(0.3)
    assert {world.master(dpid) for dpid in (1, 5, 9, 13)} == {"c2"}


@pytest.mark.parametrize("path", [("c2", 1), (1, "c2")], ids=["request", "reply"])
def test_a_claim_delayed_by_two_seconds_loses_no_write(path):
    world = World(4).start_all()
    world.slow[path] = 2.0
    world.migrate(1, "c2")
    for _ in range(100):
        world.send_ordered("c3", 1)
        world.send_packet(3)
        world.run(0.03)
    world.slow.clear()
    world.run(5)
    world.check_nothing_lost()
    world.check_agreement()


def test_a_drained_controller_empties_and_its_switch_returns_afterwards():
    world = World(5).start_all()
    set_setting(world, settings.drain_key("c1"), "on")
    assert world.master(1) == "c2"
    world.migrate(2, "c1")
    world.run(1)
    assert (world.records[-1].outcome, world.records[-1].detail) == ("refused", "c1 is draining")
    set_setting(world, settings.drain_key("c1"), None, version=2)
    assert world.masters() == HOMES


def test_a_drained_controller_serves_when_it_is_the_only_one_left():
    world = World(5).start_all()
    set_setting(world, settings.drain_key("c1"), "on")
    for name in ("c2", "c3", "c4"):
        world.crash(name)
    world.run(2)
    assert set(world.masters().values()) == {"c1"}


def test_a_pin_holds_while_its_controller_lives():
    world = World(6).start_all()
    set_setting(world, settings.pin_key(1), "c3")
    plan(world, ("c3", 1, "c2"))
    world.run(1)
    assert world.master(1) == "c3"
    world.crash("c3")
    world.run(1)
    assert world.master(1) == "c1"
    world.start("c3")
    world.run(3)
    assert world.masters() == HOMES | {1: "c3"}


def test_a_manual_move_is_not_undone():
    world = World(6).start_all()
    world.migrate(1, "c4")
    world.run(20)
    assert world.master(1) == "c4"


def test_a_paused_plan_is_shown_everywhere_and_not_carried_out():
    world = World(7).start_all()
    set_setting(world, settings.PAUSE, "on")
    plan(world, ("c2", 2, "c3"))
    world.run(1)
    assert world.masters() == HOMES
    assert [move.dpid for move in world.processes["c4"].node.executor.planned] == [2]


def test_triplets_run_at_once_unless_the_target_must_first_make_room():
    world = World(8).start_all()
    set_rates(world, {1: 700.0, 2: 700.0, 3: 100.0})
    plan(world, ("c2", 2, "c4"), ("c1", 1, "c2"), ("c3", 3, "c1"))
    world.run(1)
    assert world.masters() == {1: "c2", 2: "c4", 3: "c1"}
    spans = {r.move.dpid: (r.time - r.duration_s, r.time) for r in world.records}
    assert spans[3][0] < spans[2][1] <= spans[1][0]


def test_the_meter_follows_offered_load_and_carries_it_through_a_move():
    world = World(9).start_all()
    c1, c2 = world.processes["c1"], world.processes["c2"]
    for _ in range(80):
        c1.node.advance(world.now)
        c1.node.meter.glance({1: 200}, 0)
        c1.node.meter.sample({1: 1}, 10)
        c1.act()
        world.run(0.5)
    view = c2.node.view
    assert view.rates[1] == pytest.approx(400, rel=0.05)
    assert 1.2 < view.poll_rates[1] < 2
    assert view.loads()["c1"] == pytest.approx(422, rel=0.05)
    world.migrate(1, "c2")
    world.run(0.2)
    assert view.loads()["c2"] == pytest.approx(402, rel=0.05)
    c2.node.meter.glance({1: 80}, 0)
    assert view.recent_rates[1] > 390


def test_a_pressed_controller_tells_its_peers_without_waiting_for_a_sample():
    world = World(9).start_all()
    c1, view = world.processes["c1"], world.processes["c2"].node.view
    capacity = view.capacity("c1")
    for utilisation, is_pressed in ((0.2, False), (1.5, True), (0.2, False)):
        for _ in range(4):
            c1.node.advance(world.now)
            c1.node.meter.glance({1: round(utilisation * capacity / 10)}, 0)
            c1.act()
            world.run(0.1)
        assert (view.live["c1"].pressure > 1) == is_pressed
    assert view.recent_rates[1] == pytest.approx(0.2 * capacity, rel=0.1)


def test_a_controller_far_from_a_switch_joins_while_the_master_beats():
    world = World(10, controllers=3, switches=1)
    world.slow = {("c2", 1): 0.15, (1, "c2"): 0.15}
    world.start("c1")
    world.run(3)
    world.start("c2")  # c3 stays down, so c1 beats
    world.run(5)
    assert world.processes["c1"].node.view.connected(1) == ["c1", "c2"]
    assert [name for *_, name in world.takeovers] == ["c1"]


def start_with_roster(world, name, count):
    world.start(name)
    world.processes[name].node.set_members(world.members[:count])


def test_a_controller_that_has_not_heard_of_a_new_member_leaves_it_its_switches():
    world = World(11, switches=4)
    for name in ("c2", "c3", "c4"):
        world.start(name)
    world.run(4)
    start_with_roster(world, "c1", 3)
    world.run(4)
    moves = len(world.takeovers)
    world.run(10)
    assert (world.master(4), len(world.takeovers)) == ("c4", moves)
    ((dpid, [problem]),) = world.processes["c1"].node.problems().items()
    assert dpid == 4 and "controller number 4 holds it, but is not a member" in problem
    world.processes["c1"].node.set_members(world.members)
    world.run(2)
    world.check_agreement()
    assert not any(record.move.kind == "failover" for record in world.records)


def test_a_removed_controller_that_does_not_know_it_starts_no_tug_of_war():
    world = World(12)
    for name in ("c1", "c2", "c3"):
        start_with_roster(world, name, 3)
    world.run(4)
    world.start("c4")
    world.run(4)
    moves = len(world.takeovers)
    world.run(10)
    assert len(world.takeovers) == moves
    world.crash("c4")
    world.run(1)
    assert world.masters() == HOMES
    assert world.processes["c1"].node.problems() == {}


def test_a_move_that_no_strategy_planned_costs_what_the_strategies_would_say():
    world = World(13).start_all()
    set_rates(world, {1: 50.0})
    move = world.processes["c1"].node.view.new_move(1, "c1", "c4", "manual", "")
    assert move.cost == migration_cost(50.0, world.hops["c1"][1], world.hops["c4"][1]) == 180


def test_a_write_that_sat_in_a_frozen_master_does_not_land_after_newer_ones():
    world = World(11, controllers=3, switches=1).start_all()
    world.frozen.add("c1")
    world.send_ordered("c3", 1)
    world.run(3)
    world.send_ordered("c3", 1)
    world.run(1)
    world.thaw("c1")
    world.run(3)
    assert world.ordered_seen["c3", 1] == [2]
