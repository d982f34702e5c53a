"""A local search for the plan with the least risk of overload plus cost.

A step takes a switch off a controller at risk. It goes alone, or takes the place of a second
switch, which goes to the first one's controller (a swap) or to a third (a chain).
"""

from collections.abc import Iterator

import numpy as np

from easm_ryu.balance.arrays import Floats, Ints
from easm_ryu.balance.draft import ROUNDING, Draft
from easm_ryu.balance.easm_plus import DISTANCE_WEIGHT
from easm_ryu.balance.ordering import safe_order
from easm_ryu.balance.risk import Risk

# Added to every move's cost, in capacities. Eq. 12's own fixed part vanishes beside large rates.
MOVE_CHARGE = 0.01
FIRST_CANDIDATES = 16  # for a step's first switch, and...
SECOND_CANDIDATES = 32  # ...its second: those that move the most load for their cost
MOST_STEPS = 100

_Step = tuple[float, list[tuple[int, int]]]  # what it adds, and its (switch, target) pairs


def lower_risk(draft: Draft, risk: Risk) -> None:
    """Make the moves that save more than they cost, if there are any."""
    if risk.total(draft.master) <= MOVE_CHARGE:
        return
    descent = _Descent(draft, risk)
    visited: list[Ints] = []
    while len(visited) < MOST_STEPS and draft.seconds_left() > 0 and descent.step():
        visited.append(descent.master.copy())
    # Every step has a safe order, but their net effect, with one move for each switch, may not.
    for master in reversed(visited):
        order = safe_order(draft, master)
        if order is not None:
            for switch in order:
                source = draft.master[switch]
                reason = (
                    "{} is at risk of overload" if descent.at_risk[source] else "makes room on {}"
                )
                draft.move(
                    switch, master[switch], reason.format(draft.snapshot.controllers[source])
                )
            return


class _Descent:
    """Tables hold what a step would add to penalty plus cost, and infinity where it is barred."""

    def __init__(self, draft: Draft, risk: Risk) -> None:
        self.draft, self.risk = draft, risk
        snapshot, settings, switches = draft.snapshot, draft.settings, np.arange(len(draft.master))
        cost = draft.costs_with_distance(DISTANCE_WEIGHT)
        allowed = snapshot.connected & (draft.movable & ~draft.idle)[:, None]
        allowed[switches, draft.master] = False
        self.cost = np.where(allowed, MOVE_CHARGE + cost / snapshot.capacity.mean(), np.inf)
        self.ranked = np.argsort(-(risk.mean_weight / self.cost).max(axis=1), kind="stable")
        self.cost[switches, draft.master] = 0

        self.min_size, self.max_size = draft.size_limits()
        # At the present rates no step may set off the trigger, whose plan would undo it.
        trigger = settings.trigger * snapshot.capacity * draft.loads.sum() / snapshot.capacity.sum()
        self.limit = np.minimum(draft.ceiling, np.maximum(trigger, draft.loads))

        self.master = draft.master.copy()
        self._measure()
        self.at_risk = self.penalty > MOVE_CHARGE

    def step(self) -> bool:
        """Make the best step off the controller most at risk that has one which pays."""
        for source in np.argsort(-self.penalty, kind="stable").tolist():
            if self.penalty[source] <= MOVE_CHARGE:
                break
            change, moves = min(self._steps_off(source), default=(0.0, []))
            if change < -ROUNDING:
                for switch, target in moves:
                    self.master[switch] = target
                self._measure()
                return True
        return False

    def _measure(self) -> None:
        self.utilisation = self.risk.utilisation(self.master)
        self.penalty = self.risk.penalty(self.utilisation)
        self.loads = self.draft.demand.loads(self.master)
        self.sizes = np.bincount(self.master, minlength=len(self.loads))

    def _steps_off(self, source: int) -> Iterator[_Step]:
        """The best single move, the best chain and the best swap."""
        here = self.master[self.ranked] == source
        firsts = self.ranked[here][:FIRST_CANDIDATES]
        seconds = self.ranked[~here][:SECOND_CANDIDATES]
        if not len(firsts):
            return
        rest = self.utilisation[source] - self.risk.weight(firsts, source)
        leave = self.risk.penalty(rest) - self.penalty[source] - self.cost[firsts, source]
        if self.sizes[source] <= self.min_size[source]:
            leave[:] = np.inf
        change, first, target = _least(leave[:, None] + self._entering(firsts))
        yield change, [(firsts[first], target)]
        if not len(seconds):
            return

        there, displace = self.master[seconds], self._replacing(firsts, seconds)
        onward = self._entering(seconds)
        onward[:, source] = np.inf
        change, first, second = _least(leave[:, None] + displace + onward.min(axis=1))
        target = int(onward[second].argmin())
        yield change, [(firsts[first], there[second]), (seconds[second], target)]

        # One of the two has to fit while the other is still there.
        room, weight = self.draft.ceiling - self.loads, self.draft.demand.weight
        ordered = weight[firsts[:, None], there] <= room[there]
        ordered |= weight[seconds, source] <= room[source]
        swap = np.where(ordered, displace + self._replacing(seconds, firsts).T, np.inf)
        change, first, second = _least(swap)
        yield change, [(firsts[first], there[second]), (seconds[second], source)]

    def _entering(self, switches: Ints) -> Floats:
        """[switch, controller]: the controller takes the switch."""
        controllers = np.arange(len(self.loads))
        after = self.utilisation + self.risk.weight(switches[:, None], controllers)
        fits = self.loads + self.draft.demand.weight[switches] <= self.limit
        fits &= (self.sizes < self.max_size) & (self.master[switches, None] != controllers)
        return np.where(fits, self.risk.penalty(after) - self.penalty + self.cost[switches], np.inf)

    def _replacing(self, arriving: Ints, leaving: Ints) -> Floats:
        """[arriving, leaving]: the controller of one switch takes another in its place."""
        risk, weight, there = self.risk, self.draft.demand.weight, self.master[leaving]
        vacated = self.utilisation[there] - risk.weight(leaving, there)
        change = risk.penalty(vacated + risk.weight(arriving[:, None], there)) - self.penalty[there]
        change += self.cost[arriving[:, None], there] - self.cost[leaving, there]
        load = self.loads[there] - weight[leaving, there] + weight[arriving[:, None], there]
        return np.where(load <= self.limit[there], change, np.inf)


def _least(table: Floats) -> tuple[float, int, int]:
    row, column = divmod(int(table.argmin()), table.shape[1])
    return float(table[row, column]), row, column
