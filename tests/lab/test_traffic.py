import struct
from collections import Counter

import pytest

from easm_ryu.errors import InputError
from easm_ryu.lab.traffic import ARRIVALS_KEPT_S, Ledger, Schedule, Tally
from easm_ryu.lab.wiring import Wiring
from tests.lab.probe import line

DPIDS = [5, 6, 7]


@pytest.fixture
def ledger():
    return Ledger(Wiring.of(line(*DPIDS)).hosts)


def departures(seed):
    schedule = Schedule(DPIDS, {5: 1000, 6: 0, 7: 100}, seed, start=50.0, limit_s=2.0)
    return [list(schedule.take(50 + step / 100)) for step in range(1, 300)]


def test_flows_are_evenly_paced_and_stop_at_the_limit():
    steps = departures(seed=1)
    per_step = [Counter(source for source, _ in step) for step in steps]
    assert per_step == [{5: 10, 7: 1}] * 200 + [{}] * 99
    assert {flow for step in steps for flow in step} == {(5, 6), (5, 7), (7, 5), (7, 6)}


def test_the_seed_decides_the_destinations():
    assert departures(seed=1) == departures(seed=1) != departures(seed=2)


def test_a_long_stall_is_not_made_up_for_in_one_burst():
    schedule = Schedule(DPIDS, {5: 100}, 0, start=0.0, limit_s=600)
    assert 100 <= len(list(schedule.take(60.0))) <= 102


def test_every_flow_has_its_own_ports_and_a_valid_ip_header(ledger):
    frames = [ledger.depart(5, 6, 0.0) for _ in range(70_000)]
    assert len({frame[34:38] for frame in frames}) == len(frames)
    total = sum(struct.unpack_from("!10H", frames[0], 14))
    assert (total & 0xFFFF) + (total >> 16) == 0xFFFF


def test_the_ledger_tells_received_from_duplicated_misdelivered_and_foreign(ledger):
    once, twice, astray = (ledger.depart(5, 6, now=1.0) for _ in range(3))
    assert ledger.arrive(6, once, 1.25)
    before = ledger.tally()
    assert all(
        [ledger.arrive(6, twice, 1.5), ledger.arrive(6, twice, 9), ledger.arrive(7, astray, 9)]
    )
    assert not ledger.arrive(6, bytes(len(once)), 9)
    assert not ledger.arrive(6, once[:46] + b"\xff" * 24, 9)
    assert ledger.tally() == Tally(sent=3, received=2, duplicated=1, latency_sum_s=0.75)
    assert (ledger.tally().missing, ledger.tally().mean_latency_ms) == (1, 375)
    assert ledger.tally() - before == Tally(0, 1, 1, 0.5)


def test_first_served_passes_over_earlier_and_lost_flows(ledger):
    earlier, _lost, slow, quick = (ledger.depart(5, 6, now) for now in (1.0, 2.0, 3.0, 4.0))
    for frame, now in (earlier, 4.5), (quick, 5.0), (slow, 6.0):
        ledger.arrive(6, frame, now)
    assert ledger.first_served(5, since=2.0) == 5.0
    assert ledger.first_served(5, since=4.1) is None
    ledger.arrive(6, ledger.depart(5, 6, 7.0), 7.0 + ARRIVALS_KEPT_S)
    with pytest.raises(InputError, match="ask sooner"):
        ledger.first_served(5, since=2.0)


@pytest.mark.parametrize("first", [0, 3, 8, 11, 20])
def test_a_late_flow_does_not_make_up_for_a_lost_one(ledger, first):
    frames, lost = [ledger.depart(DPIDS[0], DPIDS[1], 0.0) for _ in range(20)], {2, 8, 19}
    for number in set(range(20)) - lost:
        ledger.arrive(DPIDS[1], frames[number], 1.0)
    assert ledger.missing_from(first) == sum(number >= first for number in lost)
