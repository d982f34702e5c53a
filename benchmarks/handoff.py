"""How long a handoff takes on Open vSwitch at half capacity, and a drain of 50 switches."""

import random
import statistics
import time

from benchmarks.measure import line, percentile, run, show
from easm_ryu.cli.steer import drain
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.topology.model import Topology
from easm_ryu.topology.sources import load_topology

CAPACITY = 500
MIGRATIONS = 1000
DRAINS = 5


def handoffs() -> None:
    os3e = load_topology("os3e")
    cluster = LabCluster(os3e, 4, strategy="nsm", capacity=CAPACITY, enforce_capacity=True)
    with open_fabric("mininet", os3e) as fabric, cluster:
        cluster.serve(fabric)
        fabric.offer(dict.fromkeys(os3e.names, 4 * CAPACITY / 2 / len(os3e.switches)))
        time.sleep(12)  # until rules expire as fast as they come
        rng, homes = random.Random(0), cluster.masters()
        times_ms: list[float] = []
        while len(times_ms) < MIGRATIONS:  # there and back, so that the loads stay as they are
            dpid = rng.choice(list(homes))
            away = rng.choice([name for name in cluster.members if name != homes[dpid]])
            for target in (away, str(homes[dpid])):
                times_ms.append(cluster.migrate(dpid, target)["migration"]["duration_ms"])
        tally = fabric.settle(10)
        refused = sum(
            cluster.metrics(c).get("easm_writes_failed_total:is slave", 0) for c in cluster.members
        )
    show(f"handoff, median of {MIGRATIONS:,}", statistics.median(times_ms), "ms", most=10)
    show("handoff, 99th percentile", percentile(times_ms, 0.99), "ms", most=50)
    show(f"lost of {tally.sent:,} flows", tally.missing, most=0)
    show("duplicated", tally.duplicated, most=0)
    show("IS_SLAVE errors", int(refused), most=0)


def drains() -> None:
    tree = Topology("tree", line(50).switches, tuple((n // 2, n) for n in range(2, 51)))
    cluster = LabCluster(tree, 4, strategy="nsm", capacity=CAPACITY, enforce_capacity=True)
    with open_fabric("mininet", tree) as fabric, cluster:
        cluster.serve(fabric)
        fabric.offer(dict.fromkeys(tree.names, CAPACITY / 2 / 50))
        times_s = []
        for _ in range(DRAINS):
            for dpid in tree.names:
                cluster.migrate(dpid, "c1")
            began = time.monotonic()
            drain(cluster.client, "c1")
            times_s.append(time.monotonic() - began)
            cluster.client.change("DELETE", "drains", "c1")
        tally = fabric.settle(10)
    show(f"draining 50 switches, slowest of {DRAINS}", max(times_s) * 1000, "ms", most=1000)
    show(f"lost of {tally.sent:,} flows", tally.missing, most=0)


def main() -> None:
    handoffs()
    drains()


if __name__ == "__main__":
    run(main)
