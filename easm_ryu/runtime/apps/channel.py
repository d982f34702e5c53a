"""Carries what users' apps send, and brings the switch's answers back to the app that asked.

Each message gets a transaction id of ours: this controller's number, then a serial. Whichever
controller reads the answer thus knows where it belongs, with no table to keep or hand over.
Reads go by way of the master too, or they would overtake the writes before them.
"""

import array
import logging
from collections.abc import Callable

from easm_ryu import openflow
from easm_ryu.cluster.io import Role
from easm_ryu.cluster.mastership import XID_LIMIT
from easm_ryu.cluster.node import Node
from easm_ryu.openflow import Type
from easm_ryu.runtime.apps.guests import Guests
from easm_ryu.runtime.reactor import Reactor
from easm_ryu.runtime.switches.pool import Switches
from easm_ryu.runtime.sync.wire import Reply
from easm_ryu.throttle import ThrottledLog

_PER_CONNECTION = frozenset({Type.GET_ASYNC_REQUEST, Type.SET_ASYNC, Type.ROLE_REQUEST})
_OURS = frozenset({Type.HELLO, Type.ECHO_REPLY, Type.ROLE_REQUEST})
_UNASKED = frozenset({Type.PORT_STATUS, Type.FLOW_REMOVED})
_ASKS_ROLE = Role.NOCHANGE.to_bytes(4, "big")

_log = ThrottledLog(logging.getLogger("easm.apps"))


class AppChannel:
    def __init__(
        self,
        reactor: Reactor,
        node: Node,
        switches: Switches,
        guests: Guests | None,
        send_to_peer: Callable[[str, object], None],
        forwards: bool,
    ) -> None:
        self._reactor, self._node, self._switches = reactor, node, switches
        self._guests, self._send_to_peer = guests, send_to_peer
        # The Packet-Ins that no app may turn off: our probes, and the misses that we forward.
        self._reasons = openflow.ACTION | openflow.NO_MATCH * forwards
        self._base = node.view.number * XID_LIMIT
        self._serial = 0
        self._app_xids = array.array("I", bytes(4 * XID_LIMIT if guests else 0))
        self._unfinished: dict[int, int] = {}  # the serial of a request that has parts to come
        self._outbox: list[tuple[int, bytes]] = []
        self._recent: dict[int, tuple[float, str]] = {}  # the last write: when, and by whom
        self._void_until: dict[int, int] = {}  # answers up to this serial are for a past connection

    def send(self, dpid: int, data: bytes) -> bool:
        """For the apps' threads. Giving way keeps the outbox to a few milliseconds' worth."""
        if not data or not openflow.is_whole(data):
            _log.warn(self._reactor.now, "an app sent something that is not OpenFlow 1.3")
            return False
        self._outbox.append((dpid, data))
        self._reactor.wake()
        self._reactor.give_way()
        return True

    def flush(self) -> None:
        outbox, self._outbox = self._outbox, []
        for dpid, data in outbox:
            for message in openflow.split(data):
                self._dispatch(dpid, message)

    def tick(self) -> None:
        view, writes = self._node.view, self._node.writes
        for dpid, (sent_at, master) in list(self._recent.items()):
            if master not in view.live:
                self._confess(dpid)
            elif view.now - sent_at > view.timing.claim_s:
                del self._recent[dpid]
        while writes.broken:
            self._confess(writes.broken.pop())

    def on_failover(self, dpid: int, failed: str) -> None:
        if dpid in self._recent and self._recent[dpid][1] == failed:
            self._confess(dpid)

    def on_closed(self, dpid: int) -> None:
        self._void_until.pop(dpid, None)
        self._unfinished.pop(dpid, None)

    def _confess(self, dpid: int) -> None:
        """Writes may have died with a master, so no barrier may vouch for them."""
        self.flush()
        self._recent.pop(dpid, None)
        self._node.writes.give_up(dpid)
        if self._guests and (channel := self._switches.active.get(dpid)):
            self._void_until[dpid] = self._serial
            self._guests.reintroduce(channel)
            template = "apps' writes to switch %016x may be lost, so they see it reconnect"
            _log.warn(self._reactor.now, template, dpid)

    def _dispatch(self, dpid: int, message: bytes) -> None:
        kind = message[1]
        if kind in _OURS and (kind, message[8:12]) != (Type.ROLE_REQUEST, _ASKS_ROLE):
            _log.warn(self._reactor.now, "ignored an app's %s: easm owns it", Type(kind).name)
            return
        serial = self._serial_for(dpid, message)
        message = openflow.with_request_xid(message, self._base + serial % XID_LIMIT)
        if kind == Type.SET_ASYNC and len(message) == 32:
            message = openflow.cluster_safe_async(message, self._reasons)
        view = self._node.view
        master = view.owners.get(dpid)
        # Half of Set-Config belongs to each connection, and half needs the master.
        if kind in _PER_CONNECTION or (kind == Type.SET_CONFIG and master != view.me):
            self._switches.send(dpid, message)
        if kind not in _PER_CONNECTION:
            self._node.writes.write_ordered(dpid, message)
            if master is not None:
                self._recent[dpid] = (view.now, master)

    def _serial_for(self, dpid: int, message: bytes) -> int:
        """A new one, except that the parts of a multipart request keep one between them."""
        xid, is_multipart = openflow.xid_of(message), message[1] == Type.MULTIPART_REQUEST
        serial = self._unfinished.get(dpid) if is_multipart else None
        if serial is not None and self._app_xids[serial % XID_LIMIT] == xid:
            del self._unfinished[dpid]
        else:
            serial = self._serial = self._serial + 1
            self._app_xids[serial % XID_LIMIT] = xid
        if is_multipart and int.from_bytes(message[10:12], "big") & openflow.MORE:
            self._unfinished[dpid] = serial
        return serial

    def on_switch_message(self, dpid: int, message: bytes) -> None:
        number = openflow.xid_of(message) // XID_LIMIT
        if message[1] in _UNASKED or number == 0:
            if self._guests:
                self._guests.deliver(dpid, [message])
        elif number == self._node.view.number:
            self.on_reply(Reply(dpid, message))
        else:
            for member in self._node.view.members.values():
                if member.number == number:
                    self._send_to_peer(member.id, Reply(dpid, message))

    def on_reply(self, reply: Reply) -> None:
        ours = openflow.xid_of(reply.data)
        serial = self._serial - (self._serial - ours) % XID_LIMIT
        if self._guests is None or serial <= self._void_until.get(reply.dpid, 0):
            return
        xid = self._app_xids[ours % XID_LIMIT]
        message = openflow.with_xid(reply.data, xid)
        if message[1] == Type.ERROR and openflow.xid_of(message[12:20]) == ours:
            message = message[:12] + openflow.with_xid(message[12:], xid)  # the quoted request
        self._guests.deliver(reply.dpid, [message])
