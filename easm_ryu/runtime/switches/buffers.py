"""For switches that buffer packets. A buffer id holds on one connection, and may be reused.

So the controllers have whole packets sent, and put the packet in place of its id in every answer.
"""

import re
from collections import OrderedDict
from collections.abc import Iterable

from easm_ryu import openflow
from easm_ryu.openflow import Type

MAX_PACKETS = 8192
WHOLE_PACKETS = b"\xff\xff"  # as `miss_send_len`
_TABLE = 0xFFFFFFF9
_NO_BUFFER = openflow.NO_BUFFER.to_bytes(4, "big")
# An output to the controller, and its `max_len`. OFPCML_MAX still lets an app use the buffer id.
_TO_CONTROLLER = re.compile(rb"(\x00\x00\x00\x10\xff\xff\xff\xfd)[\x00-\xfe].(\x00{6})", re.DOTALL)


class Buffers:
    def __init__(self) -> None:
        self._packets: OrderedDict[tuple[int, bytes], openflow.PacketIn] = OrderedDict()

    def remember(self, dpid: int, packet_ins: Iterable[bytes]) -> None:
        for message in packet_ins:
            packet = openflow.parse_packet_in(message) if message[8:12] != _NO_BUFFER else None
            if packet is not None:
                self._packets.pop((dpid, message[8:12]), None)
                if not packet.truncated:
                    self._packets[dpid, message[8:12]] = packet
        while len(self._packets) > MAX_PACKETS:
            self._packets.popitem(last=False)

    def rewrite(self, dpid: int, message: bytes) -> list[bytes]:
        """What to send for an app's message."""
        if message[1] == Type.SET_CONFIG:
            return [message[:10] + WHOLE_PACKETS]
        if message[1] == Type.PACKET_OUT and (packet := self._packets.get((dpid, message[8:12]))):
            actions = message[12 : 24 + int.from_bytes(message[16:18], "big")]
            body = _NO_BUFFER + actions + packet.frame
            if len(body) + openflow.HEADER.size <= openflow.MAX_MESSAGE_BYTES:
                return [openflow.message(Type.PACKET_OUT, body, openflow.xid_of(message))]
        if message[1] in (Type.FLOW_MOD, Type.GROUP_MOD):
            message = _TO_CONTROLLER.sub(rb"\1" + b"\xff\xe5" + rb"\2", message)
        is_delete = message[25:26] >= b"\x03"
        if message[1] == Type.FLOW_MOD and not is_delete:
            packet = self._packets.get((dpid, message[32:36]))
            if packet and len(packet.frame) < openflow.MAX_MESSAGE_BYTES - 64:
                rule = message[:32] + _NO_BUFFER + message[36:]
                release = openflow.packet_out([_TABLE], packet.frame, packet.in_port)
                return [rule, openflow.with_xid(release, openflow.xid_of(message))]
        return [message]
