"""A table whose entries expire, and whose oldest go when it is full."""

from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

from easm_ryu.bounded import BoundedMap

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Recent(Generic[K, V]):
    def __init__(self, life_s: float, limit: int) -> None:
        self._life_s = life_s
        self._entries: BoundedMap[K, tuple[float, V]] = BoundedMap(limit)

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[K]:
        return iter(self._entries)

    def get(self, key: K, now: float) -> V | None:
        entry = self._entries.get(key)
        return entry[1] if entry and now < entry[0] else None

    def put(self, key: K, value: V, now: float) -> None:
        self._entries.put(key, (now + self._life_s, value))

    def discard(self, key: K) -> None:
        self._entries.pop(key, None)

    def clear(self) -> None:
        self._entries.clear()

    def expire(self, now: float) -> None:
        while self._entries and next(iter(self._entries.values()))[0] <= now:
            self._entries.popitem(last=False)
