"""Keeps one switch connected to one controller over TCP."""

import asyncio
import errno
import ipaddress
import socket
import time

from easm_ryu.errors import InputError
from easm_ryu.lab.builtin.connection import Connection
from easm_ryu.lab.builtin.openflow import Role
from easm_ryu.lab.builtin.switch import Switch

FIRST_BACKOFF_S = 0.125
MAX_BACKOFF_S = 1.0
MAX_OUTBOX_BYTES = 1 << 20  # past this the switch stops reading, as it cannot send the answers
_READ_BYTES = 1 << 16

Address = tuple[str, int]


def parse_target(target: str) -> Address:
    """Open vSwitch's notation, such as "tcp:127.0.0.1:6653"."""
    scheme, _, rest = target.partition(":")
    host, _, port = rest.rpartition(":")
    try:
        if scheme == "tcp" and 0 < int(port) < 65536:
            return str(ipaddress.ip_address(host.strip("[]"))), int(port)
    except ValueError:
        pass
    raise InputError(f"a controller is tcp:IP:PORT, not {target!r}")


class Dialer:
    def __init__(self, switch: Switch, address: Address) -> None:
        self._switch = switch
        self._address = address
        self._loop = asyncio.get_running_loop()
        self._backoff_s = FIRST_BACKOFF_S
        self._socket: socket.socket | None = None
        self._connection: Connection | None = None
        self._congested = False
        self._redial: asyncio.Handle = self._loop.call_soon(self._dial)

    @property
    def is_master(self) -> bool:
        return self._connection is not None and self._connection.role is Role.MASTER

    def close(self) -> None:
        self._redial.cancel()
        if self._connection:
            self._switch.drop(self._connection)
        if self._socket:
            self._loop.remove_reader(self._socket.fileno())
            self._loop.remove_writer(self._socket.fileno())
            self._socket.close()
        self._socket = self._connection = None
        self._congested = False

    def _retry(self) -> None:
        if self._connection and self._connection.greeted:
            self._backoff_s = FIRST_BACKOFF_S
        self.close()
        self._redial = self._loop.call_later(self._backoff_s, self._dial)
        self._backoff_s = min(2 * self._backoff_s, MAX_BACKOFF_S)

    def _dial(self) -> None:
        family = socket.AF_INET6 if ":" in self._address[0] else socket.AF_INET
        sock = self._socket = socket.socket(family)
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if sock.connect_ex(self._address) in (0, errno.EINPROGRESS):
            self._loop.add_writer(sock.fileno(), self._dialled, sock)
            self._redial = self._loop.call_later(MAX_BACKOFF_S, self._retry)  # the SYN was lost
        else:
            self._retry()

    def _dialled(self, sock: socket.socket) -> None:
        self._redial.cancel()
        self._loop.remove_writer(sock.fileno())
        failed = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        # On loopback, a socket that dials a free port can be given that port and reach itself.
        if failed or sock.getsockname()[:2] == self._address:
            self._retry()
            return
        self._connection = self._switch.accept(time.monotonic(), self._wake)
        self._loop.add_reader(sock.fileno(), self._read)

    def _read(self) -> None:
        assert self._socket and self._connection
        try:
            data = self._socket.recv(_READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._retry()
            return
        self._switch.receive(self._connection, data, time.monotonic())
        if self._congested and len(self._connection.outbox) > MAX_OUTBOX_BYTES:
            self._loop.remove_reader(self._socket.fileno())

    def _wake(self) -> None:
        self._loop.call_soon(self._flush)  # later, so that one write carries this turn's messages

    def _flush(self) -> None:
        if not (self._socket and self._connection):
            return
        try:
            self._connection.flush(self._write)
        except OSError:
            self._connection.closed = True
        if self._connection.closed:
            self._retry()
        elif bool(self._connection.outbox) != self._congested:
            self._congested = not self._congested
            if self._congested:
                self._loop.add_writer(self._socket.fileno(), self._flush)
            else:
                self._loop.remove_writer(self._socket.fileno())
                self._loop.add_reader(self._socket.fileno(), self._read)

    def _write(self, data: bytearray) -> int:
        assert self._socket
        try:
            return self._socket.send(data)
        except BlockingIOError:
            return 0
