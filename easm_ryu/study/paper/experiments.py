"""The paper's experiments, as scenarios that are each run for every seed and strategy."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from easm_ryu.balance.arrays import Floats
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.study.cluster import Cluster
from easm_ryu.study.simulator import Run, simulate
from easm_ryu.study.workload import MEAN_RATE, Workload
from easm_ryu.topology.model import Topology
from easm_ryu.topology.placement import place_controllers
from easm_ryu.traces.trace import Trace

PAPER_CAPACITY = 5000.0
PAPER_SETTINGS = BalanceSettings(min_switches=5, max_switches=20)
SWITCHES_PER_CONTROLLER = 10
ZOO = ("Abilene", "AttMpls", "Geant2012", "Surfnet", "Uninett2010", "VtlWavenet2011", "TataNld")


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    cluster: Cluster
    trace_for: Callable[[int], Trace]  # from the seed
    settings: BalanceSettings = PAPER_SETTINGS
    capacity: float | None = None  # None: whatever gives a mean utilisation of 70%

    def run(self, strategies: Sequence[str], seed: int) -> list[Run]:
        trace = self.trace_for(seed)
        capacity = self.capacity or self.cluster.capacity_for(trace)
        return [
            simulate(
                self.cluster, trace, capacity, replace(self.settings, strategy=name, seed=seed)
            )
            for name in strategies
        ]


@dataclass(frozen=True, eq=False)
class Outcome:
    scenario: Scenario
    seeds: Sequence[int]
    runs: dict[str, list[Run]]  # by strategy, then seed

    def samples(self, strategy: str, metric: str) -> Floats:
        return np.array([run.summary[metric] for run in self.runs[strategy]], float)


@dataclass(frozen=True)
class Study:
    main: list[Outcome]  # Figures 5-9
    ties: Outcome  # Figure 10
    growth: list[Outcome]  # Figure 11
    measured: Outcome | None = None  # the user's trace


def run_study(
    topology: Topology,
    controllers: int,
    zoo: Sequence[Topology],
    workload: Workload,
    *,
    strategies: Sequence[str],
    seeds: Sequence[int],
    jobs: int,
    progress: Callable[[int, int], None],
    trace: Trace | None = None,
) -> Study:
    cluster, load = _placed(topology, controllers), partial(workload.generate, topology)
    paper_model = replace(PAPER_SETTINGS, load_model="paper")
    main = [
        Scenario("paper's capacity and load model", cluster, load, paper_model, PAPER_CAPACITY),
        Scenario("paper's capacity", cluster, load, capacity=PAPER_CAPACITY),
        Scenario("70% utilised", cluster, load),
    ]
    # One emigration controller and four to choose from.
    five = _placed(topology, min(5, len(topology.switches)))
    ties = Scenario("equal efficiencies", five, partial(tied_trace, five, workload))
    growth = [
        Scenario(
            network.name,
            _placed(network, max(2, round(len(network.switches) / SWITCHES_PER_CONTROLLER))),
            partial(workload.generate, network),
        )
        for network in sorted(zoo, key=lambda network: len(network.switches))
    ]
    scenarios = [*main, ties, *growth]
    if trace:
        scenarios.append(
            Scenario("real traffic", cluster, partial(_same, trace), BalanceSettings())
        )
    outcomes = run_scenarios(scenarios, strategies, seeds, jobs, progress)
    measured = outcomes.pop() if trace else None
    return Study(outcomes[: len(main)], outcomes[len(main)], outcomes[len(main) + 1 :], measured)


def _same(trace: Trace, seed: int) -> Trace:
    return trace


def tied_trace(cluster: Cluster, workload: Workload, seed: int) -> Trace:
    """Equal rates, but for four switches of one domain at twice that; twelve domains in turn."""
    rng = np.random.default_rng(seed)
    times_s = np.arange(0, workload.duration_s, workload.step_s, dtype=float)
    rates = np.full((len(times_s), len(cluster.topology.switches)), MEAN_RATE)
    for rows in np.array_split(np.arange(len(times_s)), 12):
        domain = np.flatnonzero(cluster.home.master == rng.integers(len(cluster.sites)))
        rates[np.ix_(rows, rng.permutation(domain)[:4])] *= 2
    return Trace(times_s, rates)


def run_scenarios(
    scenarios: Sequence[Scenario],
    strategies: Sequence[str],
    seeds: Sequence[int],
    jobs: int = 1,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Outcome]:
    outcomes = [Outcome(each, seeds, {name: [] for name in strategies}) for each in scenarios]
    # Seed by seed, so that small and large networks mix and the progress bar moves evenly.
    tasks = [(outcome, seed) for seed in seeds for outcome in outcomes]
    calls = [partial(outcome.scenario.run, strategies, seed) for outcome, seed in tasks]
    progress(0, len(tasks))
    for index, runs in enumerate(_results(calls, jobs)):
        for name, run in zip(strategies, runs, strict=True):
            tasks[index][0].runs[name].append(run)
        progress(index + 1, len(tasks))
    return outcomes


def _results(calls: Sequence[Callable[[], list[Run]]], jobs: int) -> Iterator[list[Run]]:
    if jobs == 1:
        yield from (call() for call in calls)
        return
    # Ctrl-C reaches the workers too; only this process should answer it.
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield from (future.result() for future in [pool.submit(call) for call in calls])
    finally:
        pool.shutdown(cancel_futures=True)


def _placed(topology: Topology, controllers: int) -> Cluster:
    return Cluster.at(topology, place_controllers(topology, controllers))
