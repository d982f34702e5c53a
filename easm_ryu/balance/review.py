"""When easm-plus plans for the recent past, and not for the present alone.

Real traffic fluctuates about shares that hold for hours. A plan for one instant chases those
fluctuations, and in a busy cluster a controller passes its capacity before it reaches the trigger.
"""

import math

from easm_ryu.balance.descent import MOVE_CHARGE, lower_risk
from easm_ryu.balance.draft import Draft
from easm_ryu.balance.history import LoadHistory
from easm_ryu.balance.risk import Risk

POSTPONE_S = 600.0  # after a plan for the present, which the samples take a while to reflect
BURST_SAMPLES = 4  # a trigger past capacity that outlasts this many samples is no burst
# A controller past the trigger is judged as if the cluster were at least this busy, so that a
# lasting imbalance is worth mending in a quiet cluster too.
TRIGGERED_UTILISATION = 0.8
HIGHEST_UTILISATION = 0.95  # nearer to saturation, every plan looks equally bad


class Review:
    def __init__(self) -> None:
        self._history = LoadHistory()
        self._busy = self._triggered = False
        self._overloaded_samples = 0
        self._postponed_until_s = -math.inf
        self.due = False  # whether `plan` should decide this step, in place of the strategy

    def observe(self, draft: Draft, now_s: float) -> None:
        """Call at every step."""
        utilisation = draft.loads / draft.snapshot.capacity
        self._busy = bool(utilisation.max() > draft.settings.min_utilisation)
        self._triggered = triggered = draft.triggered
        # How an idle cluster shares its load says nothing about a busy one.
        readings = self._history.record(draft.snapshot, now_s) if self._busy else 0
        if utilisation[draft.ratios() > draft.settings.trigger].max(initial=0) <= 1:
            self._overloaded_samples = 0
        elif triggered:
            self._overloaded_samples += 1
        if triggered:
            # With readings seconds apart, even a burst is worth relieving at once. With one
            # reading to a sample, it is usually over before a move takes effect.
            wanted = readings == 1 and self._overloaded_samples <= BURST_SAMPLES
        else:
            wanted = readings > 0 and now_s >= self._postponed_until_s
        self.due = wanted and self._history.stationary

    def plan(self, draft: Draft) -> None:
        lower_risk(draft, self._risk(draft))

    def postpone(self, now_s: float) -> None:
        self._postponed_until_s = now_s + POSTPONE_S

    def would_undo(self, draft: Draft, plan: Draft) -> bool:
        """Whether `plan` adds enough risk for a later review to pay to take it back."""
        if not (self._busy and self._history.stationary):
            return False
        risk = self._risk(draft)
        return risk.total(plan.master) > risk.total(draft.master) + MOVE_CHARGE

    def _risk(self, draft: Draft) -> Risk:
        forecast = self._history.forecast()
        least = TRIGGERED_UTILISATION if self._triggered else 0.0
        utilisation = min(max(forecast.utilisation, least), HIGHEST_UTILISATION)
        return Risk(draft, forecast, utilisation)
