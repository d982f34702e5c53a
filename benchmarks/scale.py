"""Kdl's 754 switches, live on built-in switches; and sync traffic against switches and controllers.

Needs the Topology Zoo's Kdl.gml in the folder that EASM_ZOO_DIR names.
"""

import statistics
import time

from benchmarks.measure import count_moves, cpu_s, load_kdl, resident_mb, run, show
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.hotspot import busiest_domain, domain_rates, peak_to_mean
from easm_ryu.topology.model import Topology
from easm_ryu.topology.shapes import tree

NEAREST = 3
CAPACITY = 400
FLOWS_PER_S = 200
IDLE_S = 20


def idle_cost(cluster: LabCluster, seconds: float) -> tuple[list[float], float]:
    """Each controller's share of a core, and the mean of the bytes a second that they send."""

    def sent() -> float:
        return statistics.fmean(
            cluster.metrics(c)["easm_sync_bytes_total:sent"] for c in cluster.members
        )

    pids = [process.pid for process in cluster.processes.values()]
    bytes_before, began = sent(), time.monotonic()
    before = [cpu_s(pid) for pid in pids]
    time.sleep(seconds)
    shares = [100 * (cpu_s(pid) - was) / seconds for pid, was in zip(pids, before, strict=True)]
    return shares, (sent() - bytes_before) / (time.monotonic() - began)


def live(kdl: Topology) -> None:
    cluster = LabCluster(kdl, 8, capacity=CAPACITY, enforce_capacity=True)
    with open_fabric("builtin", kdl) as fabric, cluster:
        began = time.monotonic()
        cluster.connect(fabric, nearest=NEAREST)
        cluster.until_settled(NEAREST)
        show("every master and link known everywhere after", time.monotonic() - began, "s", most=30)
        time.sleep(5)
        shares, _ = idle_cost(cluster, IDLE_S)
        show("idle CPU, median controller", statistics.median(shares), "%")
        show("idle CPU, busiest, with its planning process", max(shares), "%", most=5)

        cluster.teach_hosts(fabric)
        masters = cluster.masters()
        began, before = time.monotonic(), cluster.status()["migrations"]
        fabric.offer(domain_rates(masters, CAPACITY, busiest_domain(masters)), limit_s=60)
        time.sleep(2)
        peaks = [peak_to_mean(cluster.status())]
        while time.monotonic() - began < 20:
            time.sleep(1)
            peaks.append(peak_to_mean(cluster.status()))
        show("hot spot: busiest over mean, at worst", max(peaks))
        show("hot spot: busiest over mean, after 20 s", peaks[-1], most=1.2)
        show("  migrations", cluster.status()["migrations"] - before)
        tally = fabric.settle(20)
        show(f"  lost of {tally.sent:,} flows", tally.missing, most=0)
        pids = [process.pid for process in cluster.processes.values()]
        show("memory, median controller", statistics.median(map(resident_mb, pids)), "MB")
        show(
            "memory, largest, with its planning process",
            max(map(resident_mb, pids)),
            "MB",
            most=200,
        )


def planning_stall(kdl: Topology) -> None:
    cluster = LabCluster(kdl, 16, capacity=CAPACITY / 2, enforce_capacity=True)
    with open_fabric("builtin", kdl) as fabric, cluster:
        cluster.serve(fabric, nearest=NEAREST)
        masters = cluster.masters()
        fabric.offer(domain_rates(masters, CAPACITY / 2, busiest_domain(masters)), limit_s=15)
        time.sleep(15)
        stall_s = max(cluster.metrics(c)["easm_planning_stall_seconds"] for c in cluster.members)
        show("16 controllers: migrations", count_moves(cluster, "balance"))
        show("  failovers", count_moves(cluster, "failover"), most=0)
        show("  planning's longest use of the loop, in CPU time", stall_s * 1000, "ms", most=20)


def sync_traffic(switches: int, controllers: int) -> None:
    network = tree(switches)
    cluster = LabCluster(network, controllers, strategy="nsm")
    with open_fabric("builtin", network) as fabric, cluster:
        cluster.connect(fabric, nearest=NEAREST)
        cluster.until_settled(NEAREST)
        time.sleep(2)
        shares, idle_per_s = idle_cost(cluster, 10)
        cluster.teach_hosts(fabric)
        fabric.offer(dict.fromkeys(network.names, FLOWS_PER_S / switches), limit_s=20)
        time.sleep(3)
        _, busy_per_s = idle_cost(cluster, 5)
    show(
        f"{switches} switches, {controllers} controllers: each sends, idle",
        idle_per_s / 1000,
        "kB/s",
    )
    show("  using", statistics.fmean(shares), "% CPU")
    show(f"  with {FLOWS_PER_S} new flows a second in all", busy_per_s / 1000, "kB/s")


def main() -> None:
    kdl = load_kdl()
    live(kdl)
    planning_stall(kdl)
    for switches, controllers in ((64, 4), (256, 4), (1024, 4), (256, 8), (256, 16), (256, 24)):
        sync_traffic(switches, controllers)


if __name__ == "__main__":
    run(main)
