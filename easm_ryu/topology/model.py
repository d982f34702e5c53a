"""A network's switches and links."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass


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
    notes: tuple[str, ...] = ()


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
