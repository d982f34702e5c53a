"""Shows every copy the few Packet-Ins that apps learn from, and leaves the rest to the master's.

The master's copy sees a new source only once the others have it. Otherwise its answer could send
the packet on to a switch whose copy would take the host to be there.
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass

from easm_ryu.cluster.view import View
from easm_ryu.replicas import sources
from easm_ryu.replicas.batches import batches
from easm_ryu.replicas.book import Book
from easm_ryu.replicas.budget import Budget, Purpose
from easm_ryu.replicas.causes import COMMON, Audience, Cause
from easm_ryu.replicas.group import Copy, Group
from easm_ryu.replicas.messages import Learnt, Lesson, Lessons
from easm_ryu.replicas.sources import Kind, Sighting

REFRESH_S = 30.0  # then a known source is shared again, for apps that forget
MAX_DEFERRED = 256  # new sources on one port that wait for its budget
MAX_DEFERRED_PORTS = 64
REPLAY_BATCH = 256


@dataclass
class _Gate:
    """A switch's Packet-Ins from `since` on wait for these peers to have a lesson."""

    serial: int
    since: float
    awaited: set[str]


class Teacher:
    def __init__(self, view: View, group: Group, copy: Copy, book: Book, rate_per_s: float) -> None:
        self.shared: Counter[Purpose] = Counter()
        self.withheld: Counter[Purpose] = Counter()  # for want of budget
        self.teaches_links = self.teaches_sources = False  # to our own copy
        self._view, self._group, self._copy, self._book = view, group, copy, book
        self._budget = Budget(rate_per_s)
        self._gates: dict[int, deque[_Gate]] = {}
        self._deferred: dict[tuple[int, int], dict[Sighting, bytes]] = {}
        self._replay: deque[Lesson] = deque()
        self._replay_due = 0.0  # the next batch, even if the apps are not done with the last
        self._owed = 0  # new lessons that joined the replay; as many leave it, so that it ends
        self._serial = 0

    @property
    def is_replaying(self) -> bool:
        return bool(self._replay)

    def share(self, dpid: int, packet_ins: list[bytes]) -> list[bytes]:
        """Returns those that the master's copy is to answer, which is all but link protocols."""
        now, find = self._view.now, self._book.find
        lessons, work, has_news = [], [], False
        for message in packet_ins:
            sighting = sources.read(message)
            known = sighting and find(dpid, sighting)
            if sighting is None or (
                known and sighting.kind is Kind.DATA and now - known.shared_at < REFRESH_S
            ):
                work.append(message)
                continue
            purpose: Purpose = (
                "link" if sighting.kind is Kind.LINK else "repeat" if known else "new source"
            )
            if lesson := self._admit(purpose, dpid, sighting, message):
                lessons.append(lesson)
                has_news |= purpose == "new source"
            else:
                self.withheld[purpose] += 1
                if purpose == "new source":
                    self._defer(dpid, sighting, message)
            if lesson and purpose == "link":
                self._copy.deliver(dpid, [message], COMMON)
            else:
                work.append(message)
        if lessons:
            self._group.broadcast(
                Lessons(tuple(lessons), self._close_gate(dpid) if has_news else 0)
            )
        return work

    def must_wait(self, dpid: int, arrived_at: float) -> bool:
        gates = self._gates.get(dpid)
        return gates is not None and arrived_at >= gates[0].since

    def on_lessons(self, peer: str, message: Lessons, is_history: bool) -> None:
        now = self._view.now
        for lesson in message.lessons:
            sighting = sources.read(lesson.packet_in)
            if sighting is None or (is_history and self._book.find(lesson.dpid, sighting)):
                continue
            self._book.put(lesson, sighting, now)
            if sighting.kind is Kind.LINK:
                if self.teaches_links:
                    self._copy.deliver(lesson.dpid, [lesson.packet_in], COMMON)
            elif self.teaches_sources and (is_history or self._replay):
                self._replay.append(lesson)
                self._owed += not is_history
            elif self.teaches_sources:
                self._mirror(lesson)
        if message.serial:
            self._group.send(peer, Learnt(message.serial))

    def on_learnt(self, peer: str, serial: int | None) -> None:
        """With no serial, the peer has gone and nothing waits for it."""
        for gates in self._gates.values():
            for gate in gates:
                if serial is None or gate.serial <= serial:
                    gate.awaited.discard(peer)
        self._open_gates()

    def history(self) -> Iterator[Lessons]:
        lessons = [*self._book.links(self._view.now), *self._book.sources()]
        return map(Lessons, batches(lessons, lambda lesson: len(lesson.packet_in)))

    def replay_links(self) -> None:
        self.teaches_links = True
        for lesson in self._book.links(self._view.now):
            self._copy.deliver(lesson.dpid, [lesson.packet_in], COMMON)

    def replay_sources(self) -> None:
        self.teaches_sources = True
        self._replay.extend(self._book.sources())

    def tick(self) -> None:
        self._open_gates()
        count, self._owed = self._owed, 0
        if self._replay and (self._copy.is_idle() or self._view.now > self._replay_due):
            self._replay_due = self._view.now + self._view.timing.hold_s
            count += REPLAY_BATCH
        for _ in range(min(count, len(self._replay))):
            self._mirror(self._replay.popleft())
        for (dpid, port), waiting in list(self._deferred.items()):
            self._share_deferred(dpid, waiting)
            if not waiting:
                del self._deferred[dpid, port]

    def _admit(
        self, purpose: Purpose, dpid: int, sighting: Sighting, message: bytes
    ) -> Lesson | None:
        if not self._budget.spend(purpose, dpid, sighting.in_port, self._view.now):
            return None
        lesson = Lesson(dpid, message, self._group.run)
        self._book.put(lesson, sighting, self._view.now)
        self.shared[purpose] += 1
        return lesson

    def _defer(self, dpid: int, sighting: Sighting, message: bytes) -> None:
        """The master's copy may install rules now, after which the source is not seen again."""
        place = (dpid, sighting.in_port)
        if place in self._deferred or len(self._deferred) < MAX_DEFERRED_PORTS:
            waiting = self._deferred.setdefault(place, {})
            if len(waiting) < MAX_DEFERRED:
                waiting[sighting] = message

    def _share_deferred(self, dpid: int, waiting: dict[Sighting, bytes]) -> None:
        while waiting:
            sighting = next(iter(waiting))
            if not self._book.find(dpid, sighting):
                lesson = self._admit("new source", dpid, sighting, waiting[sighting])
                if lesson is None:
                    return
                self._group.broadcast(Lessons((lesson,)))
            del waiting[sighting]

    def _mirror(self, lesson: Lesson) -> None:
        cause = Cause(Audience.MIRROR, lesson.origin, self._view.now, is_packet_in=True)
        self._copy.deliver(lesson.dpid, [lesson.packet_in], cause)

    def _close_gate(self, dpid: int) -> int:
        view = self._view
        silent_since = view.now - view.timing.wary_s
        awaited = {p for p in self._group.peers if view.linked.get(p, silent_since) > silent_since}
        self._serial += 1
        if awaited:
            self._gates.setdefault(dpid, deque()).append(_Gate(self._serial, view.now, awaited))
        return self._serial

    def _open_gates(self) -> None:
        overdue = self._view.now - self._view.timing.wary_s
        for dpid, gates in list(self._gates.items()):
            while gates and (not gates[0].awaited or gates[0].since < overdue):
                gates.popleft()
            if not gates:
                del self._gates[dpid]
