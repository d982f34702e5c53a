"""The paper's strategy: EASM-2 chooses each triplet, and EASM-3 repeats until balanced."""

import math

import numpy as np

from easm_ryu.balance import equations
from easm_ryu.balance.arrays import Floats, Ints
from easm_ryu.balance.draft import ROUNDING, Draft, Options
from easm_ryu.balance.strategy import frugal

INITIAL_TEMPERATURE = 1.0  # scores lie between -1 and 1
STEPS_PER_CANDIDATE = 10


@frugal
def easm(draft: Draft, rng: np.random.Generator) -> None:
    """EASM-3. The loads and the threshold are updated after every triplet."""
    for options in draft.rounds(lambda: emigration_controllers(draft)):
        switch = migrating_switch(draft, options, rng)
        draft.move(switch, immigration_controller(draft, options, switch, rng))


def emigration_controllers(draft: Draft) -> list[int]:
    """EASM-2, lines 1-7: the busier of each pair that fires, if it is past the tolerance."""
    busier = {m for m, _, _ in equations.detect_imbalance(draft.levelled())}
    return [m for m in draft.overloaded() if m in busier]


def migrating_switch(draft: Draft, options: Options, rng: np.random.Generator) -> int:
    """EASM-2, lines 8-10 (Eq. 21). A switch is judged by its most efficient move."""
    hops, source, loads = draft.snapshot.hops, options.source, draft.levelled()
    leaving = draft.levelled(draft.demand.weight[options.switch])[:, source]
    weights = equations.selection_weights(
        options.efficiency,
        loads[source] - leaving,
        float(loads.mean()),
        hops[options.switch, source],
    )
    tied = _tied_with(weights, int(weights.argmax()))
    return int(options.switch[break_tie(tied, hops[options.switch, options.target], rng)])


def immigration_controller(
    draft: Draft, options: Options, switch: int, rng: np.random.Generator
) -> int:
    """EASM-2, lines 11-25 (Eq. 23)."""
    own = options.switch == switch
    targets = options.target[own]
    spare = (draft.snapshot.capacity - draft.loads - draft.demand.weight[switch])[targets]
    scores = equations.immigration_scores(spare, options.efficiency[own])
    tied = _tied_with(scores, anneal(scores, rng))
    return int(targets[break_tie(tied, draft.snapshot.hops[switch, targets], rng)])


def anneal(scores: Floats, rng: np.random.Generator) -> int:
    """The best index that a Metropolis walk visits, cooling as T0 / (k + 1)."""
    steps = STEPS_PER_CANDIDATE * len(scores)
    values: list[float] = scores.tolist()
    mutations: list[int] = rng.integers(len(scores), size=steps).tolist()
    current = best = mutations[0]
    for k, (mutation, draw) in enumerate(zip(mutations, rng.random(steps).tolist(), strict=True)):
        change = values[mutation] - values[current]
        if change >= 0 or draw < math.exp(change * (k + 1) / INITIAL_TEMPERATURE):
            current = mutation
        if values[current] > values[best]:
            best = current
    return best


def break_tie(tied: Ints, hops: Floats, rng: np.random.Generator) -> int:
    """Section 5.2: the move to the nearest controller, and then a draw."""
    return int(rng.choice(tied[hops[tied] == hops[tied].min()]))


def _tied_with(scores: Floats, index: int) -> Ints:
    return np.flatnonzero(np.abs(scores - scores[index]) <= ROUNDING * abs(scores[index]))
