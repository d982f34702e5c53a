"""For a rolling upgrade: passes lessons and REST changes to and from copies that have no log.

Those are of release 0.2. They serve the switches, and this copy stands by, until the last stops.
Class names and field order are that release's wire format.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from easm_ryu import openflow
from easm_ryu.bounded import BoundedMap
from easm_ryu.cluster.view import View
from easm_ryu.replicas import sources
from easm_ryu.replicas.batches import batches
from easm_ryu.replicas.log import MAX_CHANGES, Log
from easm_ryu.replicas.messages import NOBODY, Entry, Request, require
from easm_ryu.replicas.source_table import MAX_SOURCES


@dataclass(frozen=True, slots=True)
class Joined:
    run: str


@dataclass(frozen=True, slots=True)
class CaughtUp:
    pass


@dataclass(frozen=True, slots=True)
class Lesson:
    dpid: int
    packet_in: bytes
    origin: str

    def __post_init__(self) -> None:
        require(openflow.is_one(openflow.Type.PACKET_IN, self.packet_in), "a Packet-In")


@dataclass(frozen=True, slots=True)
class Lessons:
    lessons: tuple[Lesson, ...]
    serial: int = 0  # unless 0, the sender waits for `Learnt`


@dataclass(frozen=True, slots=True)
class Learnt:
    serial: int


@dataclass(frozen=True, slots=True)
class Claim:
    stamp: int


@dataclass(frozen=True, slots=True)
class Grant:
    stamp: int


@dataclass(frozen=True, slots=True)
class Change:
    index: int
    author: str
    environ: dict[bytes, bytes]
    body: bytes
    answers: dict[bytes, tuple[bytes, ...]]

    def __post_init__(self) -> None:
        Request(self.environ, self.body, self.answers)


Message = Joined | CaughtUp | Lessons | Learnt | Claim | Grant | Change
_THEIRS = "0.2 "  # begins the proposer of an entry that came from such a copy
_OURS = "log "  # begins the author of a change that went to one


class Bridge:
    def __init__(
        self, view: View, run: str, replicated: Log, send: Callable[[str, object], None]
    ) -> None:
        self.peers: set[str] = set()
        self._view, self._run, self._log, self._send = view, run, replicated, send
        # Those that are not yet in the log, and those that are: each is passed round many times.
        self._changes: BoundedMap[tuple[int, str], Change] = BoundedMap(2 * MAX_CHANGES)
        self._known: BoundedMap[tuple[int, str], None] = BoundedMap(2 * MAX_CHANGES)
        self._serial = 0
        self._lessons: deque[Lesson] = deque(maxlen=2 * MAX_SOURCES)
        self._joined_at = float("-inf")

    @property
    def is_standing_by(self) -> bool:
        view = self._view
        return any(peer in view.live and not view.is_emptying(peer) for peer in self.peers)

    def masters(self, dpid: int) -> bool:
        return self._view.owners.get(dpid) in self.peers

    def on_message(self, peer: str, message: Message, published: int) -> None:
        """`published` is 0 unless this copy leads."""
        if isinstance(message, Joined):
            self.peers.add(peer)
            self._joined_at = self._view.now
            self._send(peer, Joined(self._run))
            index = 0
            while index < published:
                entries, index = self._log.after(index, published)
                self._pass_on(entries, [peer])
            self._send(peer, CaughtUp())
        elif isinstance(message, Lessons):
            self._lessons += message.lessons
            if message.serial:
                self._send(peer, Learnt(message.serial))
        elif isinstance(message, Claim):
            self._send(peer, Grant(message.stamp))
        elif isinstance(message, Change):
            key = (message.index, message.author)
            if key not in self._known and not message.author.startswith(_OURS):
                self._changes.put(key, message)
                self._known.put(key, None)

    def on_logged(self, entry: Entry) -> None:
        if entry.request and entry.proposer.startswith(_THEIRS):
            self._changes.pop(_key(entry), None)
            self._known.put(_key(entry), None)

    def on_published(self, entries: Iterable[Entry]) -> None:
        self._pass_on((e for e in entries if not e.proposer.startswith(_THEIRS)), self.peers)

    def drop_lessons(self) -> None:
        """The leader has them too."""
        self._lessons.clear()

    def take_entries(self) -> list[Entry]:
        """For the leader, once its copy has been shown the switches that they are about."""
        view, entries = self._view, []
        if not (self._changes or self._lessons):
            return []
        is_early = view.now - self._joined_at < view.timing.claim_s
        if is_early and not view.owners.keys() <= self._log.switches.keys():
            return []
        for index, author in sorted(self._changes):
            change = self._changes.pop((index, author))
            request = Request(change.environ, change.body, change.answers)
            entries.append(
                Entry(
                    "change", request=request, proposer=_THEIRS + author, serial=index, actor=NOBODY
                )
            )
        while self._lessons:
            lesson, self._serial = self._lessons.popleft(), self._serial + 1
            sighting = sources.read(lesson.packet_in)
            entry = Entry("lesson", lesson.dpid, (lesson.packet_in,), actor=NOBODY)
            if sighting and sighting.kind is sources.Kind.LINK:
                entry.kind, entry.actor = "link", ""
            entry.proposer, entry.serial = _THEIRS + lesson.origin, self._serial
            entries.append(entry)
        return entries

    def _pass_on(self, entries: Iterable[Entry], peers: Iterable[str]) -> None:
        messages: list[Message] = []
        lessons = []
        for entry in entries:
            if request := entry.request:
                messages.append(
                    Change(*_key(entry), request.environ, request.body, request.answers)
                )
            elif entry.kind in ("lesson", "link"):
                lessons += [Lesson(entry.dpid, data, self._run) for data in entry.messages]
        messages += map(Lessons, batches(lessons, lambda lesson: len(lesson.packet_in)))
        for peer in peers:
            for message in messages:
                self._send(peer, message)


def _key(entry: Entry) -> tuple[int, str]:
    if entry.proposer.startswith(_THEIRS):
        return entry.serial, entry.proposer.removeprefix(_THEIRS)
    return entry.index, _OURS + entry.actor
