"""The strategies that EASM is compared with."""

import numpy as np

from easm_ryu.balance.draft import Draft
from easm_ryu.balance.strategy import Strategy, frugal


def nsm(draft: Draft, rng: np.random.Generator) -> None:
    """No switch migration."""


@frugal
def csm(draft: Draft, rng: np.random.Generator) -> None:
    """Closest switch migration: a random switch goes to its closest underloaded controller."""
    for options in draft.rounds():
        underloaded = draft.ratios()[options.target] < 1
        # Where connections rule out every underloaded controller, any that helps will do.
        usable = underloaded if underloaded.any() else ~underloaded
        switch = rng.choice(np.unique(options.switch[usable]))
        targets = options.target[usable & (options.switch == switch)]
        draft.move(switch, targets[draft.snapshot.hops[switch, targets].argmin()])


@frugal
def musm(draft: Draft, rng: np.random.Generator) -> None:
    """Maximum utilisation: the heaviest switch that helps goes where most capacity is spare."""
    for options in draft.rounds():
        spare = (draft.snapshot.capacity - draft.loads)[options.target]
        weight = draft.demand.weight[options.switch, options.source]
        best = np.lexsort((weight, spare))[-1]
        draft.move(options.switch[best], options.target[best])


class Count(Strategy):
    """Equal numbers of switches, whatever their load, as ONOS's balancer has it."""

    fixed_shape = False

    def should_plan(self, draft: Draft, now_s: float) -> bool:
        return False

    def plan(self, draft: Draft, rng: np.random.Generator) -> None:
        _even_out(draft)

    improve = plan  # it needs no trigger


def _even_out(draft: Draft) -> None:
    while np.ptp(draft.sizes) > 1:
        switches = np.flatnonzero(
            draft.movable & (draft.sizes[draft.master] > draft.sizes.min() + 1)
        )
        sources = draft.master[switches]
        gap = (draft.sizes[sources, None] - draft.sizes) * draft.permitted(switches)
        if gap.max(initial=0) < 2:
            return
        rows, targets = np.nonzero(gap == gap.max())
        # ONOS takes any switch; the one that ends up nearest is the kindest reading.
        hops = draft.snapshot.hops[switches[rows]]
        each = np.arange(len(rows))
        best = (hops[each, targets] - hops[each, sources[rows]]).argmin()
        source, target = sources[rows[best]], targets[best]
        name = draft.snapshot.controllers[source]
        draft.move(switches[rows[best]], target, f"{name} has {draft.sizes[source]} switches")
