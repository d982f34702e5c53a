"""A switch's side of one connection to a controller, without the socket."""

from collections.abc import Callable, Iterator

from easm_ryu.lab.builtin import openflow as of
from easm_ryu.lab.builtin.buffers import Buffers
from easm_ryu.lab.builtin.openflow import Role, Type

MAX_QUEUED_PACKET_INS = 100  # behind a full socket; the rest are dropped
PROBE_AFTER_S = 5.0  # of silence; after as long again the switch hangs up

# The reasons, as bits, for which each message is sent to a master or equal, then to a slave.
_DEFAULT_ASYNC_CONFIG = (0b011, 0, 0b111, 0b111, 0b1111, 0)
_ASYNC_INDEX = {Type.PACKET_IN: 0, Type.PORT_STATUS: 2, Type.FLOW_REMOVED: 4}


class Connection:
    """`wake` is called when there is something new to `flush`, or the switch has hung up."""

    def __init__(self, now: float, wake: Callable[[], None]) -> None:
        self.role = Role.EQUAL
        self.greeted = False
        self.closed = False
        self.miss_send_len = 128
        self.generation: int | None = None  # these two are for some profiles only
        self.buffers: Buffers | None = None
        self.async_config: tuple[int, ...] = _DEFAULT_ASYNC_CONFIG
        self.outbox = bytearray()
        self._wake = wake
        self._partial = b""
        self._heard_at = now
        self._probed_at: float | None = None
        self._blocked = False
        self._queued_packet_ins = 0

    def messages(self, data: bytes, now: float) -> Iterator[tuple[int, int, int, bytes]]:
        """The version, type, xid and bytes of each message that `data` completes."""
        self._heard_at, self._probed_at = now, None
        data, start = self._partial + data, 0
        while len(data) - start >= 8 and not self.closed:
            version, kind, length, xid = of.HEADER.unpack_from(data, start)
            if length < 8:
                self.close()  # there is no telling where the next message starts
            elif start + length <= len(data):
                yield version, kind, xid, data[start : start + length]
                start += length
            else:
                break
        self._partial = data[start:]

    def send(self, message: bytes) -> None:
        was_empty = not self.outbox
        self.outbox += message
        if was_empty:
            self._wake()

    def wants(self, kind: Type, reason: int) -> bool:
        reasons = self.async_config[_ASYNC_INDEX[kind] + (self.role is Role.SLAVE)]
        return self.greeted and bool(reasons >> reason & 1)

    def notify(self, kind: Type, reason: int, message: bytes) -> None:
        """Send an asynchronous message, if this controller is to have it."""
        if not self.wants(kind, reason):
            return
        if self._blocked and kind is Type.PACKET_IN:
            if self._queued_packet_ins >= MAX_QUEUED_PACKET_INS:
                return
            self._queued_packet_ins += 1
        self.send(message)

    def flush(self, write: Callable[[bytearray], int]) -> None:
        """Offer the outbox to `write`, which returns how many bytes it took."""
        del self.outbox[: write(self.outbox)]
        self._blocked = bool(self.outbox)
        if not self._blocked:
            self._queued_packet_ins = 0

    def probe(self, now: float) -> None:
        if self._probed_at is None:
            if now - self._heard_at >= PROBE_AFTER_S:
                self._probed_at = now
                self.send(of.message(Type.ECHO_REQUEST, 0))
        elif now - self._probed_at >= PROBE_AFTER_S:
            self.close()

    def close(self) -> None:
        self.closed = True
        self._wake()
