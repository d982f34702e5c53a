"""One snapshot and one strategy in, one plan out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from easm_ryu.balance.draft import Draft, Triplet
from easm_ryu.balance.registry import Strategy, find_strategy
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.snapshot import Snapshot
from easm_ryu.errors import OperationError, describe

Clock = Callable[[], float]


@dataclass(frozen=True)
class Plan:
    moves: tuple[Triplet, ...] = ()  # in a safe order, each switch at most once
    saturated: bool = False  # every controller is past its capacity


def make_plan(snapshot: Snapshot, settings: BalanceSettings, clock: Clock | None = None) -> Plan:
    """Plan now, with no trigger. Without a clock there is no time limit."""
    draft = start_draft(snapshot, settings, clock)
    run_strategy(find_strategy(settings.strategy), draft, np.random.default_rng(settings.seed))
    return Plan(tuple(draft.moves), draft.saturated)


def start_draft(snapshot: Snapshot, settings: BalanceSettings, clock: Clock | None) -> Draft:
    if clock is None:
        return Draft(snapshot, settings)
    deadline_s = clock() + settings.time_limit_s
    return Draft(snapshot, settings, lambda: deadline_s - clock())


def run_strategy(strategy: Strategy, draft: Draft, rng: np.random.Generator) -> None:
    if len(draft.loads) < 2 or not len(draft.master):
        return
    try:
        strategy(draft, rng)
    except Exception as error:  # it may be the user's, and raise anything
        name = draft.settings.strategy
        raise OperationError(f"strategy {name} failed: {describe(error)}") from error
