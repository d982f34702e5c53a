"""A network's switches and links."""

import re
from collections import deque
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from unicodedata import normalize

from easm_ryu.errors import InputError, suggest

_FULL_DPID = re.compile(r"[0-9a-f]{16}|[0-9a-f]{2}(:[0-9a-f]{2}){7}")


@dataclass(frozen=True)
class Switch:
    dpid: int
    name: str
    lat: float | None = None
    lon: float | None = None


@dataclass(frozen=True)
class Topology:
    name: str
    switches: tuple[Switch, ...]
    links: tuple[tuple[int, int], ...]  # each once, the lower dpid first
    notes: tuple[str, ...] = field(default=(), compare=False)  # what the reader repaired
    given_km: Mapping[tuple[int, int], float] = field(default_factory=dict, hash=False)  # by link
    node_ids: Mapping[str, int] = field(default_factory=dict, compare=False)  # in the file's order

    def resolve(self, name_or_dpid: str | int) -> int:
        """The dpid meant by an exact name, a dpid, or a name in another case."""
        word = str(name_or_dpid)
        if isinstance(name_or_dpid, str) and word in self._by_name:
            return self._by_name[word]
        if (dpid := find_dpid(name_or_dpid, self.names)) is not None:
            return dpid
        alike = self._by_folded_name.get(fold(word), [])
        if len(alike) == 1:
            return alike[0]
        if alike:
            choices = " or ".join(repr(self.names[dpid]) for dpid in alike)
            raise InputError(f"{word!r} could be {choices} in {self.name}; match the letter case")
        raise InputError(f"no switch {word!r} in {self.name}{suggest(word, self._by_name)}")

    def knows(self, word: str) -> bool:
        """Whether `word` is any switch's name or dpid, without the cost of a suggestion."""
        return fold(word) in self._by_folded_name or find_dpid(word, self.names) is not None

    @cached_property
    def names(self) -> dict[int, str]:
        return {switch.dpid: switch.name for switch in self.switches}

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {switch.name: switch.dpid for switch in self.switches}

    @cached_property
    def _by_folded_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for switch in self.switches:
            found.setdefault(fold(switch.name), []).append(switch.dpid)
        return found


def fold(name: str) -> str:
    """A name without the differences that people do not mean: case, spacing, composed accents."""
    return " ".join(normalize("NFKC", name).casefold().split())


def find_dpid(word: str | int, known: Container[int]) -> int | None:
    """The known dpid that `word` is. Sixteen digits may be decimal or hex."""
    readings = (parse_dpid(str(word), is_hex=is_hex) for is_hex in (False, isinstance(word, str)))
    return next((dpid for dpid in readings if dpid is not None and dpid in known), None)


def shows_hex(words: Iterable[str]) -> bool:
    """Whether some word is a full dpid that cannot be decimal, so that none beside it is."""
    return any(map(_is_surely_hex, words))


def could_be_hex(word: str) -> bool:
    return len(word) == 16 and word.isdecimal() and not _is_surely_hex(word)


def _is_surely_hex(word: str) -> bool:
    return bool(_FULL_DPID.fullmatch(word.lower())) and (word[0] == "0" or not word.isdecimal())


def parse_dpid(word: str, *, is_hex: bool = False) -> int | None:
    """The 64-bit number that `word` is, in decimal, in 0x hex or as switches and logs print it.

    Sixteen digits could be one of the decimal dpids that we print, and are unless `is_hex`.
    """
    word = word.strip().lower()
    if _is_surely_hex(word) or (is_hex and _FULL_DPID.fullmatch(word)):
        return int(word.replace(":", ""), 16)
    try:
        dpid = int(word, 16 if word.startswith("0x") else 10)
    except ValueError:
        return None
    return dpid if 0 <= dpid < 2**64 else None


def neighbours(links: Iterable[tuple[int, int]]) -> dict[int, list[int]]:
    adjacent: dict[int, list[int]] = {}
    for a, b in links:
        adjacent.setdefault(a, []).append(b)
        adjacent.setdefault(b, []).append(a)
    return adjacent


def hops_from(site: int, adjacent: Mapping[int, Iterable[int]]) -> dict[int, int]:
    """The paper's h for every switch that `site` reaches: links on the path, plus one."""
    hops = {site: 1}
    frontier = deque([site])
    while frontier:
        here = frontier.popleft()
        for there in adjacent.get(here, ()):
            if there not in hops:
                hops[there] = hops[here] + 1
                frontier.append(there)
    return hops
