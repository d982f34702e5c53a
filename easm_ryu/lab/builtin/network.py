"""Built-in switches, their hosts and the cables between them, on one event loop."""

import functools
import time
from collections import deque

from easm_ryu.lab.builtin.datapath import Port
from easm_ryu.lab.builtin.dialer import Address, Dialer
from easm_ryu.lab.builtin.profiles import Profile
from easm_ryu.lab.builtin.switch import Switch
from easm_ryu.lab.hosts import Hosts
from easm_ryu.lab.traffic import arp
from easm_ryu.lab.wiring import HOST_PORT, Host, Jack, Wiring

MAX_FRAMES_IN_FLIGHT = 50_000  # more are dropped; it takes a broadcast storm
MAX_FRAMES_A_TURN = 2_000  # so that controllers are still answered during one
MAX_FRAMES_A_HOST = 1_000
TICK_S = 0.2

_ARP_REQUEST = arp(1, Host(b"", b""), Host(b"", b""), b"")


class Network(Hosts):
    def __init__(self, wiring: Wiring, profile: Profile) -> None:
        super().__init__(wiring)
        self._profile = profile
        self._switches = {dpid: self._build_switch(dpid) for dpid in wiring.hosts}
        self._dialers: dict[int, dict[Address, Dialer]] = {dpid: {} for dpid in wiring.hosts}
        self._jack_of = {dpid: Jack(dpid, HOST_PORT) for dpid in wiring.hosts}
        # What each port is cabled to: another port, or a host.
        self._far_end: dict[tuple[int, int], Jack | int] = {
            jack: dpid for dpid, jack in self._jack_of.items()
        }
        for a, b in wiring.links.values():
            self._far_end[a], self._far_end[b] = b, a
        self._in_flight: deque[tuple[Jack | int, bytes]] = deque()
        self._delays_s: dict[tuple[int, int], float] = {}
        self._on_long_links = 0
        self._carrying = False
        self._inboxes = {dpid: deque[bytes](maxlen=MAX_FRAMES_A_HOST) for dpid in wiring.hosts}
        self._tick()

    def send(self, dpid: int, frame: bytes) -> None:
        self._launch(self._jack_of[dpid], frame)

    def received(self, dpid: int) -> list[bytes]:
        frames = list(self._inboxes[dpid])
        self._inboxes[dpid].clear()
        return frames

    def close(self) -> None:
        self.connect({dpid: [] for dpid in self._switches})

    def connect(self, targets: dict[int, list[Address]]) -> None:
        for dpid, addresses in targets.items():
            dialers = self._dialers[dpid]
            for address in dialers.keys() - addresses:
                dialers.pop(address).close()
            for address in addresses:
                if address not in dialers:
                    dialers[address] = Dialer(self._switches[dpid], address)

    def set_link(self, ends: tuple[Jack, Jack], up: bool) -> None:
        for dpid, port in ends:
            self._switches[dpid].datapath.set_port(port, enabled=up, carrier=up)

    def delay_links(self, delays_s: dict[Jack, float]) -> None:
        self._delays_s.update(delays_s.items())

    def move_host(self, dpid: int, old: Jack, new: Jack) -> None:
        self._far_end[new] = self._far_end.pop(old)
        self._jack_of[dpid] = new
        self._switches[old.dpid].datapath.set_port(old.port, enabled=True, carrier=False)
        self._switches[new.dpid].datapath.set_port(new.port, enabled=True, carrier=True)

    def flow_count(self, dpid: int) -> int:
        return len(self._switches[dpid].datapath.flows)

    def master_of(self, dpids: list[int]) -> dict[int, Address]:
        return {d: at for d in dpids for at, dialer in self._dialers[d].items() if dialer.is_master}

    def role_requests(self) -> list[int]:
        return [switch.role_requests for switch in self._switches.values()]

    def _build_switch(self, dpid: int) -> Switch:
        wiring = self.wiring
        ports = [
            Port(jack.port, wiring.port_mac(jack), wiring.port_name(jack))
            for jack in wiring.jacks(dpid)
        ]
        ports[-1].carrier = False  # the spare
        return Switch(
            dpid, ports, functools.partial(self._transmit, dpid), time.monotonic(), self._profile
        )

    def _tick(self) -> None:
        now = time.monotonic()
        for switch in self._switches.values():
            switch.tick(now)
        self.loop.call_later(TICK_S, self._tick)

    def _transmit(self, dpid: int, port: int, frame: bytes) -> None:
        delay_s = self._delays_s.get((dpid, port))
        if not delay_s:
            self._launch(self._far_end[dpid, port], frame)
        elif self._on_long_links < MAX_FRAMES_IN_FLIGHT:
            self._on_long_links += 1
            self.loop.call_later(delay_s, self._deliver_delayed, self._far_end[dpid, port], frame)

    def _deliver_delayed(self, to: Jack | int, frame: bytes) -> None:
        self._on_long_links -= 1
        self._launch(to, frame)

    def _launch(self, to: Jack | int, frame: bytes) -> None:
        if len(self._in_flight) < MAX_FRAMES_IN_FLIGHT:
            self._in_flight.append((to, frame))
        if not self._carrying:
            self._carrying = True
            self.loop.call_soon(self._carry)

    def _carry(self) -> None:
        for _ in range(MAX_FRAMES_A_TURN):
            if not self._in_flight:
                self._carrying = False
                return
            to, frame = self._in_flight.popleft()
            if isinstance(to, Jack):
                self._switches[to.dpid].datapath.ingress(to.port, frame, time.monotonic())
            elif not self.ledger.arrive(to, frame, time.monotonic()):
                self._inboxes[to].append(frame)
                self._answer_arp(to, frame)
        self.loop.call_soon(self._carry)

    def _answer_arp(self, dpid: int, frame: bytes) -> None:
        host = self.wiring.hosts[dpid]
        if frame.startswith(_ARP_REQUEST, 12) and frame[38:42] == host.ip != frame[28:32]:
            asker = Host(frame[22:28], frame[28:32])
            self.send(dpid, arp(2, host, asker, asker.mac))
