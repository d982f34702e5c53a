"""Why an app is writing, which decides whether the write counts."""

from dataclasses import dataclass, field
from enum import Enum, auto


class Audience(Enum):
    """Which copies saw what led to a write."""

    SOLE = auto()  # this one, or it is the one that acts: its writes count, to any switch
    COMMON = auto()  # all, as with a timer: each copy's writes count for the switches it masters
    MIRROR = auto()  # another copy acts on it, and this one only learns: no write counts


@dataclass
class Transcript:
    """The switches' answers to the reads of one REST change, so that every copy gets the same."""

    answers: dict[bytes, list[bytes]] = field(default_factory=dict)  # by `request_key`, in order
    is_open: bool = True  # a thread that the change started may outlive it


@dataclass(frozen=True, slots=True, eq=False)
class Cause:
    audience: Audience
    origin: str = ""  # for a mirror: the run of the controller that acts
    began_at: float = 0.0
    transcript: Transcript | None = None
    is_packet_in: bool = False
    payer: int | None = None  # the switch whose load the work is, since it moves with that switch


SOLE = Cause(Audience.SOLE)
COMMON = Cause(Audience.COMMON)  # an event that every copy gets
TIMER = Cause(Audience.COMMON)  # a thread of an app's own


def request_key(dpid: int, request: bytes) -> bytes:
    """What two copies' reads have in common when they ask the same: all but the xid."""
    return dpid.to_bytes(8, "big") + request[:4] + request[8:]
