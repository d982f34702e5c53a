"""On Open vSwitch and OS3E: one controller is offered five times its capacity for a minute."""

import time

from benchmarks.measure import count_moves, resident_mb, run, show
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.topology.sources import load_topology

CAPACITY = 500
FLOOD_S = 60
FULL_S = 15  # by then the queue is full and the caches are warm


def main() -> None:
    os3e = load_topology("os3e")
    cluster = LabCluster(os3e, 4, strategy="nsm", capacity=CAPACITY, enforce_capacity=True)
    with open_fabric("mininet", os3e) as fabric, cluster:
        cluster.serve(fabric)
        pid = cluster.processes["c1"].pid
        domain = [dpid for dpid, master in cluster.masters().items() if master == "c1"]
        fabric.offer(dict.fromkeys(domain, 5 * CAPACITY / len(domain)), limit_s=FLOOD_S + 5)
        time.sleep(FULL_S)
        early_mb, times_ms = resident_mb(pid), []
        for second in range(FLOOD_S - FULL_S):
            time.sleep(1)
            dpid, began = domain[second % len(domain)], time.monotonic()
            cluster.migrate(dpid, "c2")
            times_ms.append((time.monotonic() - began) * 1000)
            cluster.migrate(dpid, "c1")
            if (FULL_S + second + 1) % 15 == 0:
                show(f"memory after {FULL_S + second + 1} s", resident_mb(pid), "MB")
        metrics, logs = cluster.metrics("c1"), "".join(map(cluster.log, cluster.members))
        show("offered to the controller", int(metrics["easm_packet_ins_offered_total"]))
        show("shed", int(metrics["easm_packet_ins_shed_total"]))
        show("disconnections", logs.count("disconnected") + logs.count("lost c"), most=0)
        show("failovers", count_moves(cluster, "failover"), most=0)
        show(f"memory's growth since {FULL_S} s", resident_mb(pid) - early_mb, "MB", most=2)
        show(f"`migrate` off it, slowest of {len(times_ms)}", max(times_ms), "ms", most=250)


if __name__ == "__main__":
    run(main)
