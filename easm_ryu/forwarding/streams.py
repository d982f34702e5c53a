"""Decides when frames that are flooded or dropped get rules, and when those rules must go.

A stream is the frames with one source, destination and EtherType. Its rules hold only for the
ports and hosts as they were, so every controller hears of it and deletes them on a change.
"""

from collections.abc import Collection, Iterable, Sequence

from easm_ryu.forwarding import frames, rules
from easm_ryu.forwarding.network import Network
from easm_ryu.forwarding.outbox import Arrival, Outbox
from easm_ryu.forwarding.recent import Recent
from easm_ryu.forwarding.records import End, Report

MAX_STREAMS = 4_096  # with rules, in the whole cluster
MAX_CANDIDATES = 16_384
REWRITE_S = 1.0  # frames that were queued before the rules took hold must not write them again
DRAIN_S = 0.3  # for the frames that deleted rules have already sent on
STRAGGLE_S = 3.0  # for copies of a flooded frame that wait for a busy controller
MAX_SINGLE_PURGES = 16  # in one tick; past that, all streams start again

_FLOODED, _DISCARDED = "stream", "discard"

Branch = tuple[int, int, Sequence[int]]  # a switch, its input port and its output ports


class Streams:
    def __init__(self, network: Network, outbox: Outbox, idle_s: int) -> None:
        self._network, self._outbox, self._idle_s = network, outbox, idle_s
        self._seen: Recent[tuple[bytes, End], bool] = Recent(idle_s, MAX_CANDIDATES)
        self._written: Recent[tuple[bytes, End], bool] = Recent(REWRITE_S, MAX_CANDIDATES)
        self._live: Recent[bytes, bool] = Recent(rules.STREAM_LIFE_S + 1, 2 * MAX_STREAMS)
        self._draining: Recent[bytes, bool] = Recent(DRAIN_S, 2 * MAX_STREAMS)
        self._ended: Recent[bytes, bool] = Recent(STRAGGLE_S, 2 * MAX_STREAMS)
        self._unanswered: set[bytes] = set()  # live, and for a unicast address that nobody has
        self._sought: Recent[bytes, bool] = Recent(rules.STREAM_LIFE_S + 1, 2 * MAX_STREAMS)
        self._written_at: set[int] = set()  # by us; their present master may not know of it

    def is_due(self, arrival: Arrival, now: float) -> bytes | None:
        """The stream's header, from its second frame on, if it should get rules now."""
        header = frames.stream_header(arrival.packet.frame)
        if header is None:
            return None
        key = (header, arrival.port)
        is_repeat = self._seen.get(key, now)
        self._seen.put(key, True, now)
        has_room = len(self._live) < MAX_STREAMS or self._live.get(header, now)
        return header if is_repeat and has_room and not self._written.get(key, now) else None

    def flood(self, header: bytes, origin: End, branches: Iterable[Branch], now: float) -> None:
        self._write(Report(_FLOODED, header, origin), branches, now)

    def discard(self, arrival: Arrival, cause: str, now: float) -> None:
        """Drops a frame, and has the switch drop the rest if there are more."""
        self._outbox.drop(cause)
        if header := self.is_due(arrival, now):
            port = arrival.port
            self._write(Report(_DISCARDED, header, port), [(port.dpid, port.port, ())], now)

    def _write(self, report: Report, branches: Iterable[Branch], now: float) -> None:
        for dpid, in_port, out_ports in branches:
            self._outbox.write(dpid, rules.for_stream(in_port, report.key, out_ports, self._idle_s))
        self._written.put((report.key, report.origin), True, now)
        self._written_at.add(report.origin.dpid)
        self._network.publish(report)
        self.on_report(report, now)

    def on_report(self, report: Report, now: float) -> None:
        header = report.key
        if report.kind in (_FLOODED, _DISCARDED) and len(header) in (12, 14):
            self._live.put(header, True, now)
            is_unknown = report.kind == _FLOODED or header[:6] not in self._network.hosts.by_mac
            if is_unknown and not frames.is_multicast(header):
                self._unanswered.add(header)
                self._sought.put(header[:6], True, now)

    def has_sought(self, mac: bytes, now: float) -> bool:
        """Whether frames for this address may have rules from when nobody had it."""
        return bool(self._sought.get(mac, now))

    def may_have_copied(self, frame: bytes, now: float) -> bool:
        """Whether rules may have sent this frame down several branches."""
        header = frames.stream_header(frame) if self._live or self._ended else None
        return bool(header and (self._live.get(header, now) or self._ended.get(header, now)))

    def interrupt(self, frame: bytes, now: float) -> bool:
        """Whether rules may have flooded this frame, which has come in at an unexpected port.

        If so they are deleted. The next frames pass through a controller, which can tell an echo
        from a host that has moved.
        """
        header = frames.stream_header(frame) if self._live or self._draining else None
        if header and self._live.get(header, now):
            self._end(header, filter(self._outbox.reach.is_likely, self._network.ports), now)
        return bool(header and self._draining.get(header, now))

    def tick(
        self, mastered: Collection[int], has_changed: bool, moved: Collection[bytes], now: float
    ) -> None:
        for table in (self._seen, self._written, self._draining, self._ended, self._sought):
            table.expire(now)
        self._live.expire(now)
        self._unanswered = {header for header in self._unanswered if self._live.get(header, now)}
        if not self._live:
            self._written_at.clear()
            return
        stale = {h for h in self._unanswered if h[:6] in self._network.hosts.by_mac}
        if moved:
            stale.update(h for h in self._live if h[:6] in moved or h[6:12] in moved)
        if not (stale or has_changed):
            return
        dpids = {*mastered, *filter(self._outbox.reach.is_likely, self._written_at)}
        if has_changed or len(stale) > MAX_SINGLE_PURGES:
            for dpid in dpids:
                self._outbox.write(dpid, rules.PURGE_STREAMS)
            for header in list(self._live):
                self._end(header, (), now)
        else:
            for header in stale:
                self._end(header, dpids, now)
        self._written.clear()

    def _end(self, header: bytes, dpids: Iterable[int], now: float) -> None:
        self._live.discard(header)
        self._draining.put(header, True, now)
        self._ended.put(header, True, now)
        purge = rules.purge_stream(header)
        for dpid in dpids:
            self._outbox.write(dpid, purge)
