"""Finds switches that have no master, without taking one from a master that we merely cannot hear.

A switch that no reachable controller claims has one watcher: the first reachable controller that is
connected to it. The watcher reads the generation id, and again when a master would have had time to
beat. Only if the id has stood still does it choose an adopter. The others read less and less often,
and only to learn who the master is.
"""

from dataclasses import dataclass

from easm_ryu.cluster import beats, generation
from easm_ryu.cluster.handoff import Negotiator
from easm_ryu.cluster.io import Role
from easm_ryu.cluster.mastership import Mastership
from easm_ryu.cluster.messages import Adopt
from easm_ryu.cluster.seat import Phase, Seat
from easm_ryu.cluster.spread import Spread, nearest
from easm_ryu.cluster.view import View


@dataclass
class Watch:
    began_at: float
    still_since: float | None = None  # when the first reply with the present id arrived
    # From then to the departure of the latest request that was answered, whatever the delays.
    still_s: float = float("-inf")
    is_beating: bool = False
    adopter: str | None = None
    ordered_at: float = 0.0


@dataclass
class Crash:
    """A peer whose link has broken in a way that allows a shorter proof than `witness_s`."""

    at: float
    proof_s: float
    sample: list[int]  # the switches at which it beats quickly, if it lives


class Failover:
    def __init__(self, view: View, mastership: Mastership, negotiator: Negotiator) -> None:
        self._view = view
        self._mastership = mastership
        self._negotiator = negotiator
        self._watches: dict[int, Watch] = {}
        self._crashes: dict[str, Crash] = {}
        self._restored_at: dict[str, float] = {}
        self._due: set[int] = set()  # to be looked at before the next tick
        self._started_at = view.now

    def on_link_lost(self, peer: str, proof_s: float | None) -> None:
        view = self._view
        if proof_s is None:
            self._crashes.pop(peer, None)
        else:
            sample = beats.sample(view.suspected[peer], view.live[view.me], beats.SAMPLE_SIZE)
            self._crashes[peer] = Crash(view.now, proof_s, sample)

    def on_peer_restored(self, peer: str) -> None:
        self._restored_at[peer] = self._view.now

    def on_change(self, dpid: int) -> None:
        """The switch has had a master, or a new connection, so the evidence starts afresh."""
        seat = self._mastership.seats.get(dpid)
        if seat and seat.phase is Phase.SLAVE and dpid not in self._view.owners:
            self._watches[dpid] = Watch(self._view.now)
            self._due.add(dpid)
        else:
            self._watches.pop(dpid, None)

    def on_stall(self) -> None:
        """What we saw before this process stood still proves nothing now."""
        self._watches = {dpid: Watch(self._view.now) for dpid in self._watches}

    def on_reply(self, dpid: int) -> None:
        watch, seat = self._watches.get(dpid), self._mastership.seats.get(dpid)
        if not (watch and seat and not seat.unanswered and seat.asked_at >= watch.began_at):
            return
        has_moved = watch.still_since is not None and seat.changed_at > watch.still_since
        if watch.still_since is None or has_moved:
            watch.still_since = self._view.now
        watch.still_s = seat.asked_at - watch.still_since
        watch.is_beating = has_moved and generation.has_beats(seat.generation)
        self._due.add(dpid)

    def beating_number(self, dpid: int) -> int | None:
        """The number of the living master that the switch has lately shown us, member or not."""
        watch, seat = self._watches.get(dpid), self._mastership.seats.get(dpid)
        return generation.claimant(seat.generation) if seat and watch and watch.is_beating else None

    def witnessed_master(self, dpid: int) -> str | None:
        """That master, if it is a member that we cannot reach."""
        number = self.beating_number(dpid)
        member = None if number is None else self._view.member_numbered(number)
        return None if member in self._view.live else member

    def tick(self) -> None:
        since = self._view.now - self._view.timing.quick_for_s
        self._crashes = {peer: crash for peer, crash in self._crashes.items() if crash.at > since}
        self._due.update(self._watches)

    def run(self) -> None:
        """Call after `on_change` for every switch that has changed."""
        if not self._due:
            return
        # The last reply from a crashed peer's sample decides for all of its switches.
        due = self._watches.keys() if self._crashes else self._due & self._watches.keys()
        self._due = set()
        in_doubt = {peer for peer, crash in self._crashes.items() if not self._is_proved(crash)}
        orphans = {dpid for dpid in due if self._examine(dpid, in_doubt)}
        if orphans:
            self._place(orphans)

    def _examine(self, dpid: int, in_doubt: set[str]) -> bool:
        """Reads the id if that is due. Returns whether the switch is an orphan for us to place."""
        view, seat, watch = self._view, self._mastership.seats[dpid], self._watches[dpid]
        if seat.unanswered:
            return False
        if view.watcher(dpid) != view.me:
            is_due = view.now >= self._bystander_reads_at(seat, watch)
        elif self._must_wait(seat, watch):
            is_due = False
        elif watch.still_since is None:
            is_due = True
        else:
            claimant = self._claimant(seat)
            proof_s = self._proof_s(seat, claimant)
            if watch.still_s >= proof_s and view.now <= seat.fresh_until:
                return claimant not in in_doubt or dpid in self._crashes[claimant or ""].sample
            is_due = view.now - watch.still_since >= proof_s
        if is_due:
            self._mastership.request(seat, Role.NOCHANGE)
        return False

    def _bystander_reads_at(self, seat: Seat, watch: Watch) -> float:
        timing, last_at = self._view.timing, max(seat.asked_at, watch.began_at)
        if generation.is_unclaimed(seat.generation) and seat.dpid not in self._view.orphaned_at:
            return last_at + timing.confirm_s  # a new switch, with no master to learn of
        if watch.still_since is None:
            return last_at + 1.5 * timing.witness_s  # by when the watcher is usually done
        return last_at + min(
            timing.confirm_s, max(timing.witness_s, (last_at - watch.began_at) / 2)
        )

    def _must_wait(self, seat: Seat, watch: Watch) -> bool:
        view = self._view
        adoption_s = view.timing.witness_s + 2 * seat.round_trip_s
        is_ordered = watch.adopter is not None and view.now - watch.ordered_at < adoption_s
        return is_ordered or view.now < seat.adoptable_at or self._awaits_nearest(seat)

    def _is_proved(self, crash: Crash) -> bool:
        """By most of the sample, since one switch may be slow, or cut off from a living master."""
        still = sum(
            dpid in self._view.owners
            or (dpid in self._watches and self._watches[dpid].still_s >= crash.proof_s)
            for dpid in crash.sample
        )
        return 2 * still > len(crash.sample)

    def _claimant(self, seat: Seat) -> str | None:
        return self._view.member_numbered(generation.claimant(seat.generation))

    def _proof_s(self, seat: Seat, claimant: str | None) -> float:
        """How long the id must stand still."""
        view, timing = self._view, self._view.timing
        if claimant == view.me or generation.is_unclaimed(seat.generation):
            return float("-inf")  # there is nobody to wait for
        if claimant in view.live and not seat.is_blind:
            report = view.live[claimant].seats.get(seat.dpid)
            restored_s = view.now - self._restored_at.get(claimant, float("-inf"))
            if report is None and restored_s < timing.witness_s:
                return timing.witness_s  # after a stall, it asks the switch for its role
            claim = generation.without_beats(seat.generation)
            in_flight = report and generation.is_newer(claim, report.generation)
            # Its role reply or its announcement is on the way, unless it never made this id.
            return timing.claim_s if in_flight else timing.debounce_s
        crash = self._crashes.get(claimant or "")
        return crash.proof_s if crash else timing.witness_s

    def _awaits_nearest(self, seat: Seat) -> bool:
        """A switch that has just connected here is likely about to reach the others too."""
        view = self._view
        settle_s = view.timing.settle_s + 2 * seat.round_trip_s
        if view.now - seat.connected_at >= settle_s:
            return False
        starting = view.now - self._started_at < settle_s
        expected = [c for c in view.members if (starting or c in view.live)]
        home = nearest(view, seat.dpid, (c for c in expected if not view.is_emptying(c)))
        awaited = [home] if home else view.live  # where none is nearest, any may be chosen
        return not set(awaited) <= set(view.connected(seat.dpid))

    def _place(self, orphans: set[int]) -> None:
        view = self._view
        unclaimed = self._mastership.seats.keys() - view.owners.keys()
        spread = Spread(view, unclaimed)
        for dpid in unclaimed - orphans:  # those ordered a moment ago are not in the loads yet
            watch = self._watches.get(dpid)
            if watch is None:
                spread.add(view.me, dpid)
            elif watch.adopter:
                spread.add(watch.adopter, dpid)
        for dpid in sorted(orphans, key=lambda dpid: (-view.switch_load(dpid), dpid)):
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
                self.on_change(dpid)
            else:
                view.send(adopter, order)
