"""Says why a connected switch has gone without a master for longer than a failover takes."""

from easm_ryu.cluster import io
from easm_ryu.cluster.failover import Failover
from easm_ryu.cluster.seat import UNUSABLE, Seat
from easm_ryu.cluster.view import View


class Masterless:
    def __init__(self, view: View, seats: dict[int, Seat], failover: Failover) -> None:
        self._view, self._seats, self._failover = view, seats, failover
        self._since: dict[int, float] = {}
        self._logged: set[int] = set()
        self._checked_at = view.now

    def problems(self) -> dict[int, str]:
        """For each such switch, words to follow its name."""
        view = self._view
        overdue = (d for d, at in self._since.items() if view.now - at >= view.timing.claim_s)
        return {dpid: f"has no master: {self._reason(dpid)}" for dpid in overdue if self._is(dpid)}

    def tick(self) -> None:
        view = self._view
        if view.now - self._checked_at < 2 * view.timing.witness_s:
            return
        self._checked_at = view.now
        unclaimed = view.switches().union(self._seats) - view.owners.keys()
        self._since = {d: self._since.get(d, view.now) for d in unclaimed if self._is(d)}
        # Only the watcher logs it, since only that one knows the reason.
        ours = {d: why for d, why in self.problems().items() if view.watcher(d) in (None, view.me)}
        if news := ours.keys() - self._logged:
            first, more = min(news), f" (and {len(news) - 1:,} more)" * (len(news) > 1)
            view.actions.append(io.Notice(f"switch {first:016x}{more} {ours[first]}"))
        self._logged = set(ours)

    def _is(self, dpid: int) -> bool:
        view = self._view
        is_connected = dpid in self._seats or view.watcher(dpid) is not None
        has_master = dpid in view.owners or self._failover.witnessed_master(dpid)
        return is_connected and not has_master

    def _reason(self, dpid: int) -> str:
        view, seat, watcher = self._view, self._seats.get(dpid), self._view.watcher(dpid)
        number = self._failover.beating_number(dpid)
        if number is not None and view.member_numbered(number) is None:
            return (
                f"controller number {number} holds it, but is not a member; "
                "stop it, or add it to the members"
            )
        if seat is None or watcher not in (None, view.me):
            return f"{watcher} is to find it one, and the log of {watcher} says why it has not"
        if seat.unanswered and (view.now > seat.fresh_until or not seat.round_trip_s):
            return f"it does not answer the role requests of {view.me}"
        if seat.refusals:
            return f"it refuses the generation ids of {view.me} as stale"
        if seat.is_blind and seat.demotions and view.now < seat.adoptable_at:
            return f"a controller that {view.me} cannot reach may have taken it"
        if seat.round_trip_s > view.timing.wary_s:
            return f"it takes {seat.round_trip_s:.1f} s to answer each role request"
        if seat.phase in UNUSABLE:
            return f"it does not grant {view.me} a role"
        return "no controller's claim to it has succeeded"
