"""Real controllers beside the simulator, under one seeded load."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import matplotlib

from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.lab.study import figures
from easm_ryu.lab.study.page import Page
from easm_ryu.lab.study.simulator import Cluster, simulate
from easm_ryu.lab.study.tables import CLAIMS, Rows
from easm_ryu.lab.study.workload import Workload
from easm_ryu.topology.model import Topology

# Live traffic brings its own noise. The peak is what one small machine offers comfortably.
LIVE_LOAD = Workload(duration_s=40, step_s=0.5, drift=0.05, noise=0, hot_spots=2, hot_gain=6)
PEAK_FLOWS_PER_S = 800.0

METRICS = {
    "response_ms": ("response, ms", ",.1f"),
    "throughput": ("flows served a second", ",.0f"),
    "lost": ("flows lost", ",.0f"),
    "migrations": ("migrations", ",.0f"),
    "migration_cost": ("migration cost", ",.0f"),
    "peak_to_mean": ("peak-to-mean", ".2f"),
}

# The signature of lab.live.run_live, whose result has an attribute for each of METRICS.
RunLive = Callable[
    [Topology, Sequence[int], float, str, Sequence[Mapping[int, float]], float, str], Any
]


@dataclass(frozen=True)
class Comparison:
    method: str
    live: dict[str, dict[str, float]]  # by strategy, then metric
    simulated: dict[str, dict[str, float]]


def compare(
    run_live: RunLive,
    topology: Topology,
    sites: Sequence[int],
    *,
    strategies: Sequence[str],
    seed: int,
    fabric: str,
    progress: Callable[[int, int], None],
) -> Comparison:
    cluster = Cluster.at(topology, sites, propagation=False)
    trace = LIVE_LOAD.generate(topology, seed)
    trace = replace(trace, rates=trace.rates * PEAK_FLOWS_PER_S / trace.rates.sum(axis=1).max())
    capacity = float(round(cluster.capacity_for(trace)))
    rates = [dict(zip(topology.names, row, strict=True)) for row in trace.rates.tolist()]
    live, simulated = {}, {}
    for done, strategy in enumerate(strategies):
        progress(done, len(strategies))
        result = run_live(topology, sites, capacity, strategy, rates, LIVE_LOAD.step_s, fabric)
        live[strategy] = {metric: float(getattr(result, metric)) for metric in METRICS}
        summary = simulate(cluster, trace, capacity, BalanceSettings(strategy=strategy)).summary
        simulated[strategy] = {metric: summary[metric] for metric in METRICS}
    progress(len(strategies), len(strategies))
    method = (
        f"{topology.name} on the {fabric} fabric, with controllers at "
        f"{', '.join(topology.names[site] for site in sites)}, each capped at {capacity:,.0f} "
        f"Packet-Ins a second (enforce_capacity). Each strategy runs once for "
        f"{LIVE_LOAD.duration_s:.0f} s under the load of seed {seed}, which peaks at "
        f"{PEAK_FLOWS_PER_S:,.0f} new flows a second. Links have no delay, live or simulated."
    )
    return Comparison(method, live, simulated)


def write_comparison(comparison: Comparison, folder: Path) -> Path:
    live, simulated = comparison.live, comparison.simulated
    page = Page(folder, "EASM, live")
    page.text(comparison.method)
    page.heading("The paper's claims")
    page.table(_claims(comparison))
    page.heading("Live / simulated")
    page.table(side_by_side(comparison))
    plotted = {
        METRICS[metric][0]: (
            [run[metric] for run in live.values()],
            [run[metric] for run in simulated.values()],
        )
        for metric in ("response_ms", "throughput", "migration_cost", "peak_to_mean")
    }
    with matplotlib.rc_context(figures.STYLE):
        figure = figures.live_beside_simulated(list(live), plotted)
        page.figure("live", figure, "One run of each strategy, so there are no intervals.")
    page.data(
        "live",
        (
            {"strategy": strategy, "source": source, **runs[strategy]}
            for strategy in live
            for source, runs in (("live", live), ("simulated", simulated))
        ),
    )
    return page.save("live")


def side_by_side(comparison: Comparison) -> Rows:
    rows = [["strategy", *(title for title, _ in METRICS.values())]]
    for strategy, live in comparison.live.items():
        simulated = comparison.simulated[strategy]
        pairs = (
            f"{live[key]:{form}} / {simulated[key]:{form}}" for key, (_, form) in METRICS.items()
        )
        rows.append([strategy, *pairs])
    return rows


def _claims(comparison: Comparison) -> Rows:
    rows = [["claim", "strategy", "against", "live", "simulated"]]
    for metric, (title, claimed, baselines) in CLAIMS.items():
        for strategy in ("easm", "easm-plus"):
            for baseline in baselines:
                changes = (
                    _change(runs[strategy][metric], runs[baseline][metric])
                    for runs in (comparison.live, comparison.simulated)
                )
                rows.append([f"{title} {claimed:+.1f}%", strategy, baseline, *changes])
    return rows


def _change(value: float, reference: float) -> str:
    return f"{value / reference - 1:+.1%}" if reference else "none served"
