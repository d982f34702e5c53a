"""A hot spot on controllers that are held to a share of a CPU by cgroups, with no capacity cap.

They run an ordinary, unbatched Ryu app beside easm's forwarding. Without it one controller at this
share outruns the traffic that two cores can generate, and nothing would be overloaded.
"""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import limited, run, show
from easm_ryu.errors import OperationError
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import Fabric, open_fabric
from easm_ryu.lab.hotspot import busiest_domain, domain_rates
from easm_ryu.lab.traffic import Tally
from easm_ryu.topology.sources import load_topology

SHARE = 0.15
HOT_S = 40
APP = str(Path(__file__).with_name("inspecting_app.py"))


@contextlib.contextmanager
def lab(strategy: str, capacity: float) -> Iterator[tuple[Fabric, LabCluster]]:
    os3e = load_topology("os3e")
    cluster = LabCluster(
        os3e,
        4,
        strategy=strategy,
        capacity=capacity,
        arguments=[APP],
        tuning={"queue_limit": round(capacity)},
    )
    with open_fabric("builtin", os3e) as fabric, cluster, contextlib.ExitStack() as groups:
        cluster.serve(fabric)
        time.sleep(3)  # the planning process loads at full speed
        for process in cluster.processes.values():
            groups.enter_context(limited(process.pid, SHARE))
        yield fabric, cluster


def measured_capacity() -> float:
    """What one controller serves when it is offered far more."""
    with lab("nsm", 2000) as (fabric, cluster):
        domain = [dpid for dpid, master in cluster.masters().items() if master == "c1"]
        fabric.offer(dict.fromkeys(domain, 3000 / len(domain)), limit_s=10)
        time.sleep(3)
        before = fabric.tally()
        time.sleep(5)
        served = (fabric.tally() - before).received / 5
        if not cluster.metrics("c1")["easm_packet_ins_shed_total"]:
            raise OperationError(f"a share of {SHARE:.0%} is not overloaded here; lower SHARE")
        return served


def hot_spot(strategy: str, capacity: float) -> Tally:
    with lab(strategy, capacity) as (fabric, cluster):
        masters = cluster.masters()
        fabric.offer(domain_rates(masters, capacity, busiest_domain(masters)), limit_s=HOT_S)
        time.sleep(HOT_S)
        tally = fabric.settle(3)
    show(f"{strategy}: served of {tally.sent:,} flows", 100 * tally.received / tally.sent, "%")
    show(f"{strategy}: mean response time", tally.mean_latency_ms, "ms")
    return tally


def main() -> None:
    capacity = measured_capacity()
    show(f"one controller on {SHARE:.0%} of a core serves", capacity, "flows/s")
    static, balanced = (hot_spot(strategy, capacity) for strategy in ("nsm", "easm-plus"))
    show("easm-plus over nsm: flows served", balanced.received / static.received, "x", least=1)
    ratio = balanced.mean_latency_ms / static.mean_latency_ms
    show("easm-plus over nsm: response time", ratio, "x", most=1)


if __name__ == "__main__":
    run(main)
