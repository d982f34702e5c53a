"""Cables, segments and shortest-path trees, derived from the ports' records.

A segment is a link that is more than a cable: a plain bridge or hub, with any number of our ports
and hosts on it. A bridge sends a host's frames to the port that it last heard the host from. So
each host has one *gateway* to each segment, where its frames go in and frames for it come out.

Every link has a slightly different cost, so that shortest paths are unique. Gateways rest on that,
and so does telling which copy of a flooded frame is on the way to its host.
"""

import hashlib
import heapq
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import combinations, count
from typing import NamedTuple

from easm_ryu.bounded import BoundedMap
from easm_ryu.forwarding.hosts import HostTable
from easm_ryu.forwarding.records import End, Ports

MAX_CACHED_STEPS = 600_000  # about 25 MB

_CABLE_COST = 1 << 48  # more than the tie-breaks of any path
_SEGMENT_COST = 1 << 64  # more than any path of cables: hosts can listen in on a segment

Segment = tuple[End, ...]  # our ports on it, in order


class Step(NamedTuple):
    """One direction of a link."""

    dpid: int
    out_port: int
    next_dpid: int
    next_port: int


class Tree(NamedTuple):
    """The ways to one switch, or to one segment."""

    steps: dict[int, Step]  # towards the root; the nearest switch first
    roots: dict[int, int | None]  # the switch, or each one on the segment with its port there
    gateways: dict[Segment, End]  # each other segment's port that is nearest to the root

    def port_to_root(self, dpid: int) -> int | None:
        return self.steps[dpid].out_port if dpid in self.steps else self.roots.get(dpid)

    def nearer_ends(self, cables: Iterable[tuple[End, End]]) -> list[End]:
        """Of each cable, the end that is nearer to the root."""
        ranks = {dpid: rank for rank, dpid in enumerate((*self.roots, *self.steps))}
        return [min(ends, key=lambda end: (ranks.get(end.dpid, 0), end)) for ends in cables]


class Graph:
    def __init__(self, ports: Mapping[int, Ports], hosts: HostTable) -> None:
        self.cables: list[tuple[End, End]] = []
        self.segments: list[Segment] = []
        self.segment_at: dict[End, Segment] = {}
        self.silent_trunks: list[End] = []  # whatever they lead to does not answer
        self._steps_into: dict[int, list[tuple[Step, int]]] = {}  # each with its tie-break
        self._attachments: dict[int, list[End]] = {}
        self._trees: BoundedMap[int | Segment, Tree] = BoundedMap(
            1 + MAX_CACHED_STEPS // max(1, len(ports))
        )
        for ends in _links(ports):
            if _is_segment(ends, ports, hosts):
                self.segments.append(ends)
                for end in ends:
                    self.segment_at[end] = ends
                    self._attachments.setdefault(end.dpid, []).append(end)
            elif len(ends) == 2:
                self.cables.append((ends[0], ends[1]))
                extra = _tie_break(ends[0]) + _tie_break(ends[1])
                for a, b in (ends, ends[::-1]):
                    step = Step(a.dpid, a.port, b.dpid, b.port)
                    self._steps_into.setdefault(b.dpid, []).append((step, extra))
            else:
                self.silent_trunks += ends

    def cabled_pairs(self) -> set[tuple[int, int]]:
        return {(a.dpid, b.dpid) for a, b in self.cables if a.dpid != b.dpid}

    def bridged_pairs(self) -> set[tuple[int, int]]:
        pairs = (pair for segment in self.segments for pair in combinations(segment, 2))
        return {(a.dpid, b.dpid) for a, b in pairs if a.dpid != b.dpid}

    def tree_to(self, dpid: int, port: int) -> Tree:
        """Rooted at the port's segment if it has one, and otherwise at its switch."""
        root = self.segment_at.get(End(dpid, port), dpid) if self.segments else dpid
        if root not in self._trees:
            self._trees.put(
                root, self._cheapest(root) if self.segments else self._fewest_hops(dpid)
            )
        return self._trees[root]

    def _fewest_hops(self, root: int) -> Tree:
        """Breadth first. Without segments it finds the paths of `_cheapest`, and sooner."""
        steps: dict[int, Step] = {}
        costs, frontier = {root: 0}, [root]
        for dpid in frontier:  # grows on the way
            onward = costs[dpid] + _CABLE_COST
            for step, extra in self._steps_into.get(dpid, ()):
                far = step.dpid
                if far not in costs:
                    frontier.append(far)
                elif costs[far] <= onward + extra:
                    continue
                costs[far], steps[far] = onward + extra, step
        return Tree(steps, {root: None}, {})

    def _cheapest(self, root: int | Segment) -> Tree:
        """Dijkstra's algorithm, in which a segment is a node like a switch."""
        tree, order = Tree({}, {}, {}), count()
        queue: list[tuple[int, int, int | Segment, Step | End | None]] = [(0, -1, root, None)]
        reached: set[int | Segment] = set()

        def offer(cost: int, node: int | Segment, way: Step | End) -> None:
            if node not in reached:
                heapq.heappush(queue, (cost, next(order), node, way))

        while queue:
            cost, _, node, way = heapq.heappop(queue)
            if node in reached:
                continue
            reached.add(node)
            if isinstance(node, int):
                if isinstance(way, Step):
                    tree.steps[node] = way
                else:
                    tree.roots[node] = way.port if way else None
                for step, extra in self._steps_into.get(node, ()):
                    offer(cost + _CABLE_COST + extra, step.dpid, step)
                for end in self._attachments.get(node, ()):
                    offer(cost + _SEGMENT_COST + _tie_break(end), self.segment_at[end], end)
                continue
            if isinstance(way, End):
                tree.gateways[node] = way
            for end in node:
                back = Step(end.dpid, end.port, way.dpid, way.port) if isinstance(way, End) else end
                offer(cost + _SEGMENT_COST + _tie_break(end), end.dpid, back)
        return tree


@lru_cache(maxsize=65_536)  # the graph is built anew after every change
def _tie_break(end: End) -> int:
    """The same on every controller."""
    return int.from_bytes(hashlib.blake2b(b"%d:%d" % end, digest_size=4).digest(), "big")


def _links(ports: Mapping[int, Ports]) -> Iterator[Segment]:
    """Trunks are joined once each has heard the other, which a replayed probe cannot fake."""
    heard = {
        End(dpid, port): record.heard_at(port)
        for dpid, record in sorted(ports.items())
        for port in record.trunks
    }
    placed: set[End] = set()
    for first in heard:
        if first not in placed:
            placed.add(first)
            ends = [first]
            for end in ends:  # grows on the way
                for far in heard[end]:
                    if far not in placed and end in heard.get(far, ()):
                        placed.add(far)
                        ends.append(far)
            yield tuple(sorted(ends))


def _is_segment(ends: Segment, ports: Mapping[int, Ports], hosts: HostTable) -> bool:
    """A bridge that passes direct probes looks like a cable until a host speaks on it."""
    for dpid, port in ends:
        if port in ports[dpid].shared:
            return True
        for mac in hosts.macs_on(dpid, port):
            if all(mac not in ports[end.dpid].addresses for end in ends):
                return True
    return False
