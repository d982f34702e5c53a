"""The two ways in which we hold something to a limit: in number, and in rate."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class BoundedMap(OrderedDict[K, V]):
    """Past its limit, the oldest entry goes."""

    def __init__(self, limit: int) -> None:
        super().__init__()
        self.limit = limit

    def put(self, key: K, value: V) -> V | None:
        """Makes it the newest entry. Returns the value that has made way for it, if any."""
        self[key] = value
        self.move_to_end(key)
        return self.popitem(last=False)[1] if len(self) > self.limit else None


class TokenBucket:
    __slots__ = ("_filled_at", "burst", "rate_per_s", "tokens")

    def __init__(self, rate_per_s: float, burst: float) -> None:
        self.rate_per_s, self.burst = rate_per_s, burst
        self.tokens = burst  # whoever spends them subtracts them
        self._filled_at = float("-inf")

    def fill(self, now: float) -> float:
        self.tokens = min(self.burst, self.tokens + (now - self._filled_at) * self.rate_per_s)
        self._filled_at = now
        return self.tokens
