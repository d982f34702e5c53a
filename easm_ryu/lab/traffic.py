"""Numbered flows: who sends which frame when, and the count of what came out.

A flow is one UDP frame with a 5-tuple of its own. It carries its number and the time it left, so
the receiving side keeps one bit a flow. Nothing here opens a socket or reads a clock.
"""

import heapq
import math
import random
import struct
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from easm_ryu.errors import InputError
from easm_ryu.lab.wiring import Host

# About a million port pairs: at 5,000 flows a second, a host reuses one after 200 s.
SOURCE_PORTS = range(1024, 65536)
DESTINATION_PORTS = range(47000, 47016)

MARK = b"EASM"
MARK_OFFSET = 42
ARRIVALS_KEPT_S = 30.0
MAX_LAG_S = 1.0  # after a longer stall the schedule slips, rather than make up for it in one burst

_HEADERS = struct.Struct("!6s6sH HHIBBH4s4s HHHH")  # Ethernet, IPv4, UDP
_STAMP = struct.Struct("!4sQQd")  # the mark, the flow's number, the source's dpid, the time sent
_TTL, _UDP = 64, 17
BROADCAST = b"\xff" * 6


@dataclass(frozen=True)
class Tally:
    """Cumulative counts. `later - earlier` is the tally of the time between."""

    sent: int = 0
    received: int = 0  # distinct flows that reached the host they were for
    duplicated: int = 0
    latency_sum_s: float = 0.0

    @property
    def missing(self) -> int:
        """Lost or still on the way. Negative in a window that cleared an earlier backlog."""
        return self.sent - self.received

    @property
    def mean_latency_ms(self) -> float:
        """Zero if nothing was received."""
        return 1000 * self.latency_sum_s / self.received if self.received else 0.0

    def __sub__(self, earlier: "Tally") -> "Tally":
        return Tally(
            self.sent - earlier.sent,
            self.received - earlier.received,
            self.duplicated - earlier.duplicated,
            self.latency_sum_s - earlier.latency_sum_s,
        )


class Schedule:
    """Departures from each host, evenly paced or Poisson, to other hosts drawn from a seed."""

    def __init__(
        self,
        dpids: list[int],
        rates: Mapping[int, float],
        seed: int,
        start: float,
        limit_s: float,
        poisson: bool = False,
    ) -> None:
        self._dpids, self._poisson = dpids, poisson
        self._random = random.Random(seed)
        self._end = start + limit_s
        # Random phases, or hosts with equal rates would all send at the same instant.
        self._due = [
            (start + self._random.random() / rates[dpid], index, 1 / rates[dpid])
            for index, dpid in enumerate(dpids)
            if rates.get(dpid, 0) > 0
        ]
        heapq.heapify(self._due)

    @property
    def next_at(self) -> float | None:
        return self._due[0][0] if self._due and self._due[0][0] < self._end else None

    def take(self, now: float) -> Iterator[tuple[int, int]]:
        """The (source, destination) of each flow that is due."""
        while self._due and self._due[0][0] <= min(now, self._end):
            due, index, period_s = self._due[0]
            gap_s = self._random.expovariate(1 / period_s) if self._poisson else period_s
            heapq.heapreplace(self._due, (max(due + gap_s, now - MAX_LAG_S), index, period_s))
            other = self._random.randrange(len(self._dpids) - 1)
            yield self._dpids[index], self._dpids[other + (other >= index)]


class Ledger:
    """Makes numbered frames, and accounts for them when they arrive."""

    def __init__(self, hosts: Mapping[int, Host]) -> None:
        self._hosts = hosts
        self._sent_by = dict.fromkeys(hosts, 0)
        self._arrived = bytearray()  # a bit for each flow
        self._recent: dict[int, deque[tuple[float, float]]] = {dpid: deque() for dpid in hosts}
        self._forgotten = dict.fromkeys(hosts, -math.inf)  # the latest departure dropped from it
        self._sent = self._received = self._duplicated = 0
        self._latency_sum_s = 0.0

    def depart(self, source: int, destination: int, now: float) -> bytes:
        number = self._sent
        self._sent += 1
        if number % 8 == 0:
            self._arrived.append(0)
        lap, step = divmod(self._sent_by[source], len(SOURCE_PORTS))
        self._sent_by[source] += 1
        ports = SOURCE_PORTS[step], DESTINATION_PORTS[lap % len(DESTINATION_PORTS)]
        headers = udp_headers(self._hosts[source], self._hosts[destination], *ports, _STAMP.size)
        return headers + _STAMP.pack(MARK, number, source, now)

    def arrive(self, dpid: int, frame: bytes, now: float) -> bool:
        """Count a frame that `dpid`'s host got. False if it is not a numbered flow."""
        if len(frame) != MARK_OFFSET + _STAMP.size or not frame.startswith(MARK, MARK_OFFSET):
            return False
        _, number, source, sent_at = _STAMP.unpack_from(frame, MARK_OFFSET)
        if number >= self._sent or source not in self._hosts:
            return False
        if not frame.startswith(self._hosts[dpid].mac):
            return True  # flooded or misrouted: it has not reached its host
        byte, bit = number >> 3, 1 << (number & 7)
        if self._arrived[byte] & bit:
            self._duplicated += 1
            return True
        self._arrived[byte] |= bit
        self._received += 1
        self._latency_sum_s += now - sent_at
        recent = self._recent[source]
        recent.append((sent_at, now))
        while recent[0][1] < now - ARRIVALS_KEPT_S:
            self._forgotten[source] = max(self._forgotten[source], recent.popleft()[0])
        return True

    def tally(self) -> Tally:
        return Tally(self._sent, self._received, self._duplicated, self._latency_sum_s)

    def missing_from(self, number: int) -> int:
        arrived = int.from_bytes(self._arrived[number >> 3 :], "little") >> (number & 7)
        return self._sent - number - arrived.bit_count()

    def first_served(self, source: int, since: float) -> float | None:
        return next((at for _, at in self.arrivals(source, since)), None)

    def arrivals(self, source: int, since: float) -> list[tuple[float, float]]:
        if since <= self._forgotten[source]:
            raise InputError(f"arrivals are kept for {ARRIVALS_KEPT_S:.0f} s; ask sooner")
        return [times for times in self._recent[source] if times[0] >= since]


def gratuitous_arp(host: Host) -> bytes:
    return arp(1, host, Host(bytes(6), host.ip), BROADCAST)


def arp(operation: int, sender: Host, target: Host, to_mac: bytes) -> bytes:
    header = struct.pack("!HHHBBH", 0x0806, 1, 0x0800, 6, 4, operation)
    return b"".join((to_mac, sender.mac, header, *sender, *target))


def udp_headers(
    sender: Host, receiver: Host, source_port: int, destination_port: int, payload_bytes: int
) -> bytes:
    """The UDP checksum is left out, as IPv4 allows."""
    length = 28 + payload_bytes
    # A ones' complement sum of 16-bit words is a remainder modulo 0xffff.
    total = 0x4500 + length + (_TTL << 8 | _UDP) + int.from_bytes(sender.ip + receiver.ip, "big")
    return _HEADERS.pack(
        *(receiver.mac, sender.mac, 0x0800),
        *(0x4500, length, 0, _TTL, _UDP, -total % 0xFFFF, sender.ip, receiver.ip),
        *(source_port, destination_port, length - 20, 0),
    )
