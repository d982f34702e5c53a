"""easm-plus on Kdl (from the folder in EASM_ZOO_DIR) and on a network ten times its size."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import networkx as nx
import numpy as np

from benchmarks.measure import load_kdl, run
from benchmarks.plan_quality import DISTRIBUTIONS, hot_spot, reference_model, timed_plan
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.snapshot import Snapshot
from easm_ryu.topology.model import Switch, Topology
from easm_ryu.topology.placement import place_controllers

UNHURRIED = BalanceSettings(time_limit_s=60)


def hot_spots(topology: Topology, controllers: int, seeds: int) -> list[Snapshot]:
    """Lognormal rates, with one domain in sixteen tripled."""
    size = len(topology.switches)
    home = Snapshot.at_home(topology, place_controllers(topology, controllers), 1, np.zeros(size))
    return [
        hot_spot(home, DISTRIBUTIONS["lognormal"](rng, size), rng, controllers // 16)
        for rng in map(np.random.default_rng, range(seeds))
    ]


def sparse_network(size: int) -> Topology:
    """Random sites on a continent, with Kdl's 1.19 links a switch: a tree and some short cuts."""
    rng = np.random.default_rng(0)
    points = rng.uniform((30, -120), (48, -75), (size, 2))
    near = nx.Graph()
    for a, point in enumerate(points):
        distance = np.linalg.norm(points - point, axis=1)
        near.add_weighted_edges_from(
            (a, b, distance[b]) for b in np.argsort(distance)[1:8].tolist()
        )
    tree = nx.minimum_spanning_tree(near)
    spare = [link for link in near.edges if not tree.has_edge(*link)]
    tree.add_edges_from(spare[index] for index in rng.choice(len(spare), int(0.19 * size), False))
    return Topology(
        f"sparse-{size}",
        tuple(Switch(a + 1, f"s{a + 1}", *point) for a, point in enumerate(points.tolist())),
        tuple(sorted((min(link) + 1, max(link) + 1) for link in tree.edges)),
    )


def kdl() -> None:
    ratios, peaks, times = [], [], []
    for snapshot in hot_spots(load_kdl(), 16, seeds=20):
        cost, peak, seconds = timed_plan(snapshot, UNHURRIED)
        ratios.append(cost / reference_model(snapshot, integer=False).getObjectiveValue())
        peaks.append(peak)
        times.append(seconds)
    print("Kdl, 754 switches, 16 controllers, 20 seeds")
    print(f"  worst peak-to-mean  {max(peaks):.4f} (target: at most 1.10)")
    print(
        f"  cost / LP bound     mean {np.mean(ratios):.3f}, worst {max(ratios):.3f} (target: 1.05)"
    )
    print(
        f"  seconds             median {np.median(times):.2f}, worst {max(times):.2f} (target: 1)"
    )


def large() -> None:
    snapshots = hot_spots(sparse_network(7500), 64, seeds=3)
    results = [timed_plan(snapshot, UNHURRIED) for snapshot in snapshots]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print("7,500 switches, 64 controllers, 3 seeds")
    print(f"  worst peak-to-mean  {max(peak for _, peak, _ in results):.4f} (target: at most 1.10)")
    print(f"  worst seconds       {max(seconds for _, _, seconds in results):.2f} (target: 10)")
    print(f"  peak memory         {megabytes:.0f} MB, the whole process (target: 1,024)")
    for limit_s in (0.1, 0.5, 2.0):
        cost, peak, seconds = timed_plan(snapshots[0], BalanceSettings(time_limit_s=limit_s))
        print(
            f"  limit {limit_s:.1f} s         took {seconds:.2f} s, peak-to-mean {peak:.3f}, "
            f"{cost / results[0][0]:.2f} x the unhurried cost",
            flush=True,
        )


def main() -> None:
    kdl()
    # In a process of its own, so that the peak memory is this benchmark's.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(large).result()


if __name__ == "__main__":
    run(main)
