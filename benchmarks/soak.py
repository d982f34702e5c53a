"""Twenty minutes of a hot spot that keeps moving: memory and descriptors must stay flat."""

import itertools
import time

from benchmarks.measure import descriptors, resident_mb, run, show
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.hotspot import domain_rates
from easm_ryu.topology.sources import load_topology

CAPACITY = 300
MINUTES = 20
MOVES_EVERY_S = 15
WARM_MINUTES = 5


def main() -> None:
    os3e = load_topology("os3e")
    cluster = LabCluster(os3e, 4, capacity=CAPACITY, enforce_capacity=True)
    with open_fabric("builtin", os3e) as fabric, cluster:
        cluster.serve(fabric)
        homes, pids = cluster.masters(), [process.pid for process in cluster.processes.values()]
        hot, samples = itertools.cycle(cluster.members), []
        for minute in range(1, MINUTES + 1):
            for turn in range(60 // MOVES_EVERY_S):
                rates = domain_rates(homes, CAPACITY, next(hot), seed=minute * 60 + turn)
                fabric.offer(rates, limit_s=2 * MOVES_EVERY_S)
                time.sleep(MOVES_EVERY_S)
            samples.append([(resident_mb(pid), descriptors(pid)) for pid in pids])
            if minute % WARM_MINUTES == 0:
                figures = ", ".join(f"{mb:.1f} MB and {fds} fds" for mb, fds in samples[-1])
                print(f"minute {minute}: {figures}", flush=True)
        tally, migrations = fabric.settle(20), cluster.status()["migrations"]
    pairs = list(zip(samples[WARM_MINUTES - 1], samples[-1], strict=True))
    show(
        f"largest growth since minute {WARM_MINUTES}",
        max(b[0] - a[0] for a, b in pairs),
        "MB",
        most=5,
    )
    show("  in descriptors", max(b[1] - a[1] for a, b in pairs), most=0)
    show(f"lost of {tally.sent:,} flows, in {migrations:,} migrations", tally.missing, most=0)


if __name__ == "__main__":
    run(main)
