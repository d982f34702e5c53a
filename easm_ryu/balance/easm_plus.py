"""The default strategy."""

import numpy as np

from easm_ryu.balance.draft import Draft


def easm_plus(draft: Draft, rng: np.random.Generator) -> None:
    for options in draft.rounds():
        best = options.efficiency.argmax()
        draft.move(options.switch[best], options.target[best])
