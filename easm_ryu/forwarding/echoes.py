"""Knows a frame that the cluster has flooded when it comes back, whatever the wiring.

Controllers tell each other the digest of each frame that they flood. The same frame at another
port is an echo. At the same port it may be a host's own repeat, so it is an echo only if the frame
has been seen at another port as well.
"""

import hashlib
import logging
from dataclasses import dataclass
from enum import Enum, auto

from easm_ryu.forwarding.network import Network
from easm_ryu.forwarding.outbox import Arrival
from easm_ryu.forwarding.recent import Recent
from easm_ryu.forwarding.records import End, Report
from easm_ryu.throttle import ThrottledLog

ECHO_S = 0.8  # under the second after which a host asks for an address again
KEPT_S = 30.0  # an echo may wait in the queue long after it was read
DISTRUST_S = 5.0
MAX_DIGESTS = 32_768
DOUBTED_REPEATS = 3  # more than these, from one flood, come from a host

_FLOOD, _ECHO = "flood", "echo"
_log = ThrottledLog(logging.getLogger("easm.forwarding"))


class Verdict(Enum):
    PASS = auto()
    WAIT = auto()  # for what the peers may be about to tell
    SETTLE = auto()  # for the peers and the switches to act on its source's new place
    DROP = auto()


@dataclass(slots=True)
class _Flood:
    at: float
    origin: End
    repeats: int = 0


class EchoFilter:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._floods: Recent[bytes, _Flood] = Recent(KEPT_S, MAX_DIGESTS)  # the cluster's
        self._ours: Recent[tuple[bytes, End], _Flood] = Recent(KEPT_S, MAX_DIGESTS)
        self._echoed_at: Recent[bytes, float] = Recent(KEPT_S, MAX_DIGESTS)
        self._echoing_sources: Recent[bytes, bool] = Recent(DISTRUST_S, MAX_DIGESTS)

    def on_flood(self, arrival: Arrival, now: float) -> None:
        digest, port = _digest(arrival), arrival.port
        earlier = self._ours.get((digest, port), now)
        flood = _Flood(now, port, earlier.repeats if earlier and now - earlier.at < ECHO_S else 0)
        self._put(digest, flood, now)
        self._ours.put((digest, port), flood, now)
        self._network.publish(Report(_FLOOD, digest, port))

    def on_report(self, report: Report, now: float) -> None:
        if report.kind == _FLOOD:
            self._put(report.key, _Flood(now, report.origin), now)
        elif report.kind == _ECHO:
            self._note_echo(report.key, now)

    def _put(self, digest: bytes, flood: _Flood, now: float) -> None:
        other = self._floods.get(digest, now)
        if other and other.origin != flood.origin and now - other.at < ECHO_S:
            if not self._is_edge(flood.origin):  # the same flood, carried on beyond a segment
                flood = _Flood(now, other.origin)
            elif self._is_edge(other.origin):  # two controllers each took the source for their own
                self._note_echo(digest, now)
                self._network.forget(digest[:6])
                self._network.echo_ports.update((other.origin, flood.origin))
        self._floods.put(digest, flood, now)

    def _is_edge(self, end: End) -> bool:
        return end.dpid in self._network.ports and end.port in self._network.ports[end.dpid].edges

    def _note_echo(self, digest: bytes, now: float) -> None:
        self._echoed_at.put(digest, now, now)
        self._echoing_sources.put(digest[:6], True, now)

    def has_echoed(self, source: bytes, now: float) -> bool:
        """Rules cannot tell an echo, so such a host's frames must not be flooded by rules."""
        return bool(self._echoing_sources.get(source, now))

    def has_flooded(self, arrival: Arrival, since: float, now: float) -> bool:
        flood = self._floods.get(_digest(arrival), now) if self._floods else None
        return flood is not None and flood.at > since

    def is_echo(self, arrival: Arrival, now: float) -> bool:
        """For a frame at a port where its source is not known to be."""
        if not self._floods:
            return False
        digest, port = _digest(arrival), arrival.port
        flood = self._floods.get(digest, now)
        if flood is None or arrival.at - flood.at >= ECHO_S:
            return False
        record = self._network.ports[port.dpid]
        if port.port in record.trunks:
            # A frame that starts on the link reaches its other ports too.
            return flood.origin not in (port, *record.heard_at(port.port))
        origin = self._network.ports.get(flood.origin.dpid)
        if origin is None or flood.origin.port not in (*origin.edges, *origin.trunks):
            return False  # its host has been unplugged, and says the same in its new place
        template = "a flooded frame came back at switch %d, port %d: a bridge joins it to another"
        _log.warn(now, template, port.dpid, port.port)
        self._network.echo_ports.add(port)
        self._note_echo(digest, now)
        self._network.publish(Report(_ECHO, digest, port))
        return True

    def judge_repeat(self, arrival: Arrival, peers_are_heard: bool, now: float) -> Verdict:
        """For a frame that is about to be flooded."""
        digest = _digest(arrival)
        flood = self._ours.get((digest, arrival.port), now)
        if flood is None or arrival.at - flood.at >= ECHO_S:
            return Verdict.PASS
        echoed_at = self._echoed_at.get(digest, now)
        if not peers_are_heard or (echoed_at is not None and arrival.at - echoed_at < ECHO_S):
            return Verdict.DROP
        if arrival.has_waited:
            return Verdict.PASS
        flood.repeats += 1
        return Verdict.WAIT if flood.repeats <= DOUBTED_REPEATS else Verdict.PASS

    def tick(self, now: float) -> None:
        for table in (self._floods, self._ours, self._echoed_at, self._echoing_sources):
            table.expire(now)


def _digest(arrival: Arrival) -> bytes:
    """The source MAC and a hash. A short frame may come back padded."""
    frame = arrival.packet.frame
    return frame[6:12] + hashlib.blake2b(frame.rstrip(b"\0"), digest_size=8).digest()
