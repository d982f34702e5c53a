"""Tabu search over whole plans, starting from the rounded relaxation.

A step moves one switch, or two in a chain: one goes to a controller and another leaves it, which
is a swap when the second goes where the first was. Limits may be broken along the way, for a
penalty that grows while they are and shrinks while they are not. That keeps the search near the
edge of what is feasible, where the cheap plans lie.
"""

from collections.abc import Iterator

import numpy as np

from easm_ryu.balance.arrays import Floats, Ints
from easm_ryu.balance.assignment import Assignment
from easm_ryu.balance.relaxation import Relaxation

CORE_MOVES = 150
CORE_MOVES_PER_CONTROLLER = 16
TENURE = (2, 7)  # the steps for which a switch may not go back
PENALTY_GROWTH = 1.5  # each step, for a controller past its limit
PENALTY_DECAY = 0.7  # for all, when none is
IDLE_DECAY = 0.98  # for the others, when some are


def walk(
    problem: Assignment, relaxation: Relaxation, first: Ints, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats, float]]:
    """The (masters, loads, cost) of each plan visited. The arrays are reused; copy to keep."""
    search = _Search(problem, relaxation, first, rng)
    while True:
        if ((problem.min_size <= search.sizes) & (search.sizes <= problem.max_size)).all():
            yield search.master, search.loads, search.cost
        if not search.step():
            return


def _core(problem: Assignment, regret: Floats, first: Ints) -> tuple[Ints, Ints]:
    """The (switch, controller) choices with the least regret, and each controller's own best."""
    regret = regret.copy()
    regret[np.arange(len(first)), first] = np.inf
    chosen = np.zeros(regret.shape, bool)
    chosen.flat[_smallest(regret.ravel(), CORE_MOVES)] = True
    for controller in range(regret.shape[1]):
        chosen[_smallest(regret[:, controller], CORE_MOVES_PER_CONTROLLER // 2), controller] = True
        own = np.flatnonzero(first == controller)
        leaving = _smallest(regret[own].ravel(), CORE_MOVES_PER_CONTROLLER // 2)
        chosen[own[leaving // regret.shape[1]], leaving % regret.shape[1]] = True
    chosen &= np.isfinite(regret)
    involved = np.flatnonzero(chosen.any(axis=1))
    chosen[involved, first[involved]] = True
    chosen[involved, problem.start[involved]] = True
    switches, targets = np.nonzero(chosen & np.isfinite(problem.cost))
    by_target = np.argsort(targets, kind="stable")
    return switches[by_target], targets[by_target]


def _smallest(values: Floats, count: int) -> Ints:
    return np.argsort(values, kind="stable")[:count]


class _Search:
    """A choice is a (switch, target) pair of the core, and indexes the parallel arrays."""

    def __init__(
        self, problem: Assignment, relaxation: Relaxation, first: Ints, rng: np.random.Generator
    ) -> None:
        self.problem, self.rng = problem, rng
        self.master = first.copy()
        self.loads = problem.demand.loads(self.master)
        self.sizes = problem.sizes(self.master)
        self.cost = problem.total_cost(self.master)
        self.switch, self.target = _core(problem, relaxation.regret, first)
        self.arriving = problem.demand.weight[self.switch, self.target]
        self.choice_cost = problem.cost[self.switch, self.target]
        self.free_from = np.zeros(len(self.switch), np.intp)
        self.steps = 0
        # Penalties are scaled by the price of load; a domain's size outweighs any of them.
        scale = float(np.abs(self.choice_cost).sum()) + 1
        price = float(relaxation.load_price.max()) or scale / (self.arriving.sum() or 1.0)
        self.penalty = np.full(len(self.loads), 2 * price)
        self.least_penalty, self.most_penalty = price / 10, price * 1000
        self.size_penalty = scale + self.most_penalty

    def step(self) -> bool:
        """Make the best move or chain that is not tabu, even if it is a step back."""
        sources = self.master[self.switch]
        elsewhere = sources != self.target
        choices = np.flatnonzero(elsewhere & (self.free_from <= self.steps))
        if not len(choices):
            choices = np.flatnonzero(elsewhere)
        if not len(choices):
            return False
        for choice in self._best(choices, sources[choices]):
            self._apply(choice)
        self.steps += 1
        over = self.loads > self.problem.limit
        if over.any():
            self.penalty[over] *= PENALTY_GROWTH
            self.penalty[~over] *= IDLE_DECAY
        else:
            self.penalty *= PENALTY_DECAY
        self.penalty = np.minimum(np.maximum(self.penalty, self.least_penalty), self.most_penalty)
        return True

    def _best(self, choices: Ints, source: Ints) -> Ints:
        """The one or two of `choices` that add least to cost plus penalty."""
        problem, penalty = self.problem, self.penalty
        switch, target = self.switch[choices], self.target[choices]
        arriving = self.arriving[choices]
        leaving = problem.demand.weight[switch, source]
        excess = self.loads - problem.limit
        paid = penalty * np.maximum(excess, 0)

        def change(controller: Ints, load: Floats) -> Floats:
            after = penalty[controller] * np.maximum(excess[controller] + load, 0)
            difference: Floats = after - paid[controller]
            return difference

        sizes, low, high = self.sizes, problem.min_size, problem.max_size
        one_fewer = self.size_penalty * (sizes <= low) - self.size_penalty * (sizes > high)
        one_more = self.size_penalty * (sizes >= high) - self.size_penalty * (sizes < low)
        cost = self.choice_cost[choices] - problem.cost[switch, source]
        leave = cost + change(source, -leaving) + one_fewer[source]
        enter = cost + change(target, arriving) + one_more[target]
        single = leave + enter - cost
        best = choices[[single.argmin()]]

        first, second = _chains(source, target, len(excess))
        if not len(first):
            return best
        # A chain touches three controllers, or two in a swap. Only the ends change size.
        chain = leave[first] + enter[second]
        swaps = np.flatnonzero(source[first] == target[second])
        a, b = first[swaps], second[swaps]
        chain[swaps] = cost[a] + cost[b] + change(source[a], arriving[b] - leaving[a])
        chain += change(target[first], arriving[first] - leaving[second])
        pair = chain.argmin()
        return choices[[first[pair], second[pair]]] if chain[pair] < single.min() else best

    def _apply(self, choice: int) -> None:
        switch, target = self.switch[choice], self.target[choice]
        source, weight = self.master[switch], self.problem.demand.weight[switch]
        self.cost += self.choice_cost[choice] - self.problem.cost[switch, source]
        self.loads[source] -= weight[source]
        self.loads[target] += weight[target]
        self.sizes[source] -= 1
        self.sizes[target] += 1
        self.master[switch] = target
        way_back = (self.switch == switch) & (self.target == source)
        self.free_from[way_back] = self.steps + self.rng.integers(*TENURE)


def _chains(source: Ints, target: Ints, controllers: int) -> tuple[Ints, Ints]:
    """Every pair of moves in which the first enters what the second leaves. `target` is sorted."""
    entering = np.bincount(target, minlength=controllers)
    partners = entering[source]
    second = np.repeat(np.arange(len(source)), partners)
    shift = (entering.cumsum() - entering)[source] - (partners.cumsum() - partners)
    return np.arange(len(second)) + shift[second], second
