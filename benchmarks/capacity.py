"""The measured capacity at a quarter of the real one, against the rate at which it saturates."""

import contextlib
import os
import statistics
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.closed_loop import Run
from benchmarks.flow_setup import PEER, QUIET
from benchmarks.measure import limited, run, show, show_median
from benchmarks.switch_load import unlinked
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.topology.shapes import line

ROUNDS = 3
SWITCHES, OUTSTANDING = 16, 32
SLOW = "benchmarks.slow_app"
CASES: dict[str, tuple[str | None, dict[str, str], float]] = {  # the app, its settings, CPU share
    "an app that waits 5 ms": (SLOW, {}, 1),
    "an app that computes 5 ms": (SLOW, {"EASM_SLOW": "computes"}, 1),
    "the same on a third of a core": (SLOW, {"EASM_SLOW": "computes"}, 1 / 3),
    "simple_switch_13": (PEER, {}, 1),
    "built-in forwarding": (None, {}, 1),
}


@contextlib.contextmanager
def lab(app: str | None, env: dict[str, str], share: float) -> Iterator[tuple[Run, LabCluster]]:
    options = {"arguments": (app, *QUIET), "forwarding": "none"} if app else {}
    cluster = LabCluster(replace(line(SWITCHES), links=()), 1, sites=[1], env=env, **options)  # type: ignore[arg-type]
    with contextlib.ExitStack() as stack:
        stack.enter_context(cluster)
        # On one core with the load generator, it would saturate at half of what it can do.
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(cluster.processes["c1"].pid, {min(cores)})
        os.sched_setaffinity(0, {max(cores)})
        stack.callback(os.sched_setaffinity, 0, cores)
        if share < 1:
            stack.enter_context(limited(cluster.processes["c1"].pid, share))
        switches = stack.enter_context(contextlib.closing(Run(*unlinked(SWITCHES))))
        switches.connect(dict.fromkeys(switches.sources, (cluster.members["c1"].openflow,)))
        switches.prepare()
        yield switches, cluster


def saturated(switches: Run, app: str | None) -> float:
    # With fewer in flight, forwarding would wait for the load generator.
    switches.warm_up({SLOW: 2, PEER: OUTSTANDING, None: 8 * OUTSTANDING}[app])
    return switches.timed(2).flows_per_s


def estimates(app: str | None, env: dict[str, str], share: float) -> Iterator[tuple[float, float]]:
    """The truth, and the estimate over it. Each controller estimates before it is saturated."""
    with lab(app, env, share) as (switches, _):
        truth = saturated(switches, app)
    for _round in range(ROUNDS):
        with lab(app, env, share) as (switches, cluster):
            switches.offer(dict.fromkeys(switches.sources, truth / 4 / SWITCHES), 5)
            estimate = cluster.status()["controllers"][0]["capacity"]
            truth = saturated(switches, app)
        yield truth, estimate / truth


def main() -> None:
    for name, case in CASES.items():
        truths, ratios = zip(*estimates(*case), strict=True)
        show_median(f"{name} saturates at", truths, "flows/s")
        show_median("  the estimate over that", ratios, "x")
        show("  so it is off by", 100 * abs(statistics.median(ratios) - 1), "%", most=20)


if __name__ == "__main__":
    run(main)
