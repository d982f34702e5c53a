"""easm-plus with hours of history behind it, from rows of a trace or from live readings."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from easm_ryu.balance.balancer import Balancer
from easm_ryu.balance.descent import lower_risk
from easm_ryu.balance.draft import Draft
from easm_ryu.balance.history import SAMPLES, Forecast, LoadHistory
from easm_ryu.balance.load import demand
from easm_ryu.balance.risk import Risk
from easm_ryu.balance.settings import BalanceSettings
from tests.balance.builders import after, cluster, clusters, loads, os3e, peak


class Rows:
    """Rates that fluctuate about fixed means, with one reading for each row."""

    def __init__(self, snapshot, step_s=300.0, noise=0.1, seed=0, **settings):
        self.true, self.step_s, self.noise, self.now_s = snapshot, step_s, noise, 0.0
        self.balancer, self.rng = Balancer(BalanceSettings(**settings)), np.random.default_rng(seed)

    def offer(self, rows, gain=1.0):
        planned = []
        for _ in range(rows):
            self.now_s += self.step_s
            noise = self.rng.lognormal(0, self.noise, len(self.true.rate))
            seen = replace(self.true, rate=self.true.rate * gain * noise)
            moves = self.balancer.step(seen, self.now_s).moves
            self.true = after(self.true, moves)
            planned += moves
        return planned


@pytest.mark.parametrize("step_s", [30, 300, 86_400])
def test_a_busy_controller_is_relieved_before_it_reaches_the_trigger(step_s):
    rows = Rows(os3e([1000, 830, 830, 830]), step_s, noise=0.03)
    moves = rows.offer(max(45, 11_400 // step_s))
    assert "routine: c1 is at risk of overload" in {move.reason for move in moves}
    assert loads(rows.true).max() < 930
    assert rows.offer(60) == []


def test_the_same_imbalance_is_left_alone_in_a_quiet_cluster_and_by_the_papers_strategy():
    assert Rows(os3e([500, 415, 415, 415]), noise=0.03).offer(60) == []
    assert Rows(os3e([1000, 830, 830, 830]), noise=0.03, strategy="easm").offer(60) == []


def test_fluctuations_cost_less_than_under_the_papers_strategy():
    def cost(strategy, seed):
        snapshot = cluster([[250, 200, 100, 50]] * 3)
        rows = Rows(snapshot, noise=0.3, seed=seed, strategy=strategy)
        rows.offer(40)
        return sum(move.cost for move in rows.offer(150))

    plus, paper = (sum(cost(name, seed) for seed in range(3)) for name in ("easm-plus", "easm"))
    assert plus < paper / 2


def test_a_burst_of_two_rows_is_not_planned_for_in_full():
    def cost(strategy):
        rows, hot = Rows(os3e([600] * 4), strategy=strategy), os3e([600] * 4).master == 0
        assert rows.offer(60) == []
        moves = rows.offer(1, 1 + 0.5 * hot) + rows.offer(1, 1 + hot) + rows.offer(20)
        return sum(move.cost for move in moves)

    assert cost("easm-plus") < cost("easm") / 2


@pytest.mark.parametrize(("noise", "most_rows"), [(0.03, 2), (0.1, 6), (0.2, 6)])
def test_a_lasting_overload_is_not_averaged_away(noise, most_rows):
    rows = Rows(os3e([500] * 4), noise=noise)
    rows.offer(100)
    gain = 1 + 1.6 * (rows.true.master == 0)
    for count in (most_rows, 40):
        rows.offer(count, gain)
        assert loads(replace(rows.true, rate=rows.true.rate * gain)).max() < 1000


@pytest.mark.parametrize("seed", range(3))
def test_live_a_hot_spot_after_a_calm_day_is_balanced_in_seconds_and_then_left_alone(seed):
    rows = Rows(os3e([500] * 4, seed), noise=0.03, seed=seed)
    assert rows.offer(200) == []
    rows.step_s, gain = 0.5, 1 + 2.0 * (rows.true.master == 0)
    rows.offer(4, gain)
    assert peak(replace(rows.true, rate=rows.true.rate * gain)) <= 1.2
    rows.step_s = 5
    assert rows.offer(240, gain) == []


def test_an_idle_night_moves_nothing():
    rows = Rows(os3e([800] * 4), noise=0.02)
    rows.offer(60)
    rows.noise = 2
    assert rows.offer(60, 1e-4) == []


def test_a_switch_stays_away_if_going_home_would_be_undone():
    snapshot = cluster([[460, 440, 50], [400, 400]], master=[0, 0, 1, 1, 1])
    rows = Rows(snapshot, noise=0.01, homeward_s=4 * 3600)
    assert rows.offer(60) == []
    (move,) = rows.offer(3, 0.1)
    assert (move.dpid, move.reason) == (3, "routine: back to its nearest controller")


def record(history, snapshots):
    for index, snapshot in enumerate(snapshots):
        history.record(snapshot, 300.0 * index)
    return history


def test_a_drifting_load_is_not_stationary():
    snapshot, rng = os3e([500] * 4), np.random.default_rng(0)
    noise = rng.normal(0, 0.05, (100, 34))
    for logs, stationary in ((noise, True), (noise.cumsum(axis=0), False)):
        rates = snapshot.rate * np.exp(logs)
        history = record(LoadHistory(), (replace(snapshot, rate=rate) for rate in rates))
        assert history.stationary == stationary


def test_the_history_is_bounded_and_outlasts_a_change_of_unit():
    small, large = cluster([[300, 100], [200]]), cluster([[3000, 1000], [2000]], 10_000)
    history = record(LoadHistory(), [small, large] * SAMPLES)
    forecast = history.forecast()
    assert history.stationary
    assert forecast.share.shape == (3, SAMPLES + 1)
    assert forecast.share @ forecast.probability == pytest.approx([3 / 6, 1 / 6, 2 / 6])
    assert forecast.utilisation == pytest.approx(0.3)


def test_the_history_follows_switches_that_come_and_go():
    before = cluster([[100, 300], [100]])
    now = replace(cluster([[200, 200], [400]]), dpids=(2, 3, 9))
    share = record(LoadHistory(), [before, before, now]).forecast().share
    assert share[:, 0] == pytest.approx([0.375, 0.125, 0.5])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("load_model", ["measured", "paper"])
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(clusters(), min_size=2, max_size=3))
def test_the_cluster_may_change_in_any_way_once_there_is_a_history(load_model, snapshots):
    rows = Rows(cluster([[300, 300], [400]]), noise=0.05, load_model=load_model)
    rows.offer(38)
    for snapshot in snapshots:
        rows.true = snapshot
        for move in rows.offer(1) + rows.offer(1):
            assert snapshot.connected[move.dpid - 1, snapshot.controllers.index(move.target)]
            assert not snapshot.pinned[move.dpid - 1]


def planned(snapshot, share=None, utilisation=0.9, **settings):
    draft = Draft(snapshot, BalanceSettings(**settings))
    share = snapshot.rate[:, None] / snapshot.rate.sum() if share is None else share
    risk = Risk(draft, Forecast(share, np.full(share.shape[1], 1 / share.shape[1]), 0), utilisation)
    lower_risk(draft, risk)
    return draft, risk


def test_switches_that_burst_together_are_separated():
    share = np.array([[0.35, 0.15], [0.35, 0.15], [0.15, 0.35], [0.15, 0.35]])
    draft, _ = planned(cluster([[250, 250], [250, 250]]), share)
    assert draft.master[0] != draft.master[1]
    assert list(draft.sizes) == [2, 2]


def test_a_chain_reaches_a_controller_that_the_busy_one_cannot():
    connected = [[True, True, False]] * 3 + [[False, True, True]] * 3
    snapshot = cluster([[200] * 3, [200] * 2, [200]], connected=connected)
    assert [move.reason for move in planned(snapshot, utilisation=0.8)[0].moves] == [
        "makes room on c2",
        "c1 is at risk of overload",
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("load_model", ["measured", "paper"])
@pytest.mark.parametrize("seed", range(20))
def test_a_plan_lowers_the_risk_and_keeps_every_limit(load_model, seed):
    rng = np.random.default_rng(seed)
    snapshot = cluster(
        [rng.uniform(20, 200, size) for size in (8, 6, 4, 3, 2)],
        rng.uniform(500, 900, 5),
        hops=rng.integers(1, 4, (23, 5)) * 1.0,
        connected=rng.random((23, 5)) < 0.8,
        pinned=rng.random(23) < 0.15,
    )
    share = snapshot.rate[:, None] * rng.lognormal(0, 0.2, (23, 10))
    limits = {"min_switches": 3, "max_switches": 6, "load_model": load_model}
    draft, risk = planned(snapshot, share / share.sum(axis=0), **limits)
    assert risk.total(draft.master) < risk.total(snapshot.master)
    assert (draft.sizes >= [3, 3, 3, 3, 2]).all()
    assert (draft.sizes <= [8, 6, 6, 6, 6]).all()
    states = [after(snapshot, draft.moves[:count]) for count in range(len(draft.moves) + 1)]
    for earlier, later in pairwise(states):
        (switch,) = np.flatnonzero(earlier.master != later.master)
        target = later.master[switch]
        assert snapshot.connected[switch, target]
        assert not snapshot.pinned[switch]
        assert demand(snapshot, load_model).loads(later.master)[target] <= later.capacity[target]
