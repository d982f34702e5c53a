"""Plays a trace to the Balancer, and records who mastered what and what waited where.

A short trace of short rows is played as a live cluster meets it: whole packets, counted ten times
a second by the controllers' own gauges. Any other gets one decision for each row.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from easm_ryu.balance.arrays import Floats, Ints
from easm_ryu.balance.balancer import Balancer
from easm_ryu.balance.draft import Triplet
from easm_ryu.balance.planner import Plan
from easm_ryu.balance.settings import BalanceSettings
from easm_ryu.cluster.gauge import GLANCE_S, Gauge
from easm_ryu.cluster.load import SAMPLE_S
from easm_ryu.config import Tuning
from easm_ryu.study import queueing
from easm_ryu.study.cluster import Cluster
from easm_ryu.traces.trace import Trace

LONGEST_FINE_ROW_S, LONGEST_FINE_S, MOST_FINE_CELLS = 10.0, 3600.0, 5_000_000
COARSE_NOTE = (
    "each row gets one decision and no quick trigger, which needs rows of at most "
    f"{LONGEST_FINE_ROW_S:g} s and at most an hour of them"
)
MOST_POLL_SHARE = 0.001  # of a capacity, for a trace whose unit is not Packet-Ins
GLANCES_PER_SAMPLE = round(SAMPLE_S / GLANCE_S)
LOAD_AGE_GLANCES = GLANCES_PER_SAMPLE // 2  # the mean age of a peer's loads when the planner looks


@dataclass(eq=False)
class Playback:
    """Tables have a row for each step."""

    trace: Trace  # the mean rates
    arrivals: Floats  # the rates that came about
    masters: Ints
    backlogs: Floats  # [step, controller]: what waits as the step begins
    is_fine: bool
    moves: list[tuple[int, Triplet]] = field(default_factory=list)  # with the row that decided it
    migration_seconds: float = 0.0


def is_fine(trace: Trace) -> bool:
    durations_s, switches = trace.durations_s, trace.rates.shape[1]
    longest_s = min(LONGEST_FINE_S, GLANCE_S * MOST_FINE_CELLS / switches)
    return bool(np.median(durations_s) <= LONGEST_FINE_ROW_S and durations_s.sum() <= longest_s)


def play(cluster: Cluster, trace: Trace, capacity: float, settings: BalanceSettings) -> Playback:
    player = _Player(cluster, trace, capacity, settings)
    (player.play_glances if player.record.is_fine else player.play_rows)()
    return player.record


def regridded(table: Floats, old: Trace, new: Trace) -> Floats:
    """Means over the rows of `old`, as means over those of `new`."""
    if old is new:
        return table
    old_edges_s, edges_s = (np.append(0, np.cumsum(each.durations_s)) for each in (old, new))
    totals = np.vstack([0 * table[0], np.cumsum(table * old.durations_s[:, None], axis=0)])
    at_edges = np.column_stack([np.interp(edges_s, old_edges_s, total) for total in totals.T])
    means: Floats = np.maximum(np.diff(at_edges, axis=0), 0) / new.durations_s[:, None]
    return means


class _Player:
    def __init__(
        self, cluster: Cluster, trace: Trace, capacity: float, settings: BalanceSettings
    ) -> None:
        self._cluster, self._rows, self._capacity = cluster, trace, capacity
        self._balancer = Balancer(settings)
        # No live switch is quite idle, and a planner has to cope with that.
        poll_rate = min(1 / Tuning.poll_interval_s, MOST_POLL_SHARE * capacity)
        self._home = home = replace(
            cluster.home,
            capacity=np.full(len(cluster.sites), float(capacity)),
            poll_rate=cluster.home.poll_rate + poll_rate,
        )
        self._index = {dpid: index for index, dpid in enumerate(home.dpids)}
        self._master, self._backlog = home.master.copy(), np.zeros(len(cluster.sites))
        self._landing: list[tuple[float, int, int]] = []  # when, which switch, and where
        steps, arrivals, fine = trace, trace.rates, is_fine(trace)
        if fine:
            count = max(2, math.ceil(trace.durations_s.sum() / GLANCE_S - 1e-6))
            steps = Trace(GLANCE_S * np.arange(count), np.empty(0))
            steps = replace(steps, rates=regridded(trace.rates, trace, steps))
            self._counts = self._draw_counts(steps, np.random.default_rng([settings.seed, 1]))
            arrivals = steps.rates if cluster.is_lab else self._counts / GLANCE_S
        backlogs = np.zeros((len(arrivals), len(cluster.sites)))
        self.record = Playback(steps, arrivals, np.empty(arrivals.shape, np.intp), backlogs, fine)

    def play_rows(self) -> None:
        """The moves that are decided on rows up to one take effect from the next."""
        trace, smoothed = self._rows, np.zeros(len(self._master))
        times = zip(trace.times_s.tolist(), trace.durations_s.tolist(), strict=True)
        for row, (now_s, duration_s) in enumerate(times):
            self._serve(row, duration_s)
            smoothed = _smoothed(smoothed, trace.rates[row], duration_s)
            snapshot = replace(self._home, rate=smoothed, master=self._master)
            self._start(self._balancer.step(snapshot, now_s), now_s)
            self._land(row, math.inf)

    def play_glances(self) -> None:
        home, gauges = self._home, [Gauge() for _ in self._backlog]
        smoothed = np.zeros(len(self._master))
        for step in range(len(self._counts)):
            self._serve(step, GLANCE_S)
            began_s, now_s = step * GLANCE_S, (step + 1) * GLANCE_S
            phase = (step + 1) % GLANCES_PER_SAMPLE
            if phase == 0:
                counts = self._counts[step + 1 - GLANCES_PER_SAMPLE : step + 1].sum(axis=0)
                smoothed = _smoothed(smoothed, counts / SAMPLE_S, SAMPLE_S)
            if self._balancer.is_quick:
                recent, pressures = self._glance(gauges, self._counts[step])
                if pressures and not self._landing:
                    snapshot = replace(home, rate=recent, master=self._master)
                    self._start(self._balancer.relieve(snapshot, pressures, now_s), now_s, began_s)
            if phase == LOAD_AGE_GLANCES and not self._landing:
                snapshot = replace(home, rate=smoothed, master=self._master)
                self._start(self._balancer.step(snapshot, now_s), now_s, began_s)
            for switch, source in self._land(step, now_s + GLANCE_S / 2):
                gauges[self._master[switch]].rates[switch] = gauges[source].rates.get(switch, 0.0)
                gauges[source].forget(switch)

    def _draw_counts(self, steps: Trace, rng: np.random.Generator) -> Floats:
        expected = steps.rates * GLANCE_S
        if not self._cluster.is_lab:
            return rng.poisson(expected).astype(float)
        # The lab paces each host evenly, from a new phase in each row.
        rows = np.searchsorted(self._rows.times_s[1:], steps.times_s + GLANCE_S / 2)
        ends = np.cumsum(expected, axis=0) + rng.random(self._rows.rates.shape)[rows]
        counts: Floats = np.floor(ends) - np.floor(ends - expected)
        return counts

    def _glance(self, gauges: list[Gauge], counts: Floats) -> tuple[Floats, dict[str, float]]:
        home, recent, pressures = self._home, np.zeros(len(counts)), {}
        for index, gauge in enumerate(gauges):
            busy = np.flatnonzero((self._master == index) & (counts > 0))
            gauge.sample(dict(zip(busy.tolist(), counts[busy].tolist(), strict=True)), GLANCE_S)
            recent[list(gauge.rates)] = list(gauge.rates.values())
            utilisation = (home.sync_rate[index] + sum(gauge.rates.values())) / self._capacity
            if pressure := gauge.pressure(utilisation, self._backlog[index] / self._capacity):
                pressures[home.controllers[index]] = pressure
        return recent, pressures

    def _serve(self, step: int, duration_s: float) -> None:
        record = self.record
        record.masters[step], record.backlogs[step] = self._master, self._backlog
        loads = np.bincount(self._master, record.arrivals[step], len(self._backlog)).astype(float)
        self._backlog = queueing.backlog_after(self._backlog, loads, self._capacity, duration_s)

    def _start(self, plan: Plan, now_s: float, seen_s: float | None = None) -> None:
        """`seen_s` is a time within the last row that the plan has seen, if not `now_s`."""
        row = int(np.searchsorted(self._rows.times_s[1:], (seen_s or now_s) + 1e-9))
        for move in plan.moves:
            switch, target = self._index[move.dpid], self._home.controllers.index(move.target)
            takes_s = self._cluster.migration_s(switch, self._master[switch], target)
            self._landing.append((now_s + takes_s, switch, target))
            self.record.moves.append((row, move))
            self.record.migration_seconds += takes_s

    def _land(self, step: int, by_s: float) -> list[tuple[int, int]]:
        """Returns the switches that have changed master, each with its old one."""
        landed = [(switch, target) for at_s, switch, target in self._landing if at_s <= by_s]
        if not landed:
            return []
        self._landing = [entry for entry in self._landing if entry[0] > by_s]
        before, self._master = self._master, self._master.copy()
        for switch, target in landed:
            self._master[switch] = target
        rates = self.record.trace.rates[step]
        self._backlog = queueing.handed_over(
            self._backlog, rates, before, self._master, self._capacity
        )
        return [(switch, int(before[switch])) for switch, _ in landed]


def _smoothed(earlier: Floats, rates: Floats, elapsed_s: float) -> Floats:
    return rates + math.exp(-elapsed_s / Tuning.smoothing_s) * (earlier - rates)
