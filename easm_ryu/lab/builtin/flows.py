"""A switch's flow tables. As in Open vSwitch, a lookup is one hash probe for each mask in use."""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from easm_ryu.lab.builtin import openflow as of
from easm_ryu.lab.builtin.actions import Instructions
from easm_ryu.lab.builtin.match import Match
from easm_ryu.lab.builtin.openflow import Error, Refusal

MAX_RULES = 1_000_000


@dataclass(slots=True, eq=False)
class Rule:
    table: int
    priority: int
    match: Match
    instructions: Instructions
    cookie: int
    flags: int
    idle_timeout_s: int
    hard_timeout_s: int
    added_at: float
    modified_at: float
    used_at: float
    packets: int = 0
    octets: int = 0
    installed: bool = True

    @property
    def expires_at(self) -> float:
        return min(
            self.used_at + self.idle_timeout_s if self.idle_timeout_s else math.inf,
            self.modified_at + self.hard_timeout_s if self.hard_timeout_s else math.inf,
        )


class Selector(NamedTuple):
    """The rules that a modify, a delete or a statistics request is about."""

    table: int
    match: Match
    cookie: int
    cookie_mask: int
    out_port: int = of.ANY
    out_group: int = of.ANY_GROUP
    strict_priority: int | None = None


class FlowTables:
    def __init__(self) -> None:
        # table -> (priority, mask) -> value -> rule
        self._tables: dict[int, dict[tuple[int, int], dict[int, Rule]]] = {}
        self._count = 0
        # Each rule that can expire, at a time no later than it will. Removed ones linger.
        self._timers: list[tuple[float, int, Rule]] = []
        self._tiebreak = itertools.count()

    def __len__(self) -> int:
        return self._count

    def lookup(self, table: int, key: int) -> Rule | None:
        if table in self._tables:
            for (_, mask), rules in self._tables[table].items():  # highest priority first
                if rule := rules.get(key & mask):
                    return rule
        return None

    def add(self, rule: Rule) -> None:
        """A rule with the same match and priority is replaced, and hands on its counters."""
        if self._count >= MAX_RULES:
            raise Refusal(Error.TABLE_FULL)
        groups = self._tables.setdefault(rule.table, {})
        if rule.flags & of.CHECK_OVERLAP and any(
            other.priority == rule.priority and other.match.overlaps(rule.match)
            for rules in groups.values()
            for other in rules.values()
        ):
            raise Refusal(Error.OVERLAP)
        group = (rule.priority, rule.match.mask)
        rules = groups.get(group)
        if rules is None:
            rules = groups[group] = {}
            self._tables[rule.table] = {key: groups[key] for key in sorted(groups, reverse=True)}
        if old := rules.get(rule.match.value):
            old.installed = False
            if not rule.flags & of.RESET_COUNTS:
                rule.packets, rule.octets = old.packets, old.octets
        else:
            self._count += 1
        rules[rule.match.value] = rule
        if rule.idle_timeout_s or rule.hard_timeout_s:
            self._watch(rule)

    def remove(self, rule: Rule) -> None:
        groups, group = self._tables[rule.table], (rule.priority, rule.match.mask)
        rules = groups[group]
        del rules[rule.match.value]
        if not rules:
            del groups[group]
        rule.installed = False
        self._count -= 1

    def select(self, selector: Selector) -> list[Rule]:
        if selector.out_group != of.ANY_GROUP:
            return []  # there are no groups
        return [
            rule
            for rule in self._matching(selector)
            if not (rule.cookie ^ selector.cookie) & selector.cookie_mask
            and (selector.out_port == of.ANY or selector.out_port in rule.instructions.outputs)
        ]

    def expire(self, now: float) -> list[Rule]:
        """Remove and return the rules whose time is up."""
        expired = []
        while self._timers and self._timers[0][0] <= now:
            rule = heapq.heappop(self._timers)[2]
            if not rule.installed:
                continue
            if rule.expires_at <= now:
                self.remove(rule)
                expired.append(rule)
            else:
                self._watch(rule)
        if len(self._timers) > 2 * self._count + 1000:
            self._timers = sorted(timer for timer in self._timers if timer[2].installed)
        return expired

    def _watch(self, rule: Rule) -> None:
        heapq.heappush(self._timers, (rule.expires_at, next(self._tiebreak), rule))

    def _matching(self, selector: Selector) -> Iterator[Rule]:
        match, strict = selector.match, selector.strict_priority is not None
        for table, groups in self._tables.items():
            if selector.table not in (table, of.ALL_TABLES):
                continue
            for (priority, mask), rules in groups.items():
                if mask == match.mask:
                    if match.value in rules and selector.strict_priority in (priority, None):
                        yield rules[match.value]
                elif not strict and mask & match.mask == match.mask:
                    yield from (rule for rule in rules.values() if match.covers(rule.match))
