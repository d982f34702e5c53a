"""The `Datapath` that users' apps see. What they send goes through us, to whoever is master."""

import random
from collections.abc import Callable
from typing import Any

from easm_ryu import openflow
from easm_ryu.runtime import framework

_Datapath: Any = framework.load("controller.controller").Datapath
_ProtocolDesc: Any = framework.load("ofproto.ofproto_protocol").ProtocolDesc


class ClusterDatapath(_Datapath):  # type: ignore[misc]
    def __init__(
        self,
        dpid: int,
        address: tuple[str, int],
        send: Callable[[int, bytes], bool],
        close: Callable[[int], None],
    ) -> None:
        # Ryu's own constructor would take the socket and announce the connection.
        _ProtocolDesc.__init__(self, openflow.VERSION)
        self.id = dpid
        self.address = address
        self.socket = None
        self.state: str | None = None
        self.is_active = True
        self.ports: dict[int, Any] = {}
        self.xid = random.getrandbits(32)
        self.unreplied_echo_requests: list[int] = []
        self._send, self._close = send, close

    def send(self, buf: bytes, close_socket: bool = False) -> bool:
        # Late answers to Packet-Ins still count, but a barrier would vouch for lost writes.
        if not self.is_active and buf[1] == openflow.Type.BARRIER_REQUEST:
            return False
        accepted = self._send(self.id, bytes(buf))
        if close_socket:
            self.close()
        return accepted

    def close(self) -> None:
        if self.is_active:  # its connection may live on under a successor
            self._close(self.id)
