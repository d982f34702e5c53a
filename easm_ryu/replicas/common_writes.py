"""The writes that every copy makes, as timers and connection handlers do. The master's count.

The copies make them at slightly different times, so a change of master could fall between them and
let through both or neither. Each master therefore announces the digests of what it has sent. The
other copies strike those from what they skipped, and a new master first sends what is left of the
last `step_s`. Such a write may be older than one that was struck, and undo it, as when the copies
passed through different states on their way to the same one. The later one is then sent again. So
is a later write with any other cause, such as the rule for a host that the copy has learnt since.

After a failover the old master's last announcement may be missing. A Packet-Out that it may have
sent is then dropped. A rule is sent, since writing it twice is harmless and losing it is not.
"""

import hashlib
import itertools
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from easm_ryu import openflow
from easm_ryu.cluster.node import Node
from easm_ryu.cluster.seat import HOLDING, WRITING, Phase
from easm_ryu.openflow import Type
from easm_ryu.replicas.causes import Audience, Cause
from easm_ryu.replicas.group import Group
from easm_ryu.replicas.messages import Written
from easm_ryu.replicas.overwrites import Overwrites

MAX_BYTES = 32 << 20
MAX_DIGESTS = 32_768  # in one announcement
_OVERHEAD_BYTES = 192  # charged for each write, so that the limit also bounds their number
_NEVER = float("-inf")
_PACKET_OUT = bytes([Type.PACKET_OUT])
_UNDOABLE = frozenset({Type.FLOW_MOD, Type.GROUP_MOD, Type.METER_MOD, Type.PORT_MOD})


class _Write(NamedTuple):
    made_at: float
    digest: bytes  # its type, then its hash; empty for a read, which only waits its turn
    message: bytes
    cause: Cause
    is_struck: bool = False  # a master has sent it

    @property
    def may_undo(self) -> bool:
        return not self.is_struck and self.message[1] in _UNDOABLE


@dataclass
class _Log:
    skipped: list[_Write] = field(default_factory=list)
    heard: dict[bytes, deque[float]] = field(default_factory=dict)  # not yet made here, and when
    announcements: dict[tuple[str, int], tuple[float, Written]] = field(default_factory=dict)
    overwrites: Overwrites = field(default_factory=Overwrites)  # ours, while this copy may lag
    may_undo: bool = False  # whether any of `skipped` may
    undecided_since: float | None = None  # whether this copy's writes will count
    taken_at: float = _NEVER  # when they last began to
    had_master: bool = False
    rules_from: float = _NEVER  # earlier ones are not to be sent
    packets_from: float = _NEVER


class CommonWrites:
    def __init__(
        self,
        node: Node,
        group: Group,
        send: Callable[[int, bytes, Cause], None],
        skip: Callable[[int, bytes], None],
    ) -> None:
        self._node, self._view, self._group = node, node.view, group
        self._send, self._skip = send, skip
        self._logs: dict[int, _Log] = {}
        self._busy: set[int] = set()  # the logs that hold something
        self._unannounced: dict[int, list[bytes]] = {}
        self._ready_since = _NEVER
        self._serial = self._bytes = 0

    def on_ready(self) -> None:
        """What this copy wrote while it was learning must not undo what the others have built."""
        self._ready_since = self._view.now

    def forget(self, dpid: int) -> None:
        """The switch may have lost its rules, but a packet that has been sent stays sent."""
        if log := self._logs.get(dpid):
            self._keep(log, [])
            log.heard = {d: times for d, times in log.heard.items() if d[0] == Type.PACKET_OUT}
            for key, (at, written) in log.announcements.items():
                log.announcements[key] = (at, _without_rules(written))
            log.undecided_since, log.had_master, log.rules_from = None, False, _NEVER
            self._busy.add(dpid)

    def write(self, dpid: int, message: bytes, cause: Cause) -> None:
        now, log = self._view.now, self._log(dpid)
        if message[1] in openflow.READS:
            if log.undecided_since is None or not log.skipped:
                self._send(dpid, message, cause)
                return
            write = _Write(now, b"", message, cause)
        else:
            blank = openflow.with_request_xid(message, 0)
            digest = message[1:2] + hashlib.blake2b(blank, digest_size=8).digest()
            write = _Write(now, digest, message, cause)
            if log.heard.get(digest):
                log.heard[digest].popleft()
                write = write._replace(is_struck=True)
            if self._is_writing(dpid) and _is_needed(write, log):
                self._apply(dpid, log, write)
                self._forget_overwrites(log)
                return
            self._skip(dpid, message)
            if write.is_struck and not log.skipped:
                return
        if self._bytes < MAX_BYTES:
            self._append(dpid, log, write)
        elif not write.digest:
            self._send(dpid, message, cause)
        elif log.undecided_since is not None and not write.is_struck:
            self._node.writes.dropped["queue full"] += 1

    def may_undo(self, dpid: int) -> bool:
        """Whether a write that is made now could be undone if this copy became master."""
        return dpid in self._logs and self._logs[dpid].may_undo

    def on_other_write(self, dpid: int, message: bytes, cause: Cause) -> None:
        """One that is not common. It counts as struck: the copy that acts on its cause sends it."""
        log = self._logs.get(dpid)
        if log is None or message[1] not in _UNDOABLE:
            return
        # If this copy lags, what it has sent since the handoff came after the other copy's write.
        is_late = cause.audience is Audience.MIRROR and cause.began_at <= log.taken_at
        if not (log.may_undo or is_late):
            return
        write = _Write(self._view.now, message[1:2], message, cause, is_struck=True)
        if log.may_undo and self._bytes < MAX_BYTES // 2:  # the rest is for common writes
            self._append(dpid, log, write)
        elif is_late and self._is_writing(dpid) and _is_needed(write, log):
            self._apply(dpid, log, write)

    def announce(self) -> None:
        """Call before the node's own messages go, so that no Release overtakes this."""
        for dpid, digests in self._unannounced.items():
            for start in range(0, len(digests), MAX_DIGESTS):
                self._serial += 1
                some = tuple(digests[start : start + MAX_DIGESTS])
                written = Written(dpid, self._group.run, self._serial, some)
                self._remember(written)
                self._group.broadcast(written)
        self._unannounced.clear()

    def on_written(self, written: Written) -> None:
        log = self._log(written.dpid)
        if not self._remember(written):
            return
        positions: dict[bytes, deque[int]] = {}
        for position, write in enumerate(log.skipped):
            if not write.is_struck:
                positions.setdefault(write.digest, deque()).append(position)
        for digest in filter(None, written.digests):
            if positions.get(digest):
                position = positions[digest].popleft()
                log.skipped[position] = log.skipped[position]._replace(is_struck=True)
            else:
                log.heard.setdefault(digest, deque()).append(self._view.now)
        self._keep(log, log.skipped)

    def on_joined(self, peer: str) -> None:
        """Of another's rules it hears nothing, since it would miss the word that they were lost."""
        for dpid in self._busy:
            for _, written in self._logs[dpid].announcements.values():
                is_ours = written.author == self._group.run
                self._group.send(peer, written if is_ours else _without_rules(written))

    def on_switch_change(self, dpid: int) -> None:
        if dpid in self._logs or dpid in self._view.owners:
            self._log(dpid)
        seat = self._node.mastership.seats.get(dpid)
        handoff = seat.handoff if seat and seat.phase is Phase.FLUSHING else None
        if handoff and handoff.move.target in self._group.peers and dpid in self._logs:
            # An earlier master's may be slow to reach the next one, or have missed it.
            for _, written in self._logs[dpid].announcements.values():
                self._group.send(handoff.move.target, written)

    def tick(self) -> None:
        now, timing = self._view.now, self._view.timing
        # A master may be silent for `failure_s` before we know, and may lag us by `step_s`.
        recent = now - 2 * timing.step_s - timing.failure_s
        for dpid in list(self._busy):
            log = self._log(dpid)
            oldest = recent if log.undecided_since is None else now - timing.hold_s
            if log.skipped and log.skipped[0].made_at < oldest:
                self._send_reads(dpid, [w for w in log.skipped if w.made_at < oldest])
                self._keep(log, [w for w in log.skipped if w.made_at >= oldest])
                self._node.writes.dropped["no master"] += log.undecided_since is not None
            log.announcements = {k: a for k, a in log.announcements.items() if a[0] >= recent}
            for digest, times in list(log.heard.items()):
                while times and times[0] < now - timing.step_s:
                    times.popleft()
                if not times:
                    del log.heard[digest]
            self._forget_overwrites(log)
            if not (log.skipped or log.heard or log.announcements):
                self._busy.discard(dpid)
                if not self._view.connected(dpid) and now > log.packets_from:
                    del self._logs[dpid]

    def _is_writing(self, dpid: int) -> bool:
        seat = self._node.mastership.seats.get(dpid)
        return seat is not None and seat.phase in WRITING

    def _log(self, dpid: int) -> _Log:
        """The switch's log, brought up to date with who masters it."""
        view, log = self._view, self._logs.get(dpid) or self._logs.setdefault(dpid, _Log())
        seat, step_s = self._node.mastership.seats.get(dpid), view.timing.step_s
        log.had_master |= dpid in view.owners
        is_orphan = dpid not in view.owners
        if is_orphan and self._node.master_of(dpid):  # alive, but out of our hearing
            # Its copy may have lagged ours when it last showed that it lives.
            log.rules_from = (seat.changed_at if seat else view.now) - step_s
            log.packets_from, is_orphan = view.now + step_s, False
        elif is_orphan and log.had_master and len(view.live) < len(view.members):
            log.packets_from = view.now + step_s
        if seat is not None and (is_orphan or seat.phase in HOLDING):
            if log.undecided_since is None:
                log.undecided_since = view.now - view.timing.failure_s * is_orphan
        elif self._is_writing(dpid):
            since, skipped = log.undecided_since or view.now, log.skipped
            if log.undecided_since is not None:
                log.taken_at = view.now
            log.undecided_since = None
            self._keep(log, [])
            earliest = max(since - step_s, log.rules_from, min(since, self._ready_since))
            for write in skipped:
                if not write.digest or (write.made_at >= earliest and _is_needed(write, log)):
                    self._apply(dpid, log, write)
        elif log.undecided_since is not None:
            log.undecided_since = None
            self._send_reads(dpid, log.skipped)
            self._keep(log, [write for write in log.skipped if write.digest])
        return log

    def _apply(self, dpid: int, log: _Log, write: _Write) -> None:
        # A timer that a stall has made late may have had its packet sent by another master.
        in_doubt_until = max(log.packets_from, self._node.stalled_at + self._view.timing.tick_s)
        if write.message[1] == Type.PACKET_OUT and write.made_at < in_doubt_until:
            return
        if write.digest:
            log.overwrites.add(write.message)
            self._busy.add(dpid)
        if write.digest and not write.is_struck:
            self._unannounced.setdefault(dpid, []).append(write.digest)
        self._send(dpid, write.message, write.cause)

    def _forget_overwrites(self, log: _Log) -> None:
        """They matter while this copy may still make a write that another has already sent."""
        if not log.heard and self._view.now > log.taken_at + self._view.timing.step_s:
            log.overwrites.clear()

    def _append(self, dpid: int, log: _Log, write: _Write) -> None:
        log.skipped.append(write)
        log.may_undo |= write.may_undo
        self._bytes += len(write.message) + _OVERHEAD_BYTES
        self._busy.add(dpid)

    def _send_reads(self, dpid: int, writes: list[_Write]) -> None:
        for write in writes:
            if not write.digest:
                self._send(dpid, write.message, write.cause)

    def _keep(self, log: _Log, skipped: list[_Write]) -> None:
        # A struck write matters only after one that may yet be sent.
        skipped = list(itertools.dropwhile(lambda write: write.is_struck, skipped))
        for writes, sign in ((log.skipped, -1), (skipped, 1)):
            self._bytes += sign * sum(len(write.message) + _OVERHEAD_BYTES for write in writes)
        log.skipped, log.may_undo = skipped, any(write.may_undo for write in skipped)

    def _remember(self, written: Written) -> bool:
        """Returns whether it is news."""
        log, key = self._log(written.dpid), (written.author, written.serial)
        if key in log.announcements:
            return False
        log.announcements[key] = (self._view.now, written)
        self._busy.add(written.dpid)
        return True


def _is_needed(write: _Write, log: _Log) -> bool:
    return not write.is_struck or log.overwrites.overlaps(write.message)


def _without_rules(written: Written) -> Written:
    packets = tuple(digest for digest in written.digests if digest[:1] == _PACKET_OUT)
    return Written(written.dpid, written.author, written.serial, packets)
