"""TCP relays that give loopback connections a delay. They run in a worker process."""

import asyncio
import socket
import struct
from collections import deque
from collections.abc import Hashable

from easm_ryu.config import Address

MAX_IN_FLIGHT_BYTES = 1 << 20  # in one direction; then the sender is not read
_ABORT = struct.pack("ii", 1, 0)  # SO_LINGER, so that closing sends a reset


class _End(asyncio.Protocol):
    """One of a relayed connection's two sockets. What it reads, `other` writes after the delay."""

    def __init__(self, delay_s: float, ends: set["_End"], other: "_End | None" = None) -> None:
        self.other: _End = other or _End(delay_s, ends, self)
        self.transport: asyncio.Transport | None = None
        self._delay_s, self._ends = delay_s, ends
        self._loop = asyncio.get_running_loop()
        self._line: deque[tuple[float, bytes | None]] = deque()  # to write; None closes
        self._bytes = 0
        self._timer: asyncio.TimerHandle | None = None
        self._is_full = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.transport = transport
        # asyncio leaves Nagle's algorithm on for a plain listener, which would add its own delay.
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._ends.add(self)
        self._pump()

    def data_received(self, data: bytes) -> None:
        self.other.send(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._ends.discard(self)
        self.other.send(None)

    def pause_writing(self) -> None:
        self._is_full = True

    def resume_writing(self) -> None:
        self._is_full = False
        self._pump()

    def send(self, data: bytes | None) -> None:
        self._line.append((self._loop.time() + self._delay_s, data))
        self._bytes += len(data or b"")
        if self._bytes > MAX_IN_FLIGHT_BYTES and self.other.transport:
            self.other.transport.pause_reading()
        if self._timer is None:
            self._pump()

    def reset(self) -> None:
        self._line.clear()
        if self.transport and not self.transport.is_closing():
            sock = self.transport.get_extra_info("socket")
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _ABORT)
            self.transport.abort()

    def _pump(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None
        while self.transport and self._line and not self._is_full:
            due_at, data = self._line[0]
            if due_at > self._loop.time() + 0.0005:  # timers fire up to a millisecond late
                self._timer = self._loop.call_at(due_at - 0.0005, self._pump)
                break
            self._line.popleft()
            self._bytes -= len(data or b"")
            if data is None:
                self.transport.close()
            elif not self.transport.is_closing():
                self.transport.write(data)
        if self._bytes <= MAX_IN_FLIGHT_BYTES and self.other.transport:
            self.other.transport.resume_reading()


class Relays:
    def __init__(self) -> None:
        self._ends: dict[Hashable, set[_End]] = {}
        self._tasks: set[asyncio.Task[object]] = set()
        self._listeners: list[socket.socket] = []
        self._loop = asyncio.get_running_loop()

    def add(self, name: Hashable, target: Address, delay_s: float) -> Address:
        """Returns where to dial. The delay is for each direction."""
        listener = socket.create_server(("127.0.0.1", 0))
        self._listeners.append(listener)
        ends = self._ends.setdefault(name, set())

        async def dial(near: _End) -> None:
            try:
                await self._loop.create_connection(lambda: near.other, *target)
            except OSError:
                near.send(None)

        def accept() -> _End:
            near = _End(delay_s, ends)
            self._keep(self._loop.create_task(dial(near)))
            return near

        self._keep(self._loop.create_task(self._loop.create_server(accept, sock=listener)))
        return Address(*listener.getsockname())

    def reset(self, name: Hashable) -> int:
        """Resets both sides of its connections, and loses what is on the way. Returns how many."""
        ends = list(self._ends[name])
        for end in ends:
            end.reset()
        return len(ends) // 2

    def close(self) -> None:
        for listener in self._listeners:
            self._loop.remove_reader(listener)
            listener.close()
        for name in self._ends:
            self.reset(name)

    def _keep(self, task: asyncio.Task[object]) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
