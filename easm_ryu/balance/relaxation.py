"""The linear relaxation of an assignment, in which a switch may be split between controllers.

Its optimum splits about one switch per controller, so rounding it gives a good first plan. Its
prices say which few of all the possible moves are worth searching.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import highspy
import numpy as np

from easm_ryu.balance.arrays import Bools, Floats, Ints
from easm_ryu.balance.assignment import Assignment

_ALL_AT_ONCE = 2_000  # with more possible moves than this, they are added as prices call for them
_WHOLE_SWITCH_MARGIN = 0.005  # on a limit that only split switches could meet exactly
_MAX_NODES = 500
_EPSILON = 1e-7
_HEAVY = 0.1  # of a fair share; lighter switches are simply rounded


@dataclass(frozen=True, eq=False)
class Relaxation:
    roundings: tuple[Ints, ...]  # plans near the optimum, which may break a limit
    bound: float  # no plan within `limit` costs less
    limit: Floats  # raised where not even split switches can meet the problem's own
    load_price: Floats  # what one more unit of room on each controller would save
    regret: Floats  # [switch, controller]: the least that this choice adds to the bound


def relax(problem: Assignment, seconds_left: Callable[[], float]) -> Relaxation | None:
    """Solve the relaxation, or return None if time runs out first."""
    program = _Program(problem)
    possible = problem.possible_moves()
    if possible.sum() <= _ALL_AT_ONCE:
        program.add_moves(*np.nonzero(possible))
    else:
        program.add_moves(*_nearby_moves(problem, possible))
    while program.solve(seconds_left()):
        if not program.add_profitable_moves() and not program.raise_bottleneck():
            plain = program.result()
            return replace(plain, roundings=(program.dive(seconds_left), *plain.roundings))
    return None


def branch_and_bound(problem: Assignment, seconds_left: Callable[[], float]) -> Ints | None:
    """Some plan within the limits, by HiGHS's integer solver: for small, tightly packed cases."""
    possible = problem.possible_moves()
    if not 0 < possible.sum() <= _ALL_AT_ONCE:
        return None
    program = _Program(problem)
    program.add_moves(*np.nonzero(possible))
    return program.solve_whole(seconds_left())


def _nearby_moves(problem: Assignment, possible: Bools) -> tuple[Ints, Ints]:
    """Each switch's cheapest move, and its cheapest to a controller with room."""
    has_room = problem.demand.loads(problem.start) < problem.limit
    chosen = np.zeros_like(possible)
    for allowed in (possible, possible & has_room):
        cheapest = np.where(allowed, problem.cost, np.inf).argmin(axis=1)
        chosen[np.arange(len(cheapest)), cheapest] = True
    switches, targets = np.nonzero(chosen & possible)
    return switches, targets


class _Program:
    """Rows: each controller's load, each controller's size, then one move at most per switch.

    Column 0 lifts all the load limits at a prohibitive cost, so there is always a solution.
    The other columns are moves.
    """

    def __init__(self, problem: Assignment) -> None:
        self.problem = problem
        self.count = count = len(problem.limit)
        self.loads = problem.demand.loads(problem.start)
        self.limit = problem.limit.copy()
        self.column = np.zeros(problem.cost.shape, np.intp)  # 0 until the move is added
        self.liftable = np.ones(count, bool)
        dearest = np.abs(problem.cost).max(axis=1, where=np.isfinite(problem.cost), initial=1)
        self.lift_cost = 100 * float(dearest.sum())

        self.highs = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
            self.highs.setOptionValue(option, value)
        sizes, ones = problem.sizes(problem.start), np.ones(len(problem.start))
        lower = np.concatenate([np.full(count, -np.inf), problem.min_size - sizes, -np.inf * ones])
        upper = np.concatenate([self.limit - self.loads, problem.max_size - sizes, ones])
        self.highs.addRows(len(lower), lower, upper, 0, [], [], [])
        self.highs.addCol(self.lift_cost, 0, np.inf, count, np.arange(count), -np.ones(count))

    def add_moves(self, switches: Ints, targets: Ints) -> None:
        problem, count, new = self.problem, self.count, len(switches)
        sources, weight, ones = problem.start[switches], problem.demand.weight, np.ones(new)
        rows = [sources, targets, count + sources, count + targets, 2 * count + switches]
        values = [-weight[switches, sources], weight[switches, targets], -ones, ones, ones]
        self.column[switches, targets] = self.highs.getNumCol() + np.arange(new)
        self.highs.addCols(
            new,
            problem.cost[switches, targets],
            np.zeros(new),
            ones,
            len(rows) * new,
            len(rows) * np.arange(new),
            np.column_stack(rows).ravel(),
            np.column_stack(values).ravel(),
        )

    def solve(self, seconds: float) -> bool:
        if seconds <= 0:
            return False
        # HiGHS counts its limit over all the runs of one model.
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + seconds)
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        solution = self.highs.getSolution()
        self.shares = np.array(solution.col_value)
        prices = -np.array(solution.row_dual)
        self.load_price, size_price = prices[: self.count], prices[self.count : 2 * self.count]
        self.priced = self.problem.cost + self.problem.demand.weight * self.load_price + size_price
        return True

    def solve_whole(self, seconds: float) -> Ints | None:
        highs, moves = self.highs, self.column[self.column > 0]
        highs.changeColBounds(0, 0, 0)
        highs.changeColsIntegrality(len(moves), moves, np.ones(len(moves), np.uint8))
        highs.setOptionValue("presolve", "on")
        highs.setOptionValue("mip_max_nodes", _MAX_NODES)
        highs.setOptionValue("mip_max_improving_sols", 1)
        highs.setOptionValue("time_limit", max(seconds, 0.0))
        highs.run()
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        self.shares = np.array(highs.getSolution().col_value)
        master: Ints = self._share_table().argmax(axis=1)
        return master

    def add_profitable_moves(self) -> bool:
        """Column generation: add each switch's best choice at today's prices, if it is missing."""
        rows = np.arange(len(self.priced))
        known = self.column > 0
        known[rows, self.problem.start] = True
        best = self.priced.argmin(axis=1)
        best_known = self.priced.min(axis=1, where=known, initial=np.inf)
        missing = np.flatnonzero(self.priced[rows, best] < best_known - _EPSILON * abs(best_known))
        if len(missing):
            self.add_moves(missing, best[missing])
        return bool(len(missing))

    def raise_bottleneck(self) -> bool:
        """Give the controllers that need the lift a higher limit for good, and no others."""
        lift = self.shares[0]
        if lift < _EPSILON:
            return False
        # The prices of the rows that share the lift add up to its cost.
        stuck = self.liftable & (self.load_price > self.lift_cost / (2 * self.count))
        for row in np.flatnonzero(stuck):
            self.liftable[row] = False
            self.limit[row] += lift + _WHOLE_SWITCH_MARGIN
            self.highs.changeCoeff(row, 0, 0.0)
            self.highs.changeRowBounds(row, -np.inf, self.limit[row] - self.loads[row])
        return bool(stuck.any())

    def dive(self, seconds_left: Callable[[], float]) -> Ints:
        """Round the heavy split switches one by one, letting the light ones make room."""
        weight = self.problem.demand.weight.min(axis=1)
        share = self._share_table()
        for _ in range(2 * self.count):
            split = weight * (share.max(axis=1) < 1 - _EPSILON)
            switch = int(split.argmax())
            if split[switch] < _HEAVY:
                break
            trials = []
            for controller in np.flatnonzero(share[switch] > _EPSILON).tolist():
                self._fix(switch, controller)
                if self.solve(seconds_left()):
                    trials.append((self.highs.getObjectiveValue(), controller, self._share_table()))
            if not trials:
                break
            _, controller, share = min(trials, key=lambda trial: trial[0])
            self._fix(switch, controller)
        master: Ints = share.argmax(axis=1)
        return master

    def _fix(self, switch: int, controller: int) -> None:
        targets = np.flatnonzero(self.column[switch])
        chosen = (targets == controller).astype(float)
        self.highs.changeColsBounds(len(targets), self.column[switch, targets], chosen, chosen)

    def _share_table(self) -> Floats:
        share = np.where(self.column > 0, self.shares[self.column], 0.0)
        share[np.arange(len(share)), self.problem.start] = 1 - share.sum(axis=1)
        return share

    def result(self) -> Relaxation:
        return Relaxation(
            roundings=(self._share_table().argmax(axis=1),),
            bound=float(self.highs.getObjectiveValue()),
            limit=self.limit,
            load_price=self.load_price,
            regret=self.priced - self.priced.min(axis=1, keepdims=True),
        )
