"""How long a handoff takes on Open vSwitch at half capacity, and a drain of 50 switches."""

import random
import statistics
import time

from benchmarks.measure import cpu_s, percentile, run, show
from easm_ryu.admin.drain import drain
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import Fabric
from easm_ryu.lab.ovs.fabric import open_mininet
from easm_ryu.topology.model import Topology
from easm_ryu.topology.shapes import tree
from easm_ryu.topology.sources import load_topology

CAPACITY = 500
MIGRATIONS = 1000
DRAINS = 5

Span = tuple[int, float, float]  # a switch, and when its handoff began and ended


def response_times_ms(fabric: Fabric, spans: list[Span]) -> tuple[list[float], list[float]]:
    """Of the flows that began during a handoff: at its switch, and at any other."""
    moving: list[float] = []
    others: list[float] = []
    for source in fabric.wiring.hosts:
        for left_at, arrived_at in fabric.arrivals(source, spans[0][1]):
            for dpid, began_at, ended_at in spans:
                if began_at <= left_at <= ended_at:
                    (moving if dpid == source else others).append(1000 * (arrived_at - left_at))
    return moving, others


def handoffs(network: Topology, controllers: int, lean: bool = False) -> None:
    """One ovs-vswitchd runs every bridge, and its time goes into expiring and revalidating rules.

    `lean` spares it that: rules idle out in a second, and the datapath caches none.
    """
    cluster = LabCluster(
        network,
        controllers,
        strategy="nsm",
        capacity=CAPACITY,
        enforce_capacity=True,
        tuning={"flow_idle_s": 1} if lean else {},
    )
    with open_mininet(network) as fabric, cluster:
        if lean:
            fabric.disable_flow_cache()
        cluster.serve(fabric)
        fabric.offer(
            dict.fromkeys(network.names, controllers * CAPACITY / 2 / len(network.switches))
        )
        time.sleep(12)  # until rules expire as fast as they come
        rng, homes = random.Random(0), cluster.masters()
        times_ms: list[float] = []
        held_ms: list[float] = []
        others_ms: list[float] = []
        spans: list[Span] = []
        began, switch_cpu_s = time.monotonic(), cpu_s(fabric.ovs.pid)
        while len(times_ms) < MIGRATIONS:  # there and back, so that the loads stay as they are
            dpid = rng.choice(list(homes))
            away = rng.choice([name for name in cluster.members if name != homes[dpid]])
            for target in (away, str(homes[dpid])):
                record = cluster.migrate(dpid, target)["migration"]
                times_ms.append(record["duration_ms"])
                ended_at = record["time"] - time.time() + time.monotonic()
                spans.append((dpid, ended_at - record["duration_ms"] / 1000, ended_at))
            if len(times_ms) % 100 == 0:
                time.sleep(0.5)  # for the last flows to arrive
                moving, others = response_times_ms(fabric, spans)
                held_ms, others_ms, spans = held_ms + moving, others_ms + others, []
        switch_share = (cpu_s(fabric.ovs.pid) - switch_cpu_s) / (time.monotonic() - began)
        tally = fabric.settle(10)
        refused = cluster.refused_writes()
    print(f"{len(network.switches)} bridges, {controllers} controllers{', lean' * lean}")
    show("ovs-vswitchd's share of a core", 100 * switch_share, "%")
    show(f"handoff, median of {MIGRATIONS:,}", statistics.median(times_ms), "ms", most=10)
    show("handoff, 99th percentile", percentile(times_ms, 0.99), "ms", most=50)
    for whose, each_ms in (("the moving switch", held_ms), ("the other switches", others_ms)):
        show(
            f"{len(each_ms):,} flows meanwhile at {whose}, median", statistics.median(each_ms), "ms"
        )
        show("  99th percentile", percentile(each_ms, 0.99), "ms")
    show(f"lost of {tally.sent:,} flows", tally.missing, most=0)
    show("duplicated", tally.duplicated, most=0)
    show("IS_SLAVE errors", refused, most=0)


def drains() -> None:
    fifty = tree(50)
    cluster = LabCluster(fifty, 4, strategy="nsm", capacity=CAPACITY, enforce_capacity=True)
    with open_mininet(fifty) as fabric, cluster:
        cluster.serve(fabric)
        fabric.offer(dict.fromkeys(fifty.names, CAPACITY / 2 / 50))
        times_s = []
        for _ in range(DRAINS):
            for dpid in fifty.names:
                cluster.migrate(dpid, "c1")
            began = time.monotonic()
            drain(cluster.client, "c1")
            times_s.append(time.monotonic() - began)
            cluster.client.change("DELETE", "drains", "c1")
        tally = fabric.settle(10)
    show(f"draining 50 switches, slowest of {DRAINS}", max(times_s) * 1000, "ms", most=1000)
    show(f"lost of {tally.sent:,} flows", tally.missing, most=0)


def main() -> None:
    handoffs(tree(4), 2)
    handoffs(load_topology("os3e"), 4, lean=True)
    handoffs(load_topology("os3e"), 4)
    drains()


if __name__ == "__main__":
    run(main)
