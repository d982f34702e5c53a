"""Rows of results as CSV, the same from the simulator and from a live cluster."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

Record = Mapping[str, object]

SERIES = (
    *("strategy", "seed", "time_s", "controller"),
    *("load", "capacity", "response_ms", "switches", "up"),
)


def write_csv(path: Path, records: Iterable[Record], columns: Sequence[str] = ()) -> None:
    """Without `columns`, the keys of the first record are the header."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        if columns:
            writer.writerow(map(cell, columns))
        for record in records:
            if not columns:
                writer.writerow(map(cell, columns := list(record)))
            writer.writerow(cell(record[column]) for column in columns)


def cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.8g}"
    # A spreadsheet would run a switch named =cmd() as a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value
