"""The report's tables, as rows of plain text, and the data behind its figures."""

from collections.abc import Iterator, Sequence

import numpy as np

from easm_ryu.balance import equations
from easm_ryu.balance.draft import Draft
from easm_ryu.balance.planner import run_strategy
from easm_ryu.balance.registry import new_strategy
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.snapshot import Snapshot
from easm_ryu.study import intervals
from easm_ryu.study.paper.experiments import Outcome
from easm_ryu.topology.sources import load_topology

Rows = list[list[str]]  # the first is the header

# metric: (its title, the paper's claim in percent, the strategies that the paper compares with)
CLAIMS = {
    "response_ms": ("response time", -21.9, ("nsm", "csm", "musm")),
    "throughput": ("throughput", 30.4, ("csm", "musm")),
}
METRICS = {
    "response_ms": ("response, ms", ",.1f"),
    "throughput": ("throughput, /s", ",.0f"),
    "migrations": ("migrations", ",.1f"),
    "migration_cost": ("migration cost", ",.0f"),
    "migration_seconds": ("migration time, s", ",.2f"),
    "lbr": ("LBR", ".3f"),
    "peak_to_mean": ("peak-to-mean", ".3f"),
}


def paper_example() -> Snapshot:
    """Section 2 of the paper: Table I's rates on Figure 1's domains."""
    rates = np.array([30, 30, 30, 30, 30, 40, 50, 30, 40], float)
    return Snapshot.at_home(load_topology("paper-example"), [1, 4, 8], 5000, rates)


def table_two() -> Rows:
    rows = [["scene", "move", "c1", "c2", "c3", "LBR", "paper's LBR", "rate x hops", "Eq. 12"]]
    scenes = {
        "initial": ("nsm", "0.641"),
        "existing migration (musm)": ("musm", "0.852"),
        "easm": ("easm", "0.915"),
        "easm-plus": ("easm-plus", ""),
    }
    for scene, (strategy, printed_lbr) in scenes.items():
        draft = Draft(paper_example(), BalanceSettings())
        run_strategy(new_strategy(strategy), draft)
        snapshot, moved = draft.snapshot, draft.moved
        rows.append(
            [
                scene,
                ", ".join(f"s{move.dpid} to {move.target}" for move in draft.moves),
                *(f"{load:.0f}" for load in draft.loads),
                f"{equations.load_balancing_rate(draft.loads):.3f}",
                printed_lbr,
                f"{snapshot.rate[moved] @ snapshot.hops[moved, draft.master[moved]]:.0f}",
                f"{draft.cost:.0f}",
            ]
        )
    return rows


def claims(outcomes: Sequence[Outcome], metric: str) -> Rows:
    """A claim holds if the measured change is as large against every strategy that it names."""
    _, claimed, baselines = CLAIMS[metric]
    rows = [["scenario", "strategy", *(f"against {name}" for name in baselines), "reproduces"]]
    for outcome in outcomes:
        for strategy in ("easm", "easm-plus"):
            ours = outcome.samples(strategy, metric)
            changes = [
                intervals.percent_change(ours, outcome.samples(name, metric)) for name in baselines
            ]
            if all(change.value / claimed >= 1 for change in changes):
                verdict = "yes"
            elif all(max(change.low / claimed, change.high / claimed) >= 1 for change in changes):
                verdict = "within the interval"
            else:
                verdict = "no"
            cells = (change.as_percent() for change in changes)
            rows.append([outcome.scenario.name, strategy, *cells, verdict])
    return rows


def summary(outcome: Outcome) -> Rows:
    rows = [["strategy", *(title for title, _ in METRICS.values())]]
    for strategy in outcome.runs:
        rows.append([strategy])
        for metric, (_, form) in METRICS.items():
            value, low, high = intervals.mean(outcome.samples(strategy, metric))
            rows[-1].append(f"{value:{form}} ({low:{form}} to {high:{form}})")
    return rows


def domains(outcome: Outcome) -> Rows:
    cluster = outcome.scenario.cluster
    home = cluster.home
    rows = [["controller", "site", "switches at the start"]]
    for index, site in enumerate(cluster.sites):
        members = [home.names[switch] for switch in np.flatnonzero(home.master == index)]
        rows.append([home.controllers[index], cluster.topology.names[site], ", ".join(members)])
    return rows


def run_records(outcomes: Sequence[Outcome]) -> Iterator[dict[str, object]]:
    for outcome in outcomes:
        cluster = outcome.scenario.cluster
        for strategy, runs in outcome.runs.items():
            for seed, run in zip(outcome.seeds, runs, strict=True):
                yield {
                    "scenario": outcome.scenario.name,
                    "switches": len(cluster.topology.switches),
                    "controllers": len(cluster.sites),
                    "strategy": strategy,
                    "seed": seed,
                    **run.summary,
                }


def series_records(outcomes: Sequence[Outcome]) -> Iterator[dict[str, object]]:
    """Each row of the trace, as the mean over the seeds."""
    for outcome in outcomes:
        times_s = outcome.scenario.trace_for(outcome.seeds[0]).times_s
        for strategy, runs in outcome.runs.items():
            means = {
                field: np.mean([getattr(run, field) for run in runs], axis=0)
                for field in ("offered", "throughput", "response_ms", "lbr", "peak_to_mean")
            }
            for step, time_s in enumerate(times_s):
                values = {field: float(series[step]) for field, series in means.items()}
                yield {
                    "scenario": outcome.scenario.name,
                    "strategy": strategy,
                    "time_s": float(time_s),
                    **values,
                }


def move_records(outcomes: Sequence[Outcome]) -> Iterator[dict[str, object]]:
    for outcome in outcomes:
        for strategy, runs in outcome.runs.items():
            for seed, run in zip(outcome.seeds, runs, strict=True):
                for record in run.move_records(outcome.scenario.cluster.topology):
                    yield {
                        "scenario": outcome.scenario.name,
                        "strategy": strategy,
                        "seed": seed,
                        **record,
                    }


def trace_records(outcome: Outcome) -> Iterator[dict[str, object]]:
    """The first seed's load, as `easm simulate --trace` reads it."""
    trace, names = outcome.scenario.trace_for(outcome.seeds[0]), outcome.scenario.cluster.home.names
    for time_s, rates in zip(trace.times_s.tolist(), trace.rates.tolist(), strict=True):
        yield {"time (s)": time_s, **dict(zip(names, rates, strict=True))}
