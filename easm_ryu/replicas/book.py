"""The lessons that every controller keeps, to teach a copy that starts late."""

import itertools
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

from easm_ryu.forwarding.network import Network
from easm_ryu.replicas.messages import Lesson
from easm_ryu.replicas.sources import Kind, Sighting

MAX_LESSONS = 16_384
MAX_BYTES = 8 << 20
LINK_S = 15.0  # an older frame of a link protocol says nothing about the link

Place = tuple[int, int]  # a dpid and a port


@dataclass(slots=True)
class Entry:
    lesson: Lesson
    is_link: bool
    order: int  # of the first sighting
    shared_at: float


class Book:
    """One lesson for each source on each port. When it is full, the fullest port's oldest go."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._ports: dict[Place, OrderedDict[bytes, Entry]] = {}
        self._by_mac: dict[bytes, set[tuple[Place, bytes]]] = {}
        self._order = itertools.count()
        self._count = self._bytes = 0

    def __len__(self) -> int:
        return self._count

    def find(self, dpid: int, sighting: Sighting) -> Entry | None:
        entries = self._ports.get((dpid, sighting.in_port))
        return entries.get(sighting.source) if entries else None

    def put(self, lesson: Lesson, sighting: Sighting, now: float) -> None:
        self._bytes += len(lesson.packet_in)
        if entry := self.find(lesson.dpid, sighting):
            self._bytes -= len(entry.lesson.packet_in)
            entry.lesson, entry.shared_at = lesson, now
        else:
            place, is_link = (lesson.dpid, sighting.in_port), sighting.kind is Kind.LINK
            if not is_link:
                self._forget_if_moved(sighting.source[:6], place)
                self._by_mac.setdefault(sighting.source[:6], set()).add((place, sighting.source))
            entries = self._ports.setdefault(place, OrderedDict())
            entries[sighting.source] = Entry(lesson, is_link, next(self._order), now)
            self._count += 1
        while self._count > MAX_LESSONS or self._bytes > MAX_BYTES:
            place = max(self._ports, key=lambda place: len(self._ports[place]))
            # Several, to pay for the search.
            for source in list(self._ports[place])[: 1 + len(self._ports[place]) // 16]:
                self._remove(place, source)

    def forget(self, dpid: int, port: int | None = None) -> None:
        for place in [p for p in self._ports if p[0] == dpid and port in (None, p[1])]:
            for source in list(self._ports[place]):
                self._remove(place, source)

    def links(self, now: float) -> list[Lesson]:
        return [e.lesson for _, e in self._entries() if e.is_link and now - e.shared_at < LINK_S]

    def sources(self) -> list[Lesson]:
        """Hosts at their own ports first, since many apps believe the first sighting."""
        entries = (
            (not self._is_edge(place), entry.order, entry.lesson)
            for place, entry in self._entries()
            if not entry.is_link
        )
        return [lesson for *_, lesson in sorted(entries, key=lambda entry: entry[:2])]

    def _entries(self) -> Iterator[tuple[Place, Entry]]:
        return ((place, e) for place, entries in self._ports.items() for e in entries.values())

    def _is_edge(self, place: Place) -> bool:
        ports = self._network.ports.get(place[0])
        return ports is not None and place[1] in ports.edges

    def _forget_if_moved(self, mac: bytes, place: Place) -> None:
        """So that a host that moves is news at every switch, and again if it moves back."""
        sightings = self._by_mac.get(mac, set())
        if self._is_edge(place) and any(p != place and self._is_edge(p) for p, _ in sightings):
            for old_place, source in list(sightings):
                self._remove(old_place, source)

    def _remove(self, place: Place, source: bytes) -> None:
        entry = self._ports[place].pop(source)
        self._count -= 1
        self._bytes -= len(entry.lesson.packet_in)
        if not self._ports[place]:
            del self._ports[place]
        if not entry.is_link:
            self._by_mac[source[:6]].discard((place, source))
            if not self._by_mac[source[:6]]:
                del self._by_mac[source[:6]]
