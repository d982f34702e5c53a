"""A built-in switch on a thread, whose connections and misbehaviour a test controls."""

import collections
import contextlib
import selectors
import socket
import threading
import time

from easm_ryu import openflow
from easm_ryu.lab.builtin.datapath import Port
from easm_ryu.lab.builtin.switch import Switch


class Puppet:
    def __init__(self, dpid, ports=2, make=1):
        self.emitted = []  # (port, frame)
        self.heard = []  # (address, role at the time, message)
        self.hang_ups = 0
        self.intercept = lambda message: None  # returns the answer to give in the switch's place
        self.delay_s = lambda message: 0.0  # for what the switch sends; later messages wait too
        self.read_pause_s = 0.0  # before each message
        self.cables = {}  # port: (another puppet, its port)
        self.arrivals = collections.deque()
        self.lock = threading.RLock()
        made = [
            Port(n, bytes([6, make, dpid, 0, n >> 8, n & 255]), f"p{n}")
            for n in range(1, ports + 1)
        ]
        self.switch = Switch(dpid, made, self._emit, time.monotonic())
        self.switch.datapath.ports[0xFFFFFFFE].mac = bytes([6, make, dpid, 255, 255, 255])
        self.sessions = {}  # socket: (address, connection, queue)
        self._selector = selectors.DefaultSelector()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for sock in list(self.sessions):
            self.drop(sock).close()
        self._selector.close()

    def connect(self, address):
        sock = socket.create_connection(address, 10)
        with self.lock:
            self.sessions[sock] = (address, self.switch.accept(time.monotonic()), [])
            self._selector.register(sock, selectors.EVENT_READ)
        return sock

    def drop(self, sock):
        """Forgets the connection, as a rebooted switch does. The caller closes the socket."""
        with self.lock:
            if sock in self.sessions:
                self._selector.unregister(sock)
                self.switch.drop(self.sessions.pop(sock)[1])
        return sock

    def roles(self):
        with self.lock:
            return {address: c.role.name for address, c, _ in self.sessions.values()}

    def inject(self, port, frame):
        with self.lock:
            self.switch.datapath.ingress(port, frame, time.monotonic())

    def send_raw(self, message):
        with self.lock:
            for _, connection, _ in self.sessions.values():
                connection.send(message)

    def _emit(self, port, frame):
        self.emitted.append((port, frame))
        if port in self.cables:
            other, there = self.cables[port]
            other.arrivals.append((there, frame))

    def _run(self):
        while not self._stop.is_set():
            ready = self._selector.select(0.002)
            if ready and self.read_pause_s:
                self._stop.wait(self.read_pause_s)
            with self.lock:
                for _ in range(min(50, len(self.arrivals))):
                    self.inject(*self.arrivals.popleft())
                for key, _ in ready:
                    if key.fileobj in self.sessions:
                        self._read(key.fileobj)
                for sock in list(self.sessions):
                    self._write(sock)

    def _read(self, sock):
        address, connection, _ = self.sessions[sock]
        data = b""
        with contextlib.suppress(OSError):
            size = 1 << 20
            if self.read_pause_s:
                size = int.from_bytes(sock.recv(4, socket.MSG_PEEK)[2:], "big")
            data = sock.recv(size or 1)
            while data and not openflow.is_whole(data) and (more := sock.recv(1 << 20)):
                data += more
        if not data:
            self.hang_ups += 1
            self.drop(sock).close()
        for message in openflow.split(data):
            self.heard.append((address, connection.role.name, message))
            if answer := self.intercept(message):
                connection.send(answer)
            else:
                self.switch.receive(connection, message, time.monotonic())

    def _write(self, sock):
        _, connection, queue = self.sessions[sock]
        now = time.monotonic()
        queue += [(now + self.delay_s(m), m) for m in openflow.split(bytes(connection.outbox))]
        connection.flush(len)
        with contextlib.suppress(OSError):
            while queue and queue[0][0] <= now:
                sock.sendall(queue.pop(0)[1])
