"""What one process has sent to another, so that a new connection can go on where the last broke.

Each side names the session with a token, and counts the messages that it has received. A connection
resumes the session only if each side still knows the other's token.
"""

from collections import deque

MAX_BYTES = 32 << 20  # not yet acknowledged; then the session must end
_OVERHEAD_BYTES = 64


class Session:
    def __init__(self, token: str) -> None:
        self.token = token
        self.peer_token = ""  # until a connection has started the session
        self.received = 0
        self._unacknowledged: deque[bytes] = deque()
        self._acknowledged = self._bytes = 0

    @property
    def unacknowledged_bytes(self) -> int:
        return self._bytes

    def is_resumed_by(self, peer_token: str, our_token: str) -> bool:
        return bool(peer_token) and (peer_token, our_token) == (self.peer_token, self.token)

    def restart(self, peer_token: str) -> None:
        self.peer_token = peer_token
        self._unacknowledged.clear()
        self.received = self._acknowledged = self._bytes = 0

    def keep(self, frame: bytes) -> None:
        self._unacknowledged.append(frame)
        self._bytes += len(frame) + _OVERHEAD_BYTES

    def acknowledge(self, count: int) -> None:
        """The peer has had that many messages in all."""
        while self._acknowledged < count and self._unacknowledged:
            self._acknowledged += 1
            self._bytes -= len(self._unacknowledged.popleft()) + _OVERHEAD_BYTES

    def to_repeat(self, count: int) -> list[bytes] | None:
        """What follows the first `count` messages. None if some of that is no longer kept."""
        self.acknowledge(count)
        return list(self._unacknowledged) if self._acknowledged == count else None

    def accept(self, number: int) -> bool:
        """Whether the peer's message of that number, counted from 1, is the next and no repeat."""
        is_next = number == self.received + 1
        self.received += is_next
        return is_next
