"""easm-plus's whole plans: the cheapest that brings every controller within the tolerance."""

from dataclasses import replace
from itertools import islice

import numpy as np

from easm_ryu.balance import equations
from easm_ryu.balance.arrays import Floats, Ints
from easm_ryu.balance.assignment import Assignment
from easm_ryu.balance.draft import ROUNDING, Draft
from easm_ryu.balance.load import Demand
from easm_ryu.balance.ordering import safe_order
from easm_ryu.balance.relaxation import branch_and_bound, relax
from easm_ryu.balance.search import walk
from easm_ryu.balance.worth import pruned

# Effort is counted in steps, not seconds, so that the same seed gives the same plan.
STEPS_PER_SWITCH = 2  # in one walk
STEPS_RANGE = (50, 400)
GOOD_ENOUGH = 1.01  # times the relaxation's bound
PEAK_RESOLUTION = 0.002  # a peak lower by less than this is not worth a dearer plan

DISTANCE_WEIGHT = 0.3  # the price of a hop further away, or the reward for one nearer, per request


def cheapest_plan(draft: Draft, rng: np.random.Generator, distance_weight: float = 0.0) -> None:
    """At the least cost by Eq. 12, plus `distance_weight` for each request and hop further away."""
    if not draft.overloaded():
        return
    start, tolerance = draft.fork(), draft.settings.tolerance
    switches, cost = np.arange(len(draft.master)), draft.costs_with_distance(distance_weight)
    cost[switches, draft.master] = 0

    # A greedy plan first, so that there is one to return whenever time runs out.
    plans = [_most_efficient_first(start.fork())]
    total_load = float(draft.loads.sum())
    # Under the paper's load model a plan changes the total, and with it the limits.
    for _ in range(3):
        plans.append(_improve(start, _as_assignment(start, cost, total_load), plans[-1], rng))
        assumed, total_load = total_load, float(plans[-1].loads.sum())
        if abs(total_load - assumed) <= PEAK_RESOLUTION * assumed:
            break
    best = min(plans, key=lambda p: _rank(p.ratios() - tolerance, cost[switches, p.master].sum()))
    shorter = pruned(start, best)
    if shorter.overloaded() and not best.overloaded():  # by undoing a swap of near equals
        shorter = pruned(start, _most_efficient_first(shorter))
    draft.adopt(shorter)


def _as_assignment(draft: Draft, cost: Floats, total_load: float) -> Assignment:
    snapshot, settings, start = draft.snapshot, draft.settings, draft.master.copy()
    fair_share = snapshot.capacity * total_load / snapshot.capacity.sum()
    demand = Demand(draft.demand.weight / fair_share, draft.demand.base / fair_share)
    ceiling = draft.ceiling / fair_share
    allowed = snapshot.connected & (draft.movable & ~draft.idle)[:, None]
    allowed &= demand.base + demand.weight <= ceiling
    allowed[np.arange(len(start)), start] = True
    # One that is past its capacity already need only come down to the tolerance.
    ceiling[draft.loads > draft.ceiling] = np.inf
    min_size, max_size = draft.size_limits()
    problem = Assignment(
        start=start,
        cost=np.where(allowed, cost, np.inf),
        demand=demand,
        limit=np.minimum(settings.tolerance, ceiling),
        min_size=min_size,
        max_size=max_size,
    )
    return _place_oversized(problem)


def _place_oversized(problem: Assignment) -> Assignment:
    """Give each switch that is past the limit by itself a controller whose limit is that load."""
    weight, cost, limit = problem.demand.weight, problem.cost, problem.limit.copy()
    alone = np.where(np.isfinite(cost), problem.demand.base + weight, np.inf)
    oversized = np.flatnonzero((alone > limit).all(axis=1))
    placed = problem.demand.base.copy()
    for switch in oversized[np.argsort(-alone[oversized].min(axis=1), kind="stable")]:
        load = np.where(np.isfinite(cost[switch]), placed + weight[switch], np.inf)
        target = np.where(load <= load.min() + PEAK_RESOLUTION, cost[switch], np.inf).argmin()
        placed[target] = load[target]
        limit[target] = max(limit[target], placed[target] + ROUNDING)
    return replace(problem, limit=limit)


def _most_efficient_first(draft: Draft) -> Draft:
    for options in draft.rounds():
        best = options.efficiency.argmax()
        draft.move(options.switch[best], options.target[best])
        if draft.seconds_left() <= 0:
            break
    return draft


def _improve(draft: Draft, problem: Assignment, known: Draft, rng: np.random.Generator) -> Draft:
    relaxation = relax(problem, draft.seconds_left)
    if relaxation is None:
        return known
    best = _Best(draft, problem, known)
    reachable = replace(problem, limit=relaxation.limit)
    steps = int(np.clip(STEPS_PER_SWITCH * len(problem.start), *STEPS_RANGE))

    def search(first: Ints) -> None:
        for master, loads, cost in islice(walk(reachable, relaxation, first, rng), steps):
            best.consider(master, loads, cost)
            near_bound = best.cost <= GOOD_ENOUGH * relaxation.bound
            if draft.seconds_left() <= 0 or (near_bound and best.within(reachable.limit)):
                return

    for rounding in relaxation.roundings:
        search(rounding)
    if not best.within(reachable.limit):
        search(best.master)
    if not best.within(reachable.limit) and reachable.limit.max() <= draft.settings.tolerance:
        # A local search can miss the few plans that fit when switches are large.
        whole = branch_and_bound(reachable, draft.seconds_left)
        if whole is not None:
            search(whole)
    return best.as_draft()


def _rank(excess: Floats, cost: float) -> tuple[list[float], float]:
    """Lower is better: the largest excess first, then the next largest, and at last the cost."""
    grades = np.ceil(np.maximum(0, excess - ROUNDING / 2) / PEAK_RESOLUTION)
    return sorted(grades.tolist(), reverse=True), round(cost, 6)


class _Best:
    """The best plan so far that lowers the variance and has a safe order."""

    def __init__(self, draft: Draft, problem: Assignment, known: Draft) -> None:
        self.draft, self.problem = draft, problem
        self.variance_before = equations.variance(draft.levelled())
        self._keep(known.master, known.moved)

    def consider(self, master: Ints, loads: Floats, cost: float) -> None:
        if _rank(loads - self.problem.limit, cost) >= self.rank:
            return
        draft = self.draft
        if equations.variance(draft.levelled(draft.demand.loads(master))) < self.variance_before:
            order = safe_order(draft, master)
            if order is not None:
                self._keep(master, order)

    def within(self, limit: Floats) -> bool:
        return bool((self.loads <= limit + ROUNDING).all())

    def as_draft(self) -> Draft:
        plan = self.draft.fork()
        for switch in self.order:
            plan.move(switch, self.master[switch])
        return plan

    def _keep(self, master: Ints, order: list[int]) -> None:
        self.master, self.order = master.copy(), order
        self.loads = self.problem.demand.loads(master)
        self.cost = self.problem.total_cost(master)
        self.rank = _rank(self.loads - self.problem.limit, self.cost)
