"""The packets that a switch keeps for one connection, while the controller decides."""

import itertools
import struct

from easm_ryu.lab.builtin import openflow as of
from easm_ryu.lab.builtin.openflow import Error, Refusal

BUFFERS = 4096
_FRAME_AT = of.PACKET_IN.size


class Buffers:
    _ids = itertools.count()

    def __init__(self, lifetime_s: float) -> None:
        self._lifetime_s = lifetime_s
        self._packets: dict[int, tuple[float, int, bytes]] = {}  # when, the port, the frame

    def keep(self, body: bytes, send_bytes: int, now: float) -> bytes:
        """Returns the Packet-In's body, with a buffer id if there is room."""
        while self._packets and now - next(iter(self._packets.values()))[0] > self._lifetime_s:
            del self._packets[next(iter(self._packets))]
        if len(self._packets) >= BUFFERS:
            return body
        buffer_id, in_port = next(self._ids) % of.NO_BUFFER, of.PACKET_IN.unpack_from(body)[-1]
        self._packets[buffer_id] = (now, in_port, body[_FRAME_AT:])
        return struct.pack("!I", buffer_id) + body[4 : _FRAME_AT + send_bytes]

    def take(self, buffer_id: int, now: float) -> tuple[int, bytes]:
        kept_at, in_port, frame = self._packets.pop(buffer_id, (float("-inf"), 0, b""))
        if now - kept_at > self._lifetime_s:
            raise Refusal(Error.BUFFER_UNKNOWN)
        return in_port, frame
