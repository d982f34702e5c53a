"""Plans for a forecast: easm simulate --strategy examples/holt.py:Holt --strategy easm"""

import numpy as np

from easm_ryu import study


class Holt(study.Strategy):
    """Holt's linear trend for each switch, taken `ahead` samples on."""

    def __init__(self, alpha: float = 0.5, beta: float = 0.3, ahead: int = 3) -> None:
        self.alpha, self.beta, self.ahead = alpha, beta, ahead
        self.level = self.trend = np.zeros(0)

    def observe(self, draft: study.Draft, now_s: float) -> None:
        rate = draft.snapshot.rate
        if len(rate) != len(self.level):
            self.level, self.trend = rate, np.zeros(len(rate))
        level = self.alpha * rate + (1 - self.alpha) * (self.level + self.trend)
        self.trend = self.beta * (level - self.level) + (1 - self.beta) * self.trend
        self.level = level

    def should_plan(self, draft: study.Draft, now_s: float) -> bool:
        draft.assume(self.level + self.ahead * self.trend)
        return bool((draft.loads / draft.snapshot.capacity).max() > 0.85)

    def plan(self, draft: study.Draft, rng: np.random.Generator) -> None:
        study.plan_like("easm-plus", draft, rng)
