"""Answers Packet-Ins with a rule on every hop of the shortest path, across domains.

The packet itself is sent out at the last switch, so it cannot outrun the rules. Broadcasts go to
edge ports only and never over a link between switches.
"""

import struct
from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple, Protocol

from easm_ryu import openflow
from easm_ryu.forwarding import frames
from easm_ryu.forwarding.network import Hop, Network
from easm_ryu.forwarding.records import Host, next_version
from easm_ryu.openflow import Field, PacketIn, oxm

COOKIE = 0xEA53_0000_0000_0002
PRIORITY = 100
TABLE_MISS = openflow.add_flow(b"", openflow.CONTROLLER, COOKIE + 1, priority=0)

ARP_TRUST_S = 300.0  # after this the host must answer for itself again
ARP_REFRESH_S = 60.0
REPURGE_S = 1.0  # a peer that had not heard yet may have put a stale rule back
EARLY_S = 5.0  # longer than discovery takes to sort a port
MAX_SHORTCUTS = 32_768
MAX_EARLY_PACKETS = 4_096
MAX_HELD_PACKETS = 16_384
RELEASED_BYTES = 64 << 10  # at once
MAX_FRAME_BYTES = 16_384
DROP_CAUSES = (
    "host gone",
    "malformed",
    "no path",
    "port not ready",
    "switch too slow",
    "truncated",
)

# A plain Packet-In has only in_port in its match, and holds untagged TCP or UDP over IPv4.
_KEY = slice(26, 57)  # match, both MACs, EtherType, IP version and header length
_FRAME = 42
_PLAIN = struct.Struct("!8xI50xHxB2x4s4s2s2s")  # buffer id, fragment, protocol, the 4-tuple
_PLAIN_MATCH = b"\x00\x0c\x80\x00\x00\x04"
_FIVE_TUPLE = struct.Struct("!5s4s4s4s4s4s2s4s2s")
_IPV4_SRC, _IPV4_DST = oxm(Field.IPV4_SRC, bytes(4))[:4], oxm(Field.IPV4_DST, bytes(4))[:4]
_TRANSPORTS = {
    protocol: (oxm(Field.IP_PROTO, bytes([protocol])), oxm(a, b"..")[:4], oxm(b, b"..")[:4])
    for protocol, a, b in (
        (frames.TCP, Field.TCP_SRC, Field.TCP_DST),
        (frames.UDP, Field.UDP_SRC, Field.UDP_DST),
    )
}
_OUT_HEADER = struct.Struct("!HH36s")  # version and type, length, the rest up to the frame
_OUT_START = openflow.VERSION << 8 | openflow.Type.PACKET_OUT


class Reach(Protocol):
    """Which switches our writes can get to."""

    def is_certain(self, dpid: int) -> bool: ...

    def is_likely(self, dpid: int) -> bool:
        """Certain, or about to be: the switch is between two masters."""

    def losses(self) -> int:
        """Changes whenever a switch stops being certain."""

    def congested(self) -> frozenset[int]:
        """The switches that are behind with what they have been sent."""


class _Shortcut(NamedTuple):
    """The answer for one pair of hosts, packed but for the 5-tuple and the frame."""

    rules: tuple[tuple[list[bytes], bytes, bytes], ...]  # each hop's outbox, and its rule's halves
    last_outbox: list[bytes]
    packet_out: bytes


class Router:
    def __init__(self, network: Network, reach: Reach, idle_timeout_s: int) -> None:
        self.dropped: Counter[str] = Counter()
        self.epoch = 0.0  # add to `now` for Unix time
        self._network = network
        self._reach = reach
        self._idle_s = idle_timeout_s
        self._outboxes: dict[int, list[bytes]] = {}
        self._shortcuts: dict[int, dict[bytes, _Shortcut]] = {}
        self._shortcut_count = 0
        self._basis: tuple[object, ...] = ()  # what the shortcuts were derived from
        self._early: deque[tuple[float, int, bytes]] = deque()  # from ports not yet sorted
        self._early_revision = 0
        self._held: dict[int, deque[tuple[int, bytes]]] = {}  # for each congested switch
        self._repurges: deque[tuple[float, int, bytes]] = deque(maxlen=MAX_EARLY_PACKETS)

    def take_writes(self) -> list[tuple[int, list[bytes]]]:
        writes = [(dpid, outbox.copy()) for dpid, outbox in self._outboxes.items() if outbox]
        for dpid, _ in writes:
            self._outboxes[dpid].clear()  # in place: shortcuts refer to these lists
        return writes

    def answer(self, dpid: int, packet_ins: Iterable[bytes], now: float) -> None:
        """The hot loop. Whatever it cannot answer from a shortcut goes to `_answer_one`."""
        find = self._valid_shortcuts(dpid).get
        unpack, pack_flow, pack_out = _PLAIN.unpack_from, _FIVE_TUPLE.pack, _OUT_HEADER.pack
        for message in packet_ins:
            shortcut = find(message[_KEY])
            if shortcut is not None and _PLAIN.size <= len(message) <= MAX_FRAME_BYTES:
                buffer_id, fragment, protocol, src, dst, src_port, dst_port = unpack(message)
                transport = _TRANSPORTS.get(protocol)
                if transport and not fragment & 0x3FFF and buffer_id == openflow.NO_BUFFER:
                    proto, l4_src, l4_dst = transport
                    flow = pack_flow(
                        proto, _IPV4_SRC, src, _IPV4_DST, dst, l4_src, src_port, l4_dst, dst_port
                    )
                    rules, last_outbox, packet_out = shortcut
                    for outbox, before, after in rules:
                        outbox.append(before + flow + after)
                    header = pack_out(_OUT_START, len(message) - _FRAME + 40, packet_out)
                    last_outbox.append(header + message[_FRAME:])
                    continue
            self._answer_one(dpid, message, now)
            find = self._valid_shortcuts(dpid).get

    def tick(self, now: float, mastered: frozenset[int] | set[int]) -> None:
        """Removes rules that lead nowhere, and answers packets whose ports have been sorted."""
        network = self._network
        purges = [(host.dpid, _purge_to(host.mac)) for host in network.departures]
        for end in network.dead_ends:
            purges.append((end.dpid, _purge_port(end.port)))
        network.dead_ends.clear()
        network.departures.clear()
        self._repurges.extend((now + REPURGE_S, dpid, purge) for dpid, purge in purges)
        while self._repurges and self._repurges[0][0] <= now:
            purges.append(self._repurges.popleft()[1:])
        for dpid, purge in purges:
            if dpid in mastered:
                self._write(dpid, purge)
        while self._early and now - self._early[0][0] > EARLY_S:
            self._early.popleft()
            self.dropped["port not ready"] += 1
        if self._early and self._early_revision != network.revision:
            self._early_revision = network.revision
            early, self._early = self._early, deque()
            for arrived_at, dpid, message in early:
                self._answer_one(dpid, message, arrived_at)

    def release_held(self, now: float) -> bool:
        """Answers some packets whose slow switch has caught up. Returns whether there were any."""
        relieved = self._held.keys() - self._reach.congested() if self._held else ()
        for slow in relieved:
            held, batch, size = self._held[slow], [], 0
            while held and size < RELEASED_BYTES:
                batch.append(held.popleft())
                size += len(batch[-1][1])
            if not held:
                del self._held[slow]
            for dpid, message in batch:
                self._answer_one(dpid, message, now)
        return bool(relieved)

    def _valid_shortcuts(self, dpid: int) -> dict[bytes, _Shortcut]:
        basis = (
            self._network.revision,
            self._network.hosts.removals,
            self._reach.losses(),
            self._reach.congested(),
        )
        if basis != self._basis or self._shortcut_count > MAX_SHORTCUTS:
            self._basis, self._shortcuts, self._shortcut_count = basis, {}, 0
        return self._shortcuts.setdefault(dpid, {})

    def _write(self, dpid: int, message: bytes) -> None:
        self._outboxes.setdefault(dpid, []).append(message)

    def _answer_one(self, dpid: int, message: bytes, now: float) -> None:
        packet = openflow.parse_packet_in(message)
        if packet is None or not frames.ETHERNET_BYTES <= len(packet.frame) <= MAX_FRAME_BYTES:
            self.dropped["malformed"] += 1
            return
        frame, in_port = packet.frame, packet.in_port
        if frames.is_link_local(frame) or in_port > openflow.MAX_PORT:
            return
        if frames.is_multicast(frame[6:12]):
            self.dropped["malformed"] += 1
            return
        ports = self._network.ports.get(dpid)
        if ports is None or in_port in ports.pending or in_port in ports.down:
            if len(self._early) < MAX_EARLY_PACKETS:
                self._early.append((now, dpid, message))
            else:
                self.dropped["port not ready"] += 1
            return
        from_edge = in_port not in ports.trunks
        arp = frames.parse_arp(frame)
        if from_edge:
            self._learn(dpid, packet, arp, now)
        destination = self._network.hosts.by_mac.get(frame[:6])
        if destination is not None:
            self._route(dpid, message, packet, destination, from_edge)
        elif from_edge:
            if not (arp and self._answer_arp(dpid, in_port, arp, now)):
                self._flood(dpid, packet)
        elif not frames.is_multicast(frame) and (upstream := ports.heard.get(in_port)):
            # A rule still leads to a host that has gone. Unwind it, so that its first switch asks.
            self.dropped["host gone"] += 1
            self._write(upstream.dpid, _purge_to(frame[:6]))

    def _learn(self, dpid: int, packet: PacketIn, arp: frames.Arp | None, now: float) -> None:
        mac, time = packet.frame[6:12], now + self.epoch
        known = self._network.hosts.by_mac.get(mac)
        ip = known.ip if known else None
        vouched = bool(arp and arp.sender_mac == mac and any(arp.sender_ip))
        if arp and vouched:
            ip = arp.sender_ip
        if known and (known.dpid, known.port, known.ip) == (dpid, packet.in_port, ip):
            displaced = ip is not None and self._network.hosts.by_ip.get(ip) is not known
            if not (vouched and (displaced or time - known.version / 1000 > ARP_REFRESH_S)):
                return
        self._network.publish(Host(mac, next_version(known, time), dpid, packet.in_port, ip))

    def _answer_arp(self, dpid: int, in_port: int, arp: frames.Arp, now: float) -> bool:
        host = self._network.hosts.by_ip.get(arp.target_ip)
        # Announcements and address probes are for the hosts themselves to hear.
        is_question = arp.is_request and any(arp.sender_ip) and arp.sender_ip != arp.target_ip
        if host is None or not is_question:
            return False
        aged = now + self.epoch - host.version / 1000 > ARP_TRUST_S
        if aged and self._reach.is_likely(host.dpid):
            return False
        if self._network.path(dpid, in_port, host) is None:  # the address may be another's by now
            return False
        if (host.dpid, host.port) != (dpid, in_port):  # or it has heard the question itself
            self._write(dpid, openflow.packet_out([in_port], frames.arp_reply(arp, host.mac)))
        return True

    def _flood(self, origin: int, packet: PacketIn) -> None:
        packed: dict[tuple[int, ...], bytes] = {}  # most switches have the same edge ports
        for dpid, ports in self._network.ports.items():
            edges = ports.edges
            if dpid == origin:
                edges = tuple(port for port in edges if port != packet.in_port)
            if not edges or not self._reach.is_likely(dpid):
                continue
            if dpid in self._reach.congested():
                self.dropped["switch too slow"] += 1
            elif dpid == origin and packet.truncated and packet.buffer_id != openflow.NO_BUFFER:
                self._write(dpid, openflow.packet_out(edges, b"", packet.in_port, packet.buffer_id))
            elif packet.truncated:
                self.dropped["truncated"] += 1
            else:
                if edges not in packed:
                    packed[edges] = openflow.packet_out(edges, packet.frame)
                self._write(dpid, packed[edges])

    def _route(
        self, dpid: int, message: bytes, packet: PacketIn, destination: Host, from_edge: bool
    ) -> None:
        network, frame, reach = self._network, packet.frame, self._reach
        if (destination.dpid, destination.port) == (dpid, packet.in_port):
            return
        path = network.path(dpid, packet.in_port, destination)
        if path is None:
            self.dropped["no path"] += 1
            return
        slow = reach.congested()
        if slow and (blocker := next((hop for hop in path if hop.dpid in slow), None)):
            self._hold(blocker.dpid, dpid, message)
            return
        ruled = path
        if not from_edge and (source := network.hosts.by_mac.get(frame[6:12])):
            # A miss on the way means that the path broke: mend it from its start if we can.
            whole = network.path(source.dpid, source.port, destination)
            if whole and all(reach.is_certain(hop.dpid) for hop in whole):
                ruled = whole
        fields = frames.flow_fields(frame)
        if fields is not None:
            for hop in reversed(ruled):
                if reach.is_likely(hop.dpid):
                    self._write(hop.dpid, self._rule(hop, frame, fields))
        self._send_on(path, packet)
        is_plain = message[26:32] == _PLAIN_MATCH and frame[12:15] == frames.IPV4 + b"\x45"
        if is_plain and from_edge and all(reach.is_certain(hop.dpid) for hop in path):
            self._valid_shortcuts(dpid)[message[_KEY]] = self._shortcut(path, frame)
            self._shortcut_count += len(path)

    def _hold(self, slow: int, dpid: int, message: bytes) -> None:
        held = self._held.setdefault(slow, deque())
        if len(held) < MAX_HELD_PACKETS // len(self._held):
            held.append((dpid, message))
        else:
            self.dropped["switch too slow"] += 1

    def _send_on(self, path: list[Hop], packet: PacketIn) -> None:
        # A buffer id would not survive a migration, so it is the last resort.
        if packet.truncated and packet.buffer_id != openflow.NO_BUFFER:
            hop = path[0]
            out = openflow.packet_out([_egress(hop)], b"", hop.in_port, packet.buffer_id)
        elif packet.truncated:
            self.dropped["truncated"] += 1
            return
        else:
            # Across a partition, hand it to the far side's switch, which asks its own master.
            hop = next((h for h in reversed(path) if self._reach.is_likely(h.dpid)), path[0])
            out = openflow.packet_out([hop.out_port], packet.frame)
        self._write(hop.dpid, out)

    def _rule(self, hop: Hop, frame: bytes, fields: bytes) -> bytes:
        # With in_port in the match, a host that moves misses the rule and is seen again.
        place = oxm(Field.IN_PORT, hop.in_port.to_bytes(4, "big")) + oxm(Field.ETH_DST, frame[:6])
        return openflow.add_flow(place + fields, _egress(hop), COOKIE, PRIORITY, self._idle_s)

    def _shortcut(self, path: list[Hop], frame: bytes) -> _Shortcut:
        blank = oxm(Field.ETH_TYPE, frames.IPV4) + bytes(_FIVE_TUPLE.size)
        rules = tuple(
            (
                self._outboxes.setdefault(hop.dpid, []),
                *openflow.split_flow(self._rule(hop, frame, blank), _FIVE_TUPLE.size),
            )
            for hop in path
        )
        return _Shortcut(rules, rules[-1][0], openflow.packet_out([path[-1].out_port], b"")[4:])


def _purge_to(mac: bytes) -> bytes:
    return openflow.delete_flows(COOKIE, oxm(Field.ETH_DST, mac))


def _purge_port(port: int) -> bytes:
    arriving = oxm(Field.IN_PORT, port.to_bytes(4, "big"))
    return openflow.delete_flows(COOKIE, arriving) + openflow.delete_flows(COOKIE, out_port=port)


def _egress(hop: Hop) -> int:
    """A switch drops what is sent out of the port it came in by, unless told IN_PORT."""
    return openflow.IN_PORT if hop.out_port == hop.in_port else hop.out_port
