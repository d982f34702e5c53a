"""What a strategy can do over time. One that is a function is wrapped in the same hooks."""

from collections.abc import Callable
from dataclasses import replace

from numpy.random import Generator

from easm_ryu.balance.draft import Draft
from easm_ryu.balance.worth import is_slight, pruned

PlanFunction = Callable[[Draft, Generator], None]


class Strategy:
    """Each run has an instance of its own. Only `plan` is required."""

    quick_trigger = False  # whether `relieve` is called, unless the setting of that name decides

    def observe(self, draft: Draft, now_s: float) -> None:
        """Sees every sample, before the other hooks do."""

    def should_plan(self, draft: Draft, now_s: float) -> bool:
        return draft.triggered

    def plan(self, draft: Draft, rng: Generator) -> None:
        """Makes its moves with `draft.move`. A cool-down follows, even if there are none."""
        raise NotImplementedError(f"{type(self).__name__} needs a method plan(self, draft, rng)")

    def relieve(self, draft: Draft, rng: Generator) -> None:
        """`draft.pressed` cannot wait for a plan. The rates are those of the last moments."""
        self.plan(draft, rng)

    def improve(self, draft: Draft, rng: Generator) -> None:
        """For moves that need no trigger, whenever nothing else has moved for a cool-down."""


class FunctionStrategy(Strategy):
    def __init__(self, function: PlanFunction) -> None:
        self._function = function

    def plan(self, draft: Draft, rng: Generator) -> None:
        attempt(self._function, draft, rng)


def attempt(function: PlanFunction, draft: Draft, rng: Generator) -> None:
    """Makes the function's moves, unless a trigger asked for them and they do little about it."""
    plan, settings = draft.fork(), draft.settings
    if draft.rising:  # leave room for what the smoothed rates do not show yet
        plan.settings = replace(settings, tolerance=1 + (settings.tolerance - 1) / 3)
    function(plan, rng)
    if not (draft.triggered and is_slight(draft, plan)):
        draft.adopt(plan)


def frugal(function: PlanFunction) -> PlanFunction:
    """The same strategy, less the moves that its finished plan can do without."""

    def plan(draft: Draft, rng: Generator) -> None:
        whole = draft.fork()
        function(whole, rng)
        draft.adopt(pruned(draft, whole))

    return plan
