"""What the apps have sent to one switch that the switch has yet to answer or confirm.

If a master fails meanwhile, a read can simply be asked again. A write cannot, so that is when the
apps must be told. A lost Packet-Out is no more than a lost packet, and is not tracked.
"""

from dataclasses import dataclass, field

from easm_ryu.bounded import BoundedMap
from easm_ryu.replicas.causes import Cause

MAX_READS = 16_384  # then the oldest is forgotten
READ_S = 60.0


@dataclass(slots=True)
class Read:
    request: bytes  # as it was sent
    cause: Cause | None  # None for a barrier of our own
    sent_at: float
    via: str | None  # the master that it went to
    writes_before: int
    companion: bytes | None = None
    share: bytes | None = None  # the companion's answer
    parts: list[bytes] = field(default_factory=list)
    size: int = 0  # of all parts so far


@dataclass
class Pending:
    reads: BoundedMap[int, Read] = field(default_factory=lambda: BoundedMap(MAX_READS))  # by xid
    writes: int = 0  # counts them
    confirmed: int = 0
    covered: int = 0  # by a barrier that has been sent
    written_at: float = 0.0  # the oldest that is not confirmed, or a little earlier
    via: dict[str, int] = field(default_factory=dict)  # the last write that each master was given

    def note_write(self, master: str | None, now: float, count: int = 1) -> None:
        if self.writes == self.confirmed:
            self.written_at = now
        self.writes += count
        if master is not None:
            self.via[master] = self.writes

    def note_barrier_reply(self, barrier: Read) -> None:
        if barrier.writes_before > self.confirmed:
            self.confirmed, self.written_at = barrier.writes_before, barrier.sent_at
            self.via = {c: last for c, last in self.via.items() if last > self.confirmed}

    def follow(self, master: str | None, now: float) -> None:
        """What has not been answered by now may have been passed on to this master."""
        if master is not None and self.writes > self.confirmed:
            self.via[master] = self.writes
        for xid, read in list(self.reads.items()):
            read.via = read.via or master
            if now - read.sent_at > READ_S:
                del self.reads[xid]

    @property
    def masters(self) -> set[str]:
        return {*self.via, *(read.via for read in self.reads.values() if read.via)}

    @property
    def is_settled(self) -> bool:
        return not self.reads and self.writes == self.confirmed
