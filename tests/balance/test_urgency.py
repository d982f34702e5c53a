"""The quick trigger's plans, and the hooks through which a strategy takes part."""

import pytest

from easm_ryu.balance.balancer import Balancer
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.strategy import Strategy
from tests.balance.builders import after, cluster, loads

HOT = cluster([[250] * 6, [100] * 2, [100] * 2])


def relieve(snapshot, pressure, **settings):
    return Balancer(BalanceSettings(**settings)).relieve(snapshot, {"c1": pressure}, 0).moves


def test_a_pressed_controller_is_relieved_at_once_and_the_reason_says_so():
    moves = relieve(HOT, 1.5)
    assert loads(after(HOT, moves)).max() <= 850 and len(moves) == 3
    assert {move.reason for move in moves} == {"urgent: c1 at 150% of its capacity"}


def test_only_the_excess_that_noise_cannot_explain_is_moved():
    assert len(relieve(HOT, 0.7)) == 1
    assert not relieve(HOT, 0.6)  # the cluster's own utilisation is 0.63


def test_a_queue_that_the_load_does_not_explain_moves_nothing():
    assert not relieve(cluster([[100] * 5, [100], [100]]), 2.5)


def test_a_queue_is_not_passed_on_to_a_controller_that_would_be_as_full():
    assert not relieve(cluster([[900, 110], [890], [870]]), 0.95)
    assert relieve(cluster([[900, 110], [890], [780]]), 0.95)


def test_room_is_made_for_a_switch_that_fits_nowhere():
    snapshot = cluster([[800, 800], [150, 150], [150, 150]])
    assert loads(after(snapshot, relieve(snapshot, 1.6))).max() <= 1000


@pytest.mark.parametrize("strategy", ["csm", "musm", "easm"])
def test_a_baseline_has_the_quick_trigger_only_by_the_setting(strategy):
    assert not relieve(HOT, 1.5, strategy=strategy)
    assert loads(after(HOT, relieve(HOT, 1.5, strategy=strategy, quick_trigger=True))).max() < 1000


def test_the_setting_takes_the_quick_trigger_from_the_default():
    assert not relieve(HOT, 1.5, quick_trigger=False)


def test_a_switch_that_has_moved_rests_for_the_cool_down():
    balancer, snapshot = Balancer(BalanceSettings()), cluster([[600, 600], [10]])
    (first,) = balancer.relieve(snapshot, {"c1": 1.2}, 0).moves
    master = [1, 1, 1]
    master[2 - first.dpid] = 0
    rates = [100, 100, 600]
    rates[first.dpid - 1] = 600
    crowded = cluster([rates[:2], rates[2:]], master=master, pinned=[False, False, True])
    assert not balancer.relieve(crowded, {"c2": 1.2}, 2).moves
    assert [move.dpid for move in balancer.relieve(crowded, {"c2": 1.2}, 3).moves] == [first.dpid]


def test_a_move_that_was_not_made_is_soon_tried_again():
    balancer = Balancer(BalanceSettings())
    first = balancer.relieve(HOT, {"c1": 1.5}, 0).moves
    assert first and balancer.relieve(HOT, {"c1": 1.5}, 0.5).moves == first


class Patient(Strategy):
    """Moves the first switch after three samples, with no trigger."""

    def __init__(self):
        self.times_s = []

    def observe(self, draft, now_s):
        self.times_s.append(now_s)

    def should_plan(self, draft, now_s):
        return len(self.times_s) == 3

    def plan(self, draft, rng):
        draft.move(0, 1, f"seen {self.times_s}")


def test_a_class_has_every_sample_and_a_memory_of_its_own_in_each_run():
    for _ in range(2):
        balancer = Balancer(BalanceSettings(strategy=f"{__name__}:Patient"))
        moves = [move for now_s in range(9) for move in balancer.step(HOT, now_s).moves]
        assert [move.reason for move in moves] == ["routine: seen [0, 1, 2]"]
