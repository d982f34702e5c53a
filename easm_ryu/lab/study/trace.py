"""A load trace: each switch's rate over time, and its CSV form."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np

from easm_ryu.balance.arrays import Floats
from easm_ryu.balance.snapshot import MAX_RATE
from easm_ryu.errors import InputError
from easm_ryu.textfile import parse_rows, read_text
from easm_ryu.topology.model import Topology, fold, parse_dpid

MAX_BYTES = 64 * 2**20
MAX_CELLS = 20_000_000  # rows times the topology's switches

_MAX_TITLE_ROWS = 10
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_DECIMAL = re.compile(r"\d*[.,]\d+")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal, or over a thousand?
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_ISO_DATE = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)([T ][\d:]+)?(?:[.,](\d+))? ?(Z|UTC|[+-][\d:]+)?"
)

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

    number = _number_reader(rows, semicolons=";" in text.split("\n", header_line)[header_line - 1])
    times_s = np.zeros(len(rows))
    rates = np.zeros((len(rows), len(topology.switches)))
    for step, (line, cells) in enumerate(rows):
        column = header[0] or "time"
        try:
            times_s[step] = _seconds(cells[0], number)
            if _time_form(cells[0]) != _time_form(rows[0][1][0]):
                raise ValueError("the file mixes seconds, times of day and dates; use one form")
            if step and times_s[step] <= times_s[step - 1]:
                raise ValueError(f"{cells[0]!r} is not after the row before; sort the rows by time")
            if len(cells) > len(header):
                raise ValueError("this row has more cells than the header; check its delimiters")
            for index, switch in enumerate(columns, start=1):
                column = header[index]
                rates[step, switch] = _rate(cells[index] if index < len(cells) else "", number)
        except ValueError as error:
            raise InputError(f"{path}, line {line}, column {column!r}: {error}") from None
    idle = len(topology.switches) - len(columns)
    notes = (f"switches with no column in {path.name} are idle: {idle}",) if idle else ()
    return Trace(times_s - times_s[0], rates, notes)


def _find_header(rows: Iterator[Row], topology: Topology, path: Path) -> Row:
    """The first row that names a switch; any rows above it are a title."""
    known = {fold(name) for name in topology.names.values()}
    wide: list[Row] = []
    for line, cells in islice(rows, _MAX_TITLE_ROWS + 1):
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


def _number_reader(rows: list[Row], *, semicolons: bool) -> Callable[[str], float]:
    """A parser for this file's decimal mark, which any cell unlike 1,234 or 1.234 gives away."""
    cells = (cell for _, row in rows for cell in row)
    clear = next((c for c in cells if _DECIMAL.fullmatch(c) and not _GROUPED.fullmatch(c)), None)
    # With no such cell, only 1.234 in a file without semicolons is safe to take as a decimal.
    doubtful = set(".,") - set(clear or ("" if semicolons else "."))

    def number(cell: str) -> float:
        if not _NUMBER.fullmatch(cell):
            raise ValueError(f"{cell!r} is not a number; write it like 1234.5, with no unit")
        if doubtful & set(cell):
            why = f"elsewhere this file writes {clear}" if clear else "it could mean two things"
            raise ValueError(f"{cell!r} is unclear, as {why}; leave out thousands separators")
        return float(cell.replace(",", "."))

    return number


def _rate(cell: str, number: Callable[[str], float]) -> float:
    if not cell:
        raise ValueError("the rate is missing; write 0 for an idle switch")
    rate = number(cell)
    if not 0 <= rate <= MAX_RATE:
        raise ValueError(
            f"the rate {cell} is {'negative' if rate < 0 else 'too large'}; correct it"
        )
    return rate


def _time_form(cell: str) -> tuple[bool, bool]:
    return bool(_NUMBER.fullmatch(cell)), bool(_CLOCK.fullmatch(cell))


def _seconds(cell: str, number: Callable[[str], float]) -> float:
    if _NUMBER.fullmatch(cell) and math.isfinite(seconds := number(cell)):
        return seconds
    if clock := _CLOCK.fullmatch(cell):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)
    if date := _ISO_DATE.fullmatch(cell):
        # Spelled out, as Python 3.10's fromisoformat takes few of the usual forms.
        year, month, day, time_of_day, fraction, zone = date.groups("")
        offset = zone.replace(":", "").ljust(5, "0") if zone[1:2].isdigit() else "+0000"
        hour, minute, second = [*time_of_day[1:].split(":"), "", ""][:3]
        text = f"{year}-{month}-{day} {hour or 0}:{minute or 0}:{second or 0}{offset}"
        return datetime.strptime(text, "%Y-%m-%d %H:%M:%S%z").timestamp() + float(f"0.{fraction}")
    raise ValueError(
        f"{cell!r} is not a time that can be read one way only; "
        "write seconds, 13:45:00 or 2024-01-31 13:45:00"
    )
