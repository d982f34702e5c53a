"""Unchanged apps beside `easm_ryu.app`, in both modes, against the same apps on plain Ryu.

Each round starts every controller afresh, in turn, and ratios are taken within a round. Plain Ryu
never loads `easm_ryu.app`, so it has no fast path.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks.closed_loop import Run
from benchmarks.flow_setup import OUTSTANDING, PEER, QUIET, RYU, SWITCHES, listening
from benchmarks.measure import cpu_s, run, show_median
from benchmarks.switch_load import unlinked
from easm_ryu.admin.supervisor import MANAGER
from easm_ryu.errors import OperationError
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.replicas.settings import MODES
from easm_ryu.topology.shapes import line

ROUNDS = 3
SECONDS, LATENCY_SECONDS = 2.5, 0.7
PLAIN = "plain Ryu"
_WRITTEN = Path(__file__).parents[1] / "tests/apps/written"
APPS = {
    "simple_switch_13": (PEER,),
    "shortest_path": (str(_WRITTEN / "shortest_path.py"), "--observe-links"),
}


class Figures(NamedTuple):
    flows_per_s: float
    cpu_us: float  # the controller's, for each flow
    latency_us: float  # the median, with one Packet-In outstanding


@contextlib.contextmanager
def controller(kind: str, app: Sequence[str]) -> Iterator[tuple[tuple[str, int], int]]:
    """Its address and process id. `kind` is plain Ryu, or a mode."""
    if kind == PLAIN:
        with listening(*MANAGER, *RYU, *app) as started:
            yield started
        return
    with LabCluster(
        replace(line(SWITCHES), links=()),
        1,
        sites=[1],
        arguments=(*app, *QUIET),
        forwarding="none",
        apps={"mode": kind},
    ) as cluster:
        yield cluster.members["c1"].openflow, cluster.processes["c1"].pid


def measure(kind: str, app: Sequence[str]) -> Figures:
    with (
        controller(kind, app) as (address, pid),
        contextlib.closing(Run(*unlinked(SWITCHES))) as switches,
    ):
        switches.connect(dict.fromkeys(switches.sources, (address,)))
        switches.prepare()
        latency_us = switches.one_at_a_time(LATENCY_SECONDS).latency_median_us
        switches.warm_up(OUTSTANDING)
        before_s = cpu_s(pid)
        result = switches.timed(SECONDS)
        spent_s = cpu_s(pid) - before_s
    if result.flow_mods < 0.95 * result.packet_outs:
        raise OperationError(f"{app[0]} ({kind}) did not answer each flow with a rule: {result}")
    return Figures(result.flows_per_s, 1e6 * spent_s / result.packet_outs, latency_us)


def main() -> None:
    kinds = (PLAIN, *MODES)
    for name, app in APPS.items():
        rounds = [{kind: measure(kind, app) for kind in kinds} for _ in range(ROUNDS)]
        for kind in kinds:
            print(f"{name}, {kind}")
            rates, cpu_us, latencies_us = zip(*(figures[kind] for figures in rounds), strict=True)
            show_median("  flows", rates, "flows/s")
            show_median("  CPU time for each", cpu_us, "us")
            show_median("  latency with one outstanding", latencies_us, "us")
            if kind != PLAIN:
                pairs = [(figures[kind], figures[PLAIN]) for figures in rounds]
                gains = [ours.flows_per_s / plain.flows_per_s for ours, plain in pairs]
                delays = [ours.latency_us / plain.latency_us for ours, plain in pairs]
                show_median("  flows over plain Ryu's", gains, "x", least=2.5)
                show_median("  latency over plain Ryu's", delays, "x", most=1)


if __name__ == "__main__":
    run(main)
