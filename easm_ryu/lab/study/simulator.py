"""A strategy played against a trace, by the same Balancer that runs live."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from easm_ryu.balance import equations
from easm_ryu.balance.arrays import Floats, Ints
from easm_ryu.balance.balancer import Balancer
from easm_ryu.balance.draft import Triplet
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.snapshot import Snapshot
from easm_ryu.lab.study.queueing import serve
from easm_ryu.lab.study.trace import Trace
from easm_ryu.topology.distance import distances_km
from easm_ryu.topology.model import Topology

FIBRE_KM_PER_S = 200_000
HANDOFF_WORK_S = 0.004  # assumed for one migration, besides its messages' travel
MEAN_UTILISATION = 0.70


@dataclass(frozen=True, eq=False)
class Cluster:
    """Controllers placed on a topology."""

    topology: Topology
    sites: tuple[int, ...]
    home: Snapshot  # every switch on its nearest controller, with no load yet
    delay_s: Floats  # [switch, controller], one way
    peer_delay_s: Floats  # [controller, controller], one way

    @classmethod
    def at(cls, topology: Topology, sites: Sequence[int], *, propagation: bool = True) -> "Cluster":
        delay_s = distances_km(topology, sites) / FIBRE_KM_PER_S * propagation
        rows = [list(topology.names).index(site) for site in sites]
        home = Snapshot.at_home(topology, sites, 1, np.zeros(len(topology.switches)))
        return cls(topology, tuple(sites), home, delay_s, delay_s[rows])

    def capacity_for(self, trace: Trace, utilisation: float = MEAN_UTILISATION) -> float:
        """The capacity at which the trace keeps the controllers this busy on average."""
        total = float(np.average(trace.rates.sum(axis=1), weights=trace.durations_s))
        return total / len(self.sites) / utilisation or 1.0

    def migration_s(self, switch: int, source: int, target: int) -> float:
        """Three round trips: the two agree, the source's barrier, the target's role request."""
        legs = self.peer_delay_s[source, target] + self.delay_s[switch, [source, target]].sum()
        return HANDOFF_WORK_S + 2 * float(legs)


@dataclass(frozen=True, eq=False)
class Run:
    """Each array has an entry for each row of the trace."""

    durations_s: Floats
    offered: Floats
    throughput: Floats
    response_ms: Floats
    propagation_ms: Floats  # the part of the response time that is travel
    lbr: Floats
    peak_to_mean: Floats
    moves: list[tuple[int, Triplet]]  # with the step that decided each
    migration_seconds: float

    def move_records(self, topology: Topology) -> list[dict[str, object]]:
        return [
            {
                "step": step,
                "switch": topology.names[move.dpid],
                "from": move.source,
                "to": move.target,
                "cost": move.cost,
                "reason": move.reason,
            }
            for step, move in self.moves
        ]

    @cached_property
    def summary(self) -> dict[str, float]:
        """Response times are means over the served requests; the rest are means over time."""
        served = self.throughput * self.durations_s
        per_request = served if served.any() else None
        return {
            "response_ms": float(np.average(self.response_ms, weights=per_request)),
            "propagation_ms": float(np.average(self.propagation_ms, weights=per_request)),
            "throughput": float(np.average(self.throughput, weights=self.durations_s)),
            "lost": round(float((self.offered - self.throughput) @ self.durations_s)),
            "migrations": len(self.moves),
            "migration_cost": sum(move.cost for _, move in self.moves),
            "migration_seconds": self.migration_seconds,
            "lbr": float(np.average(self.lbr, weights=self.durations_s)),
            "peak_to_mean": float(np.average(self.peak_to_mean, weights=self.durations_s)),
        }


def simulate(cluster: Cluster, trace: Trace, capacity: float, settings: BalanceSettings) -> Run:
    """The moves of step t are decided on rows up to t, and take effect from row t + 1."""
    home = replace(cluster.home, capacity=np.full(len(cluster.sites), float(capacity)))
    row = {dpid: index for index, dpid in enumerate(home.dpids)}
    balancer, master = Balancer(settings), home.master.copy()
    masters = np.empty(trace.rates.shape, np.intp)
    moves, migration_seconds = [], 0.0
    for step, now_s in enumerate(trace.times_s.tolist()):
        masters[step] = master
        snapshot = replace(home, rate=trace.rates[step], master=masters[step])
        for move in balancer.step(snapshot, now_s).moves:
            switch, target = row[move.dpid], home.controllers.index(move.target)
            migration_seconds += cluster.migration_s(switch, master[switch], target)
            master[switch] = target
            moves.append((step, move))
    return Run(
        **_measure(cluster, trace, capacity, masters),
        moves=moves,
        migration_seconds=migration_seconds,
    )


def _measure(cluster: Cluster, trace: Trace, capacity: float, masters: Ints) -> dict[str, Floats]:
    steps, switches = np.arange(len(masters))[:, None], np.arange(masters.shape[1])
    loads = np.zeros((len(masters), len(cluster.sites)))
    np.add.at(loads, (steps, masters), trace.rates)
    served_share, queue_s = serve(loads, capacity)
    served = trace.rates * served_share[steps, masters]
    throughput = served.sum(axis=1)

    def per_request_ms(seconds: Floats) -> Floats:
        mean: Floats = (served * seconds).sum(axis=1) / np.where(throughput > 0, throughput, 1)
        return 1000 * mean

    travel_s = 2 * cluster.delay_s[switches, masters]
    return {
        "durations_s": trace.durations_s,
        "offered": loads.sum(axis=1),
        "throughput": throughput,
        "response_ms": per_request_ms(travel_s + queue_s[steps, masters]),
        "propagation_ms": per_request_ms(travel_s),
        "lbr": np.array([equations.load_balancing_rate(row) for row in loads]),
        "peak_to_mean": np.array([row.max() / row.mean() if row.any() else 1.0 for row in loads]),
    }
