import numpy as np
import pytest

from easm_ryu.cluster.gauge import GLANCE_S, Gauge

CAPACITY = 200


def pressures(gauge, counts):
    found = []
    for count in counts:
        gauge.sample({1: count}, GLANCE_S)
        found.append(gauge.pressure(sum(gauge.rates.values()) / CAPACITY, 0))
    return np.array(found)


def settled(count):
    gauge = Gauge()
    pressures(gauge, [count] * 200)
    return gauge


@pytest.mark.parametrize(("before", "count"), [(5, 30), (30, 5), (0, 30), (500, 30_000)])
def test_a_step_is_known_in_full_after_two_glances(before, count):
    gauge = settled(before)
    pressures(gauge, [count] * 2)
    assert gauge.has_stepped and gauge.rates == pytest.approx({1: count / GLANCE_S})


def test_a_stall_and_the_burst_after_it_are_no_step():
    assert not pressures(settled(12), [0, 24, 12, 12, 12]).any()


@pytest.mark.parametrize("seed", range(5))
def test_random_arrivals_need_a_larger_excess_than_even_ones(seed):
    assert pressures(settled(19.4), [19.4])[0] > 0.9
    counts = np.random.default_rng(seed).poisson(17, 3000)
    assert pressures(Gauge(), counts).max() < 0.95


def test_bursts_that_recur_are_learnt_as_noise():
    found = pressures(Gauge(), ([100] + [0] * 9) * 60)
    assert found[300:].max() == 0


def test_one_burst_does_not_delay_the_next_step():
    assert pressures(Gauge(), [0, 100] + [0] * 20 + [30] * 4)[-1] > 0.8


def test_a_long_wait_is_not_put_down_to_noise():
    gauge = Gauge()
    pressures(gauge, ([100] + [0] * 9) * 60)
    assert gauge.pressure(1.0, 0.1) == 0 and gauge.pressure(1.0, 0.3) > 0.9


def test_a_queue_presses_a_controller_that_its_load_alone_would_not():
    gauge = settled(18)
    assert gauge.pressure(0.9, 0.04) == 0 < gauge.pressure(0.9, 0.06)


@pytest.mark.parametrize("seed", range(3))
def test_plans_get_the_mean_of_random_arrivals_and_not_their_noise(seed):
    gauge, errors = Gauge(), []
    for count in np.random.default_rng(seed).poisson(15, 3000):
        gauge.sample({1: count}, GLANCE_S)
        errors.append([abs(rates[1] - 150) for rates in (gauge.planning_rates, gauge.rates)])
    planned, recent = np.median(errors, axis=0)
    assert planned < recent / 2


@pytest.mark.parametrize("counts", [{1: 13, 2: 13}, {1: 4, 2: 16}])
def test_plans_get_a_change_at_once_though_the_total_may_hide_it(counts):
    gauge = Gauge()
    for each in [{1: 10, 2: 10}] * 200 + [counts] * 2:
        gauge.sample(each, GLANCE_S)
    assert gauge.planning_rates == gauge.rates and gauge.rates[2] > 115


def test_a_glance_after_a_long_pause_counts_in_full_and_no_more():
    gauge = settled(10)
    gauge.sample({1: 600}, 600)
    assert gauge.rates == pytest.approx({1: 1})
