"""easm-plus's plans against the optimum of an exact integer program."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import highspy
import numpy as np
from numpy.random import Generator

from easm_ryu.balance.arrays import Floats
from easm_ryu.balance.planner import make_plan
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.balance.snapshot import Snapshot
from easm_ryu.topology.placement import place_controllers
from easm_ryu.topology.sources import load_topology

TOLERANCE = 1.10
SOLVER_LIMIT_S = 1.0

# (topology, controllers, instances for each distribution)
NETWORKS = (
    ("os3e", 4, 12),
    ("zoo:Bics", 3, 4),
    ("zoo:Geant2012", 4, 4),
    ("zoo:Bellcanada", 5, 4),
    ("zoo:Dfn", 5, 4),
    ("zoo:Forthnet", 6, 2),
    ("zoo:VtlWavenet2011", 7, 2),
)
DISTRIBUTIONS: dict[str, Callable[[Generator, int], Floats]] = {
    "lognormal": lambda rng, size: 200 * rng.lognormal(0, 0.5, size),
    "pareto": lambda rng, size: 100 * (1 + rng.pareto(1.5, size)),
    "uniform": lambda rng, size: rng.uniform(0, 400, size),
    "exponential": lambda rng, size: rng.exponential(200, size),
    "bimodal": lambda rng, size: rng.choice([10, 500], size) * rng.uniform(0.8, 1.2, size),
}


def hot_spot(home: Snapshot, rate: Floats, rng: Generator, hot_domains: int = 1) -> Snapshot:
    """`rate` with some domains tripled, on controllers that are 70% utilised on average."""
    count = len(home.controllers)
    rate = np.where(np.isin(home.master, rng.choice(count, hot_domains, False)), 3 * rate, rate)
    return replace(home, rate=rate, capacity=np.full(count, rate.sum() / count / 0.7))


def roughen(snapshot: Snapshot, rng: Generator) -> Snapshot:
    """Unequal capacities, three connections a switch, and a fifth of them away from home."""
    size = len(snapshot.rate)
    nearest = np.argsort(snapshot.hops, axis=1, kind="stable")[:, :3]
    connected = np.zeros_like(snapshot.connected)
    np.put_along_axis(connected, nearest, True, axis=1)
    return replace(
        snapshot,
        capacity=snapshot.capacity * rng.uniform(0.7, 1.4, len(snapshot.capacity)),
        connected=connected,
        master=np.where(rng.random(size) < 0.2, nearest[:, 1], snapshot.master),
    )


def reference_model(snapshot: Snapshot, *, integer: bool) -> highspy.Highs:
    """The textbook program, solved. It shares no code with the planner that it judges."""
    size, count = snapshot.hops.shape
    here = snapshot.hops[np.arange(size), snapshot.master]
    cost = 30 + snapshot.rate[:, None] * np.abs(snapshot.hops - here[:, None])
    cost[np.arange(size), snapshot.master] = 0
    limit = TOLERANCE * snapshot.rate.sum() * snapshot.capacity / snapshot.capacity.sum()
    switch, controller = np.nonzero(snapshot.connected)
    ones, columns = np.ones(len(switch)), np.arange(len(switch))

    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", 1)
    lower, upper = np.r_[np.ones(size), np.zeros(count)], np.r_[np.ones(size), limit]
    model.addRows(size + count, lower, upper, 0, [], [], [])
    rows = np.column_stack([switch, size + controller]).ravel()
    values = np.column_stack([ones, snapshot.rate[switch]]).ravel()
    model.addCols(
        len(ones), cost[switch, controller], 0 * ones, ones, len(rows), 2 * columns, rows, values
    )
    if integer:
        model.changeColsIntegrality(len(ones), columns, ones.astype(np.uint8))
        model.setOptionValue("time_limit", SOLVER_LIMIT_S)
    model.run()
    return model


def timed_plan(snapshot: Snapshot, settings: BalanceSettings) -> tuple[float, float, float]:
    """The plan's cost, its peak-to-mean, and the seconds that planning took."""
    started_s = time.perf_counter()
    plan = make_plan(snapshot, settings, time.perf_counter)
    seconds = time.perf_counter() - started_s
    master = dict(zip(snapshot.dpids, snapshot.master.tolist(), strict=True))
    master.update((move.dpid, snapshot.controllers.index(move.target)) for move in plan.moves)
    loads = np.bincount(list(master.values()), snapshot.rate, len(snapshot.capacity))
    peak = (loads / snapshot.capacity).max() / (loads.sum() / snapshot.capacity.sum())
    return sum(move.cost for move in plan.moves), float(peak), seconds


@dataclass
class Tally:
    instances: int = 0
    feasible: int = 0
    unproved: int = 0
    reached: int = 0
    cost: float = 0.0
    optimum: float = 0.0
    easm_cost: float = 0.0
    easm_optimum: float = 0.0
    seconds: list[float] = field(default_factory=list)

    def row(self, name: str) -> str:
        return (
            f"{name:<20}{self.instances:>10}{self.reached:>6}/{self.feasible:<4}"
            f"{self.cost / self.optimum:>11.3f}{self.easm_cost / self.easm_optimum:>7.2f}"
            f"{1e3 * np.median(self.seconds):>11.1f}{1e3 * max(self.seconds):>8.1f}"
        )


def instances(source: str, controllers: int, each: int) -> Iterator[Snapshot]:
    topology = load_topology(source)
    size = len(topology.switches)
    home = Snapshot.at_home(topology, place_controllers(topology, controllers), 1, np.zeros(size))
    for kind, draw in enumerate(DISTRIBUTIONS.values()):
        for seed in range(each):
            rng = np.random.default_rng([size, kind, seed])
            snapshot = hot_spot(home, draw(rng, size), rng)
            yield roughen(snapshot, rng) if seed % 2 else snapshot


def measure(snapshot: Snapshot, tallies: list[Tally]) -> None:
    model = reference_model(snapshot, integer=True)
    feasible = model.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    # Where the solver runs out of time, its lower bound stands in, which counts against us.
    optimum = model.getInfo().mip_dual_bound
    cost, peak, seconds = timed_plan(snapshot, BalanceSettings())
    easm_cost, easm_peak, _ = timed_plan(snapshot, BalanceSettings(strategy="easm"))
    for tally in tallies:
        tally.instances += 1
        tally.feasible += feasible
        tally.unproved += model.getModelStatus() == highspy.HighsModelStatus.kTimeLimit
        tally.seconds.append(seconds)
        if feasible and peak <= TOLERANCE + 1e-9:
            tally.reached += 1
            tally.cost += cost
            tally.optimum += optimum
        if feasible and easm_peak <= TOLERANCE + 1e-9:
            tally.easm_cost += easm_cost
            tally.easm_optimum += optimum


def main() -> None:
    make_plan(next(instances(*NETWORKS[0])), BalanceSettings())  # imports are not planning time
    print(f"{'':<20}{'instances':>10}{'reached':>11}{'cost/opt':>11}{'easm':>7}  median ms  max ms")
    total, tallies = Tally(), {source: Tally() for source, _, _ in NETWORKS}
    for source, controllers, each in NETWORKS:
        for snapshot in instances(source, controllers, each):
            measure(snapshot, [tallies[source], total])
        print(tallies[source].row(source), flush=True)
    print(total.row("all"))
    print(f"the solver's bound stood in for the optimum in {total.unproved} instances\n")
    print(f"tolerance reached  {total.reached} of {total.feasible} (target: all)")
    print(f"cost / optimum     {total.cost / total.optimum:.3f} (target: at most 1.05)")
    print(f"slowest on OS3E    {1e3 * max(tallies['os3e'].seconds):.1f} ms (target: at most 50)")


if __name__ == "__main__":
    main()
