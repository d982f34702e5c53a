"""Learns where hosts are, from the frames that they send.

A frame at an edge port places its source there, unless we flooded it ourselves. On a trunk most
frames are passing through, so one places its source only if no rule of ours would have sent it.
"""

from easm_ryu.forwarding import frames
from easm_ryu.forwarding.echoes import EchoFilter, Verdict
from easm_ryu.forwarding.network import Network
from easm_ryu.forwarding.outbox import Arrival, Outbox
from easm_ryu.forwarding.recent import Recent
from easm_ryu.forwarding.records import End, Host, next_version
from easm_ryu.forwarding.streams import Streams

ARP_REFRESH_S = 60.0  # the first release answers ARP from the table while a record is fresh
SETTLE_S = 0.5  # after a change, frames are still under way on the old paths
PURGE_S = 0.1  # until the rules to a host's old place are gone, from the switches' caches too
MAX_MOVED = 4_096


class Learner:
    def __init__(
        self, network: Network, outbox: Outbox, echoes: EchoFilter, streams: Streams
    ) -> None:
        self._network, self._outbox = network, outbox
        self._echoes, self._streams = echoes, streams
        self._moved: Recent[bytes, bool] = Recent(PURGE_S, MAX_MOVED)
        self._basis = (0, 0)
        self._changed_at = float("-inf")

    def observe(
        self, arrival: Arrival, arp: frames.Arp | None, on_trunk: bool, now: float, epoch: float
    ) -> Verdict:
        """Says whether the frame may go on. One that is dropped has been counted."""
        network, frame, here = self._network, arrival.packet.frame, arrival.port
        mac, time = frame[6:12], now + epoch
        known = network.hosts.by_mac.get(mac)
        ip = known.ip if known else None
        vouched = bool(arp and arp.sender_mac == mac and any(arp.sender_ip))
        if arp and vouched:
            ip = arp.sender_ip
        if known and network.is_at(known, here.dpid, here.port):
            if arp and ip and vouched:
                is_old = time - known.version / 1000 > ARP_REFRESH_S
                # A reply is always news: the asker's controller is waiting to hear of it.
                if is_old or not arp.is_request or network.hosts.by_ip.get(ip) is not known:
                    version = next_version(known, time)
                    network.publish(Host(mac, version, known.dpid, known.port, ip, known.on_trunk))
            is_unsettled = self._moved.get(mac, now) and not arrival.has_settled
            return Verdict.SETTLE if is_unsettled else Verdict.PASS
        if on_trunk and not self._was_sent_on_link(arrival, known, now):
            return Verdict.PASS
        if self._echoes.is_echo(arrival, now) or (
            (known or on_trunk) and self._streams.interrupt(frame, now)
        ):
            self._outbox.drop("already flooded")
            return Verdict.DROP
        if arrival.has_settled:  # a later frame has moved the host again
            return Verdict.PASS
        would_flood = frame[:6] not in network.hosts.by_mac
        if (on_trunk or (known and would_flood)) and not arrival.has_waited:
            return Verdict.WAIT  # a peer may be about to say that it has sent this frame
        network.publish(Host(mac, next_version(known, time), here.dpid, here.port, ip, on_trunk))
        if known or self._streams.has_sought(mac, now):
            self._moved.put(mac, True, now)
            return Verdict.SETTLE  # or the answer to its frame would follow the old rules
        if would_flood and (network.graph.segments or self._echoes.has_echoed(mac, now)):
            return Verdict.SETTLE  # the peers must hear of it before a bridge brings its frame
        return Verdict.PASS

    def tick(self, now: float) -> None:
        basis = (self._network.revision, self._network.hosts.removals)
        if basis != self._basis:
            self._basis, self._changed_at = basis, now

    def _was_sent_on_link(self, arrival: Arrival, known: Host | None, now: float) -> bool:
        network, frame, here = self._network, arrival.packet.frame, arrival.port
        segment = network.graph.segment_at.get(here)
        ends = segment or network.ports[here.dpid].heard_at(here.port)
        # A switch's own interface speaks too, if it has IPv6.
        if any(
            e.dpid in network.ports and frame[6:12] in network.ports[e.dpid].addresses for e in ends
        ):
            return False
        has_no_path = frames.is_multicast(frame) or frames.is_address_resolution(frame)
        if segment is None:
            return has_no_path and self._was_sent_on_cable(here, ends, frame, known)
        self.tick(now)
        if not has_no_path and arrival.at - self._changed_at < SETTLE_S:
            return False
        if known is None or (gateway := network.gateway(known, here)) in (None, here):
            return True
        destination = network.hosts.by_mac.get(frame[:6])
        path = network.path_between(known, destination) if destination else None
        return path is not None and all(End(hop.dpid, hop.out_port) != gateway for hop in path)

    def _was_sent_on_cable(
        self, here: End, heard: tuple[End, ...], frame: bytes, known: Host | None
    ) -> bool:
        if not heard:
            return known is None
        far = self._network.ports.get(heard[0].dpid)
        # Across a partition we hear of no new host. The first release lists no addresses.
        if far is None or not far.addresses or not self._outbox.reach.is_certain(far.dpid):
            return False
        if known is None:
            return True
        if not frames.is_multicast(frame):
            return False
        tree = self._network.graph.tree_to(known.dpid, known.port)
        return tree.nearer_ends([(here, heard[0])]) == [here]
