"""Weekdays and months, from dates as people type them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.files.decimals import BadCell, DoubtfulCell
from rscc.files.labels import find_label, is_missing
from rscc.files.names import shorten

# Not the `calendar` module's, which follow the locale.
PARTS = {
    "weekday": ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"),
    "month": (
        "January", "February", "March", "April", "May", "June", "July", "August", "September", "October",
        "November", "December",
    ),
}  # fmt: skip
# Excel counts a 29 February 1900, so it shows each day before this as one weekday too early.
FIRST_TRUE_DAY = date(1900, 3, 1)
_DAY_NAME = r"(?:[^\W\d]+\.?,? +)?"
_TIME = r"(?:(?:T|,? +(?:- +|at +)?)\d\d?(?:[:.h]\d\d| ?[aApP]\.?[mM]).*)?"
_YEAR_FIRST = re.compile(rf"{_DAY_NAME}(\d{{4}})([-/.]?)(\d\d?)\2(\d\d?){_TIME}")
_YEAR_LAST = re.compile(rf"{_DAY_NAME}(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_TIME}")
_MONTH_NAME = re.compile("|".join(name[:3] for name in PARTS["month"]), re.IGNORECASE)
_ISO = "Write dates as 2026-04-03, or with the month's name."


class DateReader:
    """Turns one column's dates into positions among the labels of a weekday or a month.

    A label stands for itself. The whole column has one order of day and month, which a day above 12 settles.
    """

    def __init__(self, part: str, labels: Sequence[str]) -> None:
        self._part, self._known = part, list(labels)
        self._order: int | None = None  # the index of the right one of a cell's two readings
        self._proof = ""

    def __call__(self, cells: Sequence[Any]) -> Floats:
        readings = [self._readings(row, cell) for row, cell in enumerate(cells)]
        if self._order is None:
            _refuse_year_first(cells)
        for row, pair in enumerate(readings):
            if None in pair:
                self._settle(row, str(cells[row]), 1 - pair.index(None))
        for row, (one, other) in enumerate(readings if self._order is None else ()):
            if one != other:
                raise DoubtfulCell(
                    row,
                    f"{shorten(str(cells[row]))!r} could have the day first or the month first, and no other "
                    f"date settles which. {_ISO}",
                )
        labels = [pair[self._order or 0] for pair in readings]
        for row in (row for row, label in enumerate(labels) if label not in self._known):
            raise BadCell(
                row,
                f"{shorten(str(cells[row]))!r} gives {labels[row]}, which is not a known label, as the past "
                f"contexts had none. The choices are: {', '.join(self._known)}.",
            )
        return np.array([self._known.index(str(label)) for label in labels], float)

    def _readings(self, row: int, cell: Any) -> tuple[str | None, ...]:
        """Its label with the day first, and with the month first."""
        if is_missing(cell):
            raise BadCell(row, "the date is missing. Fill it in, or remove the row.")
        days = (cell, cell) if isinstance(cell, date) else read_date(str(cell).strip())
        names = PARTS[self._part]
        if any(day and day.year == FIRST_TRUE_DAY.year and day.month < FIRST_TRUE_DAY.month for day in days):
            raise BadCell(
                row,
                f"{shorten(str(cell))!r} seems to be a small number, formatted as a date. Write the "
                f"{self._part}'s name.",
            )
        if any(days):
            return tuple(
                names[day.weekday() if self._part == "weekday" else day.month - 1] if day else None
                for day in days
            )
        if (known := find_label(str(cell), names)) is None:
            raise BadCell(row, f"{shorten(str(cell))!r} is not a date. {_ISO}")
        return names[known], names[known]

    def _settle(self, row: int, cell: str, order: int) -> None:
        if self._order is None:
            self._order, self._proof = order, cell
        elif order != self._order:
            first, second = ("day", "month")[:: 1 if order == 0 else -1]
            raise BadCell(
                row,
                f"{shorten(cell)!r} has the {first} first, but {shorten(self._proof)!r} the {second}. {_ISO}",
            )


def _refuse_year_first(cells: Sequence[Any]) -> None:
    """In 26-04-03, 26-04-04 the number above 12 is more like a year than a day."""
    matches = [_YEAR_LAST.fullmatch(cell.strip()) if isinstance(cell, str) else None for cell in cells]
    fields = [tuple(map(int, match.group(1, 3, 4))) for match in matches if match and len(match[4]) == 2]
    if (
        fields
        and len(fields) == len(cells)
        and all(first > 12 and _date(2000 + first, *rest) for first, *rest in fields)
    ):
        firsts, _, lasts = (len(set(each)) for each in zip(*fields, strict=True))
        if firsts < lasts or (firsts == lasts and "-" in cells[0]):
            raise DoubtfulCell(0, f"{shorten(cells[0])!r} could have the year first or last. {_ISO}")


@lru_cache(maxsize=4096)
def read_date(text: str) -> tuple[date | None, date | None]:
    """Its readings with the day first and with the month first: the same, unless the order is open."""
    if match := _YEAR_FIRST.fullmatch(text):
        day = _date(*map(int, match.group(1, 3, 4))) if match[2] or len(match[3] + match[4]) == 4 else None
        return day, day
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, match.group(1, 3, 4))
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        return _date(year, second, first), _date(year, first, second)
    # Only a month's name makes the order certain. Without one, dateutil would guess.
    day = _in_words(text) if len(text) < 80 and _MONTH_NAME.search(text) else None
    return day, day


def _date(year: int, month: int, day: int) -> date | None:
    with suppress(ValueError):
        return date(year, month, day)
    return None


def _in_words(text: str) -> date | None:
    """dateutil fills in what is left out, so a date is whole only if two defaults give the same."""
    from dateutil.parser import parse

    with suppress(ValueError, ArithmeticError), warnings.catch_warnings(action="ignore"):
        one, other = (parse(text, default=datetime(2000 + 4 * i, i, i), ignoretz=True).date() for i in (1, 3))
        return one if one == other else None
    return None


def as_cells(values: Any) -> list[Any]:
    """A flat list of Python's own values, dates included."""
    array = np.ravel(values if isinstance(values, np.ndarray) else np.array(values, object))
    return list((array.astype("M8[D]") if array.dtype.kind == "M" else array).tolist())
