"""Where a switch goes when it must leave its controller, or has none: near, but not overloaded."""

from collections import Counter
from collections.abc import Iterable, Sequence

from easm_ryu.cluster.view import View

SLACK = 1.10  # times the cluster's utilisation
LIGHT = 0.30  # below this utilisation only distance matters


def nearest(view: View, dpid: int, candidates: Iterable[str]) -> str | None:
    """Ties go to the first candidate. None if no distance is known."""
    known = {c: hops for c in candidates if (hops := view.distance(c, dpid)) is not None}
    return min(known, key=known.__getitem__, default=None)


class Spread:
    """Places switches one after another, counting each towards its new controller's load."""

    def __init__(self, view: View, orphans: Iterable[int] = ()) -> None:
        self._view = view
        self._loads = view.loads()
        self._sizes = Counter(view.owners.values())
        total = sum(self._loads.values()) + sum(map(view.switch_load, orphans))
        capacity = sum(view.capacity(c) for c in view.live if not view.is_emptying(c))
        self.fair_utilisation = max(LIGHT, SLACK * total / capacity) if capacity else LIGHT

    def utilisation_with(self, controller: str, dpid: int) -> float:
        load = self._loads[controller] + self._view.switch_load(dpid)
        return load / self._view.capacity(controller)

    def add(self, controller: str, dpid: int) -> None:
        if controller in self._loads:
            self._loads[controller] += self._view.switch_load(dpid)
            self._sizes[controller] += 1

    def place(self, dpid: int, candidates: Sequence[str]) -> str:
        view = self._view
        target = view.settings.pin(dpid)
        if target is None or target not in candidates:
            # A switch with no traffic cannot overload anyone, so it goes by distance alone.
            idle = not view.rates.get(dpid)
            roomy = [
                c
                for c in candidates
                if idle or self.utilisation_with(c, dpid) <= self.fair_utilisation
            ]
            if roomy:
                target = nearest(view, dpid, roomy) or min(roomy, key=self._sizes.__getitem__)
            else:
                target = min(candidates, key=lambda c: self.utilisation_with(c, dpid))
        self.add(target, dpid)
        return target
