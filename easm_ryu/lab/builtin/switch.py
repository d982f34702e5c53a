"""An OpenFlow 1.3 switch that behaves as Open vSwitch does, with no socket and no clock.

    switch = Switch(dpid=1, ports=[Port(1, mac, "eth1")], transmit=print, now=0.0)
    connection = switch.accept(now=0.0)
    switch.receive(connection, bytes_from_the_controller, now=0.1)
    switch.datapath.ingress(1, frame, now=0.2)
    connection.flush(sock.send)

It has no groups, meters or queues, and its one action is Output. What it cannot do it refuses.
"""

import struct
from collections.abc import Callable, Iterable

from easm_ryu.lab.builtin import openflow as of
from easm_ryu.lab.builtin import statistics
from easm_ryu.lab.builtin.buffers import BUFFERS, Buffers
from easm_ryu.lab.builtin.connection import Connection
from easm_ryu.lab.builtin.datapath import Datapath, Port
from easm_ryu.lab.builtin.openflow import Error, Refusal, Role, Type
from easm_ryu.lab.builtin.profiles import OPEN_VSWITCH, Profile

_VERSION_BITMAP = 1
_HELLO = of.message(Type.HELLO, 0, struct.pack("!HHI", _VERSION_BITMAP, 8, 1 << of.VERSION))
_FLOW_AND_PORT_STATS = 0b101
_NO_BUFFER, _WHOLE_PACKETS = of.NO_BUFFER.to_bytes(4, "big"), 0xFFFF
_MASTER_REQUEST = 0  # why a role changed


class Switch:
    def __init__(
        self,
        dpid: int,
        ports: Iterable[Port],
        transmit: Callable[[int, bytes], None],
        now: float,
        profile: Profile = OPEN_VSWITCH,
    ) -> None:
        self.dpid, self._profile = dpid, profile
        local = Port(of.LOCAL, dpid.to_bytes(8, "big")[2:], "local", enabled=False, carrier=False)
        self.datapath = Datapath([local, *ports], transmit, self._notify, profile.first_table)
        self.connections: list[Connection] = []
        self.generation: int | None = None
        self.role_requests = 0
        self._started_at = self._now = now

    def accept(self, now: float, wake: Callable[[], None] = lambda: None) -> Connection:
        connection = Connection(now, wake)
        if self._profile.buffers:
            connection.buffers = Buffers(1.0 if self._profile.truncates else 10.0)
        if self._profile.ignores_slaves:
            connection.async_config = (0b011, 0b011, *connection.async_config[2:])
        self.connections.append(connection)
        connection.send(_HELLO)
        return connection

    def drop(self, connection: Connection) -> None:
        self.connections.remove(connection)

    def receive(self, connection: Connection, data: bytes, now: float) -> None:
        for version, kind, xid, message in connection.messages(data, now):
            try:
                if not connection.greeted:
                    self._greet(connection, version, kind, message)
                elif version != of.VERSION:
                    raise Refusal(Error.BAD_VERSION)
                elif kind in of.WRITES:
                    self._write(connection, kind, message, now)
                else:
                    self._answer(connection, kind, xid, message, now)
            except Refusal as refusal:
                connection.send(of.error_message(refusal.error, xid, message))
            except struct.error:
                connection.send(of.error_message(Error.BAD_LENGTH, xid, message))

    def tick(self, now: float) -> None:
        """Call a few times a second: timeouts are no finer than that."""
        self._now = now
        self.datapath.expire(now)
        for connection in self.connections:
            connection.probe(now)

    def _notify(self, kind: Type, reason: int, body: bytes) -> None:
        message = of.message(kind, 0, body)
        for connection in self.connections:
            send_bytes = (
                connection.miss_send_len if self._profile.truncates else of.MAX_MESSAGE_BYTES
            )
            is_buffered = not self._profile.truncates or send_bytes != _WHOLE_PACKETS
            if kind is Type.PACKET_IN and connection.buffers and is_buffered:
                if connection.wants(kind, reason):
                    kept = connection.buffers.keep(body, send_bytes, self._now)
                    connection.notify(kind, reason, of.message(kind, 0, kept))
            else:
                connection.notify(kind, reason, message)

    def _greet(self, connection: Connection, version: int, kind: int, hello: bytes) -> None:
        if len(hello) >= 16 and of.TYPE_AND_LENGTH.unpack_from(hello, 8)[0] == _VERSION_BITMAP:
            compatible = bool(hello[15] >> of.VERSION & 1)
        else:
            compatible = version >= of.VERSION
        if kind != Type.HELLO or not compatible:
            connection.close()
            raise Refusal(Error.INCOMPATIBLE)
        connection.greeted = True

    def _write(self, connection: Connection, kind: int, message: bytes, now: float) -> None:
        if connection.role is Role.SLAVE:
            raise Refusal(Error.IS_SLAVE)
        if kind not in (Type.FLOW_MOD, Type.PACKET_OUT):
            raise Refusal(Error.BAD_TYPE)
        at, buffered = 32 if kind == Type.FLOW_MOD else 8, None
        if connection.buffers and message[at : at + 4] != _NO_BUFFER:
            buffered = connection.buffers.take(int.from_bytes(message[at : at + 4], "big"), now)
            message = message[:at] + _NO_BUFFER + message[at + 4 :]
        if kind == Type.PACKET_OUT:
            self.datapath.packet_out(message + (buffered[1] if buffered else b""), now)
        else:
            self.datapath.flow_mod(message, now)
            if buffered:
                self.datapath.ingress(*buffered, now)

    def _answer(
        self, connection: Connection, kind: int, xid: int, request: bytes, now: float
    ) -> None:
        def reply(body: bytes = b"") -> None:
            connection.send(of.message(kind + 1, xid, body))  # each reply follows its request

        body = request[of.HEADER.size :]
        match kind:
            case Type.ECHO_REQUEST:
                reply(body)
            case Type.BARRIER_REQUEST:
                reply()  # everything before it is already done
            case Type.ROLE_REQUEST:
                self.role_requests += 1
                role, requested = of.ROLE.unpack(body)
                self._request_role(connection, role, requested)
                held = self._holder(connection).generation
                generation = of.NO_GENERATION if held is None else held
                shown = requested if self._profile.repeats_generation else generation
                reply(of.ROLE.pack(connection.role, shown))
            case Type.MULTIPART_REQUEST:
                uptime_s = now - self._started_at
                for part in statistics.answer(self.datapath, request, xid, now, uptime_s):
                    connection.send(part)
            case Type.FEATURES_REQUEST:
                reply(
                    of.FEATURES.pack(
                        self.dpid,
                        BUFFERS * self._profile.buffers,
                        of.TABLES,
                        0,
                        _FLOW_AND_PORT_STATS,
                    )
                )
            case Type.GET_CONFIG_REQUEST:
                reply(of.CONFIG.pack(0, connection.miss_send_len))
            case Type.SET_CONFIG:
                _, connection.miss_send_len = of.CONFIG.unpack(body)
            case Type.GET_ASYNC_REQUEST:
                reply(of.ASYNC_CONFIG.pack(*connection.async_config))
            case Type.SET_ASYNC:
                connection.async_config = of.ASYNC_CONFIG.unpack(body)
            case Type.ECHO_REPLY | Type.ERROR:
                pass
            case _:
                raise Refusal(Error.BAD_TYPE)

    def _holder(self, connection: Connection) -> "Switch | Connection":
        """Of the generation id."""
        return connection if self._profile.generation_per_connection else self

    def _request_role(self, connection: Connection, role: int, generation: int) -> None:
        if role > Role.SLAVE:
            raise Refusal(Error.BAD_ROLE)
        if role == Role.NOCHANGE:
            return
        if role != Role.EQUAL:
            # Ids wrap: stale means behind as a signed 64-bit difference. An equal id passes.
            holder = self._holder(connection)
            ahead = generation - (generation if holder.generation is None else holder.generation)
            if ahead < 0 if self._profile.generation_per_connection else ahead % 2**64 >= 2**63:
                raise Refusal(Error.STALE)
            holder.generation = generation
        if role == Role.MASTER and not self._profile.ignores_slaves:
            for other in self.connections:
                if other.role is Role.MASTER and other is not connection:
                    other.role = Role.SLAVE
                    status = of.ROLE_STATUS.pack(
                        of.ONF_EXPERIMENTER, of.ONF_ROLE_STATUS, Role.SLAVE, _MASTER_REQUEST,
                        generation,
                    )  # fmt: skip
                    other.send(of.message(Type.EXPERIMENTER, 0, status))
        connection.role = Role(role)
