"""Numbers and times as spreadsheets write them. What could mean two things is a ValueError."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
_DECIMAL = re.compile(r"\d*[.,]\d+")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal, or over a thousand?
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?([AP]M)?")
_DATE = re.compile(
    r"(?P<date>\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})"
    r"(?:[T ]+(?P<clock>[\d:.,]+(?: ?[AP]M)?))? ?(?:Z|UTC|(?P<zone>[+-]\d\d(?::?\d\d)?))?"
)
_ADVICE = "write seconds, 13:45:00 or 2024-01-31 13:45:00"


@dataclass(frozen=True)
class Numbers:
    """One file's way of writing numbers."""

    example: str | None  # a cell that shows the decimal mark beyond doubt
    doubtful: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], *, semicolons: bool) -> "Numbers":
        example = next(
            (c for c in cells if _DECIMAL.fullmatch(c) and not _GROUPED.fullmatch(c)), None
        )
        # With no example, only 1.234 in a file without semicolons is safe to take as a decimal.
        return cls(example, frozenset(".,") - set(example or ("" if semicolons else ".")))

    def read(self, cell: str) -> float:
        if not _NUMBER.fullmatch(cell):
            raise ValueError(f"{cell!r} is not a number; write it like 1234.5, with no unit")
        if not self.doubtful.isdisjoint(cell):
            why = (
                f"the file also has {self.example}" if self.example else "it could mean two things"
            )
            raise ValueError(f"{cell!r} is unclear, as {why}; leave out thousands separators")
        number = float(cell.replace(",", "."))
        if not math.isfinite(number):
            raise ValueError(f"{cell!r} is too large; correct it")
        return number


class Times:
    """One column of times: all seconds, all times of day, or all dates."""

    def __init__(self, cells: list[str], numbers: Numbers) -> None:
        self._numbers = numbers
        self._form = _form(cells[0])
        dates = {match["date"] for match in map(_DATE.fullmatch, cells) if match}
        self._day_first = _day_comes_first(dates)

    def read(self, cell: str) -> float:
        """Seconds since some fixed moment."""
        form = _form(cell)
        if form is None:
            raise ValueError(f"{cell!r} is not a time; {_ADVICE}")
        if form is not self._form:
            raise ValueError("the file mixes seconds, times of day and dates; use one form")
        date = _DATE.fullmatch(cell)
        if date is None:
            return self._numbers.read(cell) if form is _NUMBER else _clock_s(cell)
        first, second, third = re.findall(r"\d+", date["date"])
        if len(first) == 4:
            day = f"{first}-{second}-{third}"
        elif self._day_first is None:
            raise ValueError(f"{cell!r} could have its day or its month first; {_ADVICE}")
        else:
            day = f"{third}-{second}-{first}" if self._day_first else f"{third}-{first}-{second}"
        zone = (date["zone"] or "+00").replace(":", "").ljust(5, "0")
        try:
            midnight = datetime.strptime(day + zone, "%Y-%m-%d%z")
        except ValueError:
            raise ValueError(f"{cell!r} is not a date; {_ADVICE}") from None
        return midnight.timestamp() + _clock_s(date["clock"] or "0:00")


def _form(cell: str) -> re.Pattern[str] | None:
    return next((form for form in (_NUMBER, _CLOCK, _DATE) if form.fullmatch(cell)), None)


def _day_comes_first(dates: set[str]) -> bool | None:
    for date in sorted(dates):
        first, second, _ = map(int, re.findall(r"\d+", date))
        if "." in date or first > 12 or second > 12:
            return "." in date or first > 12
    # Only differences between times matter, so within one day either reading will do.
    return True if len(dates) == 1 else None


def _clock_s(text: str) -> float:
    clock = _CLOCK.fullmatch(text)
    if clock is None:
        raise ValueError(f"{text!r} is not a time of day; {_ADVICE}")
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "PM") if clock[4] else int(clock[1])
    return hour * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))
