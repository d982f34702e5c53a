"""When an imbalance is real: large enough, lasting, and no longer changing fast."""

from dataclasses import dataclass

from easm_ryu.balance.draft import Draft
from easm_ryu.balance.settings import BalanceSettings

# Smoothed rates lag. While a load changes faster than this share of itself a second, it is either
# still rising, and a plan would fall short, or it is the tail of a blip.
SETTLED_PER_S = 0.12
# A load that never settles is acted on after this many times `sustain_s`.
PATIENCE = 4


@dataclass(frozen=True)
class _Excess:
    since_s: float
    seen_s: float
    load: float


class Trigger:
    def __init__(self, settings: BalanceSettings) -> None:
        self._settings = settings
        self._excesses: dict[str, _Excess] = {}  # by controller

    def observe(self, draft: Draft, now_s: float) -> bool:
        """Whether some controller has now been overloaded for long enough."""
        settings, snapshot = self._settings, draft.snapshot
        over = (draft.ratios() > settings.trigger) & (
            draft.loads > settings.min_utilisation * snapshot.capacity
        )
        earlier, self._excesses = self._excesses, {}
        fires = False
        for index in over.nonzero()[0]:
            name, load = snapshot.controllers[index], float(draft.loads[index])
            last = earlier.get(name, _Excess(now_s, now_s, load))
            self._excesses[name] = _Excess(last.since_s, now_s, load)
            settled = abs(load - last.load) <= SETTLED_PER_S * load * (now_s - last.seen_s)
            fires |= now_s - last.since_s >= settings.sustain_s * (1 if settled else PATIENCE)
        return fires

    def reset(self) -> None:
        self._excesses.clear()
