"""Spares the network most ARP broadcasts, without answering for any host.

A request goes to the host that last had the address. If that host does not reply, the address or
the host has moved, and the request is flooded after all.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from easm_ryu.forwarding.frames import Arp, is_multicast
from easm_ryu.forwarding.network import Hop, Network
from easm_ryu.forwarding.outbox import Arrival
from easm_ryu.openflow import PacketIn

REPLY_S = 0.5  # well before the asker repeats itself, after a second
MAX_REQUESTS = 4_096  # more are flooded at once


class _Request(NamedTuple):
    due_at: float
    arrival: Arrival
    ip: bytes
    version: int  # of the owner's record, which its reply renews


class ArpRequests:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._waiting: deque[_Request] = deque()

    def direct(self, arrival: Arrival, arp: Arp, now: float) -> tuple[list[Hop], PacketIn] | None:
        """The path to the one host to ask and the request for it, or None if all must be asked."""
        network, here, packet = self._network, arrival.port, arrival.packet
        owner = network.hosts.by_ip.get(arp.target_ip)
        if (
            owner is None
            or not (arp.is_question and is_multicast(packet.frame))
            or packet.truncated
            or len(self._waiting) >= MAX_REQUESTS
            or network.is_at(owner, here.dpid, here.port)  # we would not see it reply
            or (path := network.path(here.dpid, here.port, owner)) is None
        ):
            return None
        self._waiting.append(_Request(now + REPLY_S, arrival, arp.target_ip, owner.version))
        return path, packet._replace(frame=owner.mac + packet.frame[6:])

    def unanswered(self, now: float) -> Iterator[Arrival]:
        while self._waiting and self._waiting[0].due_at <= now:
            request = self._waiting.popleft()
            owner = self._network.hosts.by_ip.get(request.ip)
            if owner is None or owner.version == request.version:
                yield request.arrival
