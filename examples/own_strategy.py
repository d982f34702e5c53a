"""A strategy is one function. Try this one against the built-in six:

easm simulate --strategy examples/own_strategy.py:cheapest_first --strategy easm
"""

from numpy.random import Generator

from easm_ryu.balance.draft import Draft


def cheapest_first(draft: Draft, rng: Generator) -> None:
    """Of the moves that help the busiest controller, always make the cheapest."""
    for options in draft.rounds():
        cheapest = options.cost.argmin()
        draft.move(options.switch[cheapest], options.target[cheapest])
