"""A learnt policy as a strategy. It sees and does what it did in `MigrationEnv`."""

import operator
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from easm_ryu.balance.arrays import Bools
from easm_ryu.balance.draft import Draft
from easm_ryu.balance.strategy import Strategy

Observation = dict[str, NDArray[Any]]

MASKED = "the action is masked"


class Policy(Strategy, ABC):
    """Makes at most one move at each sample, with no trigger and no cool-down."""

    cooldown_s = 0.0

    @abstractmethod
    def act(self, observation: Observation, mask: Bools) -> int:
        """0 to make no move, or `1 + switch * controllers + target`."""

    def should_plan(self, draft: Draft, now_s: float) -> bool:
        return True

    def plan(self, draft: Draft, rng: Generator) -> None:
        mask = action_mask(draft)
        apply(draft, self.act(observation(draft), mask.copy()), mask)


def observation(draft: Draft) -> Observation:
    snapshot = draft.snapshot
    return {
        "rate": snapshot.rate.copy(),
        "master": draft.master.astype(np.int64),
        "served": draft.served.astype(np.int8),
        "hops": snapshot.hops.copy(),
        "load": draft.loads.copy(),
        "capacity": snapshot.capacity.copy(),
        "queue_delay_s": snapshot.queue_delay_s.copy(),
        "up": draft.up.astype(np.int8),
    }


def action_mask(draft: Draft) -> Bools:
    return np.append(True, draft.permitted(np.arange(len(draft.master))))


def apply(draft: Draft, action: Any, mask: Bools) -> None:
    number = operator.index(action)
    if not 0 <= number < len(mask):
        raise ValueError(f"an action is from 0 to {len(mask) - 1}, not {number}")
    switch, target = divmod(number - 1, len(draft.loads))
    if not mask[number]:
        draft.drop(switch, target, MASKED)
    elif number:
        draft.move(switch, target, "the policy's action")
