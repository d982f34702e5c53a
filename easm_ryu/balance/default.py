"""easm-plus as a whole: urgent relief, whole plans, plans for the recent past, and going home."""

from dataclasses import replace

from numpy.random import Generator

from easm_ryu.balance.draft import Draft
from easm_ryu.balance.easm_plus import DISTANCE_WEIGHT, cheapest_plan
from easm_ryu.balance.homeward import Homing, bring_home
from easm_ryu.balance.review import Review
from easm_ryu.balance.strategy import Strategy, attempt, frugal

BUSY = 0.85  # plan to keep every controller below this utilisation...
TIGHTEST = 1.03  # ...but never to a tolerance below this


class EasmPlus(Strategy):
    quick_trigger = True
    fixed_shape = False

    def __init__(self) -> None:
        self._review = Review()
        self._homing: Homing | None = None  # until the first sample, which `easm plan` never takes
        self._due_home: list[int] = []
        self._now_s = 0.0

    def observe(self, draft: Draft, now_s: float) -> None:
        self._homing = self._homing or Homing(draft.settings)
        self._due_home, self._now_s = self._homing.due(draft, now_s), now_s
        self._review.observe(draft, now_s)

    def should_plan(self, draft: Draft, now_s: float) -> bool:
        return draft.triggered and not self._review.due

    def plan(self, draft: Draft, rng: Generator) -> None:
        attempt(_one_of_many if self._homing else cheapest_plan, draft, rng)
        self._note_displaced(draft)

    def relieve(self, draft: Draft, rng: Generator) -> None:
        _aim(draft, _tolerance_below_busy(draft))
        attempt(_relief, draft, rng)
        self._note_displaced(draft)

    def improve(self, draft: Draft, rng: Generator) -> None:
        if self._review.due:
            self._review.plan(draft)
        if draft.moves and self._homing:
            self._homing.remember(draft, self._now_s)
        elif self._due_home:
            plan = draft.fork()
            bring_home(plan, self._due_home, BUSY)
            if not (plan.moves and self._review.would_undo(draft, plan)):
                draft.adopt(plan)

    def _note_displaced(self, draft: Draft) -> None:
        if draft.moves and self._homing:
            self._homing.remember(draft, self._now_s)
            self._review.postpone(self._now_s)


def _one_of_many(draft: Draft, rng: Generator) -> None:
    """Keeps switches near, and evens a busy cluster out further: its trigger is past capacity."""
    _aim(draft, min(draft.settings.tolerance, _tolerance_below_busy(draft)))
    cheapest_plan(draft, rng, DISTANCE_WEIGHT)


def _relief(draft: Draft, rng: Generator) -> None:
    plan = draft.fork()
    _shed_certain_excess(plan, rng)
    if _still_pressed(draft, plan, 1.0):  # another controller may have to make room first
        plan = draft.fork()
        cheapest_plan(plan, rng, DISTANCE_WEIGHT)
    draft.adopt(plan)


@frugal
def _shed_certain_excess(draft: Draft, rng: Generator) -> None:
    """The most efficient moves, and no more of them than noise could not have asked for."""
    start, capacity, weight = draft.fork(), draft.snapshot.capacity, draft.demand.weight
    mean = draft.utilisation
    room = draft.settings.tolerance * mean * capacity
    for options in draft.rounds(lambda: _still_pressed(start, draft, mean)):
        switch, target = options.switch, options.target
        fits = draft.loads[target] + weight[switch, target] <= room[target]
        best = (options.efficiency * (fits if fits.any() else 1)).argmax()
        draft.move(switch[best], target[best])


def _still_pressed(start: Draft, plan: Draft, utilisation: float) -> list[int]:
    """The pressed controllers that are surely above that, even after the plan."""
    capacity = start.snapshot.capacity
    relief, left = (start.loads - plan.loads) / capacity, plan.loads / capacity
    return [
        c
        for c in plan.overloaded()
        if c in start.pressed and min(left[c], start.pressed[c] - relief[c]) > utilisation
    ]


def _tolerance_below_busy(draft: Draft) -> float:
    return max(TIGHTEST, BUSY / max(draft.utilisation, 1e-9))


def _aim(draft: Draft, tolerance: float) -> None:
    trigger = tolerance + (draft.settings.trigger - draft.settings.tolerance)
    draft.settings = replace(draft.settings, tolerance=tolerance, trigger=trigger)
