"""The forwarding half of a switch: ports, flow tables, and what happens to a packet."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from easm_ryu.lab.builtin import openflow as of
from easm_ryu.lab.builtin.actions import read_instructions, read_outputs
from easm_ryu.lab.builtin.flows import FlowTables, Rule, Selector
from easm_ryu.lab.builtin.match import packet_key, read_match
from easm_ryu.lab.builtin.openflow import Error, Refusal, Type

MAX_RESUBMITS = 64  # for one packet, through the TABLE port

_PORT_DOWN, _LINK_DOWN, _LIVE = 1, 1, 4
_10GB_COPPER, _10GB_IN_KBPS = 0x840, 10_000_000
_OXM_IN_PORT = 0x8000_0004


@dataclass(slots=True)
class Port:
    number: int
    mac: bytes
    name: str
    enabled: bool = True
    carrier: bool = True
    rx_packets: int = 0
    tx_packets: int = 0
    rx_bytes: int = 0
    tx_bytes: int = 0

    def describe(self) -> bytes:
        config = 0 if self.enabled else _PORT_DOWN
        state = _LIVE if self.carrier else _LINK_DOWN
        features = (_10GB_COPPER, 0, 0, 0, _10GB_IN_KBPS, 0)
        return of.PORT.pack(self.number, self.mac, self.name.encode(), config, state, *features)


class Datapath:
    """Frames leave by `transmit(port, frame)`, and news for controllers by `notify`."""

    def __init__(
        self,
        ports: Iterable[Port],
        transmit: Callable[[int, bytes], None],
        notify: Callable[[Type, int, bytes], None],
        first_table: int = 0,
    ) -> None:
        self._first_table = first_table
        self.ports = {port.number: port for port in ports}
        self.flows = FlowTables()
        self._transmit = transmit
        self._notify = notify
        self._resubmits_left = 0

    def ingress(self, in_port: int, frame: bytes, now: float) -> None:
        port = self.ports[in_port]
        if port.carrier:
            port.rx_packets += 1
            port.rx_bytes += len(frame)
            self._resubmits_left = MAX_RESUBMITS
            self._run_tables(in_port, frame, now)

    def set_port(self, number: int, *, enabled: bool, carrier: bool) -> None:
        port = self.ports[number]
        if (port.enabled, port.carrier) != (enabled, carrier):
            port.enabled, port.carrier = enabled, carrier
            body = bytes([of.PORT_MODIFIED]) + bytes(7) + port.describe()
            self._notify(Type.PORT_STATUS, of.PORT_MODIFIED, body)

    def packet_out(self, message: bytes, now: float) -> None:
        buffer_id, in_port, actions_length = of.PACKET_OUT.unpack_from(message, 8)
        actions_at = 8 + of.PACKET_OUT.size
        frame_at = actions_at + actions_length
        if frame_at > len(message):
            raise Refusal(Error.BAD_LENGTH)
        outputs = read_outputs(message[actions_at:frame_at])
        if of.MAX_PORT <= in_port < of.CONTROLLER:
            raise Refusal(Error.BAD_PORT)
        if buffer_id != of.NO_BUFFER:
            raise Refusal(Error.BUFFER_UNKNOWN)
        self._resubmits_left = MAX_RESUBMITS
        self._output(outputs, in_port, message[frame_at:], None, now)

    def flow_mod(self, message: bytes, now: float) -> None:
        (cookie, cookie_mask, table, command, idle_s, hard_s, priority, buffer_id, out_port,
         out_group, flags) = of.FLOW_MOD.unpack_from(message, 8)  # fmt: skip
        match = read_match(message, 8 + of.FLOW_MOD.size)
        instructions = read_instructions(message[8 + of.FLOW_MOD.size + len(match.wire) :])
        deleting = command in (of.DELETE, of.DELETE_STRICT)
        if command > of.DELETE_STRICT:
            raise Refusal(Error.BAD_COMMAND)
        if not deleting:
            if not self._first_table <= table < of.TABLES:
                raise Refusal(Error.BAD_TABLE)
            next_table = instructions.next_table
            if next_table is not None and not table < next_table < of.TABLES:
                raise Refusal(Error.BAD_GOTO_TABLE)

        if command == of.ADD:
            times = (idle_s, hard_s, now, now, now)
            self.flows.add(Rule(table, priority, match, instructions, cookie, flags, *times))
        else:
            strict = priority if command in (of.MODIFY_STRICT, of.DELETE_STRICT) else None
            selector = Selector(table, match, cookie, cookie_mask, strict_priority=strict)
            if deleting:
                selector = selector._replace(out_port=out_port, out_group=out_group)
                for rule in self.flows.select(selector):
                    self.flows.remove(rule)
                    self._report_removal(rule, of.DELETED, now)
                return
            for rule in self.flows.select(selector):
                rule.instructions, rule.modified_at = instructions, now
                if flags & of.RESET_COUNTS:
                    rule.packets = rule.octets = 0
        if buffer_id != of.NO_BUFFER:
            raise Refusal(Error.BUFFER_UNKNOWN)

    def expire(self, now: float) -> None:
        for rule in self.flows.expire(now):
            hard = rule.hard_timeout_s and now >= rule.modified_at + rule.hard_timeout_s
            self._report_removal(rule, of.HARD_TIMEOUT if hard else of.IDLE_TIMEOUT, now)

    def _report_removal(self, rule: Rule, reason: int, now: float) -> None:
        if rule.flags & of.SEND_FLOW_REM:
            body = of.FLOW_REMOVED.pack(
                *(rule.cookie, rule.priority, reason, rule.table),
                *of.duration(now - rule.added_at),
                *(rule.idle_timeout_s, rule.hard_timeout_s, rule.packets, rule.octets),
            )
            self._notify(Type.FLOW_REMOVED, reason, body + rule.match.wire)

    def _run_tables(self, in_port: int, frame: bytes, now: float) -> None:
        key = packet_key(in_port, frame)
        table: int | None = self._first_table
        while table is not None and (rule := self.flows.lookup(table, key)):
            rule.packets += 1
            rule.octets += len(frame)
            rule.used_at = now
            self._output(rule.instructions.outputs, in_port, frame, rule, now)
            table = rule.instructions.next_table

    def _output(
        self, outputs: tuple[int, ...], in_port: int, frame: bytes, rule: Rule | None, now: float
    ) -> None:
        for number in outputs:
            if number < of.MAX_PORT or number == of.LOCAL:
                if number != in_port:  # going back takes an explicit IN_PORT
                    self._send(number, frame)
            elif number == of.CONTROLLER:
                self._notify(Type.PACKET_IN, *packet_in(in_port, frame, rule))
            elif number == of.IN_PORT:
                self._send(in_port, frame)
            elif number in (of.FLOOD, of.ALL):
                for other in self.ports:
                    if other != in_port:
                        self._send(other, frame)
            elif number == of.TABLE and self._resubmits_left:
                self._resubmits_left -= 1
                self._run_tables(in_port, frame, now)

    def _send(self, number: int, frame: bytes) -> None:
        port = self.ports.get(number)
        if port and port.carrier:
            port.tx_packets += 1
            port.tx_bytes += len(frame)
            self._transmit(number, frame)


def packet_in(in_port: int, frame: bytes, rule: Rule | None) -> tuple[int, bytes]:
    """The reason and the body. `rule` is None when a Packet-Out sent the frame."""
    table_miss = rule and not rule.priority and not rule.match.mask
    reason = of.NO_MATCH if table_miss else of.ACTION
    table, cookie = (rule.table, rule.cookie) if rule else (0, of.NO_COOKIE)
    head = of.PACKET_IN.pack(
        of.NO_BUFFER, len(frame), reason, table, cookie, 1, 12, _OXM_IN_PORT, in_port
    )
    return reason, (head + frame)[: of.MAX_MESSAGE_BYTES - of.HEADER.size]
