"""Puts the changes that reach any copy over REST in one order, and keeps them for late copies.

A copy makes a change only in its turn, which every other copy must grant: Ricart and Agrawala's
mutual exclusion. Each controller passes a change on when it first sees it, so on every link a
change comes before those that followed it, even if its author dies.
"""

import logging
from collections.abc import Iterable

from easm_ryu.replicas.group import Copy, Group
from easm_ryu.replicas.messages import Change, Claim, Grant

MAX_CHANGES = 10_000
MAX_BYTES = 16 << 20

log = logging.getLogger("easm.replicas")


class ChangeLog:
    def __init__(self, group: Group, copy: Copy) -> None:
        self.discarded = 0  # the oldest changes, for want of room
        self._group, self._copy = group, copy
        self._changes: dict[tuple[int, str], Change] = {}
        self._bytes = 0
        self._discarded_up_to = self._latest = (0, "")
        self.has_begun = False  # the change of this turn; until then a new peer must grant it too
        self._is_repeating = False
        self._clock = 0
        self._stamp: int | None = None  # of our claim
        self._awaited: set[str] = set()
        self._deferred: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._changes)

    @property
    def has_turn(self) -> bool:
        return self._stamp is not None and not any(map(self._group.is_live, self._awaited))

    def claim(self) -> None:
        self._stamp = self._clock = self._clock + 1
        self._awaited = set(self._group.peers)
        self._group.broadcast(Claim(self._stamp))

    def commit(
        self, environ: dict[bytes, bytes], body: bytes, answers: dict[bytes, tuple[bytes, ...]]
    ) -> int:
        """Records the change that this copy has made in its turn, and returns its index."""
        change = Change(self._latest[0] + 1, self._group.run, environ, body, answers)
        self._store(change)
        self._group.broadcast(change)
        return change.index

    def release(self) -> None:
        self._stamp, self.has_begun, deferred, self._deferred = None, False, self._deferred, {}
        for peer, stamp in deferred.items():
            self._group.send(peer, Grant(stamp))

    def history(self) -> Iterable[Change]:
        return (self._changes[key] for key in sorted(self._changes))

    def start_repeating(self) -> None:
        self._is_repeating = True
        if self._changes and (missing := min(self._changes)[0] - 1):
            log.warning(
                "the first %d REST changes are no longer kept, so this copy lacks them", missing
            )
        for change in self.history():
            self._copy.repeat(change)

    def on_joined(self, peer: str) -> None:
        if self._stamp is not None and not self.has_begun:
            self._awaited.add(peer)
            self._group.send(peer, Claim(self._stamp))

    def on_peer_lost(self, peer: str) -> None:
        self._awaited.discard(peer)
        self._deferred.pop(peer, None)

    def on_claim(self, peer: str, claim: Claim) -> None:
        self._clock = max(self._clock, claim.stamp)
        theirs = (claim.stamp, self._group.peers[peer])
        if self._stamp is not None and (self.has_turn or (self._stamp, self._group.run) < theirs):
            self._deferred[peer] = claim.stamp
        else:
            self._group.send(peer, Grant(claim.stamp))

    def on_grant(self, peer: str, grant: Grant) -> None:
        if grant.stamp == self._stamp:
            self._awaited.discard(peer)

    def on_change(self, peer: str, change: Change) -> None:
        key = (change.index, change.author)
        if key in self._changes or key <= self._discarded_up_to:
            return
        if self._is_repeating and change.index <= self._latest[0]:
            log.warning(
                "REST change %d was made out of this controller's reach, while others were made "
                "here, so the copies may differ; restart the controllers one at a time",
                change.index,
            )
        self._store(change)
        self._group.broadcast(change, but=peer)
        if self._is_repeating:
            self._copy.repeat(change)

    def _store(self, change: Change) -> None:
        self._changes[change.index, change.author] = change
        self._latest = max(self._latest, (change.index, change.author))
        self._bytes += _size(change)
        while len(self._changes) > MAX_CHANGES or self._bytes > MAX_BYTES:
            oldest = next(iter(self._changes))
            self._discarded_up_to = max(self._discarded_up_to, oldest)
            self._bytes -= _size(self._changes.pop(oldest))
            self.discarded += 1
            if self.discarded == 1:
                log.warning("the log of REST changes is full; a copy that starts lacks the oldest")


def _size(change: Change) -> int:
    texts = (*change.environ, *change.environ.values(), change.body, *change.answers)
    answers = (answer for series in change.answers.values() for answer in series)
    return sum(map(len, texts)) + sum(map(len, answers))
