"""Packet-In and Packet-Out."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from easm_ryu.openflow.header import (
    CONTROLLER,
    HEADER,
    MAX_MESSAGE_BYTES,
    NO_BUFFER,
    Type,
    message,
    xid_of,
)


class PacketIn(NamedTuple):
    in_port: int
    buffer_id: int
    frame: bytes
    truncated: bool


_PACKET_OUT = struct.Struct("!IIH6x")
_OUTPUT = struct.Struct("!HHIH6x")
_IN_PORT_FIELD = b"\x80\x00\x00\x04"


def parse_packet_in(data: bytes) -> PacketIn | None:
    if len(data) < 34:
        return None
    buffer_id, total_length, match_length = struct.unpack_from("!IH12xH", data, 8)
    frame = data[24 + (match_length + 7) // 8 * 8 + 2 :]
    start, end = 28, min(24 + match_length, len(data))
    while start + 8 <= end:
        if data[start : start + 4] == _IN_PORT_FIELD:
            in_port = int.from_bytes(data[start + 4 : start + 8], "big")
            return PacketIn(in_port, buffer_id, frame, len(frame) < total_length)
        start += 4 + data[start + 3]
    return None


def outputs(ports: Sequence[int]) -> bytes:
    return b"".join(_OUTPUT.pack(0, 16, port, 0xFFFF) for port in ports)  # never buffer


def packet_out(
    ports: Sequence[int], frame: bytes, in_port: int = CONTROLLER, buffer_id: int = NO_BUFFER
) -> bytes:
    actions = outputs(ports)
    return message(
        Type.PACKET_OUT, _PACKET_OUT.pack(buffer_id, in_port, len(actions)) + actions + frame
    )


def buffer_id_of(packet: bytes) -> int:
    """Of a Packet-In or a Packet-Out."""
    return int.from_bytes(packet[8:12], "big")


def without_frame(packet_out: bytes) -> bytes:
    """Its length field stays as it was."""
    return packet_out[: 24 + int.from_bytes(packet_out[16:18], "big")]


def with_frame(packet_out: bytes, frame: bytes) -> bytes | None:
    """With the frame in place of a buffer id. None if that is too long."""
    body = NO_BUFFER.to_bytes(4, "big") + without_frame(packet_out)[12:] + frame
    fits = HEADER.size + len(body) <= MAX_MESSAGE_BYTES
    return message(Type.PACKET_OUT, body, xid_of(packet_out)) if fits else None
