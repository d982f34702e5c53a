"""The two sides of this package: the apps that it drives, and what a controller asks of it."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from easm_ryu import openflow
from easm_ryu.cluster import io
from easm_ryu.cluster.messages import AppState
from easm_ryu.openflow import Port
from easm_ryu.replicas.causes import Cause, Write
from easm_ryu.replicas.messages import Request


class Copy(Protocol):
    """This controller's apps and connections. No call waits."""

    @property
    def is_stuck(self) -> bool: ...

    @property
    def is_hung(self) -> bool:
        """Stuck on a Packet-In, or for so long that it will not recover."""

    @property
    def window(self) -> int:
        """How many Packet-Ins are a few milliseconds' work."""

    @property
    def knows_the_cluster(self) -> bool: ...

    @property
    def watched(self) -> int:
        """How often ordinary Packet-Ins have been seen to leave the apps as they were."""

    def show(self, dpid: int, greeting: Sequence[bytes], cause: Cause) -> None:
        """The switch connects, with a features reply and its port descriptions."""

    def hide(self, dpid: int, cause: Cause) -> None: ...

    def deliver(self, dpid: int, messages: Sequence[bytes], cause: Cause) -> None: ...

    def deliver_packet_ins(self, dpid: int, batch: Sequence[bytes], cause: Cause) -> None: ...

    def run_request(self, request: Request, cause: Cause) -> None:
        """Answered with `Replica.on_carried_out`."""

    def conclude(self, cause: Cause) -> None:
        """Takes one from `cause.unhandled`, once the apps have been given all that came before."""

    def has_room(self) -> bool:
        """For more Packet-Ins."""

    def connection(self, dpid: int) -> tuple[bytes, dict[int, Port]] | None:
        """The features and ports of a switch that is connected to this controller."""

    def take_waiting(self, dpid: int, port: int | None) -> list[bytes]:
        """Takes Packet-Ins out of the intake: the oldest of one port's, or all of the switch's."""

    def queue(self, dpid: int, batch: Sequence[bytes]) -> None:
        """Puts Packet-Ins in the intake, without counting them as offered."""

    def transmit(self, dpid: int, message: bytes, cause: Cause | None) -> None:
        """Sends to the switch, by way of its master. With no cause, no app gets the answer."""

    def restart(self) -> None:
        """Hands the switches over, and starts this controller afresh."""


class Mode(Protocol):
    """How the copies relate: `Independent`, or `Replica`."""

    @property
    def state(self) -> AppState: ...

    @property
    def has_work(self) -> bool:
        """Whether something would be lost if the controller stopped now."""

    def on_connected(self, dpid: int) -> None: ...
    def on_closed(self, dpid: int) -> None: ...
    def on_app_closed(self, dpid: int, since: int) -> None:
        """An app has closed the connection that it was shown at that index of the log."""

    def on_gained(self, gained: io.Gained) -> None: ...
    def on_port_status(self, dpid: int, message: bytes) -> None: ...
    def on_flow_removed(self, dpid: int, message: bytes) -> None: ...

    def on_packet_ins(self, dpid: int, batch: list[bytes], raw: bytes) -> list[bytes]:
        """As they are read. Returns those that are to be queued here."""

    def must_wait(self, dpid: int) -> bool: ...

    def serve(self, dpid: int, batch: list[bytes]) -> None:
        """As they leave the queue."""

    def counts(self, cause: Cause, dpid: int | None = None) -> bool: ...

    def select(self, sent: list[Write]) -> Iterable[Write]:
        """Of what the apps have sent, that which is to go to the switches now."""

    def on_reply(self, dpid: int, messages: Sequence[bytes], cause: Cause) -> None: ...
    def on_answer(self, dpid: int, request: bytes, answer: bytes, cause: Cause) -> None: ...

    def repair(self, dpid: int, since: float) -> bool:
        """Writes from that time on may be lost. Returns whether that is made good unseen."""

    def on_writes_lost(self, dpid: int) -> None: ...
    def on_link(self, peer: str) -> None: ...
    def on_message(self, peer: str, message: object) -> None: ...

    def advance(self) -> bool:
        """In each turn. Returns whether the peers must have what was sent before writes follow."""

    def tick(self) -> None: ...


def greeting(features: bytes, ports: dict[int, Port]) -> tuple[bytes, ...]:
    return features, *openflow.port_description_replies(list(ports.values()))
