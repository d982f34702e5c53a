"""Balancing over time. The live planner and the simulator both call `Balancer.step`."""

import math

import numpy as np

from easm_ryu.balance.draft import Triplet
from easm_ryu.balance.planner import Clock, Plan, run_strategy, start_draft
from easm_ryu.balance.registry import find_strategy
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.state import Snapshot
from easm_ryu.balance.trigger import Trigger

__all__ = ["Balancer", "Plan", "Triplet"]


class Balancer:
    def __init__(self, settings: BalanceSettings, clock: Clock | None = None) -> None:
        """`clock` serves only `time_limit_s`. Without one, plans depend on nothing but the seed."""
        self._settings = settings
        self._clock = clock
        self._strategy = find_strategy(settings.strategy, load_now=True)
        self._rng = np.random.default_rng(settings.seed)
        self._trigger = Trigger(settings)
        self._resting_until_s = -math.inf

    def step(self, snapshot: Snapshot, now_s: float) -> Plan:
        """The moves to make now, usually none. Nothing assumes that they are carried out."""
        draft = start_draft(snapshot, self._settings, self._clock)
        fires = self._trigger.observe(draft, now_s)
        if now_s >= self._resting_until_s and (fires or self._settings.strategy == "count"):
            run_strategy(self._strategy, draft, self._rng)
            self._resting_until_s = now_s + self._settings.cooldown_s
        return Plan(tuple(draft.moves), draft.saturated)
