"""How many Packet-Ins a controller may share. Each costs every copy as much as it costs one."""

from collections.abc import Hashable
from typing import Literal

Purpose = Literal["link", "new source", "repeat"]
PURPOSES: tuple[Purpose, ...] = ("link", "new source", "repeat")

# (rate, burst) for a port, a switch and the controller, as multiples of the setting. Each purpose
# has buckets of its own, so that a flood of one kind cannot crowd out another.
_LIMITS: dict[Purpose, tuple[tuple[float, float], ...]] = {
    "link": ((0.5, 2), (5, 25), (50, 250)),
    "new source": ((0.5, 12.8), (1, 25.6), (5, 256)),
    "repeat": ((0.25, 2.5), (0.5, 5), (1, 10)),
}
MAX_BUCKETS = 65_536


class Budget:
    def __init__(self, rate_per_s: float) -> None:
        self._rate_per_s = rate_per_s
        # A token bucket is one number: the time at which it will be full again.
        self._full_at: dict[Hashable, float] = {}

    def spend(self, purpose: Purpose, dpid: int, port: int, now: float) -> bool:
        keys = ((purpose, dpid, port), (purpose, dpid), purpose)
        spent: dict[Hashable, float] = {}
        for key, (rate, burst) in zip(keys, _LIMITS[purpose], strict=True):
            spent[key] = max(now, self._full_at.get(key, now)) + 1 / (rate * self._rate_per_s)
            if spent[key] - now > burst / rate:
                return False
        self._full_at.update(spent)
        if len(self._full_at) > MAX_BUCKETS:
            self._full_at = {key: at for key, at in self._full_at.items() if at > now}
        return True
