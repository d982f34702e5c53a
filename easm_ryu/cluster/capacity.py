"""What each controller can serve, from the cluster file or from what the controllers measure.

A switch's weight is what its Packet-Ins cost, against a unit that the whole cluster shares. So the
noise that all controllers have in common changes every capacity alike, and moves nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from easm_ryu.cluster.messages import Pace

UNMEASURED_PER_S = 1000.0  # until the first Packet-In
SAME_SHARE = 1.5  # shares of a core within this factor of the best differ mostly by noise


@dataclass
class Capacities:
    unit_cpu_s: float = 1 / UNMEASURED_PER_S
    unit_wall_s: float = 0.0
    is_known: bool = False
    scale: float = 1.0  # makes the mean weight of the present Packet-Ins 1
    usual_share: float = 1.0
    shares: dict[str, float] = field(default_factory=dict)  # where it is clearly less

    @property
    def unit_s(self) -> float:
        """What a Packet-In of weight 1 takes, with a whole core."""
        return max(self.unit_cpu_s, self.unit_wall_s)

    def update(self, paces: Mapping[str, Pace], offered: float, weighted: float) -> None:
        if evidence := sum(pace.evidence for pace in paces.values()):
            self.unit_cpu_s = sum(p.unit_cpu_s * p.evidence for p in paces.values()) / evidence
            self.unit_wall_s = sum(p.unit_wall_s * p.evidence for p in paces.values()) / evidence
            self.unit_cpu_s, self.is_known = max(self.unit_cpu_s, 1e-9), True
        if offered > 1e-3 and weighted > 1e-6:
            self.scale = offered / weighted
        self.shares = {c: max(pace.cpu_share, 1e-3) for c, pace in paces.items()}
        best = max(self.shares.values(), default=1.0)
        alike = {c: share for c, share in self.shares.items() if share * SAME_SHARE > best}
        self.usual_share = sum(alike.values()) / len(alike) if alike else 1.0
        self.shares = {c: share for c, share in self.shares.items() if c not in alike}

    def modelled(self, controller: str) -> float:
        """Packet-Ins of weight 1 a second. An app's waiting needs no share of a core."""
        return 1 / max(
            self.unit_cpu_s / self.shares.get(controller, self.usual_share), self.unit_wall_s
        )

    def measured(self, controller: str, pace: Pace | None) -> float:
        """Packet-Ins of the present mix a second."""
        return max(1e-3, self.scale * self.modelled(controller) * (pace.achieved if pace else 1.0))
