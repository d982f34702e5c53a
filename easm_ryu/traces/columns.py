"""What each column of a trace table holds."""

from dataclasses import dataclass
from itertools import islice

from easm_ryu.textfile import Row
from easm_ryu.topology.model import Topology, fold
from easm_ryu.topology.titles import is_index_title, is_time_title
from easm_ryu.traces.cells import is_missing, is_rate
from easm_ryu.traces.prometheus import parse_labels
from easm_ryu.traces.times import is_clock, is_date, is_unit_title

_COUNTERS = ("step", "slot", "interval", "tick", "sample")
_SAMPLED_ROWS = 200


@dataclass(frozen=True)
class Columns:
    line: int
    titles: list[str]
    rows: list[Row]  # below the header
    topology: Topology

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def examples(self, column: int) -> list[str]:
        given = (cells[column] for _, cells in self.rows if column < len(cells))
        return list(islice((cell for cell in given if not is_missing(cell)), _SAMPLED_ROWS))

    def holds_rates(self, column: int) -> bool:
        examples = self.examples(column)
        return 2 * sum(map(is_rate, examples)) > len(examples)

    def holds_switches(self, column: int) -> bool:
        """By name: any small number is also a dpid."""
        examples = self.examples(column)
        named = sum(not is_rate(cell) and is_switch(cell, self.topology) for cell in examples)
        return 2 * named > len(examples)

    def holds_time(self, column: int) -> bool:
        first = next(iter(self.examples(column)), "")
        return is_unit_title(self.titles[column]) or is_date(first)

    def time_columns(self) -> list[int]:
        """One column, or a date and a time of day; none if only switches are titled."""
        others = [
            column
            for column, title in enumerate(self.titles)
            if not is_switch(title, self.topology)
            or (column == 0 and title not in self.topology.names.values() and is_time_title(title))
        ]
        firsts = {column: next(iter(self.examples(column)), "") for column in others}
        dates = [column for column in others if is_date(firsts[column])]
        clocks = [column for column in others if is_clock(firsts[column])]
        if dates and clocks and ":" not in firsts[dates[0]]:
            return [dates[0], clocks[0]]
        numbers = [column for column in others if is_rate(firsts[column])]
        titled = [c for c in others if is_time_title(self.titles[c]) and firsts[c][:1].isdigit()]
        choices = (
            *(column for column in titled if column in dates and ":" in firsts[column]),
            *(column for column in titled if column not in dates),
            *(column for column in numbers if column == 0 and is_unit_title(self.titles[column])),
            *dates,
            *clocks,
            *(column for column in numbers if is_unit_title(self.titles[column])),
            *(column for column in numbers if fold(self.titles[column]) in _COUNTERS),
            *(column for column in others if column == 0 and not self.holds_switches(column)),
            *(column for column in others if is_time_title(self.titles[column])),
        )
        return list(choices[:1])

    def is_index(self, column: int) -> bool:
        title = self.titles[column]
        return is_index_title(title) and (bool(title) or column == 0 or self._counts_rows(column))

    def _counts_rows(self, column: int) -> bool:
        return all(cell == str(row) for row, cell in enumerate(self.cells(column)))


def is_switch(title: str, topology: Topology) -> bool:
    return topology.knows(title) or parse_labels(title) is not None
