"""What controllers tell each other about ports and hosts. The higher version of a record wins.

Class names and field order are the wire format: add fields at the end, with a default.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class End:
    dpid: int
    port: int


@dataclass(frozen=True, slots=True)
class Ports:
    """A switch's ports, as its master last saw them."""

    dpid: int
    version: int = field(compare=False)
    edges: tuple[int, ...]  # lead to hosts
    trunks: tuple[int, ...]  # lead to switches, or did since they came up
    pending: tuple[int, ...]  # not yet known to be either
    heard: dict[int, End]  # whose probes arrive at each port
    down: tuple[int, ...] = ()  # their first packets can come before the news that they are up

    def __post_init__(self) -> None:
        if max((*self.edges, *self.trunks, *self.pending, *self.heard), default=0) >> 32:
            raise ValueError("not a port number")


@dataclass(frozen=True, slots=True)
class Host:
    mac: bytes
    version: int
    dpid: int
    port: int
    ip: bytes | None

    def __post_init__(self) -> None:
        if len(self.mac) != 6 or self.port >> 32 or (self.ip is not None and len(self.ip) != 4):
            raise ValueError("not a host")


@dataclass(frozen=True, slots=True)
class Sightings:
    ports: tuple[Ports, ...]
    hosts: tuple[Host, ...]


def next_version(known: Ports | Host | None, time: float) -> int:
    """The wall clock in milliseconds, unless that is behind the record we replace."""
    return max(int(time * 1000), known.version + 1 if known else 0)
