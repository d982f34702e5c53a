"""Turns the time that this controller spends into its switches' weights and its own `Pace`."""

import logging
import math
from collections.abc import Collection
from dataclasses import dataclass, field

from easm_ryu.cluster.messages import Pace
from easm_ryu.cluster.view import View

MEMORY_S = 6.0
PRIOR_PACKETS = 3.0  # the say that a switch's present weight has in its next
# A weight follows the measurements only in steps of this factor, so that noise moves nothing.
WEIGHT_STEP = 1.3
SURE_PACKETS = 30.0  # with fewer, only in steps of its square
OVERLOAD_S = 1.4  # of a queue that the controller cannot work off
SHORTFALL = 0.8  # serving less than this share of the estimate shows a cost that went unmeasured
RECOVERED = 1.15  # serving this much more than the corrected estimate shows that it was a stall
RECOVERY_S = 120.0

log = logging.getLogger("easm.capacity")


@dataclass(slots=True)
class Cost:
    """Of some Packet-Ins, all told."""

    packets: float = 0.0
    cpu_s: float = 0.0
    wall_s: float = 0.0  # on the busiest app's thread, computing or waiting

    def add(self, other: "Cost", share: float = 1.0) -> None:
        self.packets += share * other.packets
        self.cpu_s += share * other.cpu_s
        self.wall_s += share * other.wall_s


@dataclass
class Work:
    """What a controller has done since the last sample."""

    costs: dict[int, Cost] = field(default_factory=dict)  # by switch
    poll_s: float = 0.0  # for each of a switch's statistics replies, on its master
    other_s: float = 0.0  # all that does not move with a switch: peers' writes, apps' other events
    cpu_share: float = 1.0
    is_behind: bool = False  # Packet-Ins have waited for this controller all along
    queued: int = 0
    delay_s: float = 0.0
    shed: int = 0


class CostMeter:
    def __init__(self, view: View) -> None:
        self._view = view
        self._costs: dict[int, Cost] = {}
        self._behind_s = self._served = 0.0
        self._queued_at_first = 0
        self._achieved = 1.0  # of the estimate, as that was at the last overload
        self._estimate = 0.0
        self._is_overrated = False
        self._delay_s = self._shed_rate = 0.0

    def sample(self, work: Work, elapsed_s: float) -> Pace:
        view, fading = self._view, math.exp(-elapsed_s / MEMORY_S)
        for dpid, cost in list(self._costs.items()):
            cost.add(cost, fading - 1)
            if cost.packets < 0.01 and dpid not in work.costs:
                del self._costs[dpid]
        for dpid, cost in work.costs.items():
            self._costs.setdefault(dpid, Cost()).add(cost)
        total = Cost()
        for dpid, cost in self._costs.items():
            total.add(Cost(cost.packets * view.weights.get(dpid, 1.0), cost.cpu_s, cost.wall_s))
        self._watch_queue(work, elapsed_s)
        self._delay_s += (work.delay_s - self._delay_s) * 0.75
        self._shed_rate += (work.shed / elapsed_s - self._shed_rate) * 0.75
        per_packet = 1 / total.packets if total.packets > 1e-6 else 0.0
        return Pace(
            evidence=total.packets if per_packet else 0.0,
            unit_cpu_s=total.cpu_s * per_packet,
            unit_wall_s=total.wall_s * per_packet,
            cpu_share=work.cpu_share,
            achieved=self._achieved,
            is_overrated=self._is_overrated,
            delay_s=self._delay_s,
            shed_rate=self._shed_rate if self._shed_rate > 0.01 else 0.0,
        )

    def reweigh(self, mastered: Collection[int]) -> list[int]:
        """Returns the switches whose weight has changed."""
        view, changed = self._view, []
        for dpid, cost in self._costs.items():
            weight, spent = view.weights.get(dpid, 1.0), max(cost.cpu_s, cost.wall_s)
            found = (spent / view.capacities.unit_s + PRIOR_PACKETS * weight) / (
                cost.packets + PRIOR_PACKETS
            )
            step = WEIGHT_STEP if cost.packets >= SURE_PACKETS else WEIGHT_STEP**2
            if dpid in mastered and not weight / step < found < weight * step:
                view.weights[dpid] = min(1e6, max(1e-6, found))
                changed.append(dpid)
        return changed

    def _watch_queue(self, work: Work, elapsed_s: float) -> None:
        """A queue that keeps growing shows what the controller really serves."""
        view, stated = self._view, self._view.members[self._view.me].capacity
        served = sum(c.packets * view.weights.get(d, 1.0) for d, c in work.costs.items())
        if work.is_behind and served:
            if not self._behind_s:
                self._queued_at_first, self._served = work.queued, 0.0
            self._behind_s += elapsed_s
            self._served += served
        else:
            self._behind_s = 0.0
            self._achieved += (1 - self._achieved) * elapsed_s / RECOVERY_S
        is_growing = work.shed > 0 or work.queued > self._queued_at_first
        is_overloaded = self._behind_s >= OVERLOAD_S and is_growing
        estimate, spare = view.capacities.modelled(view.me), max(0.1, 1 - work.other_s / elapsed_s)
        if is_overloaded:
            self._correct(self._served / self._behind_s / spare, estimate)
            self._behind_s = 0.0
        elif served / elapsed_s > RECOVERED * self._achieved * estimate and self._achieved < 1:
            self._correct(served / elapsed_s / spare, estimate)
        elif estimate < self._estimate and self._achieved < 1:  # it is catching up by itself
            self._correct(self._achieved * self._estimate, estimate)
        real = view.measured_capacity(view.me)
        if stated is None or real >= stated:
            self._is_overrated = False
        elif is_overloaded and not self._is_overrated:
            self._is_overrated = True
            log.warning(
                "the queue keeps growing: %s serves about %.0f Packet-Ins a second, not the %.0f "
                'of its capacity, and is balanced accordingly; consider capacity = "auto"',
                *(view.me, real, stated),
            )

    def _correct(self, served_per_s: float, estimate: float) -> None:
        achieved = served_per_s / estimate
        self._achieved, self._estimate = achieved if achieved < SHORTFALL else 1.0, estimate
