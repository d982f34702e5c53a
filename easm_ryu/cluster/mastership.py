"""Runs the table in `seat` for every connected switch."""

from collections.abc import Callable
from typing import Final

from easm_ryu.cluster import generation, io, quirks
from easm_ryu.cluster import messages as m
from easm_ryu.cluster.history import Ledger
from easm_ryu.cluster.io import Role
from easm_ryu.cluster.seat import (
    NO_WITNESS,
    OWNING,
    TABLE,
    TELLS_SLAVES,
    UNUSABLE,
    Handoff,
    Phase,
    Seat,
    Step,
    Trigger,
)
from easm_ryu.cluster.view import View

QUICK_JOINS = 8  # refusals that a beating master can explain; then the seat backs off
XID_LIMIT = 1 << 20  # the bits above name the controller whose app sent a message

_ROLE_TRIGGERS: Final = {
    Role.EQUAL: Trigger.IS_EQUAL,
    Role.MASTER: Trigger.IS_MASTER,
    Role.SLAVE: Trigger.IS_SLAVE,
}
_TROUBLE: Final = {
    Trigger.TIMEOUT: "timed out",
    Trigger.PARTNER_LOST: "lost the other controller",
    Trigger.SILENT: "the switch fell silent",
    Trigger.STALE: "the generation id was stale",
    Trigger.IS_SLAVE: "another controller took the switch",
}


class Mastership:
    def __init__(
        self, view: View, ledger: Ledger, export_state: Callable[[int], bytes | None]
    ) -> None:
        self.seats: dict[int, Seat] = {}
        self.unsent: dict[int, m.SeatReport | None] = {}
        self._view = view
        self._ledger = ledger
        self._export_state = export_state
        self._deadlines: dict[int, float] = {}
        self._retries: dict[int, float] = {}  # when to ask again, for joins that keep failing
        self._confirmed_at, self._confirmations = view.now, view.number
        step_s, claim_s = view.timing.step_s, view.timing.claim_s
        self._timeouts_s = {
            Phase.OFFERING: step_s,
            Phase.FLUSHING: step_s,
            Phase.RELEASED: claim_s + step_s,  # a fence would cut off a claim that is only slow
            Phase.EXPECTING: 2 * step_s,  # outlasts the source's wait for its barrier
            Phase.CLAIMING: claim_s,
            Phase.DOUBTING: claim_s,
            Phase.FENCING: claim_s,
        }

    def moving(self) -> list[Seat]:
        """The seats that are between SLAVE and MASTER, in either direction."""
        return [self.seats[dpid] for dpid in self._deadlines]

    def expire(self) -> None:
        for dpid, deadline in list(self._deadlines.items()):
            if self._view.now >= deadline:
                self.fire(self.seats[dpid], Trigger.TIMEOUT)
        for dpid in [dpid for dpid, at in self._retries.items() if self._view.now >= at]:
            del self._retries[dpid]
            self.fire(self.seats[dpid], Trigger.STALE)

    def confirm(self) -> None:
        """Reads roles now and then: a switch need not tell a master that it was demoted.

        Slaves only look for quirks, so they take turns, unless they have seen signs of one.
        """
        view = self._view
        if view.now - self._confirmed_at < view.timing.confirm_s:
            return
        self._confirmed_at, self._confirmations = view.now, self._confirmations + 1
        slaves = max(1, len(view.live) - 1)
        for dpid, seat in self.seats.items():
            if seat.quirks:
                quirks.expire(view, seat)
                self._publish(seat)
            if seat.unanswered and view.now - seat.asked_at > view.timing.hold_s:
                seat.unanswered.clear()  # the switch has dropped them
                self._take(seat, Step.ASK)
            has_turn = dpid in view.owners and (self._confirmations + dpid) % slaves == 0
            is_due = has_turn or seat.phase in OWNING or seat.behind or NO_WITNESS in seat.found
            if is_due and seat.phase not in UNUSABLE and not seat.unanswered:
                self.request(seat, Role.NOCHANGE)

    def round_trip_s(self, dpid: int) -> float:
        return seat.round_trip_s if (seat := self.seats.get(dpid)) else 0.0

    def note_quirk(self, dpid: int, kind: str, reason: str, lasts_s: float) -> None:
        if seat := self.seats.get(dpid):
            quirks.note(self._view, seat, kind, reason, lasts_s)
            self._publish(seat)

    def note_twin(self, dpid: int, twin: str) -> None:
        """`twin` is empty once the dpid is this switch's alone."""
        if seat := self.seats.get(dpid):
            seat.twin = twin
            self._publish(seat)

    def on_stray_packet_in(self, dpid: int) -> None:
        """A rate limiter may hold some for a while, from before we became a slave."""
        seat = self.seats.get(dpid)
        if seat and self._view.now - seat.slave_since > self._view.timing.claim_s:
            quirks.infer(self._view, seat, TELLS_SLAVES)
            self._publish(seat)

    def on_peer_lost(self, peer: str) -> None:
        for seat in self.moving():
            if seat.handoff and seat.handoff.partner == peer:
                self.fire(seat, Trigger.PARTNER_LOST)

    def on_peer_seat(self, dpid: int, report: m.SeatReport) -> None:
        seat = self.seats.get(dpid)
        if seat is not None:
            quirks.hear(self._view, seat, report.quirks)
            if seat.is_blind and seat.phase not in OWNING:
                seat.generation = quirks.newest_known(self._view, seat)
        if seat is None or seat.phase not in OWNING or not report.master:
            return
        if seat.handoff and seat.handoff.generation == generation.without_beats(report.generation):
            self.fire(seat, Trigger.ANNOUNCED)
        elif generation.is_newer(report.generation, seat.generation):
            self.request(seat, Role.NOCHANGE)  # not every switch tells a master of its demotion

    def on_switch(self, event: io.SwitchEvent) -> None:
        if isinstance(event, io.SwitchConnected | io.SwitchClosed):
            self._vacate(event.dpid)
        if isinstance(event, io.SwitchConnected):
            self.seats[event.dpid] = Seat(event.dpid, self._view.now)
            quirks.hear(self._view, self.seats[event.dpid], self._view.quirks(event.dpid))
            self._take(self.seats[event.dpid], Step.ASK)
        seat = self.seats.get(event.dpid)
        if seat is None:
            return
        match event:
            case io.RoleReply(xid=xid, role=role, generation=current):
                self._time_answer(seat, xid)
                self._on_role(seat, xid, role, current)
                self._publish(seat)
            case io.RoleStale(xid=xid):
                self._time_answer(seat, xid)
                self._on_stale(seat, xid)
            case io.BarrierReply(xid=xid) if xid == seat.barrier:
                self.fire(seat, Trigger.FLUSHED)
            case io.SwitchSilent():
                self.fire(seat, Trigger.SILENT)

    def _time_answer(self, seat: Seat, xid: int | None) -> None:
        """Replies come in order, so any earlier request has been dropped."""
        while any(xid == asked for asked, _ in seat.unanswered):
            waited_s = self._view.now - seat.unanswered.pop(0)[1]
            seat.round_trip_s = min(waited_s, self._view.timing.confirm_s)

    def _on_role(self, seat: Seat, xid: int | None, role: Role, reported: int | None) -> None:
        view, is_latest = self._view, xid == seat.role_xid
        if reported is not None:
            if is_latest and seat.requested is not None:
                seat.granted, seat.refusals = seat.requested, 0
            current = quirks.believed(view, seat, reported)
            if current != seat.generation:
                seat.generation, seat.changed_at, seat.refusals = current, view.now, 0
        if role is Role.MASTER and is_latest and seat.requested is None and seat.rival is not None:
            quirks.infer(view, seat, TELLS_SLAVES)  # the rival's claim should have demoted us
            seat.awaited = self.request(seat, Role.SLAVE, generation.beats_ahead(seat.rival, 1023))
        else:
            self._on_answer(seat, xid, _ROLE_TRIGGERS[role])

    def _on_stale(self, seat: Seat, xid: int) -> None:
        if xid == seat.awaited:
            quirks.on_refused(self._view, seat)
        if seat.phase is Phase.JOINING and seat.yields >= QUICK_JOINS:
            pause_s = self._view.timing.tick_s * 2 ** min(seat.yields - QUICK_JOINS, 7)
            self._retries[seat.dpid] = self._view.now + pause_s
        elif seat.phase is Phase.SLAVE and xid == seat.awaited:  # it would not let us step down
            seat.awaited = None
        else:
            self._on_answer(seat, xid, Trigger.STALE)

    def _on_answer(self, seat: Seat, xid: int | None, trigger: Trigger) -> None:
        if seat.awaited in (None, xid):
            seat.awaited = None
            self.fire(seat, trigger)

    def _vacate(self, dpid: int) -> None:
        seat = self.seats.pop(dpid, None)
        if seat is None:
            return
        if handoff := seat.handoff:
            handoff.detail = "the switch disconnected"
            as_source = seat.phase in OWNING
            for step in (Step.CANCEL, Step.ABORTED) if as_source else (Step.REFUSE,):
                self._take(seat, step)
        if seat.phase in OWNING:
            self._view.actions.append(io.Lost(dpid))
        self._deadlines.pop(dpid, None)
        self._retries.pop(dpid, None)
        self._view.changed.add(dpid)
        seat.phase = Phase.JOINING
        self._publish(seat)

    def fire(self, seat: Seat, trigger: Trigger) -> bool:
        """Returns whether the table has a row for the trigger."""
        row = TABLE.get((seat.phase, trigger))
        if row is None:
            return False
        before, (after, steps), handoff = seat.phase, row, seat.handoff
        if handoff and not handoff.detail and trigger in _TROUBLE:
            handoff.detail = f"{_TROUBLE[trigger]} while {before.name.lower()}"
        seat.phase = after
        if after is not before:
            seat.slave_since = self._view.now if after is Phase.SLAVE else float("inf")
        if seat.is_blind and (before, after) == (Phase.MASTER, Phase.SLAVE):
            # The new master may be out of our hearing, and the switch will not say.
            seat.adoptable_at = self._view.now + self._view.timing.hold_s * 2**seat.demotions
            seat.demotions = min(seat.demotions + 1, 5)
        for step in steps:
            self._take(seat, step)
        if after in self._timeouts_s:
            timeout_s = self._timeouts_s[after] + 2 * seat.round_trip_s
            self._deadlines[seat.dpid] = self._view.now + timeout_s
        else:
            self._deadlines.pop(seat.dpid, None)
            seat.handoff = None
        if after in OWNING and before not in OWNING:
            self._gain(seat, handoff)
        elif before in OWNING and after not in OWNING:
            self._view.actions.append(io.Lost(seat.dpid))
        self._view.changed.add(seat.dpid)
        self._publish(seat)
        return True

    def _gain(self, seat: Seat, handoff: Handoff | None) -> None:
        if handoff:
            seat.homing = handoff.homing
            # An orphan that nobody had before is a start-up, not a failover.
            if handoff.partner is None and handoff.move.source:
                self._ledger.close(handoff.move, handoff.started_at, "completed")
        state, is_new = (handoff.state, handoff.switch_is_new) if handoff else (None, False)
        adopted = handoff is not None and handoff.partner is None
        self._view.actions.append(io.Gained(seat.dpid, state, handoff is None, is_new, adopted))

    def _publish(self, seat: Seat) -> None:
        if seat.phase in (Phase.RELEASED, Phase.DOUBTING):
            return  # the id may already be the target's, and must not read as our claim
        report = None
        if seat.phase not in UNUSABLE:
            claim = generation.without_beats(seat.generation)
            found = {kind: quirk.reason for kind, quirk in seat.found.items()}
            report = m.SeatReport(seat.phase in OWNING, claim, found, seat.twin)
        view = self._view
        if report != view.live[view.me].seats.get(seat.dpid):
            view.report(view.me, seat.dpid, report)
            self.unsent[seat.dpid] = report

    def request(self, seat: Seat, role: Role, generation_id: int = 0) -> int:
        seat.role_xid = xid = _next_xid(seat)
        seat.asked_at = now = self._view.now
        seat.unanswered.append((xid, now))
        seat.fresh_until = now + self._view.timing.wary_s + 2 * seat.round_trip_s
        seat.requested = None if role is Role.NOCHANGE else generation_id
        if role is Role.MASTER:
            seat.claimed = generation_id
        seat.rival = quirks.rival_of(self._view, seat)
        self._view.actions.append(io.RequestRole(seat.dpid, xid, role, generation_id))
        return xid

    def _take(self, seat: Seat, step: Step) -> None:
        if step is Step.ASK:
            seat.awaited = self.request(seat, Role.NOCHANGE)
        elif step is Step.YIELD:
            # Over a slow link the master's beats would make every id that we read stale.
            lead = 4 ** min(seat.yields, 5) - 1
            seat.yields += 1
            seat.awaited = self.request(
                seat, Role.SLAVE, generation.beats_ahead(seat.generation, lead)
            )
        elif step is Step.BARRIER:
            seat.barrier = _next_xid(seat)
            self._view.actions.append(io.RequestBarrier(seat.dpid, seat.barrier))
        elif seat.handoff:
            self._take_in_handoff(seat, seat.handoff, step)

    def _take_in_handoff(self, seat: Seat, handoff: Handoff, step: Step) -> None:
        view, move, dpid = self._view, handoff.move, seat.dpid

        def tell(message: m.Message) -> None:
            if handoff.partner:
                view.send(handoff.partner, message)

        if step is Step.JUDGE:
            landed = generation.without_beats(seat.generation) == handoff.generation
            step = Step.COMPLETED if landed else Step.ABORTED
        match step:
            case Step.CLAIM:
                seat.awaited = self.request(seat, Role.MASTER, handoff.generation)
            case Step.FENCE:
                fence = generation.next_claim(handoff.generation, view.number)
                seat.awaited = self.request(seat, Role.MASTER, fence)
            case Step.OFFER:
                rate = view.rates.get(dpid, 0.0)
                tell(m.Offer(move, handoff.generation, rate, handoff.homing))
            case Step.ACCEPT:
                tell(m.Accept(dpid, move.ticket))
            case Step.REFUSE:
                tell(m.Refuse(dpid, move.ticket, f"{view.me}: {handoff.detail}"))
            case Step.RELEASE:
                tell(m.Release(dpid, move.ticket, self._export_state(dpid)))
            case Step.CANCEL:
                tell(m.Cancel(dpid, move.ticket))
            case Step.COMPLETED:
                self._ledger.close(move, handoff.started_at, "completed")
            case Step.REFUSED | Step.ABORTED:
                outcome: m.Outcome = "refused" if step is Step.REFUSED else "aborted"
                self._ledger.close(move, handoff.started_at, outcome, handoff.detail)
                seat.handoff = None


def _next_xid(seat: Seat) -> int:
    seat.xid = seat.xid % (XID_LIMIT - 1) + 1
    return seat.xid
