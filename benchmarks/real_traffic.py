"""easm-plus against easm on measured traffic, from `traces/` in the folder EASM_DATA_DIR."""

import os
from pathlib import Path

import numpy as np

from benchmarks.measure import run, show
from easm_ryu.balance.arrays import Floats
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.study.cluster import Cluster
from easm_ryu.study.simulator import simulate
from easm_ryu.topology.placement import place_controllers
from easm_ryu.topology.sources import load_topology
from easm_ryu.traces.trace import Trace, read_trace

CONTROLLERS = range(2, 7)
# trace: its topology, and the numbers of controllers with which easm-plus was tuned on it
TRACES = {
    "abilene-march": ("sndlib:abilene", CONTROLLERS),
    "abilene-april": ("sndlib:abilene", (3, 4)),
    "germany50-daily": ("sndlib:germany50", (3, 5)),
}
TARGETS = {"response_ms": 0.85, "migration_cost": 0.70, "migrations": 2.0}
TITLES = ("response, ms", "cost", "moves")


def measure(cluster: Cluster, trace: Trace, strategy: str) -> Floats:
    """What `easm simulate --trace` reports by default."""
    settings = BalanceSettings(strategy=strategy)
    summary = simulate(cluster, trace, cluster.capacity_for(trace), settings).summary
    return np.array([summary[metric] for metric in TARGETS])


def geometric_means(ratios: list[Floats]) -> Floats:
    means: Floats = np.exp(np.log(ratios).mean(axis=0))
    return means


def main() -> None:
    folder = Path(os.environ.get("EASM_DATA_DIR", ".")) / "traces"
    if not folder.is_dir():
        print(f"skipped: set EASM_DATA_DIR to a folder with traces/{{{','.join(TRACES)}}}.csv")
        return
    print(f"{'easm-plus / easm':<30}" + "".join(f"{title:>26}" for title in TITLES))
    groups: dict[str, list[Floats]] = {name: [] for name in (*TRACES, "tuned", "held out", "all")}
    for name, (source, tuned) in TRACES.items():
        topology = load_topology(source)
        trace = read_trace(folder / f"{name}.csv", topology)
        for controllers in CONTROLLERS:
            cluster = Cluster.at(topology, place_controllers(topology, controllers))
            plus, easm = (measure(cluster, trace, strategy) for strategy in ("easm-plus", "easm"))
            use = "tuned" if controllers in tuned else "held out"
            for group in (name, use, "all"):
                groups[group].append(plus / easm)
            cells = (f"{a:,.0f} / {b:,.0f} = {a / b:.2f}" for a, b in zip(plus, easm, strict=True))
            case = f"{name}, {controllers}, {use}"
            print(f"{case:<30}" + "".join(f"{cell:>26}" for cell in cells), flush=True)

    print("\ngeometric mean (worst case)")
    for group, ratios in groups.items():
        pairs = zip(geometric_means(ratios), np.max(ratios, axis=0), strict=True)
        cells = (f"{mean:.2f} ({worst:.2f})" for mean, worst in pairs)
        print(f"{f'{group}, {len(ratios)} cases':<30}" + "".join(f"{cell:>26}" for cell in cells))
    print()
    for (metric, most), mean in zip(TARGETS.items(), geometric_means(groups["all"]), strict=True):
        show(f"{metric}, over easm's", float(mean), "x", most=most)


if __name__ == "__main__":
    run(main)
