"""Sends and receives for Mininet's hosts, through packet sockets opened in their namespaces."""

import contextlib
import ctypes
import socket
import struct
import time
from collections.abc import Iterator

from easm_ryu.lab.hosts import Hosts
from easm_ryu.lab.ovs.namespaces import kill_residents, namespace_id, namespace_of
from easm_ryu.lab.traffic import DESTINATION_PORTS, MARK, MARK_OFFSET
from easm_ryu.lab.wiring import Wiring

# The kernel charges about 1 KB for a small frame.
FLOW_BUFFER_BYTES = 16 << 20
OTHER_BUFFER_BYTES = 1 << 20
MAX_FRAMES_A_READ = 4096

_ETH_P_ALL = 3
_SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 26, 33
_SOL_PACKET, _PACKET_IGNORE_OUTGOING = 263, 23


class PacketHosts(Hosts):
    """Each host has two sockets: one for numbered flows, and one for all else.

    The second is read only on request, so an iperf run costs this process nothing.
    """

    def __init__(self, wiring: Wiring, pids: dict[int, int]) -> None:
        super().__init__(wiring)
        self._namespace_ids = {namespace_id(pid) for pid in pids.values()}
        self._flows: dict[int, socket.socket] = {}
        self._others: dict[int, socket.socket] = {}
        self._sinks: list[socket.socket] = []
        for dpid, pid in pids.items():
            with namespace_of(pid):
                self._flows[dpid] = _packet_socket(FLOW_BUFFER_BYTES, numbered=True)
                self._others[dpid] = _packet_socket(OTHER_BUFFER_BYTES, numbered=False)
                self._sinks += map(_sink, DESTINATION_PORTS)
            self.bind(dpid)
            self.loop.add_reader(self._flows[dpid].fileno(), self._count_arrivals, dpid)

    def bind(self, dpid: int) -> None:
        """Attach to the host's interface, which is a new one after a move."""
        for sock in self._flows[dpid], self._others[dpid]:
            sock.bind((f"{self.wiring.host_name(dpid)}-eth0", _ETH_P_ALL))
            sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)  # clears the old one's ENETDOWN

    def send(self, dpid: int, frame: bytes) -> None:
        with contextlib.suppress(OSError):  # unplugged: the frame is lost, as it would be
            self._flows[dpid].send(frame)

    def received(self, dpid: int) -> list[bytes]:
        return list(_waiting(self._others[dpid]))

    def close(self) -> None:
        kill_residents(self._namespace_ids)  # the hosts' shells, and whatever was started in them

    def _count_arrivals(self, dpid: int) -> None:
        for frame in _waiting(self._flows[dpid]):
            self.ledger.arrive(dpid, frame, time.monotonic())


def set_receive_buffer(sock: socket.socket, size_bytes: int) -> None:
    """Past `net.core.rmem_max` where we may; root in a user namespace may not."""
    try:
        sock.setsockopt(
            socket.SOL_SOCKET, _SO_RCVBUFFORCE, size_bytes // 2
        )  # the kernel doubles it
    except PermissionError:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size_bytes // 2)


def _waiting(sock: socket.socket) -> Iterator[bytes]:
    with contextlib.suppress(OSError):  # empty, or unplugged
        for _ in range(MAX_FRAMES_A_READ):
            yield sock.recv(2048)


def _packet_socket(buffer_bytes: int, *, numbered: bool) -> socket.socket:
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)  # deaf until it is bound
    sock.setblocking(False)
    set_receive_buffer(sock, buffer_bytes)
    sock.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
    keep, drop = 0xFFFF, 0
    program = [  # classic BPF: opcode, jump if true, jump if false, operand
        (0x80, 0, 0, 0),  # load the length
        (0x35, 0, 3, MARK_OFFSET + len(MARK)),  # long enough?
        (0x20, 0, 0, MARK_OFFSET),  # load a word
        (0x15, 0, 1, int.from_bytes(MARK, "big")),  # the mark?
        (0x06, 0, 0, keep if numbered else drop),
        (0x06, 0, 0, drop if numbered else keep),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in program))
    pointer = struct.pack("HP", len(program), ctypes.addressof(code))
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, pointer)
    return sock


def _sink(port: int) -> socket.socket:
    """Never read. With the port closed the host would answer each flow with an ICMP error."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
    sock.bind(("", port))
    return sock
