"""A strategy played against a trace, by the same Balancer that runs live."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from easm_ryu.balance.arrays import Floats, Ints
from easm_ryu.balance.balancer import Balancer
from easm_ryu.balance.draft import Triplet
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.snapshot import Snapshot
from easm_ryu.cluster.timing import Timing
from easm_ryu.config import Tuning
from easm_ryu.lab.study import queueing
from easm_ryu.lab.study.trace import Trace
from easm_ryu.topology.distance import FIBRE_KM_PER_S, distances_km
from easm_ryu.topology.model import Topology

PROCESSING_S = 0.001  # of a request that does not wait, in the switch and the controller
LAB_PROCESSING_S = 0.003  # with two controllers and the relays; fitted on seeds 100 to 102
LAB_LOAD_AGE_S = 0.25  # a peer's loads are half a sample old, on average, when the planner looks
LAB_SLICES = 10  # of each row, so that a move can land inside one
HANDED_OVER_S = 0.05  # a backlog longer than this moves with its switch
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
    is_lab: bool = False

    @classmethod
    def at(cls, topology: Topology, sites: Sequence[int], *, propagation: bool = True) -> "Cluster":
        delay_s = distances_km(topology, sites) / FIBRE_KM_PER_S * propagation
        rows = [list(topology.names).index(site) for site in sites]
        home = Snapshot.at_home(topology, sites, 1, np.zeros(len(topology.switches)))
        return cls(topology, tuple(sites), home, delay_s, delay_s[rows])

    def as_in_the_lab(self) -> "Cluster":
        """Flows are evenly paced, and timed to their arrival. Polls and peers add to the loads.

        Moves land late, by the age of the loads that they were planned on and by their handoff.
        """
        per_peer = 1 / Timing.scaled().heartbeat_s
        home = replace(
            self.home,
            sync_rate=self.home.sync_rate + per_peer * (len(self.sites) - 1),
            poll_rate=self.home.poll_rate + 1 / Tuning.poll_interval_s,
        )
        return replace(self, home=home, is_lab=True)

    def travel_s(self, masters: Ints) -> Floats:
        """[row, switch]: to the master, and back. In the lab, on to any other switch instead."""
        up_s = self.delay_s[np.arange(masters.shape[1]), masters]
        if not self.is_lab:
            return 2 * up_s
        # The answer goes by way of the last switch's master.
        onward_s = self.peer_delay_s[masters[:, :, None], masters[:, None, :]] + up_s[:, None, :]
        travel_s: Floats = up_s + (onward_s.sum(axis=2) - up_s) / (masters.shape[1] - 1)
        return travel_s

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
    """Each array has an entry for each row of the trace; in the lab, for each slice of a row."""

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
    smoothed = np.zeros(len(master))
    times = zip(trace.times_s.tolist(), trace.durations_s.tolist(), strict=True)
    for step, (now_s, duration_s) in enumerate(times):
        masters[step], kept = master, math.exp(-duration_s / Tuning.smoothing_s)
        smoothed = trace.rates[step] + kept * (smoothed - trace.rates[step])
        snapshot = replace(home, rate=smoothed, master=masters[step])
        for move in balancer.step(snapshot, now_s).moves:
            switch, target = row[move.dpid], home.controllers.index(move.target)
            migration_seconds += cluster.migration_s(switch, master[switch], target)
            master[switch] = target
            moves.append((step, move))
    if cluster.is_lab:
        handoff_s = migration_seconds / max(1, len(moves))
        trace, masters = _delay_moves(trace, masters, LAB_LOAD_AGE_S + handoff_s)
    return Run(
        **_measure(cluster, trace, capacity, masters),
        moves=moves,
        migration_seconds=migration_seconds,
    )


def _delay_moves(trace: Trace, masters: Ints, delay_s: float) -> tuple[Trace, Ints]:
    """The same load in slices, each with the masters of `delay_s` before its middle."""
    slice_s = np.repeat(trace.durations_s / LAB_SLICES, LAB_SLICES)
    times_s = np.cumsum(slice_s) - slice_s
    rows = np.searchsorted(trace.times_s[1:], times_s + slice_s / 2 - delay_s)
    return Trace(times_s, np.repeat(trace.rates, LAB_SLICES, axis=0)), masters[rows]


def _measure(cluster: Cluster, trace: Trace, capacity: float, masters: Ints) -> dict[str, Floats]:
    steps, durations_s = np.arange(len(masters))[:, None], trace.durations_s
    loads = np.zeros((len(masters), len(cluster.sites)))
    np.add.at(loads, (steps, masters), trace.rates)
    backlogs = _backlogs(trace, capacity, masters, loads)
    shed, waited_s = queueing.serve(backlogs, loads, capacity, durations_s)
    admitted = loads - shed / durations_s[:, None]
    waiting = waited_s / durations_s[:, None]  # the queue's mean length
    if not cluster.is_lab:
        by_chance = admitted * queueing.chance_wait_s(loads, capacity, durations_s)
        waiting = np.maximum(waiting, by_chance)
    served = trace.rates * (admitted / np.where(loads > 0, loads, 1))[steps, masters]
    throughput = served.sum(axis=1)
    per_request_ms = np.divide(1000, throughput, out=np.zeros(len(loads)), where=throughput > 0)
    propagation_ms = (served * cluster.travel_s(masters)).sum(axis=1) * per_request_ms
    processing_s = LAB_PROCESSING_S if cluster.is_lab else PROCESSING_S
    queueing_ms = (waiting.sum(axis=1) + processing_s * throughput) * per_request_ms
    mean = np.where(loads.any(axis=1), loads.mean(axis=1), np.inf)
    return {
        "durations_s": durations_s,
        "offered": loads.sum(axis=1),
        "throughput": throughput,
        "response_ms": propagation_ms + queueing_ms,
        "propagation_ms": propagation_ms,
        "lbr": np.maximum(1 - loads.std(axis=1) / mean, 0),
        "peak_to_mean": np.maximum(loads.max(axis=1) / mean, 1),
    }


def _backlogs(trace: Trace, capacity: float, masters: Ints, loads: Floats) -> Floats:
    """[row, controller]: what waits as the row begins."""
    backlogs, durations_s = np.zeros(loads.shape), trace.durations_s
    is_over = loads.max(axis=1) > capacity
    backlog = None
    for step in range(len(loads) - 1):
        if backlog is None and not is_over[step]:
            continue
        backlog = queueing.backlog_after(backlogs[step], loads[step], capacity, durations_s[step])
        backlogs[step + 1], before, after = backlog, masters[step], masters[step + 1]
        for source in set(before[before != after].tolist()):
            if backlog[source] > HANDED_OVER_S * capacity:
                own = before == source
                shares = queueing.backlog_shares(trace.rates[step, own], capacity)
                backlogs[step + 1, source] -= backlog[source] * shares.sum()
                np.add.at(backlogs[step + 1], after[own], backlog[source] * shares)
        backlog = backlog if backlog.any() else None
    return backlogs
