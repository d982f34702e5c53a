"""What being a cluster costs: the CPU time for a flow on OS3E, on one controller and on four."""

import contextlib
import statistics

from benchmarks.closed_loop import Run
from benchmarks.flow_setup import OUTSTANDING, QUIET
from benchmarks.measure import cpu_s, run, show
from benchmarks.switch_load import linked
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.topology.sources import load_topology

ROUNDS, SECONDS = 5, 3.0
PACED_PER_S = 2000.0
OS3E = load_topology("os3e")


def costs(count: int) -> dict[str, tuple[float, float]]:
    """Flows a second and CPU microseconds a flow, flat out and at a steady pace."""
    cluster = LabCluster(OS3E, count, strategy="nsm", arguments=QUIET)
    with cluster, contextlib.closing(Run(*linked(OS3E))) as switches:

        def used_s() -> float:
            return sum(cpu_s(process.pid) for process in cluster.processes.values())

        addresses = [member.openflow for member in cluster.members.values()]
        switches.connect(dict.fromkeys(OS3E.names, addresses))
        switches.prepare()
        switches.warm_up(OUTSTANDING)
        rates = dict.fromkeys(OS3E.names, PACED_PER_S / len(OS3E.names))
        found = {}
        for name in ("flat out", "paced"):
            before_s = used_s()
            result = (
                switches.timed(SECONDS) if name == "flat out" else switches.offer(rates, SECONDS)
            )
            found[name] = (result.flows_per_s, 1e6 * (used_s() - before_s) / result.packet_outs)
    return found


def main() -> None:
    rounds = [(costs(1), costs(4)) for _ in range(ROUNDS)]
    for name in ("flat out", "paced"):
        for index, title in enumerate(("one controller", "four controllers")):
            rates, times_us = zip(*(each[index][name] for each in rounds), strict=True)
            show(f"{name}, {title}", statistics.median(rates), "flows/s")
            show("  CPU time for a flow", statistics.median(times_us), "us")
        ratios = sorted(four[name][1] / one[name][1] for one, four in rounds)
        show("  four over one", statistics.median(ratios), "x", most=1.5)
        print(f"  from {ratios[0]:.2f} to {ratios[-1]:.2f}")


if __name__ == "__main__":
    run(main)
