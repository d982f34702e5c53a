"""Balancing over time. The live planner and the simulator both call `Balancer.step`."""

import math
from dataclasses import replace

import numpy as np

from easm_ryu.balance.capacity import CapacityFilter
from easm_ryu.balance.draft import Draft
from easm_ryu.balance.easm_plus import easm_plus_over_time
from easm_ryu.balance.homeward import Homing, bring_home
from easm_ryu.balance.planner import Clock, Plan, run_strategy, start_draft
from easm_ryu.balance.registry import find_strategy
from easm_ryu.balance.review import Review
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.snapshot import Snapshot
from easm_ryu.balance.trigger import Trigger

# The share of `cooldown_s` that follows a plan which left Packet-Ins piling up.
BACKED_UP_COOLDOWN = 1 / 3


class Balancer:
    def __init__(self, settings: BalanceSettings, clock: Clock | None = None) -> None:
        """`clock` serves only `time_limit_s`. Without one, plans depend on nothing but the seed."""
        self._settings = settings
        self._clock = clock
        plus = settings.strategy == "easm-plus"
        self._strategy = (
            easm_plus_over_time if plus else find_strategy(settings.strategy, load_now=True)
        )
        self._rng = np.random.default_rng(settings.seed)
        self._trigger = Trigger(settings)
        self._homing = Homing(settings) if plus else None
        self._review = Review() if plus else None
        self._capacities = CapacityFilter(settings.sustain_s) if plus else None
        self._cooldown_until_s = self._hastened_until_s = -math.inf

    def step(self, snapshot: Snapshot, now_s: float, is_backed_up: bool = False) -> Plan:
        """The moves to make now, usually none. Nothing assumes that they are carried out.

        `is_backed_up` says that Packet-Ins wait long at some controller, which hastens easm-plus.
        """
        if self._capacities:
            snapshot = self._capacities.smooth(snapshot, now_s)
        draft = start_draft(snapshot, self._settings, self._clock)
        if len(draft.loads) < 2:
            return Plan(saturated=draft.saturated)
        is_hastened = is_backed_up and self._review is not None
        overloaded = self._trigger.observe(draft, now_s, is_hastened)
        due_home = self._homing.due(draft, now_s) if self._homing else []
        if self._review:
            self._review.observe(draft, now_s, triggered=overloaded)
        until_s = self._hastened_until_s if is_hastened and overloaded else self._cooldown_until_s
        if now_s < until_s:
            return Plan(saturated=draft.saturated)
        if self._settings.strategy == "count":
            run_strategy(self._strategy, draft, self._rng)
        elif self._review and self._review.due:
            self._review.plan(draft)
            overloaded = False  # the trigger stays set, in case this is more than a fluctuation
        elif overloaded:
            draft = self._balance(draft, now_s)
        if self._homing and draft.moves:
            self._homing.remember(draft, now_s)
        elif due_home:
            draft = self._bring_home(draft, due_home)
        # Also after a plan that came to nothing, or a hopeless case would be planned at every step.
        if draft.moves or overloaded:
            pause_s = self._settings.cooldown_s
            self._cooldown_until_s = now_s + pause_s
            self._hastened_until_s = now_s + pause_s * (BACKED_UP_COOLDOWN if draft.moves else 1)
            self._trigger.reset()
        return Plan(tuple(draft.moves), draft.saturated)

    def _balance(self, draft: Draft, now_s: float) -> Draft:
        settings, plan = self._settings, draft.fork()
        if self._trigger.rising:  # leave room for what the smoothed rates do not show yet
            plan.settings = replace(settings, tolerance=1 + (settings.tolerance - 1) / 3)
        run_strategy(self._strategy, plan, self._rng)
        # Where the tolerance is out of reach, noise always offers some slight gain. Leave it.
        gain = np.maximum(draft.ratios() - np.maximum(plan.ratios(), settings.tolerance), 0).max()
        if gain < (settings.trigger - settings.tolerance) / 2:
            return draft
        if self._review:
            self._review.postpone(now_s)
        return plan

    def _bring_home(self, draft: Draft, switches: list[int]) -> Draft:
        plan = draft.fork()
        bring_home(plan, switches)
        if plan.moves and self._review and self._review.would_undo(draft, plan):
            return draft
        return plan
