"""No move without a gain worth its cost: the moves that a plan can do without, and why it stops."""

import numpy as np

from easm_ryu.balance import equations
from easm_ryu.balance.arrays import Ints
from easm_ryu.balance.draft import ROUNDING, Draft
from easm_ryu.balance.ordering import safe_order

# A move must lower the busier of its two controllers by this share of the load that it shifts.
LEAST_GAIN = 0.1
# Where the tolerance is out of reach, a switch under this share of a fair load is not worth a move.
LIGHT_SHARE = 0.01
ALIKE = 1.5  # nor is making way for a switch under this many times as heavy, to save it some hops
MOST_NOTES = 3


def pruned(start: Draft, plan: Draft) -> Draft:
    """`plan`, which was forked from `start`, without the moves that gain too little."""
    if not plan.moves:
        return plan
    pruner = _Pruner(start, plan)
    while pruner.sweep():
        pass
    if pruner.order == plan.moved:
        return plan
    result = start.fork()
    for switch in pruner.order:
        result.move(switch, pruner.master[switch])
    before, after = (equations.variance(each.levelled()) for each in (start, result))
    return result if after <= before else plan


def is_slight(start: Draft, plan: Draft) -> bool:
    """Where the tolerance is out of reach, noise always offers some slight gain."""
    settings = start.settings
    # By rank, since passing the excess on to another controller gains nothing.
    before, after = np.sort(start.ratios()), np.sort(plan.ratios())
    gain = (before - np.maximum(after, settings.tolerance)).max()
    return bool(gain < (settings.trigger - settings.tolerance) / 2)


def obstacles(draft: Draft) -> list[str]:
    """Why the busiest controllers are still past the tolerance."""
    return [_obstacle(draft, controller) for controller in draft.overloaded()[:MOST_NOTES]]


def _obstacle(draft: Draft, controller: int) -> str:
    snapshot, ratio = draft.snapshot, draft.ratios()[controller]
    name, own = snapshot.controllers[controller], np.flatnonzero(draft.master == controller)
    weight = draft.demand.weight[own, controller]
    why = "no move off it is worth its cost"
    if not draft.permitted(own).any() and not np.isin(own, draft.moved).any():
        why = "pins, connections or the limits on domain size keep its switches there"
    if len(own) and not draft.idle[own].all():
        alone = (draft.demand.base[controller] + weight.max()) * ratio / draft.loads[controller]
        if alone > draft.settings.tolerance:
            why = f"{snapshot.names[own[weight.argmax()]]} alone is {alone:.2f} x the mean"
    return f"{name} stays at {ratio:.2f} x the mean: {why}"


class _Pruner:
    def __init__(self, start: Draft, plan: Draft) -> None:
        self.start, self.master, self.order = start, plan.master, plan.moved
        self._loads, self._tolerance = plan.loads, start.settings.tolerance + ROUNDING
        self._is_balanced = not plan.overloaded()
        switches, capacity = np.arange(len(self.master)), start.snapshot.capacity
        self._cost = start.costs(switches)
        self._cost[switches, start.master] = 0
        self._fair = capacity * max(plan.loads.sum(), ROUNDING) / capacity.sum()
        self._light = start.negligible(LIGHT_SHARE * self._fair[start.master], self._fair)

    def sweep(self) -> bool:
        """Tries every move, the dearest first. Returns whether any was left out."""
        count = len(self.order)
        for switch in sorted(self.order, key=lambda s: -self._cost[s, self.master[s]]):
            self._leave_out(switch)
        return len(self.order) < count

    def _leave_out(self, stays: int) -> None:
        """Leaves the switch where it was, if that is no real loss.

        A switch that was to take its place may go on to its target instead, or stay if it is from
        there. That shortens a chain, or undoes a swap.
        """
        start, master, weight = self.start, self.master, self.start.demand.weight
        source, target = pair = [start.master[stays], master[stays]]
        if source == target:
            return
        arrives = (master == source) & (start.master != source)
        onward = np.append(stays, np.flatnonzero(arrives & start.snapshot.connected[:, target]))
        # A row for each way, the first being the one in which no other switch changes its move.
        is_other = (onward != stays)[:, None]
        shift = weight[stays, pair] - is_other * weight[onward][:, pair]
        peak = ((self._loads[pair] + shift * [1, -1]) / self._fair[pair]).max(axis=1)
        loss = peak - (self._loads / self._fair)[pair].max()
        is_small = loss < LEAST_GAIN * weight[stays, source] / self._fair[source]
        dearer = is_other[:, 0] * (self._cost[onward, target] - self._cost[onward, source])
        is_cheaper = dearer <= self._cost[stays, target]
        if self._is_balanced:  # it stays so, and no dearer, unless by swapping near equals
            needless = (peak <= self._tolerance) & is_cheaper
            needless |= is_small & (start.master[onward] == target)
        else:
            is_alike = weight[onward, source] < ALIKE * weight[stays, source]
            needless = ((peak <= self._tolerance) | is_small) & (is_cheaper | is_alike)
            needless[0] |= self._light[stays]
        for other in onward[needless].tolist():
            shorter = master.copy()
            shorter[other] = target
            shorter[stays] = source
            if self._accept(shorter, pair):
                return

    def _accept(self, master: Ints, pair: list[int]) -> bool:
        start, loads = self.start, self.start.demand.loads(master)
        sizes, (fewest, most) = np.bincount(master, minlength=len(loads)), start.size_limits()
        if (sizes < fewest).any() or (sizes > most).any():
            return False
        order: list[int] | None = [s for s in self.order if master[s] != start.master[s]]
        targets = master[order]
        arriving = np.bincount(targets, start.demand.weight[order, targets], len(loads))
        # The old order holds unless one of the two has to give before it can take.
        if ((arriving > 0) & (start.loads + arriving > start.ceiling))[pair].any():
            order = safe_order(start, master)
        if order is not None:
            self.master, self._loads, self.order = master, loads, order
        return order is not None
