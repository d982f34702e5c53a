"""On Open vSwitch, with an app that waits 5 ms and no capacity given: sudden and steady loads."""

import contextlib
import random
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from benchmarks.flow_setup import QUIET
from benchmarks.measure import count_moves, percentile, run, show, show_median
from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import Fabric, open_fabric
from easm_ryu.lab.hotspot import busiest_domain
from easm_ryu.topology.shapes import tree

NETWORK, CONTROLLERS = tree(15), 3
STEPS, HOT, CALM = 5, 1.5, 0.2
WATCH_S, REST_S, WINDOW_S, RELIEVED_S = 4.0, 6.0, 0.1, 0.05
STAYS = 5  # windows in a row that must be under RELIEVED_S
STEADY, SETTLING_S, STEADY_S = 0.85, 30.0, 60.0


class Step(NamedTuple):
    over_s: float
    later_slow_windows: int
    longest_wait_s: float
    migrations: int


@contextlib.contextmanager
def lab() -> Iterator[tuple[Fabric, LabCluster]]:
    options: dict[str, Any] = {
        "forwarding": "none",
        "apps": {"mode": "replicas", "packet_ins": "auto"},
    }
    options["arguments"] = ("easm_ryu.runtime.apps.intercept", "benchmarks.slow_app", *QUIET)
    cluster = LabCluster(NETWORK, CONTROLLERS, sites=[1, 4, 7], **options)
    with open_fabric("mininet", NETWORK) as fabric, cluster:
        cluster.serve(fabric)
        cluster.until(lambda: all(fabric.flow_count(d) == 3 for d in NETWORK.names), "write rules")
        fabric.announce_hosts()
        time.sleep(2)
        # Until each pair of hosts has its rules, and so a flow meets the app at one switch only.
        fabric.offer(dict.fromkeys(NETWORK.names, 5), limit_s=20)
        time.sleep(20)
        yield fabric, cluster


def true_capacity(fabric: Fabric, cluster: LabCluster, busy: int) -> float:
    """What each serves of one switch's flood. It is less while the others use the machine too."""
    one_each = {master: dpid for dpid, master in cluster.masters().items()}
    cluster.client.change("PUT", "pause")
    fabric.offer(dict.fromkeys(list(one_each.values())[:busy], 220), limit_s=2.5)
    time.sleep(0.5)
    before, began = fabric.tally(), time.monotonic()
    time.sleep(2)
    capacity = (fabric.tally() - before).received / (time.monotonic() - began)
    fabric.settle(10)
    cluster.client.change("DELETE", "pause")
    return capacity / min(busy, len(one_each))


def windowed_waits_s(
    fabric: Fabric, dpids: Iterable[int], began: float, window_s: float
) -> dict[int, list[float]]:
    """Of the flows that have left since `began`, by the window in which each left."""
    waits_s = defaultdict(list)
    for dpid in dpids:
        for left_at, arrived_at in fabric.arrivals(dpid, began):
            waits_s[int((left_at - began) / window_s)].append(arrived_at - left_at)
    return waits_s


def step(fabric: Fabric, cluster: LabCluster, capacity: float) -> Step:
    calm = dict.fromkeys(NETWORK.names, CALM * capacity * CONTROLLERS / len(NETWORK.names))
    fabric.offer(calm, limit_s=2 * REST_S)
    time.sleep(REST_S)
    masters, moves = cluster.masters(), count_moves(cluster, "balance")
    hot = [dpid for dpid, master in masters.items() if master == busiest_domain(masters)]
    began = time.monotonic()
    fabric.offer(calm | dict.fromkeys(hot, HOT * capacity / len(hot)), limit_s=WATCH_S)
    time.sleep(WATCH_S)
    fabric.settle(10)
    waits_s = windowed_waits_s(fabric, NETWORK.names, began, WINDOW_S)
    slow = [n for n, waits in waits_s.items() if percentile(waits, 0.9) >= RELIEVED_S]
    last = next((n for n in sorted(slow) if not set(slow) & set(range(n + 1, n + 1 + STAYS))), -1)
    return Step(
        WINDOW_S * (last + 1),
        sum(n > last for n in slow),
        max(map(max, waits_s.values())),
        count_moves(cluster, "balance") - moves,
    )


def steady(fabric: Fabric, cluster: LabCluster, rates: Mapping[int, float]) -> None:
    fabric.offer(rates, limit_s=SETTLING_S + STEADY_S + 1, poisson=True)
    time.sleep(SETTLING_S)
    settled = count_moves(cluster, "balance")
    time.sleep(STEADY_S)
    moves = count_moves(cluster, "balance") - settled
    show(f"Poisson arrivals at {STEADY:.0%}: moves in {STEADY_S:.0f} s", moves, most=2)
    loads = Counter[str | None]()
    for dpid, master in cluster.masters().items():
        loads[master] += round(rates[dpid])
    show("  busiest over mean", max(loads.values()) * CONTROLLERS / loads.total())


def main() -> None:
    with lab() as (fabric, cluster):
        capacity = true_capacity(fabric, cluster, 1)
        show("one controller serves", capacity, "flows/s")
        before = fabric.tally()
        steps = [step(fabric, cluster, capacity) for _ in range(STEPS)]
        over_s, relapses, longest_s, migrations = zip(*steps, strict=True)
        show_median(f"a step to {HOT} x that is over after", over_s, "s", most=1)
        show_median("  slow windows after that", relapses)
        show_median("  the longest wait", longest_s, "s", most=0.3)
        show_median("  migrations", migrations)
        show("  flows lost", fabric.missing_since(before), most=0)
        capacity = true_capacity(fabric, cluster, CONTROLLERS)
        show("each serves, while all are busy", capacity, "flows/s")
        rng = random.Random(0)
        shares = {dpid: rng.lognormvariate(0, 0.5) for dpid in NETWORK.names}
        total = STEADY * CONTROLLERS * capacity / sum(shares.values())
        steady(fabric, cluster, {dpid: total * share for dpid, share in shares.items()})


if __name__ == "__main__":
    run(main)
