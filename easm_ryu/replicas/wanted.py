"""The rules, groups, meters and port settings that this copy wants one switch to have.

They come from the writes that the leader answers for, whether or not this copy led at the time.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from easm_ryu import openflow
from easm_ryu.bounded import BoundedMap
from easm_ryu.openflow import Command, FlowMod, GroupCommand, Type, type_of

MAX_RULES = 16_384  # then the oldest are not reconciled
MAX_REACTIVE_RULES = 256  # for Packet-Ins: only the latest can have been lost with a leader

Key = tuple[int, int, bytes]  # table, priority, match


@dataclass(slots=True)
class WantedRule:
    rule: FlowMod
    is_present: bool  # or else it is to be gone
    serial: int
    expires_at: float = math.inf  # from then on, the switch may have dropped it rightly
    is_set_up: bool = False  # a connection handler wrote it
    index: int = 0  # how far the log had come


class Wanted:
    def __init__(self, since: int) -> None:
        self.since = since  # the index of the switch's "connect"
        self.serial = 0
        self._priorities: Counter[int] = Counter()
        self._rules: dict[Key, WantedRule] = {}
        self._reactive: deque[tuple[Key, int]] = deque()
        self._settings: BoundedMap[tuple[int, object], bytes] = BoundedMap(MAX_RULES)
        self._deleted_at: BoundedMap[int, int] = BoundedMap(MAX_RULES)  # an index, by rule's hash

    def __bool__(self) -> bool:
        return bool(self._rules or self._settings)

    def want(self, message: bytes, at: float, kind: str, index: int = 0) -> None:
        """`kind` and `index` are those of the entry that caused the write."""
        message = openflow.bundled(message) or message
        if type_of(message) != Type.FLOW_MOD or len(message) < openflow.FLOW_MOD_BYTES:
            self._want_setting(message)
            return
        self.serial += 1
        change = FlowMod.parse(message)
        is_add = change.command == Command.ADD
        is_exact = not change.cookie_mask and change.out_port == change.out_group == openflow.ANY
        deletes_one = (
            change.command == Command.DELETE_STRICT and change.table != openflow.ALL_TABLES
        )
        if is_add or (deletes_one and is_exact):
            life_s = (
                min(change.idle_s or math.inf, change.hard_s or math.inf) if is_add else math.inf
            )
            is_set_up = kind == "connect"
            self._put(WantedRule(change, is_add, self.serial, at + life_s, is_set_up, index))
            if kind in ("lesson", "packets", "removed"):
                self._reactive.append((_key(change), self.serial))
                self.forget_reactive(MAX_REACTIVE_RULES)
            return
        for wanted in self._selected(change):
            wanted.serial = self.serial
            if change.command >= Command.DELETE:
                wanted.is_present, wanted.expires_at = False, math.inf
            else:
                wanted.rule = wanted.rule._replace(instructions=change.instructions)

    def on_flow_removed(self, message: bytes, index: int) -> None:
        """The apps know that the rule has gone. They may have yet to write it, in a replay."""
        if rule := openflow.deleted_rule(message):
            self._deleted_at.put(hash(_identity(rule)), index)

    def may_undo(self, flow_mod: bytes) -> bool:
        """A quick look, which spares most Flow-Mods a call of `release`."""
        is_add = not openflow.command_of(flow_mod)
        return not is_add or openflow.priority_of(flow_mod) in self._priorities

    def release(self, message: bytes) -> bool:
        """For a write that the leader does not answer for. Returns whether it undoes a rule."""
        if type_of(message) != Type.FLOW_MOD or len(message) < openflow.FLOW_MOD_BYTES:
            return False
        change = FlowMod.parse(message)
        if change.command == Command.ADD:
            return self._drop(_key(change))
        return sum(self._drop(_key(wanted.rule)) for wanted in self._selected(change)) > 0

    def forget_reactive(self, keep: int) -> None:
        while len(self._reactive) > keep:
            key, serial = self._reactive.popleft()
            if key in self._rules and self._rules[key].serial == serial:
                self._drop(key)

    def is_flushed(self, installed: Iterable[FlowMod], serial: int) -> bool:
        """Whether the switch has none of the lasting rules that it was set up with by then."""
        set_up = {
            _identity(wanted.rule)
            for wanted in self._rules.values()
            if wanted.is_set_up and wanted.is_present and wanted.expires_at == math.inf
            if wanted.serial <= serial
        }
        return bool(set_up) and set_up.isdisjoint(map(_identity, installed))

    def difference(self, installed: Iterable[FlowMod], serial: int, now: float) -> Iterator[bytes]:
        """What the switch needs. Writes after `serial` went to it after it listed those rules."""
        for (kind, _), message in self._settings.items():
            if (
                kind != Type.PORT_MOD
                and openflow.parse_group_mod(message)[0] != GroupCommand.DELETE
            ):
                # A switch refuses the one that does not fit, unseen.
                yield openflow.with_group_command(message, GroupCommand.ADD)
                message = openflow.with_group_command(message, GroupCommand.MODIFY)
            yield message
        held = {_identity(rule): (rule.cookie, rule.instructions) for rule in installed}
        for wanted in self._rules.values():
            rule, found = wanted.rule, held.get(identity := _identity(wanted.rule))
            was_deleted = self._deleted_at.get(hash(identity), 0) > wanted.index
            if wanted.serial > serial or now >= wanted.expires_at or was_deleted:
                continue
            plain = rule._replace(buffer_id=openflow.NO_BUFFER, cookie_mask=0)
            if wanted.is_present and found != (rule.cookie, rule.instructions):
                yield plain.pack()
            elif found and not wanted.is_present:
                anywhere = plain._replace(out_port=openflow.ANY, out_group=openflow.ANY)
                yield anywhere._replace(command=Command.DELETE_STRICT, instructions=b"").pack()

    def _selected(self, change: FlowMod) -> list[WantedRule]:
        is_strict = change.command in (Command.MODIFY_STRICT, Command.DELETE_STRICT)
        rules: Iterable[WantedRule | None] = self._rules.values()
        if is_strict and change.table != openflow.ALL_TABLES:
            rules = [self._rules.get(_key(change))]
        return [
            wanted
            for wanted in rules
            if wanted and wanted.is_present and change.selects(wanted.rule)
        ]

    def _put(self, wanted: WantedRule) -> None:
        key = _key(wanted.rule)
        self._drop(key)
        self._rules[key] = wanted
        self._priorities[wanted.rule.priority] += 1
        if len(self._rules) > MAX_RULES:
            self._drop(next(iter(self._rules)))

    def _drop(self, key: Key) -> bool:
        wanted = self._rules.pop(key, None)
        if wanted:
            self._priorities[wanted.rule.priority] -= 1
            if not self._priorities[wanted.rule.priority]:
                del self._priorities[wanted.rule.priority]
        return wanted is not None

    def _want_setting(self, message: bytes) -> None:
        kind = type_of(message)
        if kind == Type.PORT_MOD:
            key: tuple[int, object] = (kind, openflow.port_mod_target(message))
            self._settings.put(key, message)  # masks may overlap, so the order matters
        elif kind in (Type.GROUP_MOD, Type.METER_MOD):
            command, number = openflow.parse_group_mod(message)
            if (kind, number) in self._settings:  # it keeps its place before those that use it
                self._settings[kind, number] = message
            elif number is not None:
                self._settings.put((kind, number), message)
            if command == GroupCommand.DELETE:
                self._delete_with_rules(kind, number)

    def _delete_with_rules(self, kind: int, number: int | None) -> None:
        for key, message in self._settings.items():
            if key[0] == kind and number is None:
                self._settings[key] = openflow.with_group_command(message, GroupCommand.DELETE)
        for wanted in self._rules.values():
            named = openflow.references(wanted.rule.instructions)
            if any(k == kind and number in (None, n) for k, n in named):
                wanted.is_present = False


def _key(rule: FlowMod) -> Key:
    return rule.table, rule.priority, rule.match


def _identity(rule: FlowMod) -> tuple[object, ...]:
    return rule.table, rule.priority, frozenset(openflow.match_fields(rule.match).items())
