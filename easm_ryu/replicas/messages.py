"""What the copies of users' apps need their controllers to tell each other.

Class names and field order are the wire format: add fields at the end, with a default.
"""

from dataclasses import dataclass

from easm_ryu import openflow

_PORT_BYTES = 64


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(f"not {what}")


@dataclass(frozen=True, slots=True)
class Joined:
    """The sender runs replicas. What it knows follows, up to `CaughtUp`."""

    run: str


@dataclass(frozen=True, slots=True)
class CaughtUp:
    pass


# Switches


@dataclass(frozen=True, slots=True)
class Description:
    """A switch as its master sees it, for a controller that it is not connected to."""

    dpid: int
    features: bytes
    ports: bytes

    def __post_init__(self) -> None:
        _require(openflow.is_one(openflow.Type.FEATURES_REPLY, self.features), "a features reply")
        _require(len(self.ports) % _PORT_BYTES == 0, "a list of ports")


@dataclass(frozen=True, slots=True)
class Reconnect:
    """What the apps wrote to the switch more than `age_s` ago may be gone."""

    dpid: int
    age_s: float


# Lessons


@dataclass(frozen=True, slots=True)
class Lesson:
    """A Packet-In that every copy sees."""

    dpid: int
    packet_in: bytes
    origin: str  # the run of the controller that read it

    def __post_init__(self) -> None:
        _require(openflow.is_one(openflow.Type.PACKET_IN, self.packet_in), "a Packet-In")


@dataclass(frozen=True, slots=True)
class Lessons:
    lessons: tuple[Lesson, ...]
    serial: int = 0  # unless 0, the sender waits for `Learnt`


@dataclass(frozen=True, slots=True)
class Learnt:
    serial: int


# Writes and reads that every copy makes


@dataclass(frozen=True, slots=True)
class Written:
    """The digests of common writes that a master has sent to its switch."""

    dpid: int
    author: str  # a run
    serial: int
    digests: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Polled:
    """A switch's answer to a poll by its master's copy."""

    dpid: int
    request: bytes
    answer: bytes

    def __post_init__(self) -> None:
        _require(openflow.is_whole(self.answer), "whole OpenFlow messages")


# Changes over REST


@dataclass(frozen=True, slots=True)
class Claim:
    stamp: int


@dataclass(frozen=True, slots=True)
class Grant:
    stamp: int


@dataclass(frozen=True, slots=True)
class Change:
    """An HTTP request that a copy has carried out. Changes are ordered by (index, author)."""

    index: int
    author: str  # a run
    environ: dict[bytes, bytes]
    body: bytes
    answers: dict[bytes, tuple[bytes, ...]]

    def __post_init__(self) -> None:
        answers = (answer for series in self.answers.values() for answer in series)
        _require(all(map(openflow.is_whole, answers)), "whole OpenFlow messages")


@dataclass(frozen=True, slots=True)
class Changed:
    """The sender's copy has carried out that change of the receiver's."""

    index: int


Message = (
    Joined
    | CaughtUp
    | Description
    | Reconnect
    | Lessons
    | Learnt
    | Written
    | Polled
    | Claim
    | Grant
    | Change
    | Changed
)
