"""A strategy played against a trace, by the same Balancer that runs live."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from easm_ryu.balance.arrays import Floats
from easm_ryu.balance.draft import Triplet
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.study import queueing
from easm_ryu.study.cluster import Cluster
from easm_ryu.study.playback import Playback, play, regridded
from easm_ryu.topology.model import Topology
from easm_ryu.traces.trace import Trace

PROCESSING_S = 0.001  # of a request that does not wait, in the switch and the controller
LAB_PROCESSING_S = 0.003  # with two controllers and the relays; fitted on seeds 100 to 102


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
    moves: list[tuple[int, Triplet]]  # with the row that decided each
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
    played = play(cluster, trace, capacity, settings)
    by_row = regridded(_measure(cluster, played, capacity), played.trace, trace)
    offered, throughput, travelling, waiting, lbr, peak_to_mean = by_row.T
    per_request_ms = np.divide(1000, throughput, out=np.zeros(len(by_row)), where=throughput > 0)
    processing_s = LAB_PROCESSING_S if cluster.is_lab else PROCESSING_S
    return Run(
        durations_s=trace.durations_s,
        offered=offered,
        throughput=throughput,
        response_ms=(travelling + waiting + processing_s * throughput) * per_request_ms,
        propagation_ms=travelling * per_request_ms,
        lbr=lbr,
        peak_to_mean=peak_to_mean,
        moves=played.moves,
        migration_seconds=played.migration_seconds,
    )


def _measure(cluster: Cluster, played: Playback, capacity: float) -> Floats:
    """For each step: two rates, how many requests travel and wait on average, and the balance."""
    masters, durations_s = played.masters, played.trace.durations_s
    steps = np.arange(len(masters))[:, None]
    loads, means = np.zeros((2, len(masters), len(cluster.sites)))
    np.add.at(loads, (steps, masters), played.arrivals)
    np.add.at(means, (steps, masters), played.trace.rates)
    shed, waited_s = queueing.serve(played.backlogs, loads, capacity, durations_s)
    admitted = loads - shed / durations_s[:, None]
    waiting = waited_s / durations_s[:, None]
    if not played.is_fine:
        by_chance = admitted * queueing.chance_wait_s(loads, capacity, durations_s)
        waiting = np.maximum(waiting, by_chance)
    served = played.arrivals * (admitted / np.where(loads > 0, loads, 1))[steps, masters]
    mean = np.where(means.any(axis=1), means.mean(axis=1), np.inf)
    columns = (
        loads.sum(axis=1),
        served.sum(axis=1),
        (served * cluster.travel_s(masters)).sum(axis=1),
        waiting.sum(axis=1),
        np.maximum(1 - means.std(axis=1) / mean, 0),
        np.maximum(means.max(axis=1) / mean, 1),
    )
    return np.column_stack(columns)
