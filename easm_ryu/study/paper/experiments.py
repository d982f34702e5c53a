"""The paper's experiments, as scenarios that are each run for every seed and strategy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from easm_ryu.study.cluster import Cluster
from easm_ryu.study.comparison import run_all
from easm_ryu.study.result import Result
from easm_ryu.study.scenario import Scenario
from easm_ryu.study.variants import variants
from easm_ryu.study.workload import MEAN_RATE, Workload
from easm_ryu.topology.model import Topology
from easm_ryu.topology.placement import place_controllers
from easm_ryu.traces.trace import Trace

PAPER_CAPACITY = 5000.0
PAPER_SETTINGS = {"min_switches": 5, "max_switches": 20}
SWITCHES_PER_CONTROLLER = 10
ZOO = ("Abilene", "AttMpls", "Geant2012", "Surfnet", "Uninett2010", "VtlWavenet2011", "TataNld")


@dataclass(frozen=True)
class Study:
    main: list[Result]  # Figures 5-9
    ties: Result  # Figure 10
    growth: list[Result]  # Figure 11
    measured: Result | None = None  # the user's trace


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
    paper = partial(Scenario, trace=workload, settings=PAPER_SETTINGS)
    limited = partial(paper, topology, controllers, capacity=PAPER_CAPACITY)
    paper_model = {**PAPER_SETTINGS, "load_model": "paper"}
    main = [
        limited(name="paper's capacity and load model", settings=paper_model),
        limited(name="paper's capacity"),
        paper(topology, controllers, name="70% utilised"),
    ]
    # One emigration controller and four to choose from.
    five = Cluster.at(topology, place_controllers(topology, min(5, len(topology.switches))))
    tied = partial(tied_trace, five, workload)
    ties = paper(topology, len(five.sites), trace=tied, name="equal efficiencies")
    growth = [
        paper(network, max(2, round(len(network.switches) / SWITCHES_PER_CONTROLLER)))
        for network in sorted(zoo, key=lambda network: len(network.switches))
    ]
    scenarios = [*main, ties, *growth]
    if trace:
        scenarios.append(Scenario(topology, controllers, trace=trace, name="real traffic"))
    results = run_all(scenarios, variants(strategies, {}), seeds, jobs, progress)
    measured = results.pop() if trace else None
    return Study(results[: len(main)], results[len(main)], results[len(main) + 1 :], measured)


def tied_trace(cluster: Cluster, workload: Workload, seed: int) -> Trace:
    """Equal rates, but for four switches of one domain at twice that; twelve domains in turn."""
    rng = np.random.default_rng(seed)
    times_s = np.arange(0, workload.duration_s, workload.step_s, dtype=float)
    rates = np.full((len(times_s), len(cluster.topology.switches)), MEAN_RATE)
    for rows in np.array_split(np.arange(len(times_s)), 12):
        domain = np.flatnonzero(cluster.home.master == rng.integers(len(cluster.sites)))
        rates[np.ix_(rows, rng.permutation(domain)[:4])] *= 2
    return Trace(times_s, rates)
