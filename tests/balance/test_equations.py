import numpy as np
import pytest
from pytest import approx

from easm_ryu.balance import equations as eq
from easm_ryu.balance import load
from easm_ryu.balance.easm import anneal, break_tie
from tests.balance.builders import cluster


def array(*values):
    return np.array(values, float)


@pytest.mark.parametrize(
    ("loads", "threshold", "factors", "variance", "lbr"),
    [
        (array(90, 150, 70), 0.7822, (1.0667, 0.5079, 1.6762), 1155.556, 0.671),
        (array(90, 100, 120), 0.4375, (0.2111, 0.5833, 0.3667), 155.556, 0.879),
        (array(90, 110, 110), 0.3306, (0.4040, 0.4040, 0), 88.889, 0.909),
    ],
)
def test_eq_1_and_9_to_13_on_table_ii(loads, threshold, factors, variance, lbr):
    difference = eq.load_difference_matrix(loads)
    assert eq.threshold(difference) == approx(threshold, abs=5e-5)
    assert eq.trigger_factors(difference)[np.triu_indices(3, 1)] == approx(factors, abs=5e-5)
    assert eq.variance(loads) == approx(variance, abs=5e-4)
    assert eq.load_balancing_rate(loads) == approx(lbr, abs=5e-4)


def test_easm_1_finds_the_papers_pairs():
    assert [pair[:2] for pair in eq.detect_imbalance(array(90, 150, 70))] == [(1, 2), (1, 0)]


def test_the_papers_trigger_fires_for_any_loads_but_equal_ones():
    assert eq.detect_imbalance(array(100, 100, 101))
    assert not eq.detect_imbalance(array(100, 100, 100))


def test_eq_9_allows_idle_controllers():
    assert eq.detect_imbalance(array(0, 50)) == [(1, 0, approx(1000, rel=1e-3))]
    assert eq.detect_imbalance(array(0, 0)) == []


def test_eq_12_charges_both_directions_alike():
    assert eq.migration_cost(array(40, 40, 40), array(2, 3, 2), array(3, 2, 2)) == approx(
        [70, 70, 30]
    )


def test_eq_14_to_16_give_the_variance_after_the_move():
    loads, leaving, arriving = array(90, 150, 70), array([80]), array([200, 80, 120])
    drop = eq.variance_drop(loads, 1, leaving, arriving)[0]
    assert loads.var() - drop[[0, 2]] == approx([np.var([290, 70, 70]), np.var([90, 70, 190])])


def test_eq_17_on_section_2s_costs_and_signed():
    rates = array([50], [40])
    drop = eq.variance_drop(array(90, 150, 70), 1, rates, rates)[:, 2]
    assert eq.migration_efficiency(drop, array(200, 120)) == approx([5.0, 8.889], abs=5e-4)
    backwards = eq.variance_drop(array(90, 150, 70), 2, rates, rates)[:, 1]
    assert (eq.migration_efficiency(backwards, array(200, 120)) < 0).all()


def test_eq_22_prefers_efficient_far_and_well_sized_switches_and_cannot_overflow():
    same, left = array(1, 1), array(100, 100)
    assert eq.selection_weights(array(1, 2), left, 100, same) == approx([0.5, 1])
    assert eq.selection_weights(same, array(150, 100), 100, same) == approx([1 / 3, 0.5])
    near, far = eq.selection_weights(same, left, 100, array(5000, 5001))
    assert far / near == approx(np.e)


def test_eq_24_does_not_depend_on_units():
    assert eq.immigration_scores(array(4000, 2000), array(0.01, 0.04)) == approx([0.625, 0.75])


def test_annealing_agrees_with_exhaustive_search():
    rng = np.random.default_rng(0)
    cases = [rng.random(rng.integers(1, 17)) for _ in range(300)]
    assert [anneal(scores, rng) for scores in cases] == [scores.argmax() for scores in cases]


def test_ties_go_to_the_nearest_controller_and_then_to_a_draw():
    tied, hops = np.array([0, 1, 3]), array(3, 2, 1, 2)
    assert {break_tie(tied, hops, np.random.default_rng(seed)) for seed in range(20)} == {1, 3}


def test_eq_2_to_8():
    rate, hops, peers = array(100), array([1, 3]), array([1, 4], [4, 1])
    assert load.data_overhead(hops)[0] == approx([15, 45])
    assert load.packet_overhead(rate, hops)[0] == approx([3, 9])
    assert load.table_overhead(rate, hops, peers)[0] == approx([400, 1200])
    assert load.routing_overhead(rate, hops, peers)[0] == approx([403, 1209])
    assert load.state_overhead(peers) == approx([0.072, 0.072])
    snapshot = cluster([[100], []], hops=hops, peer_hops=peers)
    assert load.paper_demand(snapshot).loads(snapshot.master) == approx([418.072 / 3, 0.072 / 3])


def test_only_the_papers_model_depends_on_hops_and_both_have_one_total_at_home():
    snapshot = cluster([[100], [50]], poll_rate=[2, 2], sync_rate=[10, 20])
    measured, paper = (load.demand(snapshot, model) for model in ("measured", "paper"))
    assert measured.loads(snapshot.master) == approx([112, 72])
    assert paper.loads(snapshot.master).sum() == approx(184)
    assert measured.weight[0] == approx([102, 102])
    assert paper.weight[0, 1] == approx(2 * paper.weight[0, 0])
