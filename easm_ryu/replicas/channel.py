"""Carries what users' apps send, and brings the switch's answers back to the app that asked.

Each message gets a transaction id of ours: this controller's number, then a serial. Whichever
controller reads the answer thus knows where it belongs, with no table to keep or hand over.
Reads go by way of the master too, or they would overtake the writes before them.
"""

import array
import logging
import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Protocol

from easm_ryu import openflow
from easm_ryu.bounded import BoundedMap
from easm_ryu.cluster.mastership import XID_LIMIT
from easm_ryu.cluster.node import Node
from easm_ryu.limits import MAX_LIVE_SWITCHES
from easm_ryu.openflow import XID_AT, Type, type_of
from easm_ryu.replicas import statistics
from easm_ryu.replicas.causes import SOLE, Cause
from easm_ryu.replicas.pending import Pending, Read
from easm_ryu.throttle import ThrottledLog

MAX_GATHERED_BYTES = 8 << 20  # of one answer; the parts of a longer one are passed on as they come
_BARRIER = openflow.message(Type.BARRIER_REQUEST)
_FLOW_MOD = int(Type.FLOW_MOD)
_unpack_header = openflow.HEADER.unpack_from
_pack_xid_into = struct.Struct("!I").pack_into

_log = ThrottledLog(logging.getLogger("easm.apps"))


class AnswerListener(Protocol):
    def on_reply(self, dpid: int, messages: Sequence[bytes], cause: Cause) -> None: ...
    def on_answer(self, dpid: int, request: bytes, answer: bytes, cause: Cause) -> None: ...
    def repair(self, dpid: int, since: float) -> bool: ...
    def on_writes_lost(self, dpid: int) -> None: ...


class AppChannel:
    def __init__(self, node: Node, listener: AnswerListener, rules_table: int = 0) -> None:
        self._view, self._writes, self._listener = node.view, node.writes, listener
        self._rules_table = rules_table
        self._base = node.view.number * XID_LIMIT
        self._serial = 0
        self._app_xids = array.array("I", bytes(4 * XID_LIMIT))
        self._is_awaited = bytearray(XID_LIMIT)  # by an app, other than as a pending read
        self._unfinished: dict[int, int] = {}  # our xid for a request that has parts to come
        self._pending: defaultdict[int, Pending] = defaultdict(Pending)
        # Answers up to this serial are for a past connection.
        self._void_until: BoundedMap[int, int] = BoundedMap(MAX_LIVE_SWITCHES)

    @property
    def unconfirmed_writes(self) -> int:
        return sum(pending.writes - pending.confirmed for pending in self._pending.values())

    def transmit(
        self,
        dpid: int,
        message: bytes,
        cause: Cause | None,
        write: Callable[[int, bytes], None] | None = None,
    ) -> None:
        """To the master, unless `write` is another way. With no cause, no app gets the answer."""
        view, kind = self._view, type_of(message)
        xid = self._xid_for(dpid, message)
        message = openflow.with_request_xid(message, xid)
        master = view.me if write else view.owners.get(dpid)
        self._is_awaited[xid % XID_LIMIT] = cause is not None and kind not in openflow.READS
        if kind in openflow.READS:
            message = self._note_read(dpid, message, cause, master)
        elif kind != Type.PACKET_OUT and write is None:
            self._pending[dpid].note_write(master, view.now)
        (write or self._writes.write_ordered)(dpid, message)

    def transmit_run(self, dpid: int, messages: list[bytes]) -> None:
        """As `transmit` for each of an app's Flow-Mods and Packet-Outs, but in one write."""
        app_xids, is_awaited, base = self._app_xids, self._is_awaited, self._base
        data, start, serial, flow_mods = bytearray().join(messages), 0, self._serial, 0
        for message in messages:
            serial += 1
            slot = serial % XID_LIMIT
            _, kind, length, app_xids[slot] = _unpack_header(message)
            is_awaited[slot] = True
            _pack_xid_into(data, start + XID_AT, base + slot)
            start += length
            if kind == _FLOW_MOD:
                flow_mods += 1
        self._serial = serial
        if flow_mods:
            self._pending[dpid].note_write(self._view.owners.get(dpid), self._view.now, flow_mods)
        self._writes.write_ordered(dpid, bytes(data))

    def on_reply(self, dpid: int, message: bytes) -> None:
        xid = openflow.xid_of(message)
        pending = self._pending.get(dpid)
        if pending and xid in pending.reads:
            self._gather(dpid, pending, xid, message)
        elif self._is_awaited[xid % XID_LIMIT]:
            serial = self._serial - (self._serial - xid) % XID_LIMIT
            if serial <= self._void_until.get(dpid, 0):
                return
            if openflow.is_write_refused_to_slave(message):  # a barrier would still be answered
                self._recover(dpid, True)
            else:
                self._listener.on_reply(dpid, [self._with_app_xid(message)], SOLE)

    def forget(self, dpid: int) -> None:
        """The apps have seen the switch disconnect, so no earlier barrier may be answered."""
        self._void_until.put(dpid, self._serial)
        self._pending.pop(dpid, None)
        self._unfinished.pop(dpid, None)

    def on_master_failed(self, dpid: int, master: str) -> None:
        pending = self._pending.get(dpid)
        if pending and master in pending.masters:
            self._recover(dpid, master in pending.via)

    def tick(self) -> None:
        view, broken = self._view, self._writes.broken
        while broken:
            dpid = broken.pop()
            self._recover(dpid, self._pending[dpid].writes > self._pending[dpid].confirmed)
        for dpid, pending in list(self._pending.items()):
            # A suspected master may only be slow, until the switch has another.
            possible = view.live if dpid in view.owners else {view.me, *view.linked}
            if gone := pending.masters.difference(possible):
                self._recover(dpid, bool(gone & pending.via.keys()))
            elif pending.is_settled:
                del self._pending[dpid]
            else:
                pending.follow(view.owners.get(dpid), view.now)
                self._seek_confirmation(dpid, pending)

    def _seek_confirmation(self, dpid: int, pending: Pending) -> None:
        view = self._view
        # Our own writes can be lost only with our connection, which is rare and slow to show.
        delay_s = view.timing.witness_s if view.owners.get(dpid) == view.me else 0.0
        is_due = view.now - pending.written_at >= delay_s
        if is_due and pending.writes > pending.confirmed >= pending.covered:
            self.transmit(dpid, _BARRIER, None)

    def _recover(self, dpid: int, writes_in_doubt: bool) -> None:
        pending = self._pending[dpid]
        self._writes.give_up(dpid)
        reads = pending.reads.values()
        if writes_in_doubt:
            # An app's barrier would vouch for rules that are yet to be put back.
            vouches = any(r.cause and type_of(r.request) == Type.BARRIER_REQUEST for r in reads)
            since = pending.written_at if pending.writes > pending.confirmed else 0.0
            writes_in_doubt = vouches or not self._listener.repair(dpid, since)
            pending.confirmed, pending.via = pending.writes, {}
        if writes_in_doubt or any(read.size > MAX_GATHERED_BYTES for read in reads):
            self._report_loss(dpid)
            return
        # Under new ids, since the first answers may yet come.
        pending.reads = BoundedMap(pending.reads.limit)
        pending.covered = pending.confirmed
        for read in reads:
            for part in openflow.split(read.request) if read.cause else ():
                self.transmit(dpid, self._with_app_xid(part), read.cause)

    def _report_loss(self, dpid: int) -> None:
        template = "apps' writes to switch %016x may be lost, so they see it reconnect"
        _log.warn(self._view.now, template, dpid)
        self.forget(dpid)
        self._listener.on_writes_lost(dpid)

    def _xid_for(self, dpid: int, message: bytes) -> int:
        """A new one, except that the parts of a multipart request keep one between them."""
        theirs = openflow.xid_of(message)
        ours = self._unfinished.get(dpid) if type_of(message) == Type.MULTIPART_REQUEST else None
        if ours is not None and self._app_xids[ours % XID_LIMIT] == theirs:
            del self._unfinished[dpid]
        else:
            self._serial += 1
            ours = self._base + self._serial % XID_LIMIT
            self._app_xids[ours % XID_LIMIT] = theirs
        if openflow.has_more(message):
            self._unfinished[dpid] = ours
        return ours

    def _note_read(self, dpid: int, request: bytes, cause: Cause | None, via: str | None) -> bytes:
        """Returns what to send."""
        pending, xid = self._pending[dpid], openflow.xid_of(request)
        if xid in pending.reads:
            pending.reads[xid].request += request
            return request
        read = Read(request, cause, self._view.now, via, pending.writes)
        pending.reads.put(xid, read)
        if type_of(request) == Type.BARRIER_REQUEST:
            pending.covered = pending.writes
        read.companion = statistics.companion_of(request)
        return openflow.with_xid(read.companion, xid) + request if read.companion else request

    def _gather(self, dpid: int, pending: Pending, xid: int, message: bytes) -> None:
        """Keeps an answer's parts until it is whole, so that the read can still be repeated."""
        read = pending.reads[xid]
        if read.companion and read.share is None:
            read.share = message
            return
        message = statistics.without_our_rule(message, read.share, self._rules_table)
        read.parts.append(self._with_app_xid(message))
        read.size += len(message)
        is_last = not openflow.has_more(message)
        if is_last:
            del pending.reads[xid]
        if type_of(message) == Type.BARRIER_REPLY:
            pending.note_barrier_reply(read)
        if read.cause and (is_last or read.size > MAX_GATHERED_BYTES):
            parts, read.parts = read.parts, []
            self._listener.on_reply(dpid, parts, read.cause)
            if read.size <= MAX_GATHERED_BYTES:
                self._listener.on_answer(dpid, read.request, b"".join(parts), read.cause)

    def _with_app_xid(self, message: bytes) -> bytes:
        ours = openflow.xid_of(message)
        xid = self._app_xids[ours % XID_LIMIT]
        if type_of(message) == Type.ERROR:
            message = openflow.with_quoted_xid(message, ours, xid)
        return openflow.with_xid(message, xid)
