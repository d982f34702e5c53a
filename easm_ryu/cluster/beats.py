"""A master that is out of touch with a member beats: it keeps raising each generation id.

A peer whose link has just broken may take us for crashed within `refused_witness_s`. It judges that
by a sample of our switches, so only those need beats that are quick enough to stop it.
"""

import heapq

from easm_ryu.cluster import generation
from easm_ryu.cluster.io import Role
from easm_ryu.cluster.mastership import Mastership
from easm_ryu.cluster.seat import BEATING, Seat
from easm_ryu.cluster.view import Presence, View

SAMPLE_SIZE = 8
MAX_UNANSWERED = 4  # so that beats cannot pile up in a slow switch


def sample(master: Presence, watcher: Presence, size: int) -> list[int]:
    """Both ends of a broken link work out the same one. A size of 0 means every switch."""
    shared = [d for d, seat in master.seats.items() if seat.master and d in watcher.seats]
    return heapq.nsmallest(size or len(shared), shared)


class Beats:
    def __init__(self, view: View, mastership: Mastership) -> None:
        self._view = view
        self._mastership = mastership
        self._quick: set[int] = set()
        self._quick_until = float("-inf")

    @property
    def is_quick(self) -> bool:
        return self._view.now < self._quick_until

    def on_link_broken(self, peer: str) -> None:
        view = self._view
        if not self.is_quick:
            self._quick.clear()
        self._quick_until = view.now + view.timing.quick_for_s
        if presence := view.live.get(peer) or view.suspected.get(peer):
            self._quick.update(sample(view.live[view.me], presence, presence.sample_size))

    def tick(self) -> None:
        view, timing = self._view, self._view.timing
        in_touch = len(view.live) == len(view.members) and all(
            view.now - heard_at < timing.wary_s for heard_at in view.linked.values()
        )
        if in_touch and not self.is_quick:
            return
        quick = self._quick if self.is_quick else ()
        for dpid, seat in self._mastership.seats.items():
            if seat.phase in BEATING:
                self._beat(seat, timing.quick_beat_s / 2 if dpid in quick else timing.beat_s)

    def _beat(self, seat: Seat, every_s: float) -> None:
        is_due = self._view.now - seat.asked_at >= max(every_s, seat.round_trip_s / MAX_UNANSWERED)
        if not is_due or len(seat.unanswered) >= MAX_UNANSWERED or seat.is_blind:
            return
        # From the last beat, not its reply, or the id would stand still for a round trip.
        is_ahead = generation.without_beats(seat.beat) == generation.without_beats(seat.generation)
        last = max(seat.beat, seat.generation) if is_ahead else seat.generation
        seat.beat = generation.next_beat(last, self._view.number)
        self._mastership.request(seat, Role.MASTER, seat.beat)
