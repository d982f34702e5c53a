"""Carries out a plan on the planner: all triplets at once, but none before its target has room."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from easm_ryu.cluster.handoff import Negotiator
from easm_ryu.cluster.messages import Move, Planned, Record
from easm_ryu.cluster.view import View

DRIFT = 1.05  # rates move on between the snapshot and the offer
DOWN, NO_ROOM = "a controller went down", "the target had no room"


class Executor:
    def __init__(self, view: View, negotiator: Negotiator) -> None:
        self.planned: tuple[Move, ...] = ()  # the latest plan, on whichever controller it was made
        self.notes: tuple[str, ...] = ()  # that came with it
        self.dropped: Counter[str] = Counter()  # planned moves that were never begun, by reason
        self._view = view
        self._negotiator = negotiator
        self._waiting: list[Move] = []
        self._running: dict[str, Move] = {}
        self._loads: dict[str, float] = {}  # a move counts at both ends while it runs
        self._ceilings: dict[str, float] = {}
        self._deadline = 0.0

    @property
    def busy(self) -> bool:
        return bool(self._waiting or self._running)

    def start(self, moves: Sequence[Move], notes: Sequence[str] = ()) -> None:
        view = self._view
        asked = len(moves)
        moves = [move for move in moves if {move.source, move.target} <= view.live.keys()]
        self.dropped += Counter({DOWN: asked - len(moves)})
        if moves or self.planned or tuple(notes) != self.notes:
            self.planned, self.notes = tuple(moves), tuple(notes)
            view.broadcast(Planned(self.planned, self.notes))
        if view.settings.paused or not moves:
            return
        self._loads = view.loads()
        self._ceilings = {c: view.capacity(c) for c in self._loads}
        # Where the plan, taken in its own order, goes past capacity, so may we.
        loads = dict(self._loads)
        for move in moves:
            loads[move.source] -= view.switch_load(move.dpid)
            loads[move.target] += view.switch_load(move.dpid)
            self._ceilings[move.target] = max(self._ceilings[move.target], loads[move.target])
        self._waiting = moves
        self._launch()

    def on_finished(self, record: Record) -> None:
        move = self._running.pop(record.move.ticket, None)
        if move is not None:
            relieved = move.source if record.outcome == "completed" else move.target
            self._loads[relieved] -= self._view.switch_load(move.dpid)
            self._launch()

    def tick(self) -> None:
        if self.busy and self._view.now > self._deadline:  # a source has died
            self.dropped += Counter({DOWN: len(self._waiting)})
            self._waiting, self._running = [], {}

    def _launch(self) -> None:
        view = self._view
        blocked = []
        for move in self._waiting:
            load = self._loads[move.target] + view.switch_load(move.dpid)
            ceiling = self._ceilings[move.target] * DRIFT
            if load > ceiling or move.target not in view.members:
                blocked.append(move)
                continue
            self._loads[move.target] = load
            self._running[move.ticket] = move
            self._deadline = view.now + 2 * view.timing.claim_s
            capacity = view.capacity(move.target)
            self._negotiator.order(replace(move, ceiling=ceiling * DRIFT / capacity))
        # With nothing running no room can appear: the next plan starts from what is true then.
        self._waiting = blocked if self._running else []
        self.dropped += Counter({NO_ROOM: len(blocked) - len(self._waiting)})
