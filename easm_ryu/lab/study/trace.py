"""A load trace: each switch's rate over time, and its CSV form."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from easm_ryu.balance.arrays import Floats
from easm_ryu.balance.snapshot_json import MAX_RATE
from easm_ryu.errors import InputError
from easm_ryu.lab.study.cells import Numbers, Times
from easm_ryu.textfile import MAX_TITLE_ROWS, parse_rows, read_text
from easm_ryu.topology.model import Topology, fold, parse_dpid

MAX_BYTES = 64 * 2**20
MAX_CELLS = 20_000_000  # rows times the topology's switches


Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Trace:
    times_s: Floats  # from 0, rising
    rates: Floats  # [step, switch], the switches in the topology's order
    notes: tuple[str, ...] = ()

    @property
    def durations_s(self) -> Floats:
        """How long each row holds. The last lasts as long as the one before it."""
        gaps = np.diff(self.times_s)
        return np.append(gaps, gaps[-1] if len(gaps) else 1.0)


def read_trace(path: Path, topology: Topology) -> Trace:
    """A time column, then a column of rates for each switch. Switches with none are idle."""
    text = read_text(path, MAX_BYTES)
    remaining = parse_rows(text, str(path))
    header_line, header = _find_header(remaining, topology, path)
    columns = _columns(header, topology, f"{path}, line {header_line}")
    most_rows = MAX_CELLS // len(topology.switches)
    rows = list(islice(remaining, most_rows + 1))
    if not 0 < len(rows) <= most_rows:
        raise InputError(f"{path}: a trace of this topology has 1 to {most_rows:,} rows of rates")

    semicolons = ";" in text.split("\n", header_line)[header_line - 1]
    numbers = Numbers.of((cell for _, cells in rows for cell in cells), semicolons=semicolons)
    times = Times([cells[0] for _, cells in rows], numbers)
    times_s = np.zeros(len(rows))
    rates = np.zeros((len(rows), len(topology.switches)))
    for step, (line, cells) in enumerate(rows):
        column = header[0] or "time"
        try:
            times_s[step] = times.read(cells[0])
            if step and times_s[step] <= times_s[step - 1]:
                raise ValueError(f"{cells[0]!r} is not after the row before; sort the rows by time")
            if len(cells) > len(header):
                raise ValueError("this row has more cells than the header; check its delimiters")
            for index, switch in enumerate(columns, start=1):
                column = header[index]
                rates[step, switch] = _rate(cells[index] if index < len(cells) else "", numbers)
        except ValueError as error:
            raise InputError(f"{path}, line {line}, column {column!r}: {error}") from None
    if _are_day_numbers(times_s):
        raise InputError(
            f"{path}: the times look like a spreadsheet's day numbers; format them as dates"
        )
    idle = len(topology.switches) - len(columns)
    notes = (f"switches with no column in {path.name} are idle: {idle}",) if idle else ()
    return Trace(times_s - times_s[0], rates, notes)


def _find_header(rows: Iterator[Row], topology: Topology, path: Path) -> Row:
    """The first row that names a switch; any rows above it are a title."""
    known = {fold(name) for name in topology.names.values()}
    wide: list[Row] = []
    for line, cells in islice(rows, MAX_TITLE_ROWS + 1):
        if len(cells) < 2 or cells[0][:1].isdigit():
            continue
        if any(fold(cell) in known for cell in cells[1:]) or all(
            parse_dpid(cell) in topology.names for cell in cells[1:]
        ):
            return line, cells
        wide.append((line, cells))
    if wide:
        return max(wide, key=lambda row: len(row[1]))  # so that its unknown switch is reported
    example = ",".join(["time", *islice(topology.names.values(), 2)])
    raise InputError(f"{path}: no header found; begin with a line such as {example}")


def _columns(header: list[str], topology: Topology, place: str) -> list[int]:
    position = {dpid: index for index, dpid in enumerate(topology.names)}
    if header[0] in topology.names.values():
        raise InputError(f"{place}: the first column is the switch {header[0]!r}; put times first")
    columns: dict[int, None] = {}
    for name in header[1:]:
        try:
            switch = position[topology.resolve(name)]
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if switch in columns:
            raise InputError(f"{place}: {name!r} has two columns; keep one")
        columns[switch] = None
    return list(columns)


def _rate(cell: str, numbers: Numbers) -> float:
    if not cell:
        raise ValueError("the rate is missing; write 0 for an idle switch")
    rate = numbers.read(cell)
    if not 0 <= rate <= MAX_RATE:
        fault = "negative" if rate < 0 else "too large"
        raise ValueError(f"the rate {cell} is {fault}; correct it")
    return rate


def _are_day_numbers(times_s: Floats) -> bool:
    """A spreadsheet's dates are days since 1900. Read as seconds, minutes would be milliseconds."""
    return bool(len(times_s) > 1 and 30_000 < times_s[0] < 70_000 and np.diff(times_s).min() < 0.05)
