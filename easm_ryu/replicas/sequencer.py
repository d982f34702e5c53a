"""The leader's work: puts proposals in order, and has its own copy handle each before the others.

An entry is *published* once this copy has handled it and all before it. So one that hangs or kills
the leader reaches no other copy.
"""

import logging
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from easm_ryu import openflow
from easm_ryu.cluster.view import View
from easm_ryu.replicas.causes import Audience, Cause, Transcript
from easm_ryu.replicas.log import MAX_STATE_NAMES, Log
from easm_ryu.replicas.messages import PACKET_KINDS, Entry, Response
from easm_ryu.replicas.mode import Copy
from easm_ryu.replicas.player import Player, describe

MAX_QUEUED = 65_536
MAX_ANSWER_BYTES = 2 << 20  # of one change's reads; past it, each copy asks the switch itself
BLOCKED_S = 1.0  # a handler that takes longer may be waiting for a REST change of its own
_NOT_A_CHANGE = ("404", "405")

log = logging.getLogger("easm.replicas")


class Sequencer:
    def __init__(
        self,
        view: View,
        run: str,
        replicated: Log,
        player: Player,
        copy: Copy,
        append: Callable[[Entry], None],
        give_back: Callable[[Iterable[Entry], bool], None],
    ) -> None:
        self.published = replicated.last
        self._view, self._run, self._log, self._player = view, run, replicated, player
        self._copy, self._append, self._give_back = copy, append, give_back
        self._queues: OrderedDict[int, deque[Entry]] = OrderedDict()  # the switches take turns
        self._queued = 0
        self._requests: deque[Entry] = deque()
        self._running: tuple[Entry, Cause] | None = None
        self._unpublished: deque[tuple[Entry, Cause]] = deque()

    @property
    def is_between_entries(self) -> bool:
        return not (self._unpublished or self._running)

    @property
    def has_work(self) -> bool:
        return bool(self._queues or self._requests or self._unpublished)

    def submit(self, entry: Entry) -> None:
        if self._queued + len(self._requests) >= MAX_QUEUED:
            self._give_back([entry], False)
        elif entry.request and not entry.actor:
            self._requests.append(entry)
        else:
            self._queues.setdefault(entry.dpid, deque()).append(entry)
            self._queued += 1

    def admit(self, packet_ins: str) -> None:
        """`packet_ins` is how they are to be handled from now on."""
        if self._player.waiting or (self._running and self._running[1].is_held):
            return
        if packet_ins != self._log.packet_ins and (
            self._log.last or self._queues or self._requests
        ):
            self._add(Entry("mode", text=packet_ins))
        wants_quiet = bool(self._requests) and not self._running
        while self._queues and self._take_turns(wants_quiet):
            pass
        if wants_quiet and self._player.is_between_entries(BLOCKED_S):
            self._start(self._requests.popleft())

    def _take_turns(self, wants_quiet: bool) -> bool:
        """One entry of each switch. Returns whether there was any."""
        before = self._queued
        for dpid, queue in list(self._queues.items()):
            # A request waits for switches that have come or gone, and all else waits for it.
            if wants_quiet and queue[0].kind not in ("connect", "disconnect", "port"):
                continue
            if queue[0].request and not self._player.is_between_entries(BLOCKED_S):
                continue
            if self._player.has_room(queue[0]):
                self._queued -= 1
                self._admit(queue.popleft())
                self._queues.move_to_end(dpid)
                if not queue:
                    del self._queues[dpid]
        return self._queued < before

    def _admit(self, entry: Entry) -> None:
        switch = self._log.switches.get(entry.dpid)
        if entry.kind == "connect" and switch:
            ports = openflow.described_ports(entry.messages[1:])
            for status in port_changes(switch.ports, ports):
                self._add(Entry("port", entry.dpid, (status,), serial=self._log.last))
        elif self._is_news(entry):
            self._add(entry)
            return
        self._give_back([entry], False)

    def _is_news(self, entry: Entry) -> bool:
        switch, state = self._log.switches.get(entry.dpid), self._log.state
        if entry.kind == "state":
            return entry.text not in state and len(state) < MAX_STATE_NAMES
        if switch is None:
            return entry.kind in ("connect", "change")
        if entry.kind == "port":
            port, is_deleted = openflow.parse_port_status(entry.messages[0])
            return switch.ports.get(port.number) != (None if is_deleted else port)
        return entry.kind != "disconnect" or entry.since == switch.since

    def _stamp(self, entry: Entry) -> Entry:
        is_split = entry.kind == "lesson" and self._log.packet_ins == "split"
        is_led = (
            not (entry.actor and (entry.kind in PACKET_KINDS or entry.request)) and not is_split
        )
        return replace(
            entry,
            actor=entry.actor or (self._run if is_led else entry.proposer),
            is_led=is_led,
            time=self._view.now + self._view.epoch,
        )

    def _add(self, entry: Entry) -> None:
        entry = self._stamp(entry)
        entry.index = self._log.last + 1
        self._append(entry)
        cause = self._player.play(entry, self._view.now)
        cause.is_held = True
        self._unpublished.append((entry, cause))

    def _start(self, proposal: Entry) -> None:
        """A request gets its index when it ends, so that a slow one holds up no packet."""
        entry = self._stamp(proposal)
        cause = self._player.cause_of(entry)
        cause.transcript, cause.is_held = Transcript(), True
        self._running = (entry, cause)
        assert entry.request
        self._copy.run_request(entry.request, cause)

    def on_carried_out(self, cause: Cause, response: Response, has_ended: bool) -> Entry | None:
        """Returns the request's entry, if it is the one that is running."""
        if self._running is None or self._running[1] is not cause:
            return None
        (entry, _), self._running = self._running, None
        assert entry.request and cause.transcript
        if not has_ended or response.status.startswith(_NOT_A_CHANGE):
            cause.is_held = False
            return entry
        answers = {key: tuple(each) for key, each in cause.transcript.answers.items()}
        request = replace(
            entry.request,
            answers=answers,
            status=status_of(response),
            is_query=bool(answers) and not cause.transcript.has_written,
        )
        is_small = request.size - entry.request.size <= MAX_ANSWER_BYTES
        entry.request = request if is_small else replace(request, answers={})
        entry.index = cause.index = self._log.last + 1
        self._append(entry)
        self._unpublished.append((entry, cause))
        return entry

    def publish(self) -> bool:
        """Returns whether there is more for the followers."""
        before = self.published
        self.published = max(before, self._player.handled(self._log.last))
        while self._unpublished and self._unpublished[0][0].index <= self.published:
            self._unpublished.popleft()[1].is_held = False
        return self.published > before

    def close(self) -> None:
        """What this copy has begun and not published is lost. The rest goes to the next leader."""
        begun = [*self._unpublished, *filter(None, [self._running])]
        for _, cause in begun:
            cause.audience, cause.is_held = Audience.MIRROR, False
        if begun:
            self._player.fail(f"they lost the lead while they had {describe(begun[0][0])}")
        self._give_back((entry for entry, _ in begun), False)
        self._give_back([*self._requests, *(e for q in self._queues.values() for e in q)], True)


def status_of(response: Response) -> int:
    return int(response.status[:3]) if response.status[:3].isdecimal() else 500


def port_changes(old: dict[int, openflow.Port], new: dict[int, openflow.Port]) -> list[bytes]:
    """Only ports that came, went, rose or fell: a master is not told of its own Port-Mods."""
    same = {n: port for n, port in old.items() if n in new and new[n].up == port.up}
    return list(openflow.port_status_changes(old, new | same))
