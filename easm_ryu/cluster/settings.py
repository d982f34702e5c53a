"""The operator's drains, pins and pause: a map in which the last writer wins, key by key."""

from collections.abc import Mapping

from easm_ryu.cluster.messages import Setting

MAX_ENTRIES = 32_768
PAUSE = "pause"


def drain_key(controller: str) -> str:
    return f"drain/{controller}"


def pin_key(dpid: int) -> str:
    return f"pin/{dpid}"


class OperatorSettings:
    def __init__(self) -> None:
        self.entries: dict[str, Setting] = {}
        self.revision = 0  # counts changes, for whoever stores them

    @property
    def paused(self) -> bool:
        return self._value(PAUSE) is not None

    def drained(self, controller: str) -> bool:
        return self._value(drain_key(controller)) is not None

    def pin(self, dpid: int) -> str | None:
        return self._value(pin_key(dpid))

    def pinned(self) -> set[int]:
        pins = (key.removeprefix("pin/") for key, entry in self.entries.items() if entry.value)
        return {int(dpid) for dpid in pins if dpid.isdecimal()}

    def draft(self, key: str, value: str | None, author: str, time: float) -> Setting:
        """An entry that beats the present one, even if the author's clock is behind."""
        floor = self.entries[key].version + 1 if key in self.entries else 0
        return Setting(max(floor, int(time * 1000)), author, value)

    def merge(self, entries: Mapping[str, Setting]) -> dict[str, Setting]:
        """Returns the entries that were news."""
        news = {}
        for key, entry in entries.items():
            known = self.entries.get(key)
            if known is None and len(self.entries) >= MAX_ENTRIES:
                continue
            if known is None or (entry.version, entry.author) > (known.version, known.author):
                self.entries[key] = news[key] = entry
                self.revision += 1
        return news

    def _value(self, key: str) -> str | None:
        entry = self.entries.get(key)
        return entry.value if entry else None
