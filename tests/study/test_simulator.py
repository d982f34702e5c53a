import numpy as np
import pytest
from pytest import approx

from easm_ryu.balance import equations
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.lab.study import intervals, queueing, simulator
from easm_ryu.lab.study.simulator import Cluster, simulate
from easm_ryu.lab.study.trace import Trace
from easm_ryu.lab.study.workload import Workload
from easm_ryu.runtime import controller
from easm_ryu.runtime.switches import intake, packets
from easm_ryu.topology.placement import place_controllers
from easm_ryu.topology.sources import load_topology
from tests.system.support import network

OS3E = load_topology("os3e")
EXAMPLE = Cluster.at(load_topology("paper-example"), [1, 4, 8])
TABLE_I = [30, 30, 30, 30, 30, 40, 50, 30, 40]


def run(rows, capacity=200, step_s=60.0, **settings):
    trace = Trace(step_s * np.arange(len(rows)), np.array(rows, float))
    return simulate(EXAMPLE, trace, capacity, BalanceSettings(**settings))


def play_on_the_real_queue(rates, capacity, step_s, poisson):
    """The mean wait, and the number shed."""
    queue, rng = intake.Intake(capacity, capacity), np.random.default_rng(0)
    waits = []
    for step, rate in enumerate([*rates, 0, 0]):
        ticks = np.arange(0, step_s, 0.001)
        even = np.diff(np.floor(rate * np.append(ticks, step_s)))
        for now, count in zip(
            step * step_s + ticks,
            rng.poisson(rate / 1000, len(ticks)) if poisson else even,
            strict=True,
        ):
            if count:
                queue.put(1, [b""] * int(count), now)
            while queue.length and (turn := queue.take(now, lambda *_: False)):
                waits += [now - turn[2]] * len(turn[1])
    return np.mean(waits), queue.shed_total


@pytest.mark.parametrize("rates", [[100, 300, 260, 120, 100], [500, 500, 150, 400], [180, 900]])
def test_the_fluid_is_held_to_the_controllers_own_queue(rates):
    wait_s, shed = play_on_the_real_queue(rates, 200, 1, poisson=False)
    rows = [[0, 0, 0, rate, 0, 0, 0, 0, 0] for rate in rates]  # at c2's site
    summary = run(rows, step_s=1, strategy="nsm").summary
    assert summary["response_ms"] == approx(1000 * wait_s, rel=0.1)
    assert summary["lost"] == approx(shed, abs=10)
    assert (queueing.BURST_S, simulator.HANDED_OVER_S) == (intake.BURST_S, packets.BACKLOG_S)


@pytest.mark.parametrize("rate", [100, 160, 180])
def test_chance_queueing_is_held_to_the_controllers_own_queue(rate):
    wait_s, _ = play_on_the_real_queue([rate], 200, 300, poisson=True)
    modelled_s = queueing.chance_wait_s(np.array([[rate]]), 200, np.array([300]))
    assert modelled_s.item() == approx(wait_s, rel=0.3, abs=0.0005)


def test_a_move_takes_effect_from_the_next_row():
    result = run([TABLE_I] * 4)
    assert [(step, move.dpid) for step, move in result.moves] == [(1, 6)]
    assert result.lbr == approx([0.671, 0.671, 0.909, 0.909], abs=5e-4)
    assert result.lbr[0] == approx(equations.load_balancing_rate(np.array([90, 150, 70])))
    # 1 ms a link: c2 to c3 is three links, s6 to c2 one, and s6 to c3 two.
    assert result.migration_seconds == approx(0.004 + 2 * 0.006)


def test_response_time_is_the_round_trip_plus_the_processing():
    only_s6 = [0, 0, 0, 0, 0, 100, 0, 0, 0]
    assert run([only_s6], strategy="nsm").summary["response_ms"] == approx(2 + 1, abs=0.01)


def test_an_overloaded_controller_serves_its_capacity():
    result = run([TABLE_I] * 2, capacity=120, strategy="nsm")
    assert result.throughput[1] == approx(90 + 120 + 70)
    assert result.summary["lost"] == 30 * 120 - 120  # one second's worth still waits


def test_a_backlog_outlasts_its_row_and_moves_with_its_switch():
    burst, calm = [0, 0, 0, 0, 0, 300, 0, 0, 0], [0, 0, 0, 0, 0, 100, 0, 0, 0]
    result = run([burst, calm, calm], step_s=1, strategy="nsm")
    assert result.response_ms == approx([3 + 50_000 / 300, 3 + 50_000 / 100, 3], abs=0.01)

    rates = np.array([[0, 0, 0, 20, 0, 280, 0, 0, 0]] * 2, float)
    masters = np.array([EXAMPLE.home.master] * 2)
    masters[1, 5] = 2
    loads = np.array([[0, 300, 0], [0, 20, 280]], float)
    backlogs = simulator._backlogs(Trace(np.arange(2.0), rates), 200, masters, loads)
    assert backlogs[1] == approx([0, 0, 100])


def test_the_planner_sees_smoothed_rates():
    quick, slow = (run([TABLE_I] * 40, step_s=step_s).moves[0][0] * step_s for step_s in (0.5, 60))
    assert BalanceSettings.sustain_s < quick < 10 and slow == 60


def test_in_the_lab_a_response_ends_at_another_switch():
    line = Cluster.at(network(3, [(1, 2), (2, 3)]), [1, 3]).as_in_the_lab()
    # 1 ms a link. From s2: 1 to c1, and then 0 to s1, or 2 to c2 and 0 to s3.
    assert 1000 * line.travel_s(np.array([[0, 0, 1]]))[0] == approx([1.5, 2, 2.5])


def test_in_the_lab_a_move_lands_late_by_the_age_of_the_loads_and_its_handoff():
    trace = Trace(np.arange(12.0), np.array([TABLE_I] * 12, float))
    result = simulate(EXAMPLE.as_in_the_lab(), trace, 200, BalanceSettings())
    [step] = {step for step, _ in result.moves}
    unbalanced_s = result.durations_s[result.lbr < 0.8].sum()
    late_s = controller.SAMPLE_S / 2 + result.migration_seconds / len(result.moves)
    assert unbalanced_s == approx(step + 1 + late_s, abs=0.05)  # to the nearest slice
    assert result.durations_s.sum() == approx(12)
    assert result.summary["throughput"] == approx(sum(TABLE_I))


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


@pytest.mark.long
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


def test_intervals_over_five_seeds_cover_the_mean_about_as_often_as_they_say():
    draws = np.random.default_rng(0).normal(100, 10, (400, 5))
    covered = [e.low <= 100 <= e.high for e in map(intervals.mean, draws)]
    assert np.mean(covered) == approx(0.95, abs=0.03)
