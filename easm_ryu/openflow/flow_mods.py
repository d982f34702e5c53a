"""Reads and alters Flow-Mods, Group-Mods and Meter-Mods that others have made."""

import re
import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from easm_ryu.openflow.header import ALL_TABLES, ANY, NO_BUFFER, Type, message
from easm_ryu.openflow.multipart import Multipart, multipart_request

EMPTY_MATCH = b"\x00\x01\x00\x04\x00\x00\x00\x00"
FLOW_MOD_BYTES = 56  # at least

_HEAD = struct.Struct("!QQBBHHHIIIH2x")
_FLOW_STATS = struct.Struct("!HBx8xH10xQ16x")  # length, table, priority, cookie
_FLOW_REMOVED = struct.Struct("!8xQHBB")  # cookie, priority, reason, table
_MATCH_AT = 48  # in all three
_TIMEOUTS = (0, 1)  # as reasons
_FIRST_RESERVED_ID = 0xFFFF0000  # of groups and meters
# A group action or a meter instruction: type, length 8, id.
_REFERENCE = re.compile(rb"(?=\x00([\x16\x06])\x00\x08(....))", re.DOTALL)
_DEFINED_BY = {b"\x16": Type.GROUP_MOD, b"\x06": Type.METER_MOD}
# An output to the controller, and its `max_len`.
_TO_CONTROLLER = re.compile(rb"(\x00\x00\x00\x10\xff\xff\xff\xfd)[\x00-\xfe].(\x00{6})", re.DOTALL)

Fields = dict[bytes, tuple[int, int]]  # the value and the mask, by class and field


class Command(IntEnum):
    ADD = 0
    MODIFY = 1
    MODIFY_STRICT = 2
    DELETE = 3
    DELETE_STRICT = 4


class GroupCommand(IntEnum):
    """A Meter-Mod's are the same."""

    ADD = 0
    MODIFY = 1
    DELETE = 2


class FlowMod(NamedTuple):
    cookie: int
    cookie_mask: int
    table: int
    command: int
    idle_s: int
    hard_s: int
    priority: int
    buffer_id: int
    out_port: int
    out_group: int
    flags: int
    match: bytes  # the whole ofp_match, padded
    instructions: bytes

    @classmethod
    def parse(cls, data: bytes) -> "FlowMod":
        end = _match_end(data, 0)
        return cls._make((*_HEAD.unpack_from(data, 8), data[_MATCH_AT:end], data[end:]))

    def pack(self, xid: int = 0) -> bytes:
        return message(Type.FLOW_MOD, _HEAD.pack(*self[:-2]) + self.match + self.instructions, xid)

    def selects(self, rule: "FlowMod") -> bool:
        """Section 6.4: whether this Modify or Delete applies to that rule."""
        is_delete = self.command >= Command.DELETE
        if self.table != rule.table and not (is_delete and self.table == ALL_TABLES):
            return False
        if (self.cookie ^ rule.cookie) & self.cookie_mask:
            return False
        output = b"\x00\x00\x00\x10" + self.out_port.to_bytes(4, "big")
        if is_delete and self.out_port != ANY and output not in rule.instructions:
            return False
        group = (Type.GROUP_MOD, self.out_group)
        if is_delete and self.out_group != ANY and group not in references(rule.instructions):
            return False
        if self.command in (Command.MODIFY_STRICT, Command.DELETE_STRICT):
            return (self.priority, self.match) == (rule.priority, rule.match)
        narrow = match_fields(rule.match) if self.match != EMPTY_MATCH else {}
        return all(
            name in narrow and narrow[name][1] & mask == mask and narrow[name][0] & mask == value
            for name, (value, mask) in match_fields(self.match).items()
        )


def command_of(flow_mod: bytes) -> int:
    return flow_mod[25]


def priority_of(flow_mod: bytes) -> int:
    return flow_mod[30] << 8 | flow_mod[31]


def match_fields(match: bytes) -> Fields:
    """The same for two matches that mean the same, though a switch may spell its own otherwise."""
    fields, start, end = {}, 4, min(len(match), int.from_bytes(match[2:4], "big"))
    while start + 4 <= end:
        has_mask, body = match[start + 2] & 1, match[start + 4 : start + 4 + match[start + 3]]
        size = len(body) >> has_mask
        mask = int.from_bytes(body[size:], "big") if has_mask else (1 << 8 * size) - 1
        if mask:
            name = match[start : start + 2] + bytes([match[start + 2] >> 1])
            fields[name] = (int.from_bytes(body[:size], "big") & mask, mask)
        start += 4 + match[start + 3]
    return fields


def flow_stats_request() -> bytes:
    """For every rule."""
    body = struct.pack("!B3xII4x16x", ALL_TABLES, ANY, ANY) + EMPTY_MATCH
    return multipart_request(Multipart.FLOW, body)


def parse_flow_stats(body: bytes) -> Iterator[FlowMod]:
    """Each rule as the Add that would make it, but for its timeouts and flags."""
    start = 0
    while start + FLOW_MOD_BYTES <= len(body):
        length, table, priority, cookie = _FLOW_STATS.unpack_from(body, start)
        end = _match_end(body, start)
        head = (cookie, 0, table, Command.ADD, 0, 0, priority, NO_BUFFER, ANY, ANY, 0)
        yield FlowMod(*head, body[start + _MATCH_AT : end], body[end : start + length])
        start += max(length, FLOW_MOD_BYTES)


def deleted_rule(flow_removed: bytes) -> FlowMod | None:
    """As a bare Add. None if the rule timed out, or the message is cut short."""
    if len(flow_removed) < FLOW_MOD_BYTES:
        return None
    cookie, priority, reason, table = _FLOW_REMOVED.unpack_from(flow_removed)
    head = (cookie, 0, table, Command.ADD, 0, 0, priority, NO_BUFFER, ANY, ANY, 0)
    return None if reason in _TIMEOUTS else FlowMod(*head, flow_removed[_MATCH_AT:], b"")


def _match_end(data: bytes, start: int) -> int:
    at = start + _MATCH_AT
    return at + ((data[at + 2] << 8 | data[at + 3]) + 7) // 8 * 8


def parse_group_mod(data: bytes) -> tuple[int, int | None]:
    """Or a Meter-Mod: the command, and the id. None stands for all."""
    command, number = int.from_bytes(data[8:10], "big"), int.from_bytes(data[12:16], "big")
    return (
        command,
        number if number < _FIRST_RESERVED_ID or command != GroupCommand.DELETE else None,
    )


def with_group_command(data: bytes, command: GroupCommand) -> bytes:
    return data[:8] + command.to_bytes(2, "big") + data[10:]


def references(data: bytes) -> list[tuple[int, int]]:
    """The groups and meters that it names, by the type that defines them. One may be by chance."""
    return [(_DEFINED_BY[kind], int.from_bytes(n, "big")) for kind, n in _REFERENCE.findall(data)]


def with_whole_packet_outputs(data: bytes) -> bytes:
    """Outputs to the controller ask for OFPCML_MAX, which still lets an app use the buffer id."""
    return _TO_CONTROLLER.sub(rb"\1" + b"\xff\xe5" + rb"\2", data)


def cookie_of(flow_mod: bytes) -> int:
    return int.from_bytes(flow_mod[8:16], "big")


def with_table(flow_mod: bytes, table: int) -> bytes:
    return flow_mod[:24] + bytes([table]) + flow_mod[25:]
