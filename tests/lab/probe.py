"""A controller of a few lines, on a raw socket, for asking a switch how it behaves.

It packs its own messages, so that it shares no mistake with the built-in switch.
"""

import contextlib
import itertools
import select
import socket
import struct
import time
from collections import namedtuple

from easm_ryu.topology.model import Switch, Topology

HELLO, ERROR, ECHO, ECHO_REPLY, EXPERIMENTER, FEATURES = range(6)
GET_CONFIG, SET_CONFIG, PACKET_IN, FLOW_REMOVED, PORT_STATUS, PACKET_OUT, FLOW_MOD = (
    7,
    *range(9, 15),
)
MULTIPART, BARRIER, ROLE, GET_ASYNC, SET_ASYNC = 18, 20, 24, 26, 28
NOCHANGE, EQUAL, MASTER, SLAVE = range(4)
ADD, MODIFY, MODIFY_STRICT, DELETE, DELETE_STRICT = range(5)
IN_PORT, TABLE, _, FLOOD, ALL, CONTROLLER, LOCAL, ANY = range(0xFFFFFFF8, 2**32)
NO_BUFFER = 0xFFFFFFFF
PATIENCE_S = 20

FIELDS = {
    "in_port": (0, 4), "eth_dst": (3, 6), "eth_src": (4, 6), "eth_type": (5, 2),
    "vlan_vid": (6, 2), "ip_dscp": (8, 1), "ip_proto": (10, 1), "ipv4_src": (11, 4),
    "ipv4_dst": (12, 4), "tcp_dst": (14, 2), "udp_src": (15, 2), "udp_dst": (16, 2),
    "icmp_type": (19, 1), "arp_op": (21, 2), "arp_tpa": (23, 4), "ipv6_dst": (27, 16),
}  # fmt: skip

Message = namedtuple("Message", "kind xid body")
PacketIn = namedtuple("PacketIn", "buffer_id reason table cookie in_port frame")
Flow = namedtuple("Flow", "table priority idle hard cookie packets octets")
Port = namedtuple("Port", "number mac config state")


def line(*dpids):
    switches = tuple(Switch(dpid, f"switch {dpid}") for dpid in dpids)
    return Topology("line", switches, tuple(itertools.pairwise(dpids)))


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return result


def pack(kind, body=b"", xid=0, version=4):
    return struct.pack("!BBHI", version, kind, 8 + len(body), xid) + body


def match(**fields):
    """A value is a number, bytes, or a (value, mask) pair."""
    tlvs = b""
    for name, value in fields.items():
        number, size = FIELDS[name]
        parts = value if isinstance(value, tuple) else (value,)
        data = b"".join(p if isinstance(p, bytes) else p.to_bytes(size, "big") for p in parts)
        tlvs += struct.pack("!HBB", 0x8000, number << 1 | len(parts) - 1, len(data)) + data
    return struct.pack("!HH", 1, 4 + len(tlvs)) + tlvs + bytes(-(4 + len(tlvs)) % 8)


def outputs(ports):
    return b"".join(struct.pack("!HHIH6x", 0, 16, port, 0xFFFF) for port in ports)


def flow_mod(
    *ports, command=ADD, priority=10, cookie=0, cookie_mask=0, table=0, idle=0, hard=0,
    out_port=ANY, flags=0, goto=None, buffer_id=NO_BUFFER, **fields,
):  # fmt: skip
    head = (cookie, cookie_mask, table, command, idle, hard, priority, buffer_id, out_port, ANY)
    body = struct.pack("!QQBBHHHIIIH2x", *head, flags) + match(**fields)
    if ports:
        body += struct.pack("!HH4x", 4, 8 + 16 * len(ports)) + outputs(ports)
    if goto is not None:
        body += struct.pack("!HHB3x", 1, 8, goto)
    return pack(FLOW_MOD, body)


def packet_out(frame, *ports, in_port=CONTROLLER, buffer_id=NO_BUFFER):
    head = struct.pack("!IIH6x", buffer_id, in_port, 16 * len(ports))
    return pack(PACKET_OUT, head + outputs(ports) + frame)


def read_port(data):
    return Port(*struct.unpack_from("!I4x6s18xII", data))


def read_packet_in(body):
    buffer_id, _, reason, table, cookie, length, in_port = struct.unpack_from("!IHBBQ2xH4xI", body)
    return PacketIn(buffer_id, reason, table, cookie, in_port, body[18 + (length + 7) // 8 * 8 :])


class Probe:
    """One connection. Messages that nobody has asked for yet wait in `inbox`."""

    def __init__(self, sock):
        self.sock = sock
        self.inbox = []
        sock.settimeout(PATIENCE_S)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def greet(self):
        self.send(pack(HELLO))
        self.expect(HELLO)
        self.dpid = int.from_bytes(self.ask(FEATURES).body[:8], "big")
        return self

    def send(self, *messages):
        self.sock.sendall(b"".join(messages))

    def read(self):
        _, kind, length, xid = struct.unpack("!BBHI", self._exactly(8))
        message = Message(kind, xid, self._exactly(length - 8))
        if kind == ECHO:
            self.send(pack(ECHO_REPLY, message.body, xid))
        else:
            self.inbox.append(message)

    def expect(self, *kinds, xid=None):
        while True:
            for index, message in enumerate(self.inbox):
                if message.kind in kinds and xid in (None, message.xid):
                    return self.inbox.pop(index)
            self.read()

    def ask(self, kind, body=b""):
        self.send(pack(kind, body, xid=77))
        return self.expect(kind + 1, ERROR, xid=77)

    def pending(self, kind):
        """Every message of a kind that the switch sent before it answered a barrier."""
        self.ask(BARRIER)
        found = [message for message in self.inbox if message.kind == kind]
        self.inbox = [message for message in self.inbox if message.kind != kind]
        return found

    def errors(self, *messages):
        self.send(*messages)
        return [struct.unpack_from("!HH", error.body) for error in self.pending(ERROR)]

    def apply(self, *messages):
        assert self.errors(*messages) == []

    def role(self, role, generation=0):
        """(role, generation), or (error type, code)."""
        reply = self.ask(ROLE, struct.pack("!I4xQ", role, generation))
        return struct.unpack_from("!HH" if reply.kind == ERROR else "!I4xQ", reply.body)

    def packet_in(self):
        return read_packet_in(self.expect(PACKET_IN).body)

    def multipart(self, kind, body=b""):
        """The bodies of the reply's parts."""
        parts = [self.ask(MULTIPART, struct.pack("!HH4x", kind, 0) + body)]
        while parts[-1].body[3] & 1:
            parts.append(self.expect(MULTIPART + 1))
        assert parts[0].kind != ERROR
        return [part.body[8:] for part in parts]

    def ports(self):
        data = b"".join(self.multipart(13))
        return {
            port.number: port for port in (read_port(data[at:]) for at in range(0, len(data), 64))
        }

    def flows(self, cookie=0, cookie_mask=0, out_port=ANY, **fields):
        request = struct.pack("!B3xII4xQQ", 255, out_port, ANY, cookie, cookie_mask)
        flows = []
        for part in self.multipart(1, request + match(**fields)):
            at = 0
            while at < len(part):
                length, *values = struct.unpack_from("!HB9xHHH6xQQQ", part, at)
                flows.append(Flow(*values))
                at += length
        return flows

    def cookies(self, **selection):
        return sorted(flow.cookie for flow in self.flows(**selection))

    def hung_up(self):
        try:
            while True:
                self.read()
        except ConnectionError:
            return True

    def _exactly(self, count):
        data = b""
        while len(data) < count:
            if not (more := self.sock.recv(count - len(data))):
                raise ConnectionResetError
            data += more
        return data


class Listener:
    def __init__(self):
        self.sock = socket.create_server(("127.0.0.1", 0), backlog=4096)
        self.sock.settimeout(PATIENCE_S)
        self.target = f"tcp:127.0.0.1:{self.sock.getsockname()[1]}"
        self.accepted = []

    def accept(self):
        self.accepted.append(Probe(self.sock.accept()[0]))
        return self.accepted[-1]

    def greeted(self):
        # Open vSwitch gives up on a Hello when its clock's second changes, and dials again.
        for _ in range(3):
            with contextlib.suppress(ConnectionError):
                return self.accept().greet()
        raise AssertionError("the switch keeps hanging up")

    def has_caller(self):
        return bool(select.select([self.sock], [], [], 0)[0])

    def close(self):
        self.sock.close()
        for probe in self.accepted:
            probe.sock.close()
