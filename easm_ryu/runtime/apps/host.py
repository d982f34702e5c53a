"""All that a controller does for users' apps: what it shows them, and where their writes go."""

import logging
from collections import deque
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any

from easm_ryu import openflow
from easm_ryu.cluster import io
from easm_ryu.cluster.node import Node
from easm_ryu.config import ClusterConfig
from easm_ryu.forwarding.network import Network
from easm_ryu.openflow import Port, Type
from easm_ryu.replicas import messages as replica_messages
from easm_ryu.replicas.causes import COMMON, SOLE, Audience, Cause
from easm_ryu.replicas.replica import Replica
from easm_ryu.replicas.shared import SharedEntries, SharedEntry, unpack_key
from easm_ryu.runtime.apps import cluster_api
from easm_ryu.runtime.apps.causes import current_cause, follow_threads_and_queues
from easm_ryu.runtime.apps.channel import AppChannel
from easm_ryu.runtime.apps.datapath import ClusterDatapath
from easm_ryu.runtime.apps.events import EventSharedChanged, EventSwitchGained, EventSwitchLost
from easm_ryu.runtime.apps.guests import Guests
from easm_ryu.runtime.apps.health import Health
from easm_ryu.runtime.apps.rest import RestChanges
from easm_ryu.runtime.apps.runs import runs
from easm_ryu.runtime.apps.states import SwitchStates
from easm_ryu.runtime.apps.table_miss import TableMissWatch
from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.reactor import Reactor
from easm_ryu.runtime.switches.buffers import Buffers
from easm_ryu.runtime.switches.pool import Switches
from easm_ryu.runtime.sync.wire import Backup, Reply
from easm_ryu.throttle import ThrottledLog

HELD_BACK_S = 0.005
SET_UP_S = 10.0  # the longest that busy apps keep a new switch from going to its nearest controller

_PER_CONNECTION = frozenset({Type.GET_ASYNC_REQUEST, Type.SET_ASYNC, Type.ROLE_REQUEST})
_OURS = frozenset({Type.HELLO, Type.ECHO_REPLY, Type.ROLE_REQUEST})
_SPECIAL = _PER_CONNECTION | _OURS | {Type.SET_CONFIG}
_ASKS_ROLE = io.Role.NOCHANGE.to_bytes(4, "big")
_NO_ADDRESS = ("0.0.0.0", 0)

log = logging.getLogger("easm.apps")
_throttled = ThrottledLog(log)


class AppHost:
    def __init__(
        self,
        reactor: Reactor,
        node: Node,
        switches: Switches,
        network: Network,
        congested: Container[int],
        guests: Guests,
        config: ClusterConfig,
        send_to_peer: Callable[[str, object], None],
    ) -> None:
        self._reactor, self._node, self._view = reactor, node, node.view
        self._switches, self.guests, self._send_to_peer = switches, guests, send_to_peer
        self._congested = congested
        self.health = Health(reactor, guests, config.apps.stuck_after_s)
        self.channel = AppChannel(node, self, config.tuning.rules_table)
        self.states = SwitchStates(node.view, self._broadcast)
        self._table_miss = (
            TableMissWatch(config.tuning.rules_table) if config.forwarding != "none" else None
        )
        self.replica: Replica | None = None
        self.rest: RestChanges | None = None
        if config.apps.mode == "replicas":
            self.replica = Replica(node, network, self, send_to_peer, config.apps)
            self.rest = RestChanges(reactor, self.replica, node.view, guests)
        follow_threads_and_queues(reactor.stopwatch)
        self._write = self.replica.write if self.replica else self.transmit
        self._outbox: deque[tuple[int, bytes, Cause]] = deque()
        self._settings: dict[int, dict[int, bytes]] = {}  # that a new connection needs, by type
        self._unmerged: dict[tuple[str, bytes], SharedEntry] = {}
        self._buffers = Buffers()
        self._buffering: set[int] = set()  # the switches that have any
        self._mastered: dict[int, dict[Any, Any]] = {}  # with each one's state
        self._shown_at: dict[int, float] = {}  # until the apps have set the switch up
        node.placement.is_setting_up = self._is_setting_up
        guests.attach(reactor)
        cluster_api.attach(node, reactor)
        self._publish_state()

    # On the apps' threads

    def _send(self, dpid: int, data: bytes) -> bool:
        """Giving way keeps the outbox to a few milliseconds' worth."""
        size = len(data)
        is_one = size >= 8 and data[2] << 8 | data[3] == size and data[0] == openflow.VERSION
        if not (is_one or (size and openflow.is_whole(data))):
            _throttled.warn(self._reactor.now, "an app sent something that is not OpenFlow 1.3")
            return False
        cause = current_cause()
        # As in plain Ryu, a switch that is slow to read holds up whoever writes to it.
        while dpid in self._congested and cause.audience is not Audience.MIRROR:
            eventlet.sleep(HELD_BACK_S)
            self.guests.excuse()
        self._outbox.append((dpid, data, cause))
        if len(self._outbox) == 1:
            self._reactor.wake()
        # The other copies should hear of a REST change before they see its effects.
        if not (cause.transcript and cause.transcript.is_open and len(self._outbox) < 1024):
            self._reactor.give_way()
        return True

    def _close(self, dpid: int) -> None:
        def close() -> None:
            if channel := self._switches.active.get(dpid):
                channel.close("an app closed it")

        self._reactor.post(close)

    # From the controller

    def flush(self) -> int:
        """Returns how many messages the apps had sent."""
        sent = [self._outbox.popleft() for _ in range(len(self._outbox))]
        if self._outbox:  # an app sent more beside the stand-in, and so did not wake us
            self._reactor.wake()
        for dpid, messages, cause in runs(sent, self._goes_unread) if sent else ():
            if cause is None:
                self.channel.transmit_run(dpid, messages)
            else:
                self._send_singly(dpid, messages, cause)
        if self.replica:
            self.replica.flush()
        for entries in cluster_api.store.take_news():
            self._broadcast(entries)
        return len(sent)

    def tick(self) -> None:
        self.guests.find_apps()
        self.health.tick(self._node.stalled_at)
        self._node.placement.suspect = self.health.suspect
        self.channel.tick()
        self.states.tick()
        if self.replica:
            self.replica.tick()
        if self._shown_at:
            before = self._view.now - (0 if self.is_idle() else SET_UP_S)
            for dpid in [dpid for dpid, at in self._shown_at.items() if at < before]:
                del self._shown_at[dpid]
        self._publish_state()

    def share(self, dpid: int, packet_ins: list[bytes]) -> list[bytes]:
        """Returns those that are left to be queued."""
        if self.replica and self.guests.want_packet_ins:
            return self.replica.share(dpid, packet_ins)
        return packet_ins

    def deliver_packet_ins(self, dpid: int, batch: list[bytes]) -> None:
        if dpid in self._buffering:
            self._buffers.remember(dpid, batch)
        self.guests.deliver_packet_ins(dpid, batch)

    def has_config(self, dpid: int) -> bool:
        return Type.SET_CONFIG in self._settings.get(dpid, ())

    def must_wait(self, dpid: int, arrived_at: float) -> bool:
        return self.replica is not None and self.replica.teacher.must_wait(dpid, arrived_at)

    def has_table_miss(self, dpid: int) -> bool:
        return self._table_miss is not None and dpid in self._table_miss.taken

    def on_connected(self, dpid: int) -> None:
        channel = self._switches.active[dpid]
        for setting in self._settings.get(dpid, {}).values():
            self.channel.transmit(dpid, setting, None, self._switches.send)
        show = self.replica.switches.on_connected if self.replica else self.show
        show(dpid, channel.features, channel.ports.values())

    def on_closed(self, dpid: int) -> None:
        if self.replica:
            self.replica.switches.on_closed(dpid)
            self.channel.on_master_failed(dpid, self._view.me)
        else:
            self.hide(dpid)

    def on_gained(self, gained: io.Gained) -> None:
        if self.replica and gained.switch_is_new:
            self.replica.on_rebooted(gained.dpid)
        self._mastered[gained.dpid] = self.states.on_gained(gained)
        self._tell_of_gain(gained.dpid)

    def on_lost(self, dpid: int) -> None:
        self._mastered.pop(dpid, None)
        self.states.on_lost(dpid)
        if datapath := self.guests.datapaths.get(dpid):
            self.guests.publish(EventSwitchLost(datapath))

    def on_failover(self, dpid: int, failed: str) -> None:
        self.flush()
        self.channel.on_master_failed(dpid, failed)

    def on_unasked(self, dpid: int, message: bytes) -> None:
        if message[1] != Type.PORT_STATUS:
            self.deliver(dpid, [message], SOLE)
        elif self.replica:
            self.replica.switches.on_port_status(dpid, message)
        else:
            self.deliver(dpid, [message], COMMON)

    def on_reply(self, dpid: int, message: bytes) -> None:
        self.channel.on_reply(dpid, message)

    def on_link(self, peer: str) -> None:
        self.states.on_link()
        for entries in cluster_api.store.everything():
            self._send_to_peer(peer, entries)
        if self.replica:
            self.replica.on_link(peer)

    def on_peer_lost(self, peer: str) -> None:
        if self.replica:
            self.replica.on_peer_lost(peer)

    def on_peer_message(
        self, peer: str, message: Reply | Backup | SharedEntries | replica_messages.Message
    ) -> None:
        if isinstance(message, Reply):
            self.on_reply(message.dpid, message.data)
        elif isinstance(message, Backup):
            self.states.on_backup(peer, message)
        elif isinstance(message, SharedEntries):
            self._note_shared(message)
        elif self.replica:
            self.replica.on_message(peer, message)
            self._publish_state()
        elif isinstance(message, replica_messages.Joined):
            template = "%s runs its apps as replicas and we do not; give both the same [apps] mode"
            _throttled.warn(self._view.now, template, peer)

    # From the replica's policy, and from the channel

    def show(self, dpid: int, features: bytes, ports: Iterable[Port]) -> None:
        if openflow.has_buffers(features):
            self._buffering.add(dpid)
        channel = self._switches.active.get(dpid)
        address = (channel.address.host, channel.address.port) if channel else _NO_ADDRESS
        self.guests.show(ClusterDatapath(dpid, address, self._send, self._close), features, ports)
        if self.replica:
            self._shown_at[dpid] = self._view.now
            self._tell_of_gain(dpid)  # a copy that is starting sees its switches late

    def hide(self, dpid: int) -> None:
        self.guests.hide(dpid)
        self.channel.forget(dpid)
        self._settings.pop(dpid, None)
        self._buffering.discard(dpid)

    def deliver(self, dpid: int, messages: Sequence[bytes], cause: Cause) -> None:
        self.guests.deliver(dpid, messages, cause)

    def repeat(self, change: replica_messages.Change) -> None:
        if self.rest:
            self.guests.later(self.rest.enqueue(change))

    def transmit(self, dpid: int, message: bytes, cause: Cause | None) -> None:
        if self._table_miss and message[1] == Type.FLOW_MOD:
            self._table_miss.on_flow_mod(dpid, message, self._view.now)
        self.channel.transmit(dpid, message, cause)

    def is_idle(self) -> bool:
        return self.guests.idle and not self._outbox and not (self.rest and self.rest.is_behind)

    def is_at_work(self) -> bool:
        return not (self.is_idle() or self.health.is_stuck)

    def on_answer(self, dpid: int, request: bytes, answer: bytes, cause: Cause) -> None:
        if self.replica:
            self.replica.on_answer(dpid, request, answer, cause)

    def on_writes_lost(self, dpid: int, age_s: float) -> None:
        """A reconnection is how plain Ryu says so."""
        if self.replica:
            self.replica.switches.reconnect(dpid, age_s)
        elif dpid in self._switches.active:
            self.hide(dpid)
            self.on_connected(dpid)

    def _is_setting_up(self, dpid: int) -> bool:
        is_unseen = self.replica is not None and dpid not in self.guests.datapaths
        return is_unseen or dpid in self._shown_at

    def _tell_of_gain(self, dpid: int) -> None:
        if dpid in self._mastered and (datapath := self.guests.datapaths.get(dpid)):
            self.guests.publish(EventSwitchGained(datapath, self._mastered[dpid]))

    def _goes_unread(self, dpid: int, cause: Cause) -> bool:
        """Whether such Flow-Mods and Packet-Outs are sure to be sent, and just as they are."""
        if self._table_miss or dpid in self._buffering:
            return False
        return self.replica is None or self.replica.counts_as_is(dpid, cause)

    def _send_singly(self, dpid: int, messages: list[bytes], cause: Cause) -> None:
        if dpid in self._buffering:
            messages = [new for old in messages for new in self._buffers.rewrite(dpid, old)]
        for message in messages:
            if message[1] in _SPECIAL:
                self._send_special(dpid, message, cause)
            else:
                self._write(dpid, message, cause)

    def _send_special(self, dpid: int, message: bytes, cause: Cause) -> None:
        kind, is_connected = message[1], dpid in self._switches.active
        if kind in _OURS and (kind, message[8:12]) != (Type.ROLE_REQUEST, _ASKS_ROLE):
            _throttled.warn(self._view.now, "ignored an app's %s: easm owns it", Type(kind).name)
            return
        if kind == Type.SET_ASYNC and len(message) == 32:
            # No app may turn off our probes, or the misses that we forward.
            reasons = openflow.ACTION | (openflow.NO_MATCH if self._table_miss else 0)
            message = openflow.cluster_safe_async(message, reasons)
        if kind not in openflow.READS and dpid in self.guests.datapaths:
            self._settings.setdefault(dpid, {})[kind] = message
        # Half of Set-Config belongs to each connection, and half needs the master.
        is_shared = kind == Type.SET_CONFIG or (kind in openflow.READS and not is_connected)
        if is_connected:
            self.channel.transmit(dpid, message, None if is_shared else cause, self._switches.send)
        if is_shared:
            self._write(dpid, message, cause)

    def _note_shared(self, message: SharedEntries) -> None:
        """Only each key's newest waits, however long an app keeps them from being merged."""
        if not self._unmerged:
            self.guests.later(self._merge_shared)
        for entry in message.entries:
            if entry.supersedes(self._unmerged.get((entry.name, entry.key))):
                self._unmerged[entry.name, entry.key] = entry

    def _merge_shared(self) -> None:
        with self._reactor.locked():
            entries, self._unmerged = SharedEntries(tuple(self._unmerged.values())), {}
        for entry in cluster_api.store.merge(entries):
            self.guests.publish(EventSharedChanged(entry.name, unpack_key(entry.key)))

    def _broadcast(self, message: object) -> None:
        for peer in self._view.linked:
            self._send_to_peer(peer, message)

    def _publish_state(self) -> None:
        is_learning = self.health.is_on_probation or (self.replica and not self.replica.is_ready)
        is_stuck = self.health.is_stuck
        self._node.set_app_state("stuck" if is_stuck else "learning" if is_learning else "ready")
