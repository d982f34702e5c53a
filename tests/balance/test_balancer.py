"""The Balancer as the live app drives it: Poisson arrivals, smoothed, twice a second."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from easm_ryu.balance.balancer import Balancer
from easm_ryu.balance.settings import BalanceSettings
from tests.balance.builders import after, cluster, clusters, os3e, peak

STEP_S = 0.5
SMOOTHING = 1 - np.exp(-STEP_S / 1.0)
QUIET, BUSY, HOT = [250] * 4, [500] * 4, [1500, 250, 250, 250]


class Live:
    def __init__(self, domain_loads, seed=0, wobble=0.0, **settings):
        self.wobble = wobble
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self.balancer = Balancer(BalanceSettings(**settings))
        self.true = os3e(domain_loads, seed)
        self.smoothed, self.now_s = self.true.rate.copy(), 0.0

    def offer(self, domain_loads, seconds, *, carry_out=True):
        """The (time, triplet) of each move that is planned meanwhile."""
        self.true = replace(self.true, rate=os3e(domain_loads, self.seed).rate)
        planned = []
        for _ in range(round(seconds / STEP_S)):
            self.now_s += STEP_S
            counted = self.rng.poisson(self.true.rate * STEP_S) / STEP_S
            self.smoothed += SMOOTHING * (counted - self.smoothed)
            moves = self.balancer.step(self.measured(), self.now_s).moves
            planned += [(self.now_s, move) for move in moves]
            if carry_out:
                self.true = after(self.true, moves)
        return planned

    def measured(self):
        """The unit that capacities share with the rates is off by up to `wobble`."""
        unit = 1 + self.rng.uniform(-self.wobble, self.wobble) if self.wobble else 1
        return replace(self.true, rate=self.smoothed * unit, capacity=self.true.capacity * unit)

    @property
    def away(self):
        hops = self.true.hops
        return int((hops[np.arange(34), self.true.master] > hops.min(axis=1)).sum())


@pytest.mark.parametrize("seed", range(12))
def test_a_hot_spot_is_balanced_in_seconds_and_steady_traffic_then_moves_nothing(seed):
    live = Live(QUIET, seed)
    live.offer(HOT, 3.5)
    assert peak(live.true) <= 1.2
    assert live.offer(HOT, 180) == []


@pytest.mark.parametrize("seed", range(5))
def test_a_unit_of_load_that_wobbles_neither_delays_a_plan_nor_causes_one(seed):
    live = Live(BUSY, seed, wobble=0.1)
    assert live.offer([560, 480, 480, 480], 30) == []
    live.offer(HOT, 4)
    assert peak(live.true) <= 1.2
    assert live.offer(HOT, 300) == []


@pytest.mark.parametrize(("load", "capacity"), [(250, 330), (800, 760)], ids=["far", "past"])
def test_a_capacity_that_falls_far_or_past_the_load_is_believed_at_once(load, capacity):
    live = Live([load] * 4)
    assert live.offer([load] * 4, 30) == []
    live.true = replace(live.true, capacity=np.array([capacity, 1100, 1100, 1100.0]))
    live.offer([load] * 4, 3)
    assert peak(live.true) <= 1.2


def test_a_first_estimate_that_rescales_every_capacity_moves_nothing():
    live = Live([350, 300, 300, 300])
    live.offer([350, 300, 300, 300], 5)
    live.true = replace(live.true, capacity=np.full(4, 500.0))
    assert live.offer([350, 300, 300, 300], 30) == []


@pytest.mark.parametrize("seed", range(5))
def test_a_one_second_blip_gets_no_routine_plan(seed):
    live = Live(BUSY, seed)
    assert live.offer([1500, 500, 500, 500], 1) + live.offer(BUSY, 20) == []


def test_a_slight_excess_must_last_longer_than_a_clear_one():
    def first_move_s(rates):
        balancer, snapshot = Balancer(BalanceSettings()), cluster(rates)
        return next(s for s in np.arange(0, 10, STEP_S) if balancer.step(snapshot, s).moves)

    assert first_move_s([[50] * 16, [50] * 4]) == 1.5
    assert first_move_s([[50] * 10, [50] * 6]) == 6


def test_an_idle_cluster_is_left_unbalanced():
    assert Live([200, 10, 10, 10]).offer([200, 10, 10, 10], 20) == []


def test_a_plan_that_is_not_carried_out_returns_after_each_cooldown():
    times = sorted({time for time, _ in Live(HOT).offer(HOT, 12, carry_out=False)})
    assert len(times) >= 3
    assert 3 <= np.diff(times).min() <= np.diff(times).max() <= 4


@pytest.mark.parametrize("calm", [QUIET, BUSY, [0] * 4], ids=["quiet", "busy", "silent"])
def test_switches_come_home_when_the_hot_spot_has_passed(calm):
    live = Live(QUIET)
    live.offer(HOT, 20)
    assert live.away
    live.offer(calm, 40)
    assert not live.away


def test_the_papers_strategy_brings_nothing_home():
    live = Live(QUIET, strategy="easm")
    live.offer(HOT, 20)
    assert live.offer([50] * 4, 200) == []
    assert live.away


def test_an_operators_move_stands_for_homeward_s():
    live = Live([50] * 4)
    master = live.true.master.copy()
    master[0] = live.true.hops[0].argmax()
    live.true = replace(live.true, master=master)
    ((time_s, move),) = live.offer([50] * 4, 200)
    assert 120 <= time_s <= 122
    assert (move.dpid, move.reason) == (1, "routine: back to its nearest controller")


def test_two_switches_on_each_others_controller_trade_places():
    snapshot = cluster([[300, 200], [300, 200]], master=[1, 0, 0, 1])
    balancer = Balancer(BalanceSettings(homeward_s=0))
    assert list(after(snapshot, balancer.step(snapshot, 0).moves).master) == [0, 0, 1, 1]


def test_a_pinned_switch_stays_away():
    snapshot = cluster([[1], [1]], master=[1, 1], pinned=[True, False])
    assert not Balancer(BalanceSettings(homeward_s=0)).step(snapshot, 0).moves


def test_a_switch_too_large_to_balance_causes_no_churn():
    snapshot, rng = cluster([[900, 30, 30], [30] * 8, [30] * 8]), np.random.default_rng(0)
    balancer, times = Balancer(BalanceSettings()), set()
    for now_s in np.arange(0, 100, STEP_S):
        noisy = replace(snapshot, rate=rng.poisson(2 * snapshot.rate) / 2)
        moves = balancer.step(noisy, now_s).moves
        snapshot = after(snapshot, moves)
        times |= {now_s for _ in moves}
    assert len(times) == 1
    assert list(snapshot.master).count(0) == 1


def test_count_needs_no_trigger():
    assert Balancer(BalanceSettings(strategy="count")).step(cluster([[0, 0], []]), 0).moves


@pytest.mark.parametrize("load_model", ["measured", "paper"])
@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(clusters(), min_size=1, max_size=4))
def test_the_cluster_may_change_in_any_way_between_steps(load_model, snapshots):
    eager = BalanceSettings(load_model=load_model, sustain_s=0, cooldown_s=0, homeward_s=0)
    balancer = Balancer(eager)
    for now_s, snapshot in enumerate(snapshots):
        for half in (0, 0.5):  # the second step sees what the first one did
            moves = balancer.step(snapshot, now_s + half).moves
            snapshot = after(snapshot, moves)
            moved = [move.dpid - 1 for move in moves]
            assert snapshot.connected[moved, snapshot.master[moved]].all()
            assert not snapshot.pinned[moved].any()
