"""Users' own Ryu apps: turns what the loop has for them into Ryu's events.

The loop only leaves work in the backlog. `feed` does it, on the apps' thread, and never waits.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from easm_ryu import openflow
from easm_ryu.openflow import Port, Type
from easm_ryu.replicas.causes import COMMON, SOLE, Cause
from easm_ryu.runtime import framework
from easm_ryu.runtime.apps.datapath import ClusterDatapath
from easm_ryu.runtime.apps.mailbox import MAX_EVENTS, Mailbox
from easm_ryu.runtime.reactor import Reactor
from easm_ryu.throttle import ThrottledLog

INTRODUCTION_S = 5.0  # the longest that the apps are taken to need for a switch that comes or goes
BLOCKED_S = 1.0  # a handler that takes longer may be waiting for a REST change of its own

_manager = framework.load("base.app_manager")
_events = framework.load("controller.ofp_event")
_handler = framework.load("controller.handler")
_parser = framework.load("ofproto.ofproto_parser")
_log = ThrottledLog(logging.getLogger("easm.apps"))


class Guests:
    @classmethod
    def of(cls, host: Any) -> "Guests | None":
        return cls(host) if any(app is not host for app in _apps().values()) else None

    def __init__(self, host: Any) -> None:
        self.datapaths: dict[int, ClusterDatapath] = {}
        self._host = host
        self._brick = _manager.lookup_service_brick(_events.NAME)
        self._mailboxes: dict[str, Mailbox] = {}
        self._backlog: deque[Callable[[], None]] = deque()
        self._packets_queued = self._packets_fed = 0
        self._is_refusing = False
        self._switches_changed_at = -math.inf
        self.window = 1  # Packet-Ins that may wait here. More wait in the intake, counted and shed.

    def attach(self, reactor: Reactor) -> None:
        self._reactor = reactor
        self.find_apps()

    def find_apps(self) -> None:
        """An app may start others at any time."""
        self._mailboxes = {
            n: app.events for n, app in list(_apps().items()) if app is not self._host
        }
        for mailbox in self._mailboxes.values():
            mailbox.before_next, mailbox.stopwatch = (
                self._before_next_event,
                self._reactor.stopwatch,
            )

    @property
    def want_packet_ins(self) -> bool:
        return bool(self._brick and self._brick.observers.get(_events.EventOFPPacketIn))

    @property
    def know_the_cluster(self) -> bool:
        return bool(self._host.observers)

    @property
    def idle(self) -> bool:
        return not self._backlog and all(box.is_idle for box in self._mailboxes.values())

    @property
    def know_the_switches(self) -> bool:
        """Whether the apps have handled the latest switch's coming or going."""
        now = time.monotonic()
        if now - self._switches_changed_at > INTRODUCTION_S:
            return True
        return not self._backlog and all(
            box.has_only_packet_ins or now - (box.busy_since or now) > BLOCKED_S
            for box in self._mailboxes.values()
        )

    def longest_busy(self, with_packets: bool) -> tuple[str, Mailbox | None]:
        """The app whose handler has run longest, perhaps of those that Packet-Ins wait for."""
        busy = (
            (box.busy_since or math.inf, name, box)
            for name, box in self._mailboxes.items()
            if box.busy_since is not None and (box.packets or not with_packets)
        )
        return min(busy, default=(0, "", None))[1:]

    def excuse(self) -> None:
        """An app is waiting for a switch, and others may wait for it. None of them is stuck."""
        for mailbox in self._mailboxes.values():
            mailbox.excuse()

    def have_room(self) -> bool:
        """For more Packet-Ins. If not, the loop is woken when that may have changed."""
        waiting = max(len(mailbox.packets) for mailbox in self._mailboxes.values())
        self._is_refusing = waiting + self._packets_queued - self._packets_fed >= self.window
        return not self._is_refusing

    def _before_next_event(self, mailbox: Mailbox) -> None:
        """Ryu would work through an app's whole queue without letting the loop run."""
        if self._is_refusing and len(mailbox.packets) < self.window:
            self._is_refusing = False
            self._reactor.wake()
        self._reactor.give_way()

    # For the loop

    def show(self, datapath: ClusterDatapath, features: bytes, ports: Iterable[Port]) -> None:
        self.datapaths[datapath.id], self._switches_changed_at = datapath, time.monotonic()
        greeting = [features, *openflow.port_description_replies(list(ports))]
        self.later(partial(self._introduce, datapath, greeting))

    def hide(self, dpid: int) -> None:
        if datapath := self.datapaths.pop(dpid, None):
            datapath.is_active, self._switches_changed_at = False, time.monotonic()
            self.later(partial(self._set_state, datapath, _handler.DEAD_DISPATCHER))

    def deliver(self, dpid: int, messages: Sequence[bytes], cause: Cause) -> None:
        if len(self._backlog) >= MAX_EVENTS:
            _log.warn(time.monotonic(), "the apps are not keeping up; dropped events for them")
        elif datapath := self.datapaths.get(dpid):
            self.later(partial(self._emit_others, datapath, messages, cause))

    def deliver_packet_ins(self, dpid: int, batch: list[bytes]) -> None:
        if datapath := self.datapaths.get(dpid):
            self._packets_queued += len(batch)
            self.later(partial(self._emit_packet_ins, datapath, batch))

    def publish(self, event: Any) -> None:
        """One of `easm_ryu.api`'s. Only this copy gets it, so its answer counts."""
        self.later(partial(self._post, self._host, event, None, SOLE))

    def later(self, work: Callable[[], None]) -> None:
        self._backlog.append(work)

    # On the apps' thread

    def feed(self) -> None:
        while self._backlog:
            self._backlog[0]()  # it stays in the backlog, and counts, until it is through
            self._backlog.popleft()

    def _introduce(self, datapath: ClusterDatapath, greeting: list[bytes]) -> None:
        self._set_state(datapath, _handler.HANDSHAKE_DISPATCHER)
        self._set_state(datapath, _handler.CONFIG_DISPATCHER)
        self._emit(datapath, greeting, COMMON)
        self._set_state(datapath, _handler.MAIN_DISPATCHER)

    def _set_state(self, datapath: ClusterDatapath, state: str) -> None:
        if state == _handler.DEAD_DISPATCHER:
            for mailbox in self._mailboxes.values():
                mailbox.hold_order()
        datapath.state = state
        event = _events.EventOFPStateChange(datapath)
        event.state = state
        self._post(self._brick, event, state, COMMON)

    def _emit_packet_ins(self, datapath: ClusterDatapath, batch: list[bytes]) -> None:
        stopwatch = self._reactor.stopwatch
        stopwatch.lap()
        state, cause = datapath.state, datapath.packet_in_cause
        letters = [((event, state), cause) for event in _packet_in_events(datapath, batch)]
        for name in self._brick.get_observers(letters[0][0][0], state) if letters else ():
            mailbox = _apps()[name].events
            room = max(0, MAX_EVENTS - mailbox.qsize())
            mailbox.post_packet_ins(letters[:room])
            if room < len(letters):
                _warn_of_drops(name)
        stopwatch.charge_loop(datapath.id, 0)
        self._packets_fed += len(batch)
        if self._is_refusing and self.have_room():
            self._reactor.wake()

    def _emit_others(
        self, datapath: ClusterDatapath, messages: Sequence[bytes], cause: Cause
    ) -> None:
        self._reactor.stopwatch.lap()
        self._emit(datapath, messages, cause)
        self._reactor.stopwatch.charge(cause.payer)

    def _emit(self, datapath: ClusterDatapath, messages: Sequence[bytes], cause: Cause) -> None:
        for data in messages:
            message = _parse(datapath, data)
            if message is None:
                continue
            event = _events.ofp_msg_to_ev(message)
            is_packet = data[1] == Type.PACKET_IN and cause.is_packet_in
            self._post(self._brick, event, datapath.state, cause, is_packet)
            if isinstance(event, _events.EventOFPPortDescStatsReply):
                datapath.ports.update((port.port_no, port) for port in message.body)
            elif data[1] == Type.PORT_STATUS:
                self._note_port(datapath, message, cause)

    def _note_port(self, datapath: ClusterDatapath, status: Any, cause: Cause) -> None:
        number = status.desc.port_no
        if status.reason == datapath.ofproto.OFPPR_DELETE:
            datapath.ports.pop(number, None)
        else:
            datapath.ports[number] = status.desc
        event = _events.EventOFPPortStateChange(datapath, status.reason, number)
        self._post(self._brick, event, datapath.state, cause)

    def _post(
        self, source: Any, event: Any, state: str | None, cause: Cause, is_packet: bool = False
    ) -> None:
        for name in source.get_observers(event, state) if source else ():
            mailbox = _apps()[name].events
            if mailbox.qsize() < MAX_EVENTS:
                mailbox.post((event, state), cause, is_packet)
            else:
                _warn_of_drops(name)


def _warn_of_drops(app: str) -> None:
    _log.warn(time.monotonic(), "%s is not keeping up; dropped events for it", app)


def _apps() -> dict[str, Any]:
    bricks: dict[str, Any] = _manager.SERVICE_BRICKS
    return bricks


def _packet_in_events(datapath: ClusterDatapath, batch: list[bytes]) -> list[Any]:
    """A Packet-In keeps its buffer as bytes, so it needs no copy."""
    parse, read_header = _parser._MSG_PARSERS[openflow.VERSION], openflow.HEADER.unpack_from
    kind, make_event, events = int(Type.PACKET_IN), _events.EventOFPPacketIn, []
    for data in batch:
        try:
            version, _, length, xid = read_header(data)
            events.append(make_event(parse(datapath, version, kind, length, xid, data)))
        except Exception:
            _warn_of_malformed(kind)
    return events


def _parse(datapath: ClusterDatapath, data: bytes) -> Any:
    """As `ofproto_parser.msg`, which would log a traceback for every malformed message."""
    try:
        parse = _parser._MSG_PARSERS[openflow.VERSION]
        return parse(datapath, *openflow.HEADER.unpack_from(data), bytearray(data))
    except Exception:
        _warn_of_malformed(data[1])
        return None


def _warn_of_malformed(kind: int) -> None:
    _log.warn(time.monotonic(), "Ryu cannot parse a message of type %d", kind)
