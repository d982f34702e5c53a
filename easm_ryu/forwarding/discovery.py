"""Sorts the ports of the switches that we master into edges and trunks, by probing them.

A new port is pending until a probe has had time to come back over it. A trunk stays a trunk until
it goes down, even when its link times out, so that a broadcast is never sent into a loop.
"""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from easm_ryu import openflow
from easm_ryu.forwarding import probes
from easm_ryu.forwarding.network import Network
from easm_ryu.forwarding.records import End, Ports, next_version
from easm_ryu.openflow import Port
from easm_ryu.throttle import ThrottledLog
from easm_ryu.topology.model import neighbours

PROBE_INTERVAL_S = 3.0
PENDING_PROBE_INTERVAL_S = 0.15
PENDING_S = 0.4
EXPECTANT_S = 3.0  # the wait instead, while the topology file promises more links than are found
MISSED_PROBES = 3
MAX_PORTS = 2048  # for one switch; a broadcast to all of them fits in one Packet-Out

_log = ThrottledLog(logging.getLogger("easm.discovery"))


@dataclass
class _Switch:
    probed_at: float
    down: tuple[int, ...] = ()
    edges: set[int] = field(default_factory=set)
    trunks: set[int] = field(default_factory=set)
    pending: dict[int, float] = field(default_factory=dict)  # port: since when
    heard: dict[int, End] = field(default_factory=dict)
    missed: dict[int, int] = field(default_factory=dict)  # rounds, so that our stalls do not count


class Discovery:
    def __init__(
        self,
        network: Network,
        key: bytes,
        planned_links: Iterable[tuple[int, int]],
        write: Callable[[int, bytes], None],
        standing_rules: Callable[[int], bytes] = lambda dpid: b"",
    ) -> None:
        self.epoch = 0.0  # add to `now` for Unix time
        self._network = network
        self._key = key
        self._planned = neighbours(planned_links)
        self._write = write
        self._standing_rules = standing_rules
        self._switches: dict[int, _Switch] = {}
        self._ticked_at = float("-inf")

    def on_gained(
        self, dpid: int, ports: Iterable[Port], now: float, rebooted: bool = False
    ) -> None:
        """Carries on from the previous master's record, so a move makes no link look down.

        A switch that has rebooted may have been cabled anew, and starts from nothing.
        """
        switch = self._switches[dpid] = _Switch(now)
        if not rebooted and (known := self._network.ports.get(dpid)):
            switch.edges, switch.trunks = set(known.edges), set(known.trunks)
            switch.heard = dict(known.heard)
        self.on_ports(dpid, ports, now)
        self._probe(dpid, switch.edges | switch.trunks)

    def probe_again(self, dpid: int) -> None:
        if switch := self._switches.get(dpid):
            self._probe(dpid, switch.edges | switch.trunks | switch.pending.keys())

    def on_lost(self, dpid: int) -> None:
        self._switches.pop(dpid, None)

    def on_ports(self, dpid: int, ports: Iterable[Port], now: float) -> None:
        switch = self._switches.get(dpid)
        if switch is None:
            return
        physical = sorted(port for port in ports if port.number <= openflow.MAX_PORT)[:MAX_PORTS]
        up = {port.number for port in physical if port.up}
        switch.down = tuple(port.number for port in physical if not port.up)
        new = up - switch.edges - switch.trunks - switch.pending.keys()
        switch.edges &= up
        switch.trunks &= up
        switch.pending = {p: at for p, at in switch.pending.items() if p in up}
        switch.pending |= dict.fromkeys(new, now)
        switch.heard = {port: end for port, end in switch.heard.items() if port in up}
        switch.missed = {port: count for port, count in switch.missed.items() if port in up}
        if new:
            self._probe(dpid, new)
        self._publish(dpid, now)

    def on_probe(self, dpid: int, port: int, frame: bytes, now: float) -> None:
        switch, sender = self._switches.get(dpid), probes.verify(self._key, frame)
        if sender is None or sender == End(dpid, port):
            _log.warn(now, "ignored a forged or reflected probe at switch %d, port %d", dpid, port)
            return
        if switch is None or not (
            port in switch.trunks or port in switch.edges or port in switch.pending
        ):
            return
        switch.missed[port] = 0
        is_news = switch.heard.get(port) != sender
        if not is_news and port in switch.trunks:
            return
        if self._is_believable(End(dpid, port), sender):
            switch.edges.discard(port)
            switch.pending.pop(port, None)
            switch.trunks.add(port)
        else:
            _log.warn(now, "a probe came from a host's port: switch %d, port %d", dpid, port)
        switch.heard[port] = sender
        if is_news:
            self._probe(dpid, [port])  # so that the far end need not wait for its round
        self._publish(dpid, now)

    def _is_believable(self, here: End, sender: End) -> bool:
        """A host may replay a probe that it saw, so a port with hosts on it needs more proof."""
        if not self._network.hosts.any_on(here.dpid, here.port):
            return True
        if here.dpid in self._planned and sender.dpid in self._planned:
            planned = sender.dpid in self._planned[here.dpid]
            if not planned:
                return False
        far = self._network.ports.get(sender.dpid)
        return far is not None and far.heard.get(sender.port) == here

    def tick(self, now: float) -> None:
        if now - self._ticked_at < PENDING_PROBE_INTERVAL_S / 2:
            return
        self._ticked_at = now
        for dpid, switch in self._switches.items():
            if switch.pending:
                self._settle(dpid, switch, now)
            elif now - switch.probed_at >= PROBE_INTERVAL_S:
                self._round(dpid, switch, now)

    def _settle(self, dpid: int, switch: _Switch, now: float) -> None:
        expectant = len(switch.trunks) < len(self._planned.get(dpid, ()))
        wait_s = EXPECTANT_S if expectant else PENDING_S
        if settled := [port for port, since in switch.pending.items() if now - since >= wait_s]:
            for port in settled:
                del switch.pending[port]
            switch.edges.update(settled)
            self._publish(dpid, now)
        if now - switch.probed_at >= PENDING_PROBE_INTERVAL_S:
            switch.probed_at = now
            self._probe(dpid, switch.edges | switch.trunks | switch.pending.keys())

    def _round(self, dpid: int, switch: _Switch, now: float) -> None:
        switch.probed_at = now
        for port in list(switch.heard):
            switch.missed[port] = switch.missed.get(port, 0) + 1
            if switch.missed[port] > MISSED_PROBES:
                del switch.heard[port]
        self._publish(dpid, now)
        self._probe(dpid, switch.edges | switch.trunks)

    def _probe(self, dpid: int, ports: Iterable[int]) -> None:
        # The rules go along each time: a user's app may have cleared the table.
        frames = (openflow.packet_out([p], probes.build(self._key, dpid, p)) for p in sorted(ports))
        self._write(dpid, probes.RULE + self._standing_rules(dpid) + b"".join(frames))

    def _publish(self, dpid: int, now: float) -> None:
        switch, known = self._switches[dpid], self._network.ports.get(dpid)
        record = Ports(
            dpid,
            next_version(known, now + self.epoch),
            tuple(sorted(switch.edges)),
            tuple(sorted(switch.trunks)),
            tuple(sorted(switch.pending)),
            dict(switch.heard),
            switch.down,
        )
        if record != known:
            self._network.publish(record)
