"""The few OpenFlow 1.3 messages that we pack and unpack ourselves.

Ryu's classes cost about twenty times as much for each message. The tests hold these to Ryu's
serialiser byte for byte. Section numbers are those of the OpenFlow Switch Specification 1.3.5.
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

VERSION = 4
HEADER = struct.Struct("!BBHI")  # version, type, length, xid
MAX_MESSAGE_BYTES = 0xFFFF

NO_BUFFER = ANY = 0xFFFFFFFF
ALL_TABLES = 0xFF
MAX_PORT = 0xFFFFFF00
IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD
LOCAL = 0xFFFFFFFE
MORE = 1  # the flag of a multipart request or reply that has parts to come
NO_MATCH, ACTION = 1, 2  # the reasons for a Packet-In, as bits

IS_SLAVE = (1, 10)  # error type and code
ROLE_STALE = (11, 0)


class Type(IntEnum):
    HELLO = 0
    ERROR = 1
    ECHO_REQUEST = 2
    ECHO_REPLY = 3
    EXPERIMENTER = 4
    FEATURES_REQUEST = 5
    FEATURES_REPLY = 6
    GET_CONFIG_REQUEST = 7
    SET_CONFIG = 9
    PACKET_IN = 10
    FLOW_REMOVED = 11
    PORT_STATUS = 12
    PACKET_OUT = 13
    FLOW_MOD = 14
    GROUP_MOD = 15
    PORT_MOD = 16
    MULTIPART_REQUEST = 18
    MULTIPART_REPLY = 19
    BARRIER_REQUEST = 20
    BARRIER_REPLY = 21
    QUEUE_GET_CONFIG_REQUEST = 22
    ROLE_REQUEST = 24
    ROLE_REPLY = 25
    GET_ASYNC_REQUEST = 26
    SET_ASYNC = 28
    METER_MOD = 29


# The requests that change nothing, and that a switch always answers.
READS = frozenset(
    {
        Type.ECHO_REQUEST,
        Type.FEATURES_REQUEST,
        Type.GET_CONFIG_REQUEST,
        Type.MULTIPART_REQUEST,
        Type.BARRIER_REQUEST,
        Type.QUEUE_GET_CONFIG_REQUEST,
        Type.ROLE_REQUEST,  # an app's may only ask
        Type.GET_ASYNC_REQUEST,
    }
)


class Multipart(IntEnum):
    FLOW = 1
    AGGREGATE = 2
    TABLE = 3
    PORT_STATS = 4
    PORT_DESC = 13


class Field(IntEnum):
    IN_PORT = 0
    ETH_DST = 3
    ETH_SRC = 4
    ETH_TYPE = 5
    IP_PROTO = 10
    IPV4_SRC = 11
    IPV4_DST = 12
    TCP_SRC = 13
    TCP_DST = 14
    UDP_SRC = 15
    UDP_DST = 16
    IPV6_SRC = 26
    IPV6_DST = 27


class Port(NamedTuple):
    number: int
    address: bytes
    up: bool
    description: bytes  # the whole ofp_port


class PacketIn(NamedTuple):
    in_port: int
    buffer_id: int
    frame: bytes
    truncated: bool


_FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")
_PACKET_OUT = struct.Struct("!IIH6x")
_OUTPUT = struct.Struct("!HHIH6x")
_MULTIPART = struct.Struct("!HH4x")
_PORT = struct.Struct("!I4x6s18xII24x")
_ROLE_STATUS = struct.pack("!II", 0x4F4E4600, 1911)  # ONF extension 191
_BUNDLE_ADD = struct.pack("!II", 0x4F4E4600, 2301)  # ONF extension 230
_ASYNC = struct.Struct("!6I")  # for a master and a slave: Packet-In, Port-Status, Flow-Removed
_IN_PORT_FIELD = b"\x80\x00\x00\x04"


def message(kind: Type, body: bytes = b"", xid: int = 0) -> bytes:
    return HEADER.pack(VERSION, kind, HEADER.size + len(body), xid) + body


def is_whole(data: bytes) -> bool:
    """Whether `data` is a whole number of OpenFlow 1.3 messages."""
    start, last = 0, len(data) - HEADER.size
    while start <= last:
        length = data[start + 2] << 8 | data[start + 3]
        if data[start] != VERSION or length < HEADER.size:
            return False
        start += length
    return start == len(data)


def is_one(kind: Type, data: bytes) -> bool:
    """Whether `data` is exactly one message, of that type."""
    return len(data) >= HEADER.size and HEADER.unpack_from(data)[:3] == (VERSION, kind, len(data))


def split(whole: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(whole):
        end = start + (whole[start + 2] << 8 | whole[start + 3])
        yield whole[start:end]
        start = end


def xid_of(data: bytes) -> int:
    return int.from_bytes(data[4:8], "big")


def with_xid(data: bytes, xid: int) -> bytes:
    return data[:4] + xid.to_bytes(4, "big") + data[8:]


def with_request_xid(request: bytes, xid: int) -> bytes:
    """A message that is added to a bundle must bear the xid of the one that carries it."""
    if request[1] == Type.EXPERIMENTER and request[8:16] == _BUNDLE_ADD and len(request) >= 32:
        request = request[:24] + with_xid(request[24:], xid)
    return with_xid(request, xid)


def cluster_safe_async(request: bytes, reasons: int) -> bytes:
    """A Set-Async that leaves a master these Packet-Ins, and a slave Port-Status alone."""
    packet_in, _, _, _, flow_removed, _ = _ASYNC.unpack_from(request, 8)
    return request[:8] + _ASYNC.pack(packet_in | reasons, 0, 0b111, 0b111, flow_removed, 0)


def hello() -> bytes:
    return message(Type.HELLO, struct.pack("!HHI", 1, 8, 1 << VERSION))


def hello_offers_version(data: bytes) -> bool:
    """Section 6.3.1: the version bitmap decides if there is one, otherwise the header."""
    start = HEADER.size
    while start + 4 <= len(data):
        kind, length = struct.unpack_from("!HH", data, start)
        if kind == 1 and length >= 8:
            return bool(int.from_bytes(data[start + 4 : start + 8], "big") >> VERSION & 1)
        start += max(8, (length + 7) // 8 * 8)
    return data[0] >= VERSION


def hello_failed(version: int, text: str) -> bytes:
    """In the switch's own version, so that it can read why."""
    return bytes([version]) + message(Type.ERROR, bytes(4) + text.encode())[1:]


def role_request(role: int, generation: int, xid: int) -> bytes:
    return message(Type.ROLE_REQUEST, struct.pack("!I4xQ", role, generation), xid)


def is_write_refused_to_slave(message: bytes) -> bool:
    """Whether it is the IS_SLAVE error for a write that lasts, as a Packet-Out does not."""
    if message[1] != Type.ERROR:
        return False
    error, refused = parse_error(message)
    return error == IS_SLAVE and refused[1:2] != bytes([Type.PACKET_OUT])


def parse_role_reply(data: bytes) -> tuple[int, int]:
    role, generation = struct.unpack_from("!I4xQ", data, 8)
    return role, generation


def parse_role_status(data: bytes) -> tuple[int, int] | None:
    """The role and generation id, if this experimenter message tells of a demotion."""
    return parse_role_reply(data[8:]) if data[8:16] == _ROLE_STATUS else None


def parse_error(data: bytes) -> tuple[tuple[int, int], bytes]:
    """The type and code, and the start of the refused message."""
    kind, code = struct.unpack_from("!HH", data, 8)
    return (kind, code), data[12:]


def has_buffers(features: bytes) -> bool:
    return any(features[16:20])


def parse_features(data: bytes) -> tuple[int, int]:
    """The dpid and the auxiliary id."""
    dpid, auxiliary = struct.unpack_from("!Q5xB", data, 8)
    return dpid, auxiliary


def multipart_request(kind: Multipart, body: bytes = b"") -> bytes:
    return message(Type.MULTIPART_REQUEST, _MULTIPART.pack(kind, 0) + body)


def port_stats_request() -> bytes:
    return multipart_request(Multipart.PORT_STATS, struct.pack("!I4x", ANY))


def parse_multipart(data: bytes) -> tuple[int, bool, bytes]:
    """The kind, whether more parts follow, and the body."""
    kind, flags = _MULTIPART.unpack_from(data, 8)
    return kind, bool(flags & MORE), data[16:]


def has_more(data: bytes) -> bool:
    """Whether this is a part of a multipart request or reply, and not the last."""
    is_multipart = data[1] in (Type.MULTIPART_REQUEST, Type.MULTIPART_REPLY)
    return is_multipart and bool(int.from_bytes(data[10:12], "big") & MORE)


def parse_ports(body: bytes) -> list[Port]:
    ports = []
    for start in range(0, len(body), _PORT.size):
        description = body[start : start + _PORT.size]
        number, address, config, state = _PORT.unpack(description)
        is_down = (config | state) & 1  # PORT_DOWN, LINK_DOWN
        ports.append(Port(number, address, not is_down, description))
    return ports


def port_description_replies(ports: Sequence[Port]) -> Iterator[bytes]:
    per_part = (MAX_MESSAGE_BYTES - 16) // _PORT.size
    for start in range(0, len(ports) or 1, per_part):
        header = _MULTIPART.pack(Multipart.PORT_DESC, start + per_part < len(ports))
        body = b"".join(port.description for port in ports[start : start + per_part])
        yield message(Type.MULTIPART_REPLY, header + body)


def parse_port_status(data: bytes) -> tuple[Port, bool]:
    """The port, and whether it was deleted."""
    (port,) = parse_ports(data[16 : 16 + _PORT.size])
    return port, data[8] == 1


def port_status_changes(old: Mapping[int, Port], new: Mapping[int, Port]) -> Iterator[bytes]:
    """The Port-Status messages that lead from one table of ports to the other."""
    for number in sorted(old.keys() | new.keys()):
        if old.get(number) != new.get(number):
            reason = 0 if number not in old else 1 if number not in new else 2
            description = (new.get(number) or old[number]).description
            yield message(Type.PORT_STATUS, bytes([reason]) + bytes(7) + description)


def received_bytes(port_stats_body: bytes) -> dict[int, int]:
    """By port. All ones means that a port has no such counter."""
    counters = struct.iter_unpack("!I20xQ80x", port_stats_body)
    return {port: count for port, count in counters if count != (1 << 64) - 1}


def without_flows(reply: bytes, cookie: int) -> bytes:
    """A flow statistics reply, less the rules that have this cookie."""
    kept, start = [reply[8:16]], 16
    while start + 56 <= len(reply):
        length, found = struct.unpack_from("!H22xQ", reply, start)
        if length < 56:
            break
        if found != cookie:
            kept.append(reply[start : start + length])
        start += length
    return message(Type.MULTIPART_REPLY, b"".join(kept), xid_of(reply))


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


def oxm(field: Field, value: bytes) -> bytes:
    return bytes((0x80, 0, field << 1, len(value))) + value


def _match(fields: bytes) -> bytes:
    length = 4 + len(fields)
    return struct.pack("!HH", 1, length) + fields + bytes(-length % 8)


def _outputs(ports: Sequence[int]) -> bytes:
    return b"".join(_OUTPUT.pack(0, 16, port, 0xFFFF) for port in ports)  # never buffer


def add_flow(fields: bytes, port: int, cookie: int, priority: int, idle_s: int = 0) -> bytes:
    return add_flow_to_ports(fields, (port,), cookie, priority, idle_s)


def add_flow_to_ports(
    fields: bytes, ports: Sequence[int], cookie: int, priority: int, idle_s: int, hard_s: int = 0
) -> bytes:
    """With no port, the rule drops."""
    rule = _FLOW_MOD.pack(cookie, 0, 0, 0, idle_s, hard_s, priority, NO_BUFFER, ANY, ANY, 0)
    return message(Type.FLOW_MOD, rule + _match(fields) + _apply_outputs(tuple(ports)))


@lru_cache(maxsize=256)
def _apply_outputs(ports: tuple[int, ...]) -> bytes:
    return struct.pack("!HH4x", 4, 8 + _OUTPUT.size * len(ports)) + _outputs(ports)


def split_flow(rule: bytes, tail_length: int) -> tuple[bytes, bytes]:
    """What comes before and after the last `tail_length` bytes of a rule's match."""
    end = 48 + int.from_bytes(rule[50:52], "big")
    return rule[: end - tail_length], rule[end:]


def delete_flows(cookie: int, fields: bytes = b"", out_port: int = ANY) -> bytes:
    rule = _FLOW_MOD.pack(cookie, (1 << 64) - 1, 0, 3, 0, 0, 0, NO_BUFFER, out_port, ANY, 0)
    return message(Type.FLOW_MOD, rule + _match(fields))


def packet_out(
    ports: Sequence[int], frame: bytes, in_port: int = CONTROLLER, buffer_id: int = NO_BUFFER
) -> bytes:
    actions = _outputs(ports)
    return message(
        Type.PACKET_OUT, _PACKET_OUT.pack(buffer_id, in_port, len(actions)) + actions + frame
    )
