"""One mutual-TLS link to each peer. The controller with the lower number dials."""

import logging
import socket
from collections.abc import Callable, Iterable
from pathlib import Path

from easm_ryu.cluster import io
from easm_ryu.cluster.codec import ProtocolError
from easm_ryu.config import Address, ControllerConfig
from easm_ryu.runtime.framework import eventlet
from easm_ryu.runtime.reactor import Reactor, spawn
from easm_ryu.runtime.stream import Stream, accept_on, bind, dial
from easm_ryu.runtime.sync import wire
from easm_ryu.store.credentials import certified_name, tls_context
from easm_ryu.throttle import ThrottledLog
from easm_ryu.versions import SYNC_PROTOCOL

HANDSHAKE_S = 3.0
MAX_HANDSHAKES = 64  # then the oldest makes way, so idle strangers cannot lock a peer out
REDIAL_S = 0.25
DIAL_TIMEOUT_S = 1.0

log = logging.getLogger("easm.sync")
_throttled = ThrottledLog(log)
_link_log = ThrottledLog(log, burst=20)


class _Link:
    def __init__(self, address: Address, dialled: str | None, opened_at: float) -> None:
        self.address = address
        self.dialled = dialled
        self.opened_at = opened_at
        self.name: str | None = None  # from its certificate
        self.unknown_kinds: set[str] = set()  # to the release that the peer runs
        self.deframer = wire.Deframer()
        self.stream: Stream


class SyncChannel:
    def __init__(
        self,
        reactor: Reactor,
        cluster: str,
        me: ControllerConfig,
        credentials: Path,
        on_link: Callable[[io.PeerConnected | io.PeerClosed], None],
        on_message: Callable[[str, object], None],
    ) -> None:
        self.bytes_sent = self.bytes_received = self.refusals = 0
        self._reactor, self._me = reactor, me
        self._hello = wire.Hello(SYNC_PROTOCOL, cluster, wire.LATER_KINDS)
        self._on_link, self._on_message = on_link, on_message
        self._server_tls = tls_context(credentials, me.id, server=True)
        self._client_tls = tls_context(credentials, me.id, server=False)
        self._peers: dict[str, ControllerConfig] = {}
        self._links: dict[str, _Link] = {}
        self._handshakes: dict[_Link, None] = {}  # oldest first
        self._dialling: set[str] = set()
        self._dialled_at: dict[str, float] = {}
        self._last_encoded: tuple[object, bytes] = (None, b"")
        accept_on(reactor, bind(me.sync, "peers"), self._open)

    @property
    def congested(self) -> bool:
        return any(link.stream.congested for link in self._links.values())

    def set_peers(self, controllers: Iterable[ControllerConfig]) -> None:
        self._peers = {c.id: c for c in controllers if c.id != self._me.id}

    def send(self, peer: str, message: object) -> None:
        link = self._links.get(peer)
        if link and type(message).__name__ not in link.unknown_kinds:
            if self._last_encoded[0] is not message:  # a broadcast is packed once
                self._last_encoded = (message, wire.encode(message))
            self.bytes_sent += len(self._last_encoded[1])
            link.stream.send(self._last_encoded[1])

    def understands(self, peer: str, kind: type) -> bool:
        return peer in self._links and kind.__name__ not in self._links[peer].unknown_kinds

    def broadcast(self, message: object) -> None:
        for peer in self._links:
            self.send(peer, message)

    def disconnect(self, peer: str) -> None:
        if link := self._links.pop(peer, None):
            reason = "silent" if peer in self._peers else "removed"
            _link_log.warn(self._reactor.now, "lost %s: %s", peer, reason)
            link.stream.close()

    def tick(self) -> None:
        now = self._reactor.now
        for link in [link for link in self._handshakes if now - link.opened_at > HANDSHAKE_S]:
            self._drop(link, "it did not finish its handshake")
        busy = self._dialling | self._links.keys() | {link.dialled for link in self._handshakes}
        for peer in self._peers.values():
            due = now - self._dialled_at.get(peer.id, float("-inf")) >= REDIAL_S
            if peer.number > self._me.number and peer.id not in busy and due:
                self._dialling.add(peer.id)
                self._dialled_at[peer.id] = now
                spawn(self._dial, peer)

    def _dial(self, peer: ControllerConfig) -> None:
        connection = None
        try:
            with eventlet.Timeout(2 * DIAL_TIMEOUT_S, TimeoutError):  # the name's look-up too
                connection = dial(peer.sync, DIAL_TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            log.debug("cannot reach %s at %s: %s", peer.id, peer.sync, error)

        def finish() -> None:
            self._dialling.discard(peer.id)
            if connection is not None:
                self._open(connection, peer.sync, peer.id)

        self._reactor.post(finish)

    def _open(
        self, connection: socket.socket, address: Address, dialled: str | None = None
    ) -> None:
        if len(self._handshakes) >= MAX_HANDSHAKES:
            self._drop(next(iter(self._handshakes)), "too many handshakes at once")
        link = _Link(address, dialled, self._reactor.now)
        self._handshakes[link] = None
        link.stream = Stream(
            self._reactor,
            connection,
            on_data=lambda data: self._receive(link, data),
            on_close=lambda reason: self._drop(link, reason),
            tls=self._client_tls if dialled else self._server_tls,
            on_secure=lambda: self._identify(link),
        )

    def _identify(self, link: _Link) -> None:
        name = certified_name(link.stream.tls and link.stream.tls.getpeercert())
        if name not in self._peers:
            self._drop(link, f"its certificate is for {name!r}, which is not a peer")
        elif link.dialled not in (None, name):
            self._drop(link, f"it is {name}, not {link.dialled}")
        else:
            link.name = name
            link.stream.send(wire.encode(self._hello))

    def _receive(self, link: _Link, data: bytes) -> None:
        self.bytes_received += len(data)
        try:
            for payload in link.deframer.feed(data):
                if link.stream.closed or link.name is None:
                    return
                message = wire.decode(payload)
                if link in self._handshakes:
                    self._greet(link, link.name, message)
                elif not isinstance(message, wire.Hello):
                    self._on_message(link.name, message)
        except ProtocolError as error:
            self._drop(link, f"it sent {error}", at_fault=True)

    def _greet(self, link: _Link, name: str, hello: object) -> None:
        if not isinstance(hello, wire.Hello):
            raise ProtocolError("no greeting")
        if hello.version != SYNC_PROTOCOL:
            raise ProtocolError(f"protocol version {hello.version}, and ours is {SYNC_PROTOCOL}")
        if hello.cluster != self._hello.cluster:
            raise ProtocolError(f"the cluster name {hello.cluster!r}, not {self._hello.cluster!r}")
        del self._handshakes[link]
        link.unknown_kinds = set(wire.LATER_KINDS) - set(hello.kinds)
        if previous := self._links.get(name):
            previous.stream.close()
        self._links[name] = link
        _link_log.log(logging.INFO, self._reactor.now, "linked with %s", name)
        self._on_link(io.PeerConnected(name))

    def _drop(self, link: _Link, reason: str, at_fault: bool = False) -> None:
        link.stream.close()
        if link in self._handshakes or at_fault:
            self._handshakes.pop(link, None)
            self.refusals += 1
            _throttled.warn(self._reactor.now, "no sync link with %s: %s", link.address, reason)
        if link.name is not None and self._links.get(link.name) is link:
            del self._links[link.name]
            if not at_fault:
                _link_log.warn(self._reactor.now, "lost %s: %s", link.name, reason)
            self._on_link(io.PeerClosed(link.name))
