import numpy as np
import pytest
from pytest import approx

from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.lab.study import intervals
from easm_ryu.lab.study.queueing import serve
from easm_ryu.lab.study.simulator import Cluster, simulate
from easm_ryu.lab.study.trace import Trace
from easm_ryu.lab.study.workload import Workload
from easm_ryu.topology.placement import place_controllers
from easm_ryu.topology.sources import load_topology

OS3E = load_topology("os3e")
EXAMPLE = Cluster.at(load_topology("paper-example"), [1, 4, 8])
TABLE_I = [30, 30, 30, 30, 30, 40, 50, 30, 40]


def run(rows, capacity=200, **settings):
    trace = Trace(60.0 * np.arange(len(rows)), np.array(rows, float))
    return simulate(EXAMPLE, trace, capacity, BalanceSettings(**settings))


@pytest.mark.parametrize("offered", [1, 25, 49.9, 50, 50.1, 75, 500])
def test_the_queue_matches_its_markov_chain(offered):
    lengths = np.arange(51)
    chance = (offered / 50) ** lengths
    chance = chance / chance.sum()
    served, seconds = serve(np.array([offered]), 50)
    assert served[0] == approx(1 - chance[-1], rel=1e-3)
    assert seconds[0] == approx(chance @ lengths / (offered * (1 - chance[-1])), rel=1e-3)


def test_a_large_queue_is_mm1_below_capacity_and_a_full_second_above():
    served, seconds = serve(np.array([0, 3500, 5000, 1e7]), 5000)
    assert served == approx([1, 1, 1, 5e-4], rel=1e-3)
    assert seconds == approx([1 / 5000, 1 / 1500, 0.5, 1], rel=1e-3)


def test_a_move_takes_effect_from_the_next_row():
    result = run([TABLE_I] * 4)
    assert [(step, move.dpid) for step, move in result.moves] == [(1, 6)]
    assert result.lbr == approx([0.671, 0.671, 0.909, 0.909], abs=5e-4)
    # 1 ms a link: c2 to c3 is three links, s6 to c2 one, and s6 to c3 two.
    assert result.migration_seconds == approx(0.004 + 2 * 0.006)


def test_response_time_is_the_round_trip_plus_the_queue():
    only_s6 = [0, 0, 0, 0, 0, 100, 0, 0, 0]
    assert run([only_s6], strategy="nsm").summary["response_ms"] == approx(2 + 1000 / (200 - 100))


def test_an_overloaded_controller_serves_its_capacity():
    summary = run([TABLE_I], capacity=120, strategy="nsm").summary
    assert (summary["throughput"], summary["lost"]) == (approx(90 + 120 + 70), 30)


def test_an_idle_trace_has_finite_results():
    assert np.isfinite(list(run([[0] * 9] * 3).summary.values())).all()


def test_a_spike_of_one_row_moves_nothing():
    even = [40, 40, 40, 30, 30, 30, 30, 60, 60]
    assert not run([even, [200, *even[1:]], even, [*even[:8], 200], even]).moves


def test_decisions_use_no_later_row():
    cluster = Cluster.at(OS3E, place_controllers(OS3E, 4))
    trace = Workload(step_s=300).generate(OS3E, 0)
    whole = simulate(cluster, trace, 2400, BalanceSettings()).moves
    half = simulate(cluster, Trace(trace.times_s[:72], trace.rates[:72]), 2400, BalanceSettings())
    assert half.moves == [move for move in whole if move[0] < 72] != []


def test_over_drifting_load_easm_plus_is_nearer_and_cheaper_than_the_others():
    cluster = Cluster.at(OS3E, place_controllers(OS3E, 4))
    traces = [Workload(spike_share=0.03).generate(OS3E, seed) for seed in range(100, 103)]
    totals = {}
    for name in ("musm", "easm", "easm-plus"):
        settings = BalanceSettings(strategy=name)
        runs = [simulate(cluster, t, cluster.capacity_for(t), settings).summary for t in traces]
        totals[name] = np.sum([(r["propagation_ms"], r["migration_cost"]) for r in runs], axis=0)
    assert (totals["easm-plus"] < totals["easm"]).all()
    assert (totals["easm"] < totals["musm"]).all()


def test_intervals_match_the_standard_error_and_keep_pairs_together():
    samples = np.random.default_rng(0).normal(100, 10, 400)
    estimate = intervals.mean(samples)
    assert estimate.high - estimate.low == approx(2 * 1.96 * samples.std() / 20, rel=0.1)
    assert intervals.percent_change(0.8 * samples, samples) == approx((-20, -20, -20))
