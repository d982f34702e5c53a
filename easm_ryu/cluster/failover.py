"""Finds switches that have no master, without taking one from a master that we merely cannot hear.

A master that is out of touch with any member beats: it keeps raising the generation id. A switch
that no reachable controller claims is watched by the first reachable controller that is connected
to it. Only if the id stands still does that one choose an adopter.
"""

from dataclasses import dataclass

from easm_ryu.cluster import generation
from easm_ryu.cluster.handoff import Negotiator
from easm_ryu.cluster.io import Role
from easm_ryu.cluster.mastership import Mastership
from easm_ryu.cluster.messages import Adopt
from easm_ryu.cluster.seat import BEATING, UNUSABLE, Phase, Seat
from easm_ryu.cluster.spread import Spread, nearest
from easm_ryu.cluster.view import View


@dataclass
class Watch:
    began_at: float
    first_read_at: float | None = None
    adopter: str | None = None
    ordered_at: float = 0.0


class Failover:
    def __init__(self, view: View, mastership: Mastership, negotiator: Negotiator) -> None:
        self._view = view
        self._mastership = mastership
        self._negotiator = negotiator
        self._watches: dict[int, Watch] = {}
        self._crashes: dict[str, tuple[float, float]] = {}  # when, and the proof that it needs
        self._quick_until = float("-inf")
        self._has_unclaimed = False  # the node calls `watch` whenever a switch becomes so
        self._started_at = view.now
        self._confirmed_at = view.now

    @property
    def is_quick(self) -> bool:
        return self._view.now < self._quick_until

    def beat_quickly(self) -> None:
        self._quick_until = self._view.now + self._view.timing.quick_for_s

    def on_link_lost(self, peer: str, proof_s: float | None) -> None:
        """`proof_s` is shorter than `witness_s`, for a peer that seems to have crashed."""
        self.beat_quickly()  # it may think the same of us
        if proof_s is None:
            self._crashes.pop(peer, None)
        else:
            self._crashes[peer] = (self._view.now, proof_s)

    def on_change(self, dpid: int) -> None:
        """The switch has had a master, or a new connection, so the evidence starts afresh."""
        self._watches.pop(dpid, None)

    def on_stall(self) -> None:
        """What we saw before this process stood still proves nothing now."""
        self._watches.clear()

    def witnessed_master(self, dpid: int) -> str | None:
        """The unreachable member that the switch has lately shown to be its living master."""
        claimant = self._claimant(self._mastership.seats[dpid]) if self._beats(dpid) else None
        return None if claimant in self._view.live else claimant

    def outsiders(self) -> dict[int, int]:
        """The switches whose living master is no member that we know of, with its number."""
        seats = (self._mastership.seats[dpid] for dpid in self._watches if self._beats(dpid))
        return {s.dpid: generation.claimant(s.generation) for s in seats if not self._claimant(s)}

    def _beats(self, dpid: int) -> bool:
        seat = self._mastership.seats.get(dpid)
        if seat is None or dpid not in self._watches:
            return False
        lately = self._view.now - seat.changed_at < 2 * self._view.timing.witness_s
        moved = seat.changed_at > (self._watches[dpid].first_read_at or seat.changed_at)
        has_beaten = seat.generation != generation.without_beats(seat.generation)
        # An id that is not a member's may look like a beat by chance, so we must see it move.
        return lately and has_beaten and (moved or self._claimant(seat) is not None)

    def tick(self) -> None:
        self._beat()
        self._confirm()
        if self._has_unclaimed:
            self.watch()

    def _beat(self) -> None:
        view, timing = self._view, self._view.timing
        in_touch = len(view.live) == len(view.members) and all(
            view.now - heard_at < timing.wary_s for heard_at in view.linked.values()
        )
        if in_touch and not self.is_quick:
            return
        due = view.now - (timing.quick_beat_s / 2 if self.is_quick else timing.beat_s)
        for seat in self._mastership.seats.values():
            if seat.phase in BEATING and seat.asked_at <= due and not seat.is_blind:
                # From the last beat, not its reply, or the id would stand still for a round trip.
                is_ahead = generation.without_beats(seat.beat) == generation.without_beats(
                    seat.generation
                )
                last = max(seat.beat, seat.generation) if is_ahead else seat.generation
                seat.beat = generation.next_beat(last, view.number)
                self._mastership.request(seat, Role.MASTER, seat.beat)

    def _confirm(self) -> None:
        """Reads each role now and then: a switch need not tell a master that it was demoted."""
        view = self._view
        if view.now - self._confirmed_at < view.timing.confirm_s:
            return
        self._confirmed_at = view.now
        for seat in self._mastership.seats.values():
            if seat.phase not in UNUSABLE and seat.answered:
                self._mastership.request(seat, Role.NOCHANGE)

    def watch(self) -> None:
        view, seats = self._view, self._mastership.seats
        unclaimed = sorted(seats.keys() - view.owners.keys())
        self._has_unclaimed = bool(unclaimed)
        self._watches = {
            dpid: self._watches.get(dpid) or Watch(view.now)
            for dpid in unclaimed
            if seats[dpid].phase is Phase.SLAVE
        }
        orphans = []
        for dpid, watch in self._watches.items():
            seat = seats[dpid]
            if self._is_orphan(seat, watch):
                orphans.append(dpid)
            elif seat.answered and view.now - seat.asked_at >= self._read_every_s(seat, watch):
                self._mastership.request(seat, Role.NOCHANGE)
        if orphans:
            self._place(orphans, unclaimed)

    def on_reply(self, dpid: int) -> bool:
        """Notes a role reply. Returns whether it proved the switch an orphan."""
        watch, seat = self._watches.get(dpid), self._mastership.seats.get(dpid)
        if not (watch and seat and seat.answered and seat.asked_at >= watch.began_at):
            return False
        if watch.first_read_at is None:
            watch.first_read_at = self._view.now
        return self._is_orphan(seat, watch)

    def _read_every_s(self, seat: Seat, watch: Watch) -> float:
        timing = self._view.timing
        if seat.asked_at < watch.began_at:
            return 0.0
        beating = self.witnessed_master(seat.dpid) and self._view.now > self._quick_until
        return timing.beat_s if beating else timing.quick_beat_s / 2

    def _is_orphan(self, seat: Seat, watch: Watch) -> bool:
        view = self._view
        if watch.first_read_at is None or not seat.answered:
            return False
        if watch.adopter and view.now - watch.ordered_at < view.timing.witness_s:
            return False
        if view.now < seat.adoptable_at:
            return False
        if view.now - seat.asked_at > view.timing.wary_s:
            return False  # an old reading
        if view.connected(seat.dpid)[0] != view.me or self._awaits_nearest(seat):
            return False
        # From a reply's arrival to a later request's departure, whatever the delays between.
        still_s = seat.asked_at - max(watch.first_read_at, seat.changed_at)
        return still_s >= self._proof_s(seat)

    def _claimant(self, seat: Seat) -> str | None:
        return self._view.member_numbered(generation.claimant(seat.generation))

    def _proof_s(self, seat: Seat) -> float:
        """How long the id must stand still."""
        view, timing = self._view, self._view.timing
        claimant = self._claimant(seat)
        if claimant == view.me or generation.is_unclaimed(seat.generation):
            return float("-inf")  # there is nobody to wait for
        if claimant is None:  # perhaps a member that we have yet to hear of, or a removed one
            return timing.witness_s
        if claimant in view.live and not seat.is_blind:
            report = view.live[claimant].seats.get(seat.dpid)
            claim = generation.without_beats(seat.generation)
            in_flight = report and generation.is_newer(claim, report.generation)
            # Its role reply or its announcement is on the way, unless it never made this id.
            return timing.claim_s if in_flight else timing.debounce_s
        crashed_at, proof_s = self._crashes.get(claimant, (float("-inf"), 0.0))
        return proof_s if seat.asked_at < crashed_at + timing.quick_for_s else timing.witness_s

    def _awaits_nearest(self, seat: Seat) -> bool:
        """A switch that has just connected here is likely about to reach the others too."""
        view, settle_s = self._view, self._view.timing.settle_s
        if view.now - seat.connected_at >= settle_s:
            return False
        starting = view.now - self._started_at < settle_s
        expected = [c for c in view.members if (starting or c in view.live)]
        home = nearest(view, seat.dpid, (c for c in expected if not view.is_emptying(c)))
        awaited = [home] if home else view.live  # where none is nearest, any may be chosen
        return not set(awaited) <= set(view.connected(seat.dpid))

    def _place(self, orphans: list[int], unclaimed: list[int]) -> None:
        view = self._view
        spread = Spread(view, unclaimed)
        for dpid in unclaimed:  # those ordered a moment ago are not in the loads yet
            watch = self._watches.get(dpid)
            if watch is None:
                spread.add(view.me, dpid)
            elif watch.adopter and dpid not in orphans:
                spread.add(watch.adopter, dpid)
        for dpid in sorted(orphans, key=view.switch_load, reverse=True):
            seat, watch = self._mastership.seats[dpid], self._watches[dpid]
            # A drained controller is better than one that is not ready, and either than none.
            candidates = view.available(dpid) or view.able(dpid) or view.connected(dpid)
            adopter = spread.place(dpid, candidates)
            # A switch that refuses every claim is asked less and less often.
            if view.now - seat.adoptable_at > view.timing.hold_s:
                seat.adoptions = 0
            pause_s = view.timing.debounce_s * (2 ** min(seat.adoptions, 7) - 1)
            seat.adoptions, seat.adoptable_at = seat.adoptions + 1, view.now + pause_s
            watch.adopter, watch.ordered_at = adopter, view.now
            # The rate table knows every switch that has had a master since we started.
            source = (self._claimant(seat) or "") if dpid in view.rates else ""
            trouble = "lost the switch" if source in view.live else "is down"
            move = view.new_move(dpid, source, adopter, "failover", f"{source} {trouble}")
            order = Adopt(move, seat.generation)
            if adopter == view.me:
                self._negotiator.adopt(order)
            else:
                view.send(adopter, order)
