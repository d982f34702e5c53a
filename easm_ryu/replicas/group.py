"""The other copies, and the apps of this one, as the policy sees them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from easm_ryu.cluster.view import View
from easm_ryu.openflow import Port
from easm_ryu.replicas.causes import Cause
from easm_ryu.replicas.messages import Change, Message


class Copy(Protocol):
    """This controller's apps. No call waits for them."""

    def show(self, dpid: int, features: bytes, ports: Iterable[Port]) -> None:
        """The switch connects."""

    def hide(self, dpid: int) -> None:
        """The switch disconnects."""

    def deliver(self, dpid: int, messages: Sequence[bytes], cause: Cause) -> None: ...

    def repeat(self, change: Change) -> None:
        """Carries out another copy's change, after those before it."""

    def transmit(self, dpid: int, message: bytes, cause: Cause | None) -> None:
        """Sends to the switch, by way of its master. With no cause, no app gets the answer."""

    def is_idle(self) -> bool:
        """Whether the apps have finished with all that they were given."""


class Group:
    """The linked peers that run replicas too."""

    def __init__(self, view: View, send: Callable[[str, object], None]) -> None:
        self.run = f"{view.me}-{view.run}"
        self.peers: dict[str, str] = {}  # id: run
        self._view, self._send = view, send

    def is_live(self, peer: str) -> bool:
        return peer in self._view.live

    def send(self, peer: str, message: Message) -> None:
        self._send(peer, message)

    def broadcast(self, message: Message, but: str | None = None) -> None:
        for peer in self.peers:
            if peer != but:
                self._send(peer, message)

    def is_running(self, run: str) -> bool:
        return run == self.run or run in self.peers.values()
