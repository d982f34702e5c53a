"""A whole plan as a generalised assignment problem: the cheapest masters within the limits."""

from dataclasses import dataclass

import numpy as np

from easm_ryu.balance.arrays import Bools, Floats, Ints
from easm_ryu.balance.load import Demand


@dataclass(frozen=True, eq=False)
class Assignment:
    """Loads are multiples of each controller's fair share, so that limits are near 1."""

    start: Ints  # each switch's master now
    cost: Floats  # [switch, controller]: 0 to stay, infinite where the switch may not go
    demand: Demand
    limit: Floats
    min_size: Ints
    max_size: Ints

    def possible_moves(self) -> Bools:
        possible = np.isfinite(self.cost)
        possible[np.arange(len(self.start)), self.start] = False
        return possible

    def total_cost(self, master: Ints) -> float:
        return float(self.cost[np.arange(len(master)), master].sum())

    def sizes(self, master: Ints) -> Ints:
        return np.bincount(master, minlength=len(self.limit))
