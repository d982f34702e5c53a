"""What being a cluster costs: the CPU time for a flow on OS3E, on one controller and on four."""

import contextlib
from collections.abc import Callable

from benchmarks.closed_loop import Result, Run
from benchmarks.flow_setup import OUTSTANDING, QUIET
from benchmarks.measure import cpu_s, run, show_median
from benchmarks.switch_load import linked
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.runtime.switches.intake import QUANTUM
from easm_ryu.topology.sources import load_topology

ROUNDS, SECONDS = 5, 2.0
PACED_PER_S = 2000.0
OS3E = load_topology("os3e")


def costs(count: int) -> dict[str, tuple[float, float]]:
    """Flows a second and CPU microseconds a flow, for each way of offering them."""
    cluster = LabCluster(OS3E, count, strategy="nsm", arguments=QUIET)
    with cluster, contextlib.closing(Run(*linked(OS3E))) as switches:

        def timed(offer: Callable[[], Result]) -> tuple[float, float]:
            before_s = sum(cpu_s(process.pid) for process in cluster.processes.values())
            result = offer()
            spent_s = sum(cpu_s(process.pid) for process in cluster.processes.values()) - before_s
            return result.flows_per_s, 1e6 * spent_s / result.packet_outs

        addresses = [member.openflow for member in cluster.members.values()]
        switches.connect(dict.fromkeys(OS3E.names, addresses))
        switches.prepare()
        switches.warm_up(OUTSTANDING)
        rates = dict.fromkeys(OS3E.names, PACED_PER_S / len(OS3E.names))
        return {
            "a closed loop": timed(lambda: switches.timed(SECONDS)),
            "full queues": timed(lambda: switches.bursts(QUANTUM, SECONDS)),
            "evenly paced": timed(lambda: switches.offer(rates, SECONDS)),
        }


def main() -> None:
    rounds = [(costs(1), costs(4)) for _ in range(ROUNDS)]
    for name in rounds[0][0]:
        for index, title in enumerate(("one controller", "four")):
            rates, times_us = zip(*(each[index][name] for each in rounds), strict=True)
            show_median(f"{name}, {title}", rates, "flows/s")
            show_median("  CPU time for a flow", times_us, "us")
        ratios = [four[name][1] / one[name][1] for one, four in rounds]
        show_median("  four over one", ratios, "x", most=1.5)


if __name__ == "__main__":
    run(main)
