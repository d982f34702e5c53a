"""When a switch gets no answers: its controller has failed, or a handoff blacks it out."""

from dataclasses import dataclass

import numpy as np

from easm_ryu.balance.arrays import Floats, Ints
from easm_ryu.balance.snapshot import Snapshot
from easm_ryu.cluster.spread import LIGHT, SLACK

FAILOVER_S = 1.3  # as measured for a host that falls silent, in docs/performance.md


@dataclass
class Interruption:
    switch: int
    from_s: float
    until_s: float
    is_lossy: bool  # or else its requests are held, and answered at the end
    held: float = 0.0

    def overlap_s(self, began_s: float, ended_s: float) -> float:
        return max(0.0, min(ended_s, self.until_s) - max(began_s, self.from_s))

    def hold(self, rate: float, capacity: float, began_s: float, ended_s: float) -> float:
        """The seconds that this step's requests wait in all: for the end, then for each other."""
        overlap_s = self.overlap_s(began_s, ended_s)
        count, left_s = rate * overlap_s, self.until_s - max(began_s, self.from_s) - overlap_s / 2
        self.held += count
        return count * (left_s + (self.held - count / 2) / capacity)


def failed_over(snapshot: Snapshot) -> Ints:
    """The masters, with each orphan on the nearest controller that has room, as in `Spread`."""
    master, up, load = snapshot.master.copy(), np.flatnonzero(snapshot.up), snapshot.rate
    capacity = snapshot.capacity[up]
    loads: Floats = np.bincount(master, load, len(snapshot.up))[up].astype(float)
    fair = max(LIGHT, SLACK * load.sum() / capacity.sum())
    for switch in sorted(np.flatnonzero(~snapshot.served), key=lambda switch: -load[switch]):
        utilisation = (loads + load[switch]) / capacity
        roomy = (utilisation <= fair) | (load[switch] == 0)
        choice = np.where(roomy, snapshot.hops[switch, up], np.inf) if roomy.any() else utilisation
        master[switch] = up[choice.argmin()]
        loads[choice.argmin()] += load[switch]
    return master
