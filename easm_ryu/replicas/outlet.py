"""The way from an app's `send_msg` to the channel, the same in both modes."""

import logging
from collections.abc import Callable, Container, Iterable, Sequence

from easm_ryu import openflow
from easm_ryu.cluster import io
from easm_ryu.cluster.view import View
from easm_ryu.openflow import Type, type_of
from easm_ryu.replicas.buffers import Buffers
from easm_ryu.replicas.causes import UNSEEN, Cause, Write
from easm_ryu.replicas.channel import AppChannel
from easm_ryu.replicas.runs import runs
from easm_ryu.replicas.table_miss import TableMissWatch
from easm_ryu.throttle import ThrottledLog

_PER_CONNECTION = frozenset({Type.GET_ASYNC_REQUEST, Type.SET_ASYNC, Type.ROLE_REQUEST})
_OURS = frozenset({Type.HELLO, Type.ECHO_REPLY, Type.ROLE_REQUEST})
_SPECIAL = _PER_CONNECTION | _OURS | {Type.SET_CONFIG}

_log = ThrottledLog(logging.getLogger("easm.apps"))


class Outlet:
    def __init__(
        self,
        view: View,
        channel: AppChannel,
        connected: Container[int],
        send_here: Callable[[int, bytes], None],
        table_miss: TableMissWatch | None,
    ) -> None:
        """`send_here` writes to this controller's own connection, whatever its role."""
        self.table_miss = table_miss
        self._view, self._channel = view, channel
        self._connected, self._send_here = connected, send_here
        self._settings: dict[int, dict[int, bytes]] = {}  # that a new connection needs, by type
        self._buffers = Buffers()
        self._buffering: set[int] = set()  # the switches that have any

    def on_shown(self, dpid: int, features: bytes) -> None:
        self._settings[dpid] = {}
        if openflow.has_buffers(features):
            self._buffering.add(dpid)

    def on_hidden(self, dpid: int) -> None:
        self._channel.forget(dpid)
        self._settings.pop(dpid, None)
        self._buffering.discard(dpid)

    def on_connected(self, dpid: int) -> None:
        for setting in self._settings.get(dpid, {}).values():
            self._channel.transmit(dpid, setting, None, self._send_here)

    def on_packet_ins(self, dpid: int, batch: Sequence[bytes]) -> None:
        if dpid in self._buffering:
            self._buffers.remember(dpid, batch)

    def has_config(self, dpid: int) -> bool:
        return Type.SET_CONFIG in self._settings.get(dpid, ())

    def send(self, writes: Iterable[Write]) -> None:
        for dpid, messages, cause in runs(writes, self._can_batch):
            if cause is None:
                self._channel.transmit_run(dpid, messages)
                continue
            if dpid in self._buffering:
                messages = self._buffers.rewrite(dpid, messages[0])
            for message in messages:
                if type_of(message) in _SPECIAL:
                    self._send_special(dpid, message, cause)
                else:
                    self.transmit(dpid, message, None if cause is UNSEEN else cause)

    def transmit(self, dpid: int, message: bytes, cause: Cause | None) -> None:
        if self.table_miss and type_of(message) == Type.FLOW_MOD:
            self.table_miss.on_flow_mod(dpid, message, self._view.now)
        self._channel.transmit(dpid, message, cause)

    def _can_batch(self, dpid: int) -> bool:
        return not (self.table_miss or dpid in self._buffering)

    def _send_special(self, dpid: int, message: bytes, cause: Cause) -> None:
        kind, is_connected = type_of(message), dpid in self._connected
        only_asks = (
            kind == Type.ROLE_REQUEST and openflow.requested_role(message) == io.Role.NOCHANGE
        )
        if kind in _OURS and not only_asks:
            _log.warn(self._view.now, "ignored an app's %s: easm owns it", Type(kind).name)
            return
        if kind == Type.SET_ASYNC and len(message) == openflow.SET_ASYNC_BYTES:
            # No app may turn off our probes, or the misses that we forward.
            reasons = openflow.ACTION | (openflow.NO_MATCH if self.table_miss else 0)
            message = openflow.cluster_safe_async(message, reasons)
        if kind not in openflow.READS and dpid in self._settings:
            self._settings[dpid][kind] = message
        # Half of Set-Config belongs to each connection, and half needs the master.
        is_shared = kind == Type.SET_CONFIG or (kind in openflow.READS and not is_connected)
        if is_connected:
            self._channel.transmit(dpid, message, None if is_shared else cause, self._send_here)
        if is_shared:
            self.transmit(dpid, message, cause)
