"""What a comparison found, as frames, files and figures."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from easm_ryu.balance.arrays import Floats
from easm_ryu.balance.draft import Dropped, Triplet
from easm_ryu.errors import InputError, suggest
from easm_ryu.study import intervals
from easm_ryu.study.extras import require
from easm_ryu.study.records import SERIES, Record, write_csv
from easm_ryu.study.scenario import Scenario
from easm_ryu.study.simulator import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOVE = ("strategy", "seed", "time_s", "switch", "from", "to")
MOVES, DROPPED = (*_MOVE, "kind", "cost", "reason"), (*_MOVE, "reason")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    scenario: Scenario
    seeds: Sequence[int]
    runs: Mapping[str, Sequence[Run]]  # by strategy, then seed

    def summary(self, baseline: str | None = None) -> "DataFrame":
        """A row for each strategy: means over the seeds, with 95% intervals as _low and _high.

        With a baseline, _change is the percentage above it on the same seeds.
        """
        return _frame(self.summary_records(baseline)).set_index("strategy")

    @cached_property
    def series(self) -> "DataFrame":
        """A row for each strategy, seed, sample and controller."""
        require("pandas")
        import pandas

        return pandas.concat(map(pandas.DataFrame, self._series_columns()), ignore_index=True)

    @cached_property
    def moves(self) -> "DataFrame":
        return _frame(self._move_records(), MOVES)

    @cached_property
    def dropped(self) -> "DataFrame":
        """The moves that were asked for and not made, with the reason."""
        return _frame(self._dropped_records(), DROPPED)

    @property
    def notes(self) -> list[str]:
        counts = Counter((each["strategy"], each["reason"]) for each in self._dropped_records())
        return [f"{name}: moves dropped because {why}: {n:,}" for (name, why), n in counts.items()]

    def to_csv(self, folder: str | os.PathLike[str], baseline: str | None = None) -> None:
        """Writes summary.csv, series.csv, moves.csv and dropped.csv."""
        (path := Path(folder)).mkdir(parents=True, exist_ok=True)
        write_csv(path / "summary.csv", self.summary_records(baseline))
        write_csv(path / "series.csv", self._series_records(), SERIES)
        write_csv(path / "moves.csv", self._move_records(), MOVES)
        write_csv(path / "dropped.csv", self._dropped_records(), DROPPED)

    def plot(
        self,
        kind: str = "response",
        strategies: Iterable[str] | Mapping[str, str] | None = None,
        file: str | os.PathLike[str] | None = None,
    ) -> "Figure":
        """One column wide. `strategies` may map each one to the label that it gets."""
        require("matplotlib")
        from easm_ryu.study import figures

        figure = figures.draw(kind, self.showing(strategies))
        if file is not None:
            figures.save(figure, Path(file))
        return figure

    def showing(self, strategies: Iterable[str] | Mapping[str, str] | None) -> "Result":
        if strategies is None:
            return self
        names = [strategies] if isinstance(strategies, str) else list(strategies)
        labels = strategies if isinstance(strategies, Mapping) else {}
        runs = {labels.get(name, name): self._runs_of(name) for name in names}
        if len(runs) != len(names) or not runs:
            raise InputError("show at least one strategy, and each under a label of its own")
        return Result(self.scenario, self.seeds, runs)

    def samples(self, strategy: str, metric: str) -> Floats:
        """A value for each seed."""
        return np.array([run.summary[metric] for run in self._runs_of(strategy)], float)

    def summary_records(self, baseline: str | None = None) -> Iterator[dict[str, Any]]:
        for strategy, runs in self.runs.items():
            record: dict[str, Any] = {"strategy": strategy, "seeds": len(runs)}
            for metric in runs[0].summary:
                samples = self.samples(strategy, metric)
                record |= self._columns(metric, intervals.mean(samples))
                if baseline is not None:
                    change = intervals.percent_change(samples, self.samples(baseline, metric))
                    record |= self._columns(f"{metric}_change", change)
            yield record

    def __repr__(self) -> str:
        return (
            f"<Result of {', '.join(self.runs)} on {self.scenario.name}, {len(self.seeds)} seeds>"
        )

    def _runs_of(self, strategy: str) -> Sequence[Run]:
        if strategy not in self.runs:
            raise InputError(
                f"{strategy!r} is not among {', '.join(self.runs)}{suggest(strategy, self.runs)}"
            )
        return self.runs[strategy]

    def _columns(self, name: str, estimate: intervals.Estimate) -> dict[str, float]:
        value, low, high = estimate if len(self.seeds) > 1 else (estimate.value, math.nan, math.nan)
        return {name: value, f"{name}_low": low, f"{name}_high": high}

    def _each_run(self) -> Iterator[tuple[str, int, Run]]:
        for strategy, runs in self.runs.items():
            yield from ((strategy, seed, run) for seed, run in zip(self.seeds, runs, strict=True))

    def _series_columns(self) -> Iterator[dict[str, Any]]:
        controllers = np.array(self.scenario.cluster.home.controllers, object)
        for strategy, seed, run in self._each_run():
            rows, domains = len(run.times_s), run.domains
            columns = (
                np.full(domains.load.size, strategy, object),
                np.full(domains.load.size, seed),
                np.repeat(run.times_s, len(controllers)),
                np.tile(controllers, rows),
                domains.load.ravel(),
                np.tile(run.capacity, rows),
                domains.response_ms.ravel(),
                domains.switches.ravel(),
                domains.up.ravel(),
            )
            yield dict(zip(SERIES, columns, strict=True))

    def _series_records(self) -> Iterator[Record]:
        for columns in self._series_columns():
            for row in zip(*(column.tolist() for column in columns.values()), strict=True):
                yield dict(zip(SERIES, row, strict=True))

    def _move_records(self) -> Iterator[Record]:
        for strategy, seed, run in self._each_run():
            moves = [(*each, "failover") for each in run.failovers]
            moves += [(*each, "balance") for each in run.moves]
            for row, move, kind in sorted(moves, key=lambda each: each[0]):
                yield self._record(strategy, seed, run, row, move) | {
                    "kind": kind,
                    "cost": move.cost,
                }

    def _dropped_records(self) -> Iterator[Record]:
        for strategy, seed, run in self._each_run():
            yield from (self._record(strategy, seed, run, *each) for each in run.dropped)

    def _record(
        self, strategy: str, seed: int, run: Run, row: int, move: Triplet | Dropped
    ) -> dict[str, object]:
        switch = self.scenario.cluster.topology.names[move.dpid]
        values = (strategy, seed, float(run.times_s[row]), switch, move.source, move.target)
        return {**dict(zip(_MOVE, values, strict=True)), "reason": move.reason}


def _frame(records: Iterable[Record], columns: Sequence[str] | None = None) -> "DataFrame":
    require("pandas")
    import pandas

    return pandas.DataFrame(list(records), columns=columns)
