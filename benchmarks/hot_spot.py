"""On Open vSwitch and OS3E: how soon a hot spot is balanced, and whether it then stays quiet.

The balance is computed from the rates that we offer and the masters that the cluster reports, so
the controllers' own smoothing cannot flatter it.
"""

import time
from collections import Counter
from collections.abc import Mapping

from benchmarks.measure import run, show
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.lab.hotspot import busiest_domain, domain_rates
from easm_ryu.topology.sources import load_topology

CAPACITY = 500
QUIET_S = 60


def true_peak_to_mean(cluster: LabCluster, rates: Mapping[int, float]) -> float:
    loads: Counter[str | None] = Counter()
    for dpid, master in cluster.masters().items():
        loads[master] += round(1000 * rates[dpid])
    return max(loads.values()) * len(cluster.members) / loads.total()


def trial(strategy: str, seed: int) -> None:
    os3e = load_topology("os3e")
    cluster = LabCluster(os3e, 4, strategy=strategy, capacity=CAPACITY, enforce_capacity=True)
    with open_fabric("mininet", os3e) as fabric, cluster:
        cluster.serve(fabric)
        masters = cluster.masters()
        fabric.offer(domain_rates(masters, CAPACITY, None, seed))
        time.sleep(5)
        rates = domain_rates(masters, CAPACITY, busiest_domain(masters), seed)
        began = time.monotonic()
        fabric.offer(rates)
        cluster.until(lambda: true_peak_to_mean(cluster, rates) <= 1.2, "balance")
        show(f"{strategy}: within 1.20 x the mean after", time.monotonic() - began, "s", most=5)
        time.sleep(0.5)  # for the rest of that plan
        before = cluster.status()["migrations"]
        time.sleep(QUIET_S)
        show(
            f"  migrations in the next {QUIET_S} s", cluster.status()["migrations"] - before, most=0
        )
        show("  busiest over mean by then", true_peak_to_mean(cluster, rates), most=1.2)
        tally = fabric.settle(10)
        show(f"  lost of {tally.sent:,} flows", tally.missing, most=0)


def main() -> None:
    for seed, strategy in enumerate(("easm-plus", "easm"), 1):
        trial(strategy, seed)


if __name__ == "__main__":
    run(main)
