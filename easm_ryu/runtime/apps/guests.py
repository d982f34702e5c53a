"""Users' own Ryu apps: gives them ordinary events, and carries their messages to the master.

Ryu's event queues block when full, so a green thread feeds them and the loop never waits.
"""

import logging
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import msgpack

from easm_ryu import openflow
from easm_ryu.forwarding import probes
from easm_ryu.openflow import Multipart, Type
from easm_ryu.runtime import framework
from easm_ryu.runtime.apps.datapath import ClusterDatapath
from easm_ryu.runtime.apps.events import MAX_STATE_BYTES, EventSwitchGained, EventSwitchLost
from easm_ryu.runtime.reactor import Reactor, spawn
from easm_ryu.runtime.switches.channel import SwitchChannel
from easm_ryu.throttle import ThrottledLog

# With one more batch on top, an app's queue of 128 keeps room for replies that it may be waiting
# for. Further Packet-Ins wait in the intake, where they are counted and shed fairly.
HUNGRY_EVENTS = 32
MAX_BACKLOG = 16_384

_manager = framework.load("base.app_manager")
_events = framework.load("controller.ofp_event")
_handler = framework.load("controller.handler")
_parser = framework.load("ofproto.ofproto_parser")
_log = ThrottledLog(logging.getLogger("easm.apps"))
_state_log = ThrottledLog(logging.getLogger("easm.apps"), burst=100)  # a drain moves many at once


class Guests:
    @classmethod
    def of(cls, host: Any) -> "Guests | None":
        others = [app for app in _manager.SERVICE_BRICKS.values() if app is not host]
        return cls(host, others) if others else None

    def __init__(self, host: Any, apps: list[Any]) -> None:
        self._host, self._apps = host, apps
        self._brick = _manager.lookup_service_brick(_events.NAME)
        self._datapaths: dict[int, ClusterDatapath] = {}
        self._states: dict[int, dict[Any, Any]] = {}
        self._backlog: deque[Callable[[], None]] = deque()
        self._unfed = 0  # Packet-Ins in the backlog
        self._refused = False
        self._bell = framework.eventlet.queue.LightQueue()

    def attach(self, reactor: Reactor, send: Callable[[int, bytes], bool]) -> None:
        self._reactor, self._send = reactor, send
        for app in self._apps:
            app.events.get = partial(self._next_event, app.events.get, app.events.qsize)
        spawn(self._feed)

    def _next_event(self, get: Callable[[], Any], length: Callable[[], int]) -> Any:
        """Ryu would work through an app's whole queue without letting the loop run."""
        if length() <= HUNGRY_EVENTS:
            self._feed_me()
        self._reactor.give_way()
        return get()

    @property
    def want_packet_ins(self) -> bool:
        return bool(self._brick and self._brick.observers.get(_events.EventOFPPacketIn))

    def is_hungry(self) -> bool:
        """If not, the loop is woken when that may have changed."""
        waiting = self._unfed + max(app.events.qsize() for app in self._apps)
        self._refused = waiting > HUNGRY_EVENTS
        return not self._refused

    def _feed_me(self) -> None:
        if self._refused:
            self._refused = False
            self._reactor.wake()

    @property
    def idle(self) -> bool:
        return not self._backlog and all(app.events.empty() for app in self._apps)

    def on_connected(self, channel: SwitchChannel) -> None:
        def close() -> None:
            self._reactor.post(lambda: channel.close("an app closed it"))

        datapath = self._datapaths[channel.dpid] = ClusterDatapath(channel, self._send, close)
        greeting = [channel.features, *openflow.port_description_replies([*channel.ports.values()])]
        self._queue(partial(self._introduce, datapath, greeting))

    def reintroduce(self, channel: SwitchChannel) -> None:
        """Shows the apps a reconnection, which is how plain Ryu says that writes may be lost."""
        self._retire(channel.dpid)
        self.on_connected(channel)

    def on_closed(self, dpid: int) -> None:
        self._states.pop(dpid, None)
        self._retire(dpid)

    def _retire(self, dpid: int) -> None:
        if datapath := self._datapaths.pop(dpid, None):
            datapath.is_active = False
            self._queue(partial(self._set_state, datapath, _handler.DEAD_DISPATCHER))

    def on_gained(self, dpid: int, packed_state: bytes | None, resumed: bool) -> None:
        if not resumed:
            self._states[dpid] = _unpack_state(dpid, packed_state) if packed_state else {}
        if datapath := self._datapaths.get(dpid):
            event = EventSwitchGained(datapath, self._states.setdefault(dpid, {}))
            self._queue(partial(self._host.send_event_to_observers, event))

    def on_lost(self, dpid: int) -> None:
        if datapath := self._datapaths.get(dpid):
            self._queue(partial(self._host.send_event_to_observers, EventSwitchLost(datapath)))

    def export_state(self, dpid: int) -> bytes | None:
        if not self._states.get(dpid):
            return None
        try:
            packed: bytes = msgpack.packb(self._states[dpid], strict_types=True)
            if len(packed) > MAX_STATE_BYTES:
                raise ValueError(f"{len(packed):,} bytes are more than {MAX_STATE_BYTES:,}")
        except (TypeError, ValueError, OverflowError) as error:
            _state_log.warn(
                time.monotonic(), "switch %016x moves without its state: %s", dpid, error
            )
            return None
        return packed

    def deliver(self, dpid: int, messages: list[bytes]) -> None:
        datapath = self._datapaths.get(dpid)
        if datapath is None or self._brick is None:
            return
        if len(self._backlog) >= MAX_BACKLOG:
            _log.warn(time.monotonic(), "an app is not keeping up; dropped events for it")
            return
        self._queue(partial(self._emit, datapath, messages))

    def deliver_packet_ins(self, dpid: int, batch: list[bytes]) -> None:
        def count_down() -> None:
            self._unfed -= len(batch)
            self._feed_me()

        self._unfed += len(batch)
        self.deliver(dpid, batch)
        self._queue(count_down)

    def _queue(self, work: Callable[[], None]) -> None:
        if not self._backlog:
            self._bell.put(None)
        self._backlog.append(work)

    def _feed(self) -> None:
        while True:
            self._bell.get()
            while self._backlog:
                self._backlog[0]()  # it stays in the backlog, and counts, until it is through
                self._backlog.popleft()
                self._reactor.give_way()

    def _introduce(self, datapath: ClusterDatapath, greeting: list[bytes]) -> None:
        self._set_state(datapath, _handler.HANDSHAKE_DISPATCHER)
        self._set_state(datapath, _handler.CONFIG_DISPATCHER)
        self._emit(datapath, greeting)
        self._set_state(datapath, _handler.MAIN_DISPATCHER)

    def _set_state(self, datapath: ClusterDatapath, state: str) -> None:
        datapath.state = state
        if self._brick is not None:
            event = _events.EventOFPStateChange(datapath)
            event.state = state
            self._brick.send_event_to_observers(event, state)

    def _emit(self, datapath: ClusterDatapath, messages: list[bytes]) -> None:
        if self._brick is None:
            return
        for data in messages:
            if data[1] != Type.PACKET_IN:
                data = _without_our_rules(data)
            message = _parse(datapath, data)
            if message is None:
                continue
            event = _events.ofp_msg_to_ev(message)
            if isinstance(event, _events.EventOFPPortDescStatsReply):
                datapath.ports.update((port.port_no, port) for port in message.body)
            self._brick.send_event_to_observers(event, datapath.state)
            if data[1] == Type.PORT_STATUS:
                self._brick.port_status_handler(event)  # keeps `ports`, and tells the apps


def _parse(datapath: ClusterDatapath, data: bytes) -> Any:
    """As `ofproto_parser.msg`, which would log a traceback for every malformed message."""
    try:
        parse = _parser._MSG_PARSERS[openflow.VERSION]
        return parse(datapath, *openflow.HEADER.unpack_from(data), bytearray(data))
    except Exception:
        _log.warn(time.monotonic(), "Ryu cannot parse a message of type %d", data[1])
        return None


def _without_our_rules(data: bytes) -> bytes:
    if data[1] == Type.MULTIPART_REPLY and data[8:10] == Multipart.FLOW.to_bytes(2, "big"):
        return openflow.without_flows(data, probes.COOKIE)
    return data


def _unpack_state(dpid: int, packed: bytes) -> dict[Any, Any]:
    try:
        state = msgpack.unpackb(packed, strict_map_key=False)
    except (ValueError, TypeError):
        state = None
    if not isinstance(state, dict):
        _log.warn(time.monotonic(), "switch %016x came with unreadable state", dpid)
        return {}
    return state
