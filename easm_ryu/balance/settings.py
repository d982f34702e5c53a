"""What an operator can tune: the cluster file's [balance] table."""

import math
from dataclasses import dataclass

LOAD_MODELS = ("measured", "paper")


@dataclass(frozen=True)
class BalanceSettings:
    strategy: str = "easm-plus"
    load_model: str = "measured"
    trigger: float = 1.20  # act above this multiple of the cluster's utilisation...
    tolerance: float = 1.10  # ...and plan down to this one
    min_utilisation: float = 0.30  # a controller below this share of its capacity is left alone
    sustain_s: float = 1.5  # how long the trigger must hold
    cooldown_s: float = 3.0  # the pause after a plan, and a moved switch's rest
    homeward_s: float = 120.0  # how long a switch stays away, unless balancing moved it there
    min_switches: int = 0  # no move leaves a controller with fewer...
    max_switches: int | None = None  # ...or more switches
    time_limit_s: float = 2.0  # easm-plus then returns its best plan so far
    seed: int = 0
    quick_trigger: bool | None = None  # act at once on a queue; None leaves it to the strategy

    def __post_init__(self) -> None:
        if not isinstance(self.strategy, str) or not self.strategy:
            raise ValueError(f"strategy must be a name or module:function, not {self.strategy!r}")
        if self.load_model not in LOAD_MODELS:
            raise ValueError(f"load_model must be 'measured' or 'paper', not {self.load_model!r}")
        if self.quick_trigger is not None and not isinstance(self.quick_trigger, bool):
            raise ValueError(f"quick_trigger must be true or false, not {self.quick_trigger!r}")
        self._check("tolerance", 1)
        self._check("trigger", self.tolerance, why=" (the tolerance)")
        self._check("min_utilisation", 0, 1)
        for key in ("sustain_s", "cooldown_s", "homeward_s"):
            self._check(key, 0)
        self._check("time_limit_s", 0.001)
        self._check("seed", 0, whole=True)
        self._check("min_switches", 0, whole=True)
        if self.max_switches is not None:
            self._check("max_switches", max(1, self.min_switches), whole=True)

    def _check(
        self, key: str, low: float, high: float = math.inf, *, whole: bool = False, why: str = ""
    ) -> None:
        value = getattr(self, key)
        is_number = isinstance(value, int if whole else int | float) and not isinstance(value, bool)
        if not (is_number and low <= value <= high and value != math.inf):
            span = f"of at least {low:g}{why}" if high == math.inf else f"from {low:g} to {high:g}"
            kind = "a whole number" if whole else "a number"
            raise ValueError(f"{key} must be {kind} {span}, not {value!r}")
