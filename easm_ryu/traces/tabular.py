"""A trace as CSV: wide, with a column for each switch, or long, with a row for each rate."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from easm_ryu.errors import InputError
from easm_ryu.topology.dpids import some
from easm_ryu.topology.model import fold
from easm_ryu.topology.table import Table, parse_table
from easm_ryu.topology.titles import is_time_title, link_columns, words
from easm_ryu.traces.cells import Numbers, is_missing
from easm_ryu.traces.columns import Columns, is_switch
from easm_ryu.traces.header import find_columns
from easm_ryu.traces.prometheus import METRIC, is_other_metric, parse_labels, switch_in
from easm_ryu.traces.samples import SUMMED, Samples
from easm_ryu.traces.timecolumn import TimeColumn

_SWITCH_TITLES = ("switch", "name", "node", "series", "metric", "variable", "dpid", "datapath")
_RATE_WORDS = {"rate", "rates", "value", "load", "pps", "demand"}
_OTHER_WORDS = {
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "event",
    "total",
    "sum",
}
_SOURCE_TITLES = {"instance", "controller", "master", "__name__"}
# Grafana and pandas number the columns that would have one title.
_NUMBERED = re.compile(r"(.+)[ .]\d{1,3}")
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|all|mean|average|avg|median|min(imum)?|max(imum)?|peak|count"
    r"|std|stdev)\W*",
    re.IGNORECASE,
)
_AFTER_METRIC = re.compile(rf"(?:{METRIC}|Value|rate)[ _:.-]+(.+)")


def read_table(text: str, samples: Samples) -> None:
    table = parse_table(text, samples.origin)
    samples.notes += table.notes
    columns = find_columns(_without_totals(table, samples), samples.topology, samples.origin)
    if not columns.rows:
        raise samples.no_rates()
    reader = _Reader(columns, samples, semicolons=table.delimiter == ";")
    switch = reader.switch_column()
    if switch is None:
        reader.read_wide(is_grafanas=text.lstrip().partition("\n")[0].startswith('"Time",'))
    else:
        reader.read_long(switch)


def _without_totals(table: Table, samples: Samples) -> Table:
    """Spreadsheets and pandas' margins put sums and means below the rows."""
    rows = list(table.rows)
    while len(rows) > 2 and _SUMMARY.fullmatch(title := next(filter(None, rows[-1][1]), "")):
        if is_switch(title, samples.topology):
            break
        samples.notes.append(f"line {rows.pop()[0]}, {title!r}, is left out")
    return replace(table, rows=rows)


class _Reader:
    def __init__(self, columns: Columns, samples: Samples, *, semicolons: bool) -> None:
        self.columns, self.titles, self.samples = columns, columns.titles, samples
        self.time_columns = columns.time_columns()
        if not self.time_columns:
            raise self.fail(columns.line, None, "no column holds times; put times first")
        self.others = [c for c in range(len(self.titles)) if c not in self.time_columns]
        self.semicolons = semicolons
        for line, cells in columns.rows:
            if len(cells) > len(self.titles):
                raise self.fail(
                    line, None, "this row has more cells than the header; check its delimiters"
                )

    def fail(self, line: int, column: int | None, problem: object) -> InputError:
        place = "" if column is None else f", column {self.titles[column] or column + 1!r}"
        return InputError(f"{self.samples.origin}, line {line}{place}: {problem}")

    def switch_column(self) -> int | None:
        """The column that names each row's switch, if the table is long."""
        topology = self.columns.topology
        titled = [c for c in self.others if is_switch(self.titles[c], topology)]
        if any(map(self.columns.holds_rates, titled)):
            return None
        if ends := link_columns(self.titles):
            return ends[0] if ends[0] in self.others and not titled else None
        named = [c for c in self.others if self.columns.holds_switches(c)]
        by_title = [
            c for title in _SWITCH_TITLES for c in self.others if title in words(self.titles[c])
        ]
        choices = [*(c for c in by_title if c in named), *named, *by_title]
        return choices[0] if choices and len(self.others) > 1 else None

    def read_wide(self, *, is_grafanas: bool) -> None:
        switches = self._switches()
        numbers, times = self._numbers_and_times(list(switches))
        self.samples.is_scraped = is_grafanas or times.are_epoch_milliseconds
        for column in switches:
            self.samples.is_scraped |= parse_labels(self.titles[column]) is not None
        self.samples.is_scraped |= len(set(switches.values())) < len(switches)
        times.require_order()
        for time_s, (line, cells) in zip(times.seconds, self.columns.rows, strict=True):
            self.samples.add_time(time_s)
            for column, switch in switches.items():
                cell = cells[column] if column < len(cells) else ""
                if not (self.samples.is_scraped and is_missing(cell)):
                    self.samples.add(time_s, switch, self._rate(cell, numbers, line, column))

    def read_long(self, switch_column: int) -> None:
        ends = link_columns(self.titles)
        rate_column = self._rate_column({switch_column, *(ends or ())})
        numbers, times = self._numbers_and_times([rate_column])
        times.require_one_day()
        taken = {switch_column, rate_column, *(ends or ())}
        times.require_whole(self.columns, [c for c in self.others if c not in taken])
        sources = [c for c in self.others if fold(self.titles[c]) in _SOURCE_TITLES]
        self.samples.is_scraped = times.are_epoch_milliseconds or any(
            fold(self.titles[c]) in ("instance", "__name__", "series", "metric")
            for c in self.others
        )
        switches: dict[str, int | None] = {}
        lines: dict[tuple[object, ...], int] = {}
        totals: dict[tuple[float, int], float] = {}
        for time_s, (line, cells) in zip(times.seconds, self.columns.rows, strict=True):
            cells = cells + [""] * (len(self.titles) - len(cells))
            if any(is_other_metric(cells[column]) for column in sources):
                continue
            name = cells[switch_column]
            if name not in switches:
                switches[name] = self._switch(name, line, switch_column)
            switch = switches[name]
            if switch is None or (self.samples.is_scraped and is_missing(cells[rate_column])):
                continue
            rate = self._rate(cells[rate_column], numbers, line, rate_column)
            key = (time_s, name if "{" in name else switch, *(cells[c] for c in ends or sources))
            if (first := lines.setdefault(key, line)) != line and not self.samples.is_scraped:
                problem = f"{name!r} has a rate for this time on line {first} too"
                raise self.fail(line, None, f"{problem}; keep one, or sum them")
            if ends:
                totals[time_s, switch] = totals.get((time_s, switch), 0) + rate
            else:
                self.samples.add(time_s, switch, rate)
        if not lines:
            raise self.fail(self.columns.line, None, f"no row holds a rate; export {METRIC}")
        for (time_s, switch), total in totals.items():
            self.samples.add(time_s, switch, total)
        if ends:
            self.samples.notes.append(SUMMED)

    def _switches(self) -> dict[int, int]:
        """Each column of rates, with its switch's position."""
        line, switches, ignored = self.columns.line, {}, []
        stems = Counter(_stem(self.titles[column]) for column in self.others)
        for column in self.others:
            title = self.titles[column]
            if not is_switch(title, self.columns.topology):
                if stems[_stem(title)] > 1 and is_switch(_stem(title), self.columns.topology):
                    title = _stem(title)
                elif (after := _AFTER_METRIC.fullmatch(title)) and is_switch(
                    after[1], self.columns.topology
                ):
                    title = after[1]
                elif self.columns.is_index(column) or not (title or self.columns.examples(column)):
                    continue
                elif self._holds_no_load(column):
                    ignored.append(repr(title))
                    continue
            if (switch := self._switch(title, line, column)) is None:
                ignored.append(repr(title))
            else:
                switches[column] = switch
        if not switches:
            example = next(iter(self.columns.topology.names.values()))
            advice = f"title each with a name such as {example!r}, or export {METRIC}"
            raise self.fail(line, None, f"no column holds a switch's rates; {advice}")
        self._refuse_repeats(switches)
        if ignored:
            self.samples.notes.append(
                f"columns with no switch's rates are ignored: {some(ignored)}"
            )
        return switches

    def _holds_no_load(self, column: int) -> bool:
        """A misspelt switch has numbers under it, and must be reported."""
        title = self.titles[column]
        is_titled_so = is_time_title(title) or not _OTHER_WORDS.isdisjoint(words(title))
        return is_titled_so or not self.columns.holds_rates(column)

    def _refuse_repeats(self, switches: dict[int, int]) -> None:
        """A switch that moved has a series from each master, and each has gaps."""
        plain = [column for column in switches if parse_labels(self.titles[column]) is None]
        for one, other in pairwise(sorted(plain, key=switches.__getitem__)):
            if switches[one] == switches[other] and not any(
                is_missing(cell) for c in (one, other) for cell in self.columns.cells(c)
            ):
                raise self.fail(
                    self.columns.line, None, f"{self.titles[other]!r} has two columns; keep one"
                )

    def _switch(self, name: str, line: int, column: int) -> int | None:
        """None for a series of another metric."""
        labels = None if name in self.columns.topology.names.values() else parse_labels(name)
        if labels and is_other_metric(labels["__name__"]):
            return None
        try:
            if not name:
                raise ValueError(f"column {column + 1} names no switch; fill in its name")
            if name in (METRIC, "Value"):
                raise ValueError(
                    f"{name!r} names no switch; set Grafana's legend to {{{{switch}}}}"
                )
            if fold(self.titles[column]) == "dpid":
                labels = {"dpid": name}
            return self.samples.switch(switch_in(labels) if labels else name)
        except ValueError as error:
            raise self.fail(line, None, error) from None

    def _rate_column(self, taken: set[int]) -> int:
        free = [c for c in self.others if c not in taken and not self.columns.is_index(c)]
        numeric = [
            c
            for c in free
            if not self._holds_no_load(c) and words(self.titles[c])[:1] not in (["dpid"], ["port"])
        ]
        titled = [c for c in free if not _RATE_WORDS.isdisjoint(words(self.titles[c]))]
        exact = [c for c in titled if fold(self.titles[c]) in ("rate", METRIC)]
        for choices in (exact, titled, numeric):
            if len(choices) == 1:
                return choices[0]
        could = " or ".join(repr(self.titles[c]) for c in titled or numeric)
        problem = f"the rates could be {could}" if could else "no column holds rates"
        raise self.fail(self.columns.line, None, f"{problem}; title the right one rate")

    def _numbers_and_times(self, rate_columns: list[int]) -> tuple[Numbers, TimeColumn]:
        cells = (
            cell for c in (*self.time_columns, *rate_columns) for cell in self.columns.cells(c)
        )
        numbers = Numbers.of(cells, semicolons=self.semicolons)
        times = TimeColumn(self.columns, self.time_columns, numbers, self.samples.origin)
        self.samples.notes += times.notes
        return numbers, times

    def _rate(self, cell: str, numbers: Numbers, line: int, column: int) -> float:
        try:
            if not cell:
                raise ValueError("the rate is missing; write 0 for an idle switch")
            return numbers.rate(cell)
        except ValueError as error:
            raise self.fail(line, column, error) from None


def _stem(title: str) -> str:
    numbered = _NUMBERED.fullmatch(title)
    return numbered[1] if numbered else title
