"""The order in which a whole plan's moves can be made."""

import numpy as np

from easm_ryu.balance.arrays import Ints
from easm_ryu.balance.draft import Draft


def safe_order(draft: Draft, master: Ints) -> list[int] | None:
    """The switches that change master, so ordered that no target passes its capacity on the way.

    Each move is the one that leaves its target least utilised, so controllers that both give and
    take tend to give first. None if that gets stuck, as in a swap between two full controllers.
    """
    switches = np.flatnonzero(master != draft.master)
    sources, targets = draft.master[switches], master[switches]
    leaving = draft.demand.weight[switches, sources]
    arriving = draft.demand.weight[switches, targets]
    ceiling, capacity = draft.ceiling[targets], draft.snapshot.capacity[targets]
    loads, waiting, order = draft.loads.copy(), np.ones(len(switches), bool), []
    for _ in switches:
        after = loads[targets] + arriving
        ready = waiting & (after <= ceiling)
        if not ready.any():
            return None
        move = np.where(ready, after / capacity, np.inf).argmin()
        loads[sources[move]] -= leaving[move]
        loads[targets[move]] += arriving[move]
        waiting[move] = False
        order.append(int(switches[move]))
    return order
