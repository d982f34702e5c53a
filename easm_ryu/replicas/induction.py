"""The steps by which a copy that starts is taught what the others know, until it is ready."""

from enum import Enum, auto

from easm_ryu.cluster.view import View
from easm_ryu.replicas import sources
from easm_ryu.replicas.book import Book
from easm_ryu.replicas.changes import ChangeLog
from easm_ryu.replicas.group import Copy
from easm_ryu.replicas.lessons import Teacher
from easm_ryu.replicas.visibility import Visibility

LINK_SETTLE_S = 6.0  # a round of LLDP, and an app's look at the result
PATIENCE_S = 10.0  # for the apps to finish a step; a handler may never return


class Step(Enum):
    PEERS = auto()  # waits for what they know
    NETWORK = auto()
    CHANGES = auto()
    SETTLING = auto()  # follows the link protocols
    SOURCES = auto()
    READY = auto()


class Induction:
    def __init__(
        self,
        view: View,
        copy: Copy,
        book: Book,
        switches: Visibility,
        teacher: Teacher,
        changes: ChangeLog,
        settle_s: float | None,
    ) -> None:
        self.step = Step.PEERS
        self._view, self._copy, self._book, self._switches = view, copy, book, switches
        self._teacher, self._changes, self._settle_s = teacher, changes, settle_s
        self._began_at = view.now
        self._is_late = False  # the others were serving before this copy started
        self._needed_s = 0.0  # by the link protocols that it has seen
        self._joined: set[str] = set()
        self._caught_up: set[str] = set()

    def on_joined(self, peer: str) -> None:
        self._joined.add(peer)
        self._caught_up.discard(peer)
        self._is_late |= self.step is Step.PEERS and peer in self._view.owners.values()

    def on_caught_up(self, peer: str) -> None:
        self._caught_up.add(peer)

    def is_catching_up(self, peer: str) -> bool:
        return peer in self._joined and peer not in self._caught_up and peer in self._view.live

    def advance(self) -> None:
        while self.step is not Step.READY and self._is_done():
            self.step, self._began_at = Step(self.step.value + 1), self._view.now
            if self.step is Step.NETWORK:
                # Together, for the apps that ask for the links when a switch connects.
                self._switches.open()
                self._teacher.replay_links()
            elif self.step is Step.CHANGES:
                self._changes.start_repeating()
            elif self.step is Step.SOURCES:
                self._teacher.replay_sources()

    def _is_done(self) -> bool:
        view, elapsed_s = self._view, self._view.now - self._began_at
        serves = view.me in view.owners.values()  # a switch had nobody else
        if self.step is Step.PEERS:
            if any(map(self.is_catching_up, view.live)):
                return elapsed_s >= PATIENCE_S
            has_all = view.members.keys() <= {view.me, *self._caught_up}
            # A peer's seats come before its word on whether we are late.
            is_first = not self._is_late and view.linked.keys() <= self._caught_up
            is_needed = serves or bool(view.owners and is_first)
            return has_all or is_needed or elapsed_s >= view.timing.settle_s
        if not (self._is_late or len(self._changes)):
            return True
        if self.step is Step.SOURCES and self._teacher.is_replaying:
            self._began_at = view.now
            return False
        if self.step is Step.SETTLING and not serves and elapsed_s < self._link_settle_s():
            return False
        return self._copy.is_idle() or elapsed_s >= PATIENCE_S

    def _link_settle_s(self) -> float:
        if self._settle_s is not None:
            return self._settle_s
        delays = [sources.forward_delay_s(x.packet_in) for x in self._book.links(self._view.now)]
        if delays:
            self._needed_s = max(self._needed_s, LINK_SETTLE_S + 2 * max(delays))
        return self._needed_s
