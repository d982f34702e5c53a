"""Each switch's `state`: handed over in a migration, and copied to the peers for a failover."""

import logging
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import msgpack

from easm_ryu.cluster import io
from easm_ryu.cluster.view import View
from easm_ryu.runtime.apps.events import MAX_STATE_BYTES
from easm_ryu.runtime.sync.wire import Backup
from easm_ryu.throttle import ThrottledLog

BACKUP_S = 0.5
MAX_BACKUP_BYTES = 256 << 20
BYTES_PER_TICK = 256 << 10  # of packing, so that large states do not stall the loop

_log = ThrottledLog(logging.getLogger("easm.apps"))
_move_log = ThrottledLog(logging.getLogger("easm.apps"), burst=100)  # a drain moves many at once


class SwitchStates:
    def __init__(self, view: View, broadcast: Callable[[object], None]) -> None:
        self._view, self._broadcast = view, broadcast
        self._states: dict[int, dict[Any, Any]] = {}  # of the switches that we master, or did
        self._backups: dict[int, bytes] = {}
        self._backup_bytes = 0
        self._sent: dict[int, int] = {}  # the hash of what the peers have
        self._due: deque[int] = deque()
        self._round_at = view.now

    def on_gained(self, gained: io.Gained) -> dict[Any, Any]:
        dpid = gained.dpid
        if not gained.resumed:
            packed = self._backups.get(dpid) if gained.adopted else gained.state
            self._states[dpid] = self._unpack(dpid, packed) if packed else {}
        self._sent[dpid] = hash(self._backups.get(dpid, b""))
        return self._states.setdefault(dpid, {})

    def on_lost(self, dpid: int) -> None:
        self._keep(dpid, self._pack(dpid)[0])

    def on_backup(self, peer: str, backup: Backup) -> None:
        if self._view.owners.get(backup.dpid) == peer:  # not a former master's last word
            self._keep(backup.dpid, backup.state)

    def on_link(self) -> None:
        self._sent.clear()

    def export(self, dpid: int) -> bytes | None:
        packed, problem = self._pack(dpid)
        if problem:
            template = "switch %016x moves without its state: %s"
            _move_log.warn(self._view.now, template, dpid, problem)
        return packed or None

    def tick(self) -> None:
        view = self._view
        if not self._due and view.now - self._round_at >= BACKUP_S:
            self._round_at = view.now
            for dpid in [d for d in {*self._states, *self._backups} if not view.connected(d)]:
                self._states.pop(dpid, None)
                self._sent.pop(dpid, None)
                self._keep(dpid, b"")
            self._due += (dpid for dpid in self._states if view.owners.get(dpid) == view.me)
        packed_bytes = 0
        while self._due and packed_bytes < BYTES_PER_TICK:
            dpid = self._due.popleft()
            packed, problem = self._pack(dpid)
            packed_bytes += MAX_STATE_BYTES if problem else len(packed)
            if problem:
                template = "the state of switch %016x would not survive a failover: %s"
                _log.warn(view.now, template, dpid, problem)
            if self._sent.get(dpid, hash(b"")) != hash(packed):
                self._sent[dpid] = hash(packed)
                self._keep(dpid, packed)
                self._broadcast(Backup(dpid, packed))

    def _keep(self, dpid: int, packed: bytes) -> None:
        self._backup_bytes -= len(self._backups.pop(dpid, b""))
        if self._backup_bytes + len(packed) > MAX_BACKUP_BYTES:
            template = "no room to keep the state of switch %016x for a failover"
            _log.warn(self._view.now, template, dpid)
        elif packed:
            self._backups[dpid] = packed
            self._backup_bytes += len(packed)

    def _pack(self, dpid: int) -> tuple[bytes, str | None]:
        """The state, or nothing and why."""
        if not self._states.get(dpid):
            return b"", None
        try:
            packed: bytes = msgpack.packb(self._states[dpid], strict_types=True)
        except (TypeError, ValueError, OverflowError) as error:
            return b"", str(error)
        if len(packed) > MAX_STATE_BYTES:
            return b"", f"{len(packed):,} bytes are more than {MAX_STATE_BYTES:,}"
        return packed, None

    def _unpack(self, dpid: int, packed: bytes) -> dict[Any, Any]:
        try:
            state = msgpack.unpackb(packed, strict_map_key=False)
        except (ValueError, TypeError):
            state = None
        if not isinstance(state, dict):
            _log.warn(time.monotonic(), "switch %016x came with unreadable state", dpid)
            return {}
        return state
