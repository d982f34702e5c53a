"""Carries what users' apps send, and brings the switch's answers back to the app that asked.

Each message gets a transaction id of ours: this controller's number, then a serial. Whichever
controller reads the answer thus knows where it belongs, with no table to keep or hand over.
"""

import array
import logging
from collections.abc import Callable

from easm_ryu import openflow
from easm_ryu.cluster.mastership import XID_LIMIT
from easm_ryu.cluster.node import Node
from easm_ryu.openflow import Multipart, Type
from easm_ryu.runtime.guests import Guests
from easm_ryu.runtime.reactor import Reactor
from easm_ryu.runtime.switches import Switches
from easm_ryu.runtime.wire import Reply
from easm_ryu.throttle import ThrottledLog

# A slave may send these, and they change nothing but its own connection.
_LOCAL = frozenset(
    {
        Type.ECHO_REQUEST,
        Type.FEATURES_REQUEST,
        Type.GET_CONFIG_REQUEST,
        Type.MULTIPART_REQUEST,
        Type.QUEUE_GET_CONFIG_REQUEST,
        Type.GET_ASYNC_REQUEST,
        Type.SET_ASYNC,
    }
)
_OURS = frozenset({Type.HELLO, Type.ECHO_REPLY, Type.ROLE_REQUEST})
_UNASKED = frozenset({Type.PORT_STATUS, Type.FLOW_REMOVED})
_TABLE_FEATURES = Multipart.TABLE_FEATURES.to_bytes(2, "big")

_log = ThrottledLog(logging.getLogger("easm.apps"))


class AppChannel:
    def __init__(
        self,
        reactor: Reactor,
        node: Node,
        switches: Switches,
        guests: Guests | None,
        send_to_peer: Callable[[str, object], None],
    ) -> None:
        self._reactor, self._node, self._switches = reactor, node, switches
        self._guests, self._send_to_peer = guests, send_to_peer
        self._base = node.view.number * XID_LIMIT
        self._serial = 0
        self._app_xids = array.array("I", bytes(4 * XID_LIMIT if guests else 0))
        self._outbox: list[tuple[int, bytes]] = []

    def send(self, dpid: int, data: bytes) -> bool:
        """For the apps' threads. They cannot outrun the loop, as each yields to it in turn."""
        if not data or not openflow.is_whole(data):
            _log.warn(self._reactor.now, "an app sent something that is not OpenFlow 1.3")
            return False
        self._outbox.append((dpid, data))
        self._reactor.wake()
        return True

    def flush(self) -> None:
        outbox, self._outbox = self._outbox, []
        for dpid, data in outbox:
            for message in openflow.split(data):
                self._dispatch(dpid, message)

    def _dispatch(self, dpid: int, message: bytes) -> None:
        kind = message[1]
        if kind in _OURS:
            _log.warn(self._reactor.now, "ignored an app's %s: easm owns it", Type(kind).name)
            return
        xid = openflow.xid_of(message)
        # The parts of one multipart request must keep one id between them.
        if kind != Type.MULTIPART_REQUEST or self._app_xids[self._serial] != xid:
            self._serial = (self._serial + 1) % XID_LIMIT
            self._app_xids[self._serial] = xid
        message = openflow.with_xid(message, self._base + self._serial)
        if kind == Type.SET_ASYNC and len(message) == 32:
            # A slave that asked for Packet-Ins would answer them twice; we need Port-Status.
            message = message[:12] + bytes(4) + b"\0\0\0\x07" * 2 + message[24:]
        changes_tables = message[8:10] == _TABLE_FEATURES and len(message) > 16
        is_local = kind in _LOCAL and not (kind == Type.MULTIPART_REQUEST and changes_tables)
        if is_local or kind == Type.SET_CONFIG:  # part of which belongs to each connection
            self._switches.send(dpid, message)
        if not is_local:
            self._node.writes.write_ordered(dpid, message)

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
        if self._guests is None:
            return
        ours = openflow.xid_of(reply.data)
        xid = self._app_xids[ours % XID_LIMIT]
        message = openflow.with_xid(reply.data, xid)
        if message[1] == Type.ERROR and openflow.xid_of(message[12:20]) == ours:
            message = message[:12] + openflow.with_xid(message[12:], xid)  # the quoted request
        self._guests.deliver(reply.dpid, [message])
