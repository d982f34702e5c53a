"""What the replicas' log and watch cost: beside the last release, and beside plain Ryu.

Ours and the release's run at once, and take turns in short windows.
"""

import contextlib
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks import app_speed, replicas
from benchmarks.closed_loop import Run
from benchmarks.flow_setup import OUTSTANDING, PEER, QUIET, SWITCHES
from benchmarks.measure import run, show_median
from benchmarks.release import WINDOWS, Released, build_release, window
from benchmarks.switch_load import measure_unlinked, unlinked
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.topology.shapes import line

ROUNDS, SECONDS = 3, 5.0


def cluster(
    app: Sequence[str], count: int = 1, prefix: Sequence[str] = (), **apps: Any
) -> LabCluster:
    network = replace(line(SWITCHES), links=())
    options: dict[str, Any] = {"forwarding": "none", "apps": {"mode": "replicas", **apps}}
    sites = range(1, count + 1)
    return Released(network, count, sites=sites, arguments=(*app, *QUIET), prefix=prefix, **options)


def flows_per_s(*clusters: LabCluster) -> list[float]:
    with contextlib.ExitStack() as stack:
        runs = []
        for started in map(stack.enter_context, clusters):
            addresses = [member.openflow for member in started.members.values()]
            runs.append(stack.enter_context(contextlib.closing(Run(*unlinked(SWITCHES)))))
            runs[-1].connect(dict.fromkeys(runs[-1].sources, addresses))
        with ThreadPoolExecutor(len(runs)) as pool:
            list(pool.map(Run.prepare, runs))
        rates = [[window(switches, runs) for switches in runs] for _ in range(WINDOWS)]
    return [sum(each) / WINDOWS for each in zip(*rates, strict=True)]


def ordered_over_plain() -> float:
    """One after the other: plain Ryu answers in bursts as long as a window."""
    with cluster((PEER,), 2, packet_ins="ordered") as ours:
        addresses = [member.openflow for member in ours.members.values()]
        ordered = measure_unlinked(addresses, SWITCHES, OUTSTANDING, SECONDS)
    with app_speed.controller(app_speed.PLAIN, (PEER,)) as started:
        plain = measure_unlinked(started[:1], SWITCHES, OUTSTANDING, SECONDS)
    return ordered.flows_per_s / plain.flows_per_s


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        release = build_release(Path(folder))
        for name, app in app_speed.APPS.items():
            unwatched = ("benchmarks.unwatched", *app)
            rounds = [
                flows_per_s(cluster(app), cluster(app, prefix=release), cluster(unwatched))
                for _ in range(ROUNDS)
            ]
            print(f"{name}, split, on one controller")
            show_median(
                "  flows over the release's", [r[0] / r[1] for r in rounds], "x", least=0.95
            )
            show_median("  over ours with no watch", [r[0] / r[2] for r in rounds], "x", least=0.97)
        ratios = [replicas.flows_per_s(3) / replicas.flows_per_s(3, release) for _ in range(ROUNDS)]
        show_median("a slow app on three controllers, over the release", ratios, "x", least=0.95)
    gains = [ordered_over_plain() for _ in range(ROUNDS)]
    show_median("simple_switch_13, ordered on two, over plain Ryu", gains, "x", least=2)


if __name__ == "__main__":
    run(main)
