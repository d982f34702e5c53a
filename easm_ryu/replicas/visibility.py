"""Which switches a copy sees: each one that is connected to any controller.

A copy that lost a switch whenever its own connection dropped would forget what the others still
know. Where it has no connection, the master describes the switch and its ports.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from easm_ryu import openflow
from easm_ryu.cluster.view import View
from easm_ryu.openflow import Port
from easm_ryu.replicas.causes import COMMON
from easm_ryu.replicas.group import Copy, Group
from easm_ryu.replicas.messages import Description, Reconnect

# Switches that connect together are shown in the order of their dpids, the same on every copy.
QUIET_S, MAX_GATHER_S = 0.2, 1.0


@dataclass
class _Shown:
    features: bytes
    ports: dict[int, Port]
    is_connected: bool  # to this controller
    mastered_since: float | None = None
    described_to: set[str] = field(default_factory=set)  # as it is now


class Visibility:
    def __init__(
        self, view: View, group: Group, copy: Copy, forget: Callable[[int, int | None], None]
    ) -> None:
        """`forget` is told of a switch that is gone, or of one port that is."""
        self._view, self._group, self._copy, self._forget = view, group, copy, forget
        self._shown: dict[int, _Shown] = {}
        self._indirect: set[int] = set()
        self._described_at = view.now
        self._is_open = False
        self._gathered: dict[int, float] = {}  # new switches that are yet to be shown: since when

    def open(self) -> None:
        """Until now the apps have been shown nothing. They get the whole network at once."""
        self._is_open = True
        for dpid, shown in sorted(self._shown.items()):
            self._show(dpid, shown)

    def require(self, dpid: int) -> None:
        """The apps are about to get an event of this switch."""
        if dpid in self._gathered:
            self.require_all()

    def require_all(self) -> None:
        gathered, self._gathered = sorted(self._gathered), {}
        for dpid in gathered:
            self._show(dpid, self._shown[dpid])

    def on_connected(self, dpid: int, features: bytes, ports: Iterable[Port]) -> None:
        self._indirect.discard(dpid)
        self._update(dpid, features, ports).is_connected = True

    def on_closed(self, dpid: int) -> None:
        if shown := self._shown.get(dpid):
            shown.is_connected = False
            self._indirect.add(dpid)
            self._hide_if_unreachable(dpid)

    def on_port_status(self, dpid: int, message: bytes) -> None:
        if shown := self._shown.get(dpid):
            self.require(dpid)
            port, is_deleted = openflow.parse_port_status(message)
            if is_deleted:
                shown.ports.pop(port.number, None)
            else:
                shown.ports[port.number] = port
            if is_deleted or not port.up:
                self._forget(dpid, port.number)
            self._copy.deliver(dpid, [message], COMMON)
            shown.described_to.clear()
            self.describe(dpid)

    def on_description(self, description: Description) -> None:
        dpid = description.dpid
        if dpid not in self._shown or dpid in self._indirect:
            self._indirect.add(dpid)
            self._update(dpid, description.features, openflow.parse_ports(description.ports))

    def on_switch_change(self, dpid: int) -> None:
        shown = self._shown.get(dpid)
        if shown and shown.mastered_since is None and dpid in self._view.owners:
            shown.mastered_since = self._view.now
        self.describe(dpid)

    def on_joined(self, peer: str) -> None:
        for dpid, shown in self._shown.items():
            shown.described_to.discard(peer)
            self.describe(dpid)

    def reconnect(self, dpid: int, age_s: float) -> None:
        """Shows every copy a reconnection, which is how Ryu tells an app to start afresh."""
        self._group.broadcast(order := Reconnect(dpid, age_s))
        self.on_reconnect(order)

    def on_reconnect(self, order: Reconnect) -> None:
        shown = self._shown.get(order.dpid)
        if shown is None:
            return
        since = shown.mastered_since
        # One that has started afresh since the loss need not again. An age of 0 spares none.
        if not order.age_s or (since is not None and since <= self._view.now - order.age_s):
            shown.mastered_since = None
            self._hide(order.dpid)
            self._show(order.dpid, shown)
            self.on_switch_change(order.dpid)

    def describe(self, dpid: int) -> None:
        if self._view.owners.get(dpid) == self._view.me:
            self._describe(dpid)

    def describe_masterless(self) -> None:
        for dpid in sorted(self._shown.keys() - self._view.owners.keys()):
            self._describe(dpid)

    def _describe(self, dpid: int) -> None:
        view, shown = self._view, self._shown.get(dpid)
        if shown is None or not shown.is_connected:
            return
        strangers = {p for p in self._group.peers if p in view.live} - set(view.connected(dpid))
        for peer in sorted(strangers - shown.described_to):
            ports = b"".join(port.description for port in shown.ports.values())
            self._group.send(peer, Description(dpid, shown.features, ports))
        shown.described_to = strangers

    def tick(self) -> None:
        if times := self._gathered.values():
            now = self._view.now
            if now - max(times) >= QUIET_S or now - min(times) >= MAX_GATHER_S:
                self.require_all()
        for dpid in list(self._indirect):
            self._hide_if_unreachable(dpid)
        if self._view.now - self._described_at >= self._view.timing.witness_s:
            self._described_at = self._view.now
            for dpid in self._shown:  # a peer may have lost its connection
                self.describe(dpid)

    def _update(self, dpid: int, features: bytes, ports: Iterable[Port]) -> _Shown:
        by_number = {port.number: port for port in ports}
        if shown := self._shown.get(dpid):
            for message in list(openflow.port_status_changes(shown.ports, by_number)):
                self.on_port_status(dpid, message)
        else:
            shown = self._shown[dpid] = _Shown(features, by_number, is_connected=False)
            if self._is_open and len(self._view.members) > 1:
                self._gathered[dpid] = self._view.now
            else:
                self._show(dpid, shown)
            self.on_switch_change(dpid)
        return shown

    def _hide_if_unreachable(self, dpid: int) -> None:
        if not self._view.connected(dpid):
            del self._shown[dpid]
            self._indirect.discard(dpid)
            self._hide(dpid)

    def _show(self, dpid: int, shown: _Shown) -> None:
        if self._is_open:
            self._copy.show(dpid, shown.features, shown.ports.values())

    def _hide(self, dpid: int) -> None:
        if self._gathered.pop(dpid, None) is None and self._is_open:
            self._copy.hide(dpid)
        self._forget(dpid, None)
