import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from easm_ryu.balance.load import demand
from easm_ryu.balance.planner import make_plan
from easm_ryu.balance.registry import BUILTIN, check_strategy
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.errors import InputError, OperationError
from easm_ryu.study.paper.tables import paper_example
from tests.balance.builders import after, cluster, clusters, loads, os3e, peak

BALANCING = ("csm", "musm", "easm", "easm-plus")


def plan(snapshot, strategy="easm-plus", **others):
    return make_plan(snapshot, BalanceSettings(strategy=strategy, **others))


def triplets(plan):
    return [(move.source, move.dpid, move.target) for move in plan.moves]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("strategy", BALANCING)
@settings(max_examples=150, deadline=None, derandomize=True)
@given(clusters(), st.sampled_from(["measured", "paper"]), st.integers(0, 2), st.integers(3, 9))
def test_any_plan_ends_lowers_the_variance_and_is_safe(strategy, snapshot, model, fewest, most):
    result = plan(snapshot, strategy, load_model=model, min_switches=fewest, max_switches=most)
    load_of, count = demand(snapshot, model).loads, len(snapshot.capacity)
    assert result.saturated == (load_of(snapshot.master) > snapshot.capacity).all()
    assert len({move.dpid for move in result.moves}) == len(result.moves)
    now = snapshot
    for move in result.moves:
        now = after(now, [move])
        switch, target = move.dpid - 1, now.master[move.dpid - 1]
        assert snapshot.connected[switch, target]
        assert not snapshot.pinned[switch]
        assert result.saturated or load_of(now.master)[target] <= now.capacity[target] * (1 + 1e-6)
    first, last = (np.var(load_of(s.master) / s.capacity) for s in (snapshot, now))
    assert last <= first * (1 + 1e-9)
    sizes_before, sizes = (np.bincount(s.master, minlength=count) for s in (snapshot, now))
    assert (np.minimum(sizes_before, fewest) <= sizes).all()
    assert (sizes <= np.maximum(sizes_before, most)).all()


@pytest.mark.parametrize("strategy", ["easm", "easm-plus"])
def test_the_papers_example_moves_s6_from_c2_to_c3(strategy):
    (move,) = plan(paper_example(), strategy).moves
    assert (move.source, move.dpid, move.target, move.cost) == ("c2", 6, "c3", 70)
    assert move.efficiency == pytest.approx(15.238, abs=1e-3)
    assert move.reason == "c2 at 1.45 x the mean"


def test_musm_gives_the_heaviest_switch_to_the_idlest_controller():
    assert triplets(plan(paper_example(), "musm"))[0] == ("c2", 7, "c3")


def test_csm_sends_a_random_switch_to_its_closest_underloaded_controller():
    snapshot = cluster([[50] * 6, [100], [10]], hops=[[1, 2, 3]] * 8)
    firsts = [plan(snapshot, "csm", seed=seed).moves[0] for seed in range(10)]
    assert {move.target for move in firsts} == {"c2"}
    assert len({move.dpid for move in firsts}) > 1


def test_count_evens_out_numbers_whatever_the_load():
    snapshot = cluster([[1] * 7, [900], []])
    assert sorted(np.bincount(after(snapshot, plan(snapshot, "count").moves).master)) == [2, 3, 3]


@pytest.mark.parametrize("strategy", BUILTIN)
def test_the_same_seed_gives_the_same_plan_and_balance_is_left_alone(strategy):
    hot = os3e([900, 250, 250, 250])
    assert plan(hot, strategy, seed=3) == plan(hot, strategy, seed=3)
    assert not plan(cluster([[100], [100], [109]]), strategy).moves


@pytest.mark.parametrize("strategy", BALANCING)
def test_utilisation_is_balanced_and_not_load(strategy):
    snapshot = cluster([[10] * 20, [10] * 20], [3000, 1000])
    assert list(loads(after(snapshot, plan(snapshot, strategy).moves))) in ([290, 110], [300, 100])


@pytest.mark.parametrize("strategy", BALANCING)
def test_a_saturated_cluster_shares_the_excess_and_says_so(strategy):
    snapshot = cluster([[100] * 9, [100] * 3], 200)
    result = plan(snapshot, strategy)
    assert result.saturated
    assert list(loads(after(snapshot, result.moves))) == [600, 600]


@pytest.mark.parametrize("strategy", BALANCING)
def test_a_draining_controller_gets_nothing_and_is_not_in_the_mean(strategy):
    draining = [True, False, False]
    assert not plan(cluster([[], [50, 50], [50, 50]], draining=draining), strategy).moves
    result = plan(cluster([[5], [50, 50, 50], [50]], draining=draining), strategy)
    assert [(move.source, move.target) for move in result.moves] == [("c2", "c3")]


def test_easm_plus_swaps_where_no_single_move_helps():
    snapshot = cluster([[60, 60], [40, 40]])
    assert not plan(snapshot, "easm").moves
    assert list(loads(after(snapshot, plan(snapshot).moves))) == [100, 100]


def test_easm_plus_does_not_swap_through_an_overload():
    assert not plan(cluster([[60, 60], [40, 40]], 115)).moves


def test_easm_plus_makes_room_first_when_a_target_is_full():
    connected = [[True, True, False]] * 3 + [[False, True, True]] * 3
    snapshot = cluster([[50, 50, 50], [50, 50], [50]], 120, connected=connected)
    assert [(m.source, m.target) for m in plan(snapshot).moves] == [("c2", "c3"), ("c1", "c2")]


def test_easm_plus_isolates_an_oversized_switch_and_still_balances_the_rest():
    snapshot = cluster([[500, 20, 20], [40] * 10, [10], [10]])
    result = loads(after(snapshot, plan(snapshot).moves))
    assert result[0] == 500
    assert result[1:].max() <= 1.1 * result.mean()


@pytest.mark.parametrize("seed", range(25))
def test_easm_plus_against_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    domains = [rng.uniform(20, 150, 4), rng.uniform(5, 60, 2), rng.uniform(5, 60, 2)]
    snapshot = cluster(domains, 10_000, hops=rng.integers(1, 5, (8, 3)) * 1.0)
    masters, switches = np.array(list(itertools.product(range(3), repeat=8))), np.arange(8)
    peaks = (
        np.max([(masters == m) @ snapshot.rate for m in range(3)], axis=0) * 3 / snapshot.rate.sum()
    )
    change = np.abs(snapshot.hops[switches, masters] - snapshot.hops[switches, snapshot.master])
    costs = ((30 + snapshot.rate * change) * (masters != snapshot.master)).sum(axis=1)
    moves = plan(snapshot).moves
    if peaks.min() <= 1.1:
        assert peak(after(snapshot, moves)) <= 1.1
        assert sum(move.cost for move in moves) <= 1.05 * costs[peaks <= 1.1].min()
    else:
        assert peak(after(snapshot, moves)) <= peaks.min() + 0.01


def test_easm_plus_reaches_the_tolerance_under_the_papers_load_model():
    for seed in range(5):
        snapshot = replace(os3e([900, 300, 300, 300], seed), capacity=np.full(4, 5000.0))
        master = after(snapshot, plan(snapshot, load_model="paper").moves).master
        result = demand(snapshot, "paper").loads(master)
        assert result.max() <= 1.1 * result.mean()


def test_a_time_limit_returns_the_best_plan_so_far():
    snapshot, outcomes = os3e([990, 200, 200, 200]), []
    for readings in (1, 1000):  # the clock advances a second each time that it is read
        clock = itertools.count().__next__
        moves = make_plan(snapshot, BalanceSettings(time_limit_s=readings), clock).moves
        outcomes.append(peak(after(snapshot, moves)))
    assert peak(snapshot) > outcomes[0] > 1.1 >= outcomes[1]


def test_the_example_strategy_runs_by_module_and_by_entry_point(tmp_path, monkeypatch):
    reference = "examples.own_strategy:cheapest_first"
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[easm_ryu.strategies]\ncheapest = {reference}\n")
    monkeypatch.syspath_prepend(tmp_path)
    snapshot = os3e([900, 250, 250, 250])
    assert plan(snapshot, "cheapest") == plan(snapshot, reference)
    assert peak(after(snapshot, plan(snapshot, reference).moves)) <= 1.1


def move_the_first(draft, rng):
    draft.move(0, 1)


def test_a_strategy_cannot_move_a_pinned_switch():
    with pytest.raises(OperationError, match=r"s1 is pinned.*at test_strategies\.py, line \d+$"):
        plan(cluster([[9], []], pinned=[True]), "tests.balance.test_strategies:move_the_first")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("easmplus", "did you mean 'easm-plus'"),
        ("absent:f", "cannot import"),
        ("json:f", "no function"),
    ],
)
def test_unknown_strategies(name, message):
    with pytest.raises(InputError, match=message):
        check_strategy(name)


@pytest.mark.parametrize(
    "wrong",
    [
        {"tolerance": 0.9},
        {"trigger": 1.05},
        {"min_utilisation": 30},
        {"sustain_s": float("nan")},
        {"cooldown_s": "3"},
        {"seed": True},
        {"min_switches": 1.5},
        {"max_switches": 0},
        {"load_model": "cpu"},
        {"quick_trigger": "yes"},
    ],
    ids=str,
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(ValueError, match=f"^{next(iter(wrong))} must be"):
        BalanceSettings(**wrong)
