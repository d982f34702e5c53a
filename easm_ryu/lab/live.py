"""Runs one strategy on real controllers under a given load, for `easm evaluate --live`."""

import statistics
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.hotspot import peak_to_mean
from easm_ryu.lab.ovs.fabric import MininetFabric
from easm_ryu.lab.wan import lab_cluster, link_delays_s
from easm_ryu.topology.model import Topology

DRAIN_S = 3.0


@dataclass(frozen=True)
class LiveRun:
    response_ms: float  # from a flow's first packet leaving its host to its arrival
    throughput: float  # flows served a second, in the whole cluster
    lost: int
    migrations: int
    migration_cost: float
    peak_to_mean: float


def run_live(
    topology: Topology,
    sites: Sequence[int],
    capacity: float,
    strategy: str,
    rates: Sequence[Mapping[int, float]],
    step_s: float,
    fabric: str,
    *,
    seed: int = 0,
    wan: bool = False,
    quick_trigger: bool | None = None,
) -> LiveRun:
    """Each controller serves at most `capacity` a second, from a queue of one second's worth."""
    cluster = lab_cluster(
        topology,
        len(sites),
        wan=wan,
        sites=sites,
        balance={"seed": seed}
        | ({} if quick_trigger is None else {"quick_trigger": quick_trigger}),
        strategy=strategy,
        capacity=capacity,
        enforce_capacity=True,
        # A flow is one packet. Rules that linger would make Open vSwitch the bottleneck.
        tuning={"queue_limit": max(1, round(capacity)), "flow_idle_s": 1},
    )
    with open_fabric(fabric, topology) as network, cluster:
        if isinstance(network, MininetFabric):
            network.disable_flow_cache()
        if wan:
            network.delay_links(link_delays_s(topology))
        cluster.serve(network)
        peaks, began = [], time.monotonic()
        for step, row in enumerate(rates):
            network.offer(row, seed=seed * len(rates) + step, limit_s=2 * step_s)
            time.sleep(max(0.0, began + (step + 1) * step_s - time.monotonic()))
            peaks.append(peak_to_mean(cluster.status()))
        throughput = network.tally().received / (time.monotonic() - began)
        moves = [
            move
            for move in cluster.history()
            if move["kind"] == "balance" and move["outcome"] == "completed"
        ]
        tally = network.settle(DRAIN_S)
    return LiveRun(
        response_ms=tally.mean_latency_ms,
        throughput=throughput,
        lost=tally.missing,
        migrations=len(moves),
        migration_cost=sum(move["cost"] for move in moves),
        peak_to_mean=statistics.fmean(peaks),
    )
