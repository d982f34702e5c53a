"""A controller's standing at one switch, and the table of how it changes.

The rules:

- The switch is the authority. Nobody is master until a role reply says so.
- A master writes only in MASTER and OFFERING. From its barrier on, writes wait or follow the move.
- A target claims only on Release, which the source sends only after the barrier's reply.
- Until Release the source may call the move off. After it, only the switch can say how it ended;
  if the source is then still master, it fences the target's claim out with a later term.
- A master that steps down on a peer's word asks the switch, so that an older reply, which may
  still be on its way and still say MASTER, counts for nothing.
- Every phase that waits on a peer has a timeout. A pair that is not in the table changes nothing.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from easm_ryu.cluster.messages import Move

NO_WITNESS, TELLS_SLAVES = "no witness", "tells slaves"


class Phase(Enum):
    __hash__ = object.__hash__  # Enum's own is in Python, and each write looks a phase up

    JOINING = auto()  # connected as EQUAL: Packet-Ins are duplicates
    SLAVE = auto()
    EXPECTING = auto()  # target: has accepted
    CLAIMING = auto()  # has requested MASTER
    MASTER = auto()
    OFFERING = auto()  # source: waits for the target's answer
    FLUSHING = auto()  # source: waits for the barrier's reply
    RELEASED = auto()  # source: waits for the target's announcement
    DOUBTING = auto()  # source: has asked the switch how the move ended
    FENCING = auto()  # source: outbids a claim that may still be on its way
    ADRIFT = auto()  # the switch does not answer; has asked it for our role


class Trigger(Enum):
    IS_EQUAL = auto()  # the three role replies
    IS_SLAVE = auto()
    IS_MASTER = auto()
    STALE = auto()
    FLUSHED = auto()
    SILENT = auto()
    TIMEOUT = auto()
    PARTNER_LOST = auto()
    MIGRATE = auto()
    ADOPT = auto()
    OFFER = auto()
    ACCEPT = auto()
    REFUSE = auto()
    RELEASE = auto()
    CANCEL = auto()
    ANNOUNCED = auto()


class Step(Enum):
    ASK = auto()  # role NOCHANGE
    YIELD = auto()  # role SLAVE
    CLAIM = auto()  # role MASTER, with the agreed id
    FENCE = auto()  # role MASTER, a term past the agreed id
    BARRIER = auto()
    OFFER = auto()  # the five messages to the partner
    ACCEPT = auto()
    REFUSE = auto()
    RELEASE = auto()
    CANCEL = auto()
    COMPLETED = auto()  # the records of how a move ended
    REFUSED = auto()
    ABORTED = auto()
    JUDGE = auto()  # completed if the switch shows the agreed id, otherwise aborted


P, T, S = Phase, Trigger, Step

TABLE: dict[tuple[Phase, Trigger], tuple[Phase, tuple[Step, ...]]] = {
    (P.JOINING, T.IS_EQUAL): (P.JOINING, (S.YIELD,)),
    (P.JOINING, T.IS_MASTER): (P.JOINING, (S.YIELD,)),
    (P.JOINING, T.STALE): (P.JOINING, (S.ASK,)),
    (P.JOINING, T.IS_SLAVE): (P.SLAVE, ()),
    (P.SLAVE, T.OFFER): (P.EXPECTING, (S.ACCEPT,)),
    (P.SLAVE, T.ADOPT): (P.CLAIMING, (S.CLAIM,)),
    (P.SLAVE, T.IS_MASTER): (P.MASTER, ()),
    (P.SLAVE, T.SILENT): (P.ADRIFT, (S.ASK,)),
    (P.EXPECTING, T.RELEASE): (P.CLAIMING, (S.CLAIM,)),
    (P.EXPECTING, T.CANCEL): (P.SLAVE, ()),
    (P.EXPECTING, T.PARTNER_LOST): (P.SLAVE, ()),
    (P.EXPECTING, T.TIMEOUT): (P.SLAVE, (S.REFUSE,)),
    (P.EXPECTING, T.SILENT): (P.ADRIFT, (S.REFUSE, S.ASK)),
    (P.CLAIMING, T.IS_MASTER): (P.MASTER, ()),
    (P.CLAIMING, T.IS_SLAVE): (P.SLAVE, (S.REFUSE,)),
    (P.CLAIMING, T.STALE): (P.SLAVE, (S.REFUSE, S.ASK)),
    (P.CLAIMING, T.TIMEOUT): (P.ADRIFT, (S.REFUSE, S.ASK)),
    (P.CLAIMING, T.SILENT): (P.ADRIFT, (S.REFUSE, S.ASK)),
    (P.MASTER, T.MIGRATE): (P.OFFERING, (S.OFFER,)),
    (P.MASTER, T.STALE): (P.MASTER, (S.ASK,)),
    (P.MASTER, T.IS_SLAVE): (P.SLAVE, ()),
    (P.MASTER, T.SILENT): (P.ADRIFT, (S.ASK,)),
    (P.OFFERING, T.ACCEPT): (P.FLUSHING, (S.BARRIER,)),
    (P.OFFERING, T.REFUSE): (P.MASTER, (S.REFUSED,)),
    (P.OFFERING, T.TIMEOUT): (P.MASTER, (S.CANCEL, S.ABORTED)),
    (P.OFFERING, T.PARTNER_LOST): (P.MASTER, (S.ABORTED,)),
    (P.OFFERING, T.IS_SLAVE): (P.SLAVE, (S.CANCEL, S.ABORTED)),
    (P.OFFERING, T.SILENT): (P.ADRIFT, (S.CANCEL, S.ABORTED, S.ASK)),
    (P.FLUSHING, T.FLUSHED): (P.RELEASED, (S.RELEASE,)),
    (P.FLUSHING, T.REFUSE): (P.MASTER, (S.REFUSED,)),
    (P.FLUSHING, T.TIMEOUT): (P.MASTER, (S.CANCEL, S.ABORTED)),
    (P.FLUSHING, T.PARTNER_LOST): (P.MASTER, (S.ABORTED,)),
    (P.FLUSHING, T.IS_SLAVE): (P.SLAVE, (S.CANCEL, S.ABORTED)),
    (P.FLUSHING, T.SILENT): (P.ADRIFT, (S.CANCEL, S.ABORTED, S.ASK)),
    (P.RELEASED, T.ANNOUNCED): (P.SLAVE, (S.COMPLETED, S.ASK)),
    (P.RELEASED, T.REFUSE): (P.DOUBTING, (S.ASK,)),
    (P.RELEASED, T.TIMEOUT): (P.DOUBTING, (S.ASK,)),
    (P.RELEASED, T.PARTNER_LOST): (P.DOUBTING, (S.ASK,)),
    (P.DOUBTING, T.ANNOUNCED): (P.SLAVE, (S.COMPLETED, S.ASK)),
    (P.DOUBTING, T.IS_SLAVE): (P.SLAVE, (S.JUDGE,)),
    (P.DOUBTING, T.IS_MASTER): (P.FENCING, (S.FENCE, S.ABORTED)),
    (P.DOUBTING, T.TIMEOUT): (P.ADRIFT, (S.ABORTED, S.ASK)),
    (P.FENCING, T.IS_MASTER): (P.MASTER, ()),
    (P.FENCING, T.IS_SLAVE): (P.SLAVE, ()),
    (P.FENCING, T.STALE): (P.SLAVE, (S.ASK,)),
    (P.FENCING, T.TIMEOUT): (P.ADRIFT, (S.ASK,)),
    (P.ADRIFT, T.IS_MASTER): (P.MASTER, ()),
    (P.ADRIFT, T.IS_SLAVE): (P.SLAVE, ()),
}

WRITING = frozenset({P.MASTER, P.OFFERING})
BEATING = WRITING | {P.FLUSHING}
OWNING = BEATING | {P.RELEASED, P.DOUBTING, P.FENCING}  # peers are told that we are master
HOLDING = frozenset({P.EXPECTING, P.CLAIMING, P.FLUSHING, P.DOUBTING, P.FENCING})
UNUSABLE = frozenset({P.JOINING, P.ADRIFT})  # peers are told that we have no connection


@dataclass
class Handoff:
    """The move that a seat is part of, as its source, its target or an orphan's adopter."""

    move: Move
    generation: int
    started_at: float
    partner: str | None
    homing: bool
    state: bytes | None = None
    switch_is_new: bool = False
    detail: str = ""  # the first thing that went wrong


class Quirk(NamedTuple):
    reason: str
    expires_at: float


@dataclass
class Seat:
    dpid: int
    connected_at: float
    phase: Phase = Phase.JOINING
    handoff: Handoff | None = None
    homing: bool = True  # nobody chose this master, so a nearer controller may have the switch

    generation: int = 0  # as the switch last reported it
    changed_at: float = float("-inf")  # when we saw that change
    yields: int = 0  # SLAVE requests made
    xid: int = 0  # of the latest request
    awaited: int | None = None  # replies to earlier requests are history, not triggers
    barrier: int | None = None
    asked_at: float = float("-inf")  # when the latest role request left
    unanswered: list[tuple[int, float]] = field(default_factory=list)  # xids, and when each left
    round_trip_s: float = 0.0  # of the latest that was answered
    fresh_until: float = float("-inf")  # after which the latest one's reply is old news
    role_xid: int = 0
    beat: int = 0  # the latest that we sent
    adoptions: int = 0  # ordered lately
    adoptable_at: float = float("-inf")

    # For switches that differ from Open vSwitch; see `quirks`.
    found: dict[str, Quirk] = field(default_factory=dict)  # by us, and so reported to the peers
    quirks: dict[str, float] = field(default_factory=dict)  # found by anyone, and when they expire
    twin: str = ""
    granted: int = 0  # the id in the latest role request that the switch has accepted
    requested: int | None = None  # the id in the latest role request, unless that only asks
    claimed: int | None = None  # the id in our latest request for MASTER
    rival: int | None = None  # a peer's later claim, as we knew it when the latest request left
    behind: tuple[int, float] | None = None  # a peer's id that the switch has not shown, and since
    refusals: int = 0
    demotions: int = 0
    slave_since: float = float("inf")

    @property
    def is_blind(self) -> bool:
        """The switch does not show who claimed it last, so it is no witness."""
        return NO_WITNESS in self.quirks
