"""With no capacity given: is an overload relieved, and is all else left alone?"""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

from benchmarks.closed_loop import Run
from benchmarks.flow_setup import QUIET
from benchmarks.measure import count_moves, limited, run, show, show_median
from benchmarks.switch_load import unlinked
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.topology.shapes import line
from easm_ryu.topology.sources import load_topology

ROUNDS, SWITCHES = 3, 18
STEP_S, WATCH_S, STEADY_S = 0.5, 9.0, 300.0
RELIEVED_MS = 50.0
DOMAINS = {f"c{n}": range(n, SWITCHES + 1, 3) for n in (1, 2, 3)}


class Relief(NamedTuple):
    moved_s: float  # the rest is working off the backlog, as fast as the machine can
    after_s: float
    then_ms: float
    migrations: int


@contextlib.contextmanager
def lab(env: Mapping[str, str]) -> Iterator[tuple[Run, LabCluster]]:
    options: dict[str, Any] = {"forwarding": "none", "apps": {"mode": "replicas"}, "env": env}
    options["arguments"] = ("benchmarks.slow_app", *QUIET)
    cluster = LabCluster(replace(line(SWITCHES), links=()), 3, sites=[1, 2, 3], **options)
    with cluster, contextlib.closing(Run(*unlinked(SWITCHES))) as switches:
        addresses = [member.openflow for member in cluster.members.values()]
        switches.connect(dict.fromkeys(switches.sources, addresses))
        switches.prepare()
        # Left to chance, a hot domain may be one switch, which no move can relieve.
        for controller, dpids in DOMAINS.items():
            for dpid in dpids:
                _while_serving(switches, functools.partial(cluster.migrate, dpid, controller))
        switches.serve_for(3)  # until the hosts' announcements have left the rates
        yield switches, cluster


def by_domain(cluster: LabCluster, **totals: float) -> dict[int, float]:
    masters = cluster.masters()
    sizes = {c: list(masters.values()).count(c) for c in totals}
    return {dpid: totals[c] / sizes[c] for dpid, c in masters.items() if c in totals}


def relief(switches: Run, cluster: LabCluster, rates: Mapping[int, float]) -> Relief:
    """By the 90th percentile, since the median would not show one slow domain of three."""
    began, began_at, relieved_s = time.monotonic(), time.time(), 0.0
    while time.monotonic() - began < WATCH_S:
        if switches.offer(rates, STEP_S).latency_p90_us / 1000 > RELIEVED_MS:
            relieved_s = time.monotonic() - began
    after = switches.offer(rates, 3)
    moves_s = [move["time"] - began_at for move in cluster.history() if move["time"] > began_at]
    moved_s, moves = min(moves_s, default=math.inf), count_moves(cluster, "balance")
    return Relief(moved_s, relieved_s, after.latency_p90_us / 1000, moves)


def hot_domain(how: str) -> Relief:
    with lab({"EASM_SLOW": how}) as (switches, cluster):
        return relief(switches, cluster, by_domain(cluster, c1=270))


def unequal_costs() -> Relief:
    dear = DOMAINS["c1"]
    with lab({"EASM_SLOW_MS": "1", "EASM_DEAR": " ".join(map(str, dear))}) as (switches, cluster):
        return relief(switches, cluster, dict.fromkeys(switches.sources, 22))


def unequal_shares() -> Relief:
    with lab({"EASM_SLOW": "computes"}) as (switches, cluster), contextlib.ExitStack() as groups:
        for name, process in cluster.processes.items():
            groups.enter_context(limited(process.pid, 0.2 if name == "c2" else 0.6))
        return relief(switches, cluster, by_domain(cluster, c1=55, c2=55, c3=55))


def overloads() -> None:
    for name, case in {
        "an app that waits": lambda: hot_domain("waits"),
        "an app that computes": lambda: hot_domain("computes"),
        "equal rates, unequal costs": unequal_costs,
        "a third of the others' CPU": unequal_shares,
    }.items():
        moved_s, after_s, then_ms, moves = zip(*(case() for _ in range(ROUNDS)), strict=True)
        show_median(f"{name}: switches move after", moved_s, "s")
        show_median("  relieved after", after_s, "s", most=5)
        show_median("  then the 90th percentile", then_ms, "ms", most=RELIEVED_MS)
        show_median("  migrations", moves)


def steady() -> None:
    with lab({}) as (switches, cluster):
        masters = cluster.masters()
        rates: dict[int, float] = {}
        for controller, total in (("c1", 200), ("c2", 60), ("c3", 20)):
            parts = list(enumerate((d for d in masters if masters[d] == controller), 1))
            rates |= {dpid: total * part / sum(n for n, _ in parts) for part, dpid in parts}
        switches.offer(rates, 10)
        planned = count_moves(cluster, "balance")
        switches.offer(rates, STEADY_S)
        show(
            f"uneven load, after {planned} moves: more in {STEADY_S:.0f} s",
            count_moves(cluster, "balance") - planned,
            most=0,
        )


def forwarding() -> None:
    os3e = load_topology("os3e")
    with open_fabric("builtin", os3e) as fabric, LabCluster(os3e, 4) as cluster:
        cluster.serve(fabric)
        fabric.offer(by_domain(cluster, c1=2000), limit_s=30)
        time.sleep(30)
        c1 = cluster.status()["controllers"][0]
        show(
            "built-in forwarding at 2,000 flows/s: utilisation",
            100 * c1["load"] / c1["capacity"],
            "%",
        )
        show("  migrations", count_moves(cluster, "balance"), most=0)


def _while_serving(switches: Run, action: Callable[[], object]) -> None:
    """The emulated switches answer only while this process lets them."""
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(action)
        while not done.done():
            switches.serve_for(0.005)
        done.result()


def main() -> None:
    overloads()
    forwarding()
    steady()


if __name__ == "__main__":
    run(main)
