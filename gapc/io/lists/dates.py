"""Dates as people write them. The order of day and month is decided for a file, not for a cell."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gapc._types import Array
from gapc.io.lists.columns import Column
from gapc.io.log import Log
from gapc.io.meanings.words import fold

_NAMES = """jan|ene|gen feb|fev ma[er]?r|mrt apr|avr|abr ma[yij]|mag jun|juin|giu jul|juil|lug
    aug|aou|ago sep|set o[ckut]t nov de[czs]|dic"""
_MONTHS = [re.compile(name) for name in _NAMES.split()]
_TIME = re.compile(r"[ t:,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$")
_PARTS = re.compile(r"\d+|[a-z]+")
_FILLERS = {"st", "nd", "rd", "th", "of", "de", "er"}
_EXCEL_ORIGIN, _SERIALS = datetime.date(1899, 12, 30), (3000, 80_000)
_UNREAD = 0, 0, 0, False


@dataclass(frozen=True, eq=False)
class Dates:
    """The year, month and day of each row. The year is below 100 if it was written so."""

    year: Array
    month: Array
    day: Array
    blank: Array

    def days(self, year: Array) -> Array:
        """Days since 1970, in these years. NaN for a blank, or for no date of the calendar."""
        first = ((year - 1970) * 12 + self.month - 1).astype("datetime64[M]")
        start, end = (m.astype("datetime64[D]").astype(np.int64) for m in (first, first + 1))
        valid = (self.month >= 1) & (self.month <= 12) & (self.day >= 1) & (self.day <= end - start)
        return np.where(valid, start + self.day - 1, np.nan)

    def up_to(self, latest: Array | int) -> Array:
        """The years, with each one of two digits in the century that ends at `latest`."""
        return np.where(self.year < 100, latest - (latest - self.year) % 100, self.year)


def read_dates(columns: Mapping[str, Column], dayfirst: bool | None, log: Log) -> dict[str, Dates]:
    """The dates in each column."""
    parts = {
        role: np.array([_parts(cell) for cell in column.cells], dtype=np.int64)
        for role, column in columns.items()
    }
    if dayfirst is None:
        dayfirst = _order(np.vstack([own[own[:, 3] == 1] for own in parts.values()]), log)
    dates = {}
    for role, column in columns.items():
        year, first, second, either = parts[role][column.codes].T
        swap = (either == 1) & dayfirst
        month, day = np.where(swap, second, first), np.where(swap, first, second)
        dates[role] = Dates(year, month, day, column.blank)
    return dates


def _order(parts: Array, log: Log) -> bool:
    """Whether the day comes first in these dates, whose year comes last."""
    _, first, second, _ = parts.T
    day_first = bool(((first > 12) & (first <= 31) & (second <= 12)).any())
    month_first = bool(((second > 12) & (second <= 31) & (first <= 12)).any())
    if day_first != month_first:
        log.note(f"Dates have the {'day' if day_first else 'month'} first.")
    elif day_first or (first != second).any():
        found = "Some dates have the day first and some the month"
        raise log.error(
            f"{found if day_first else 'The day and the month could be either way round'}. Pass "
            "dayfirst=True for day/month/year, or dayfirst=False for month/day/year."
        )
    return day_first


def _parts(cell: Any) -> tuple[int, int, int, bool]:
    """The year, the month and the day, and whether those two might be the other way round."""
    if isinstance(cell, datetime.date):
        return cell.year, cell.month, cell.day, False
    text = str(cell)
    if len(text) > 40:
        return _UNREAD
    if len(text) != 10 or not text[-1].isdigit():  # most are plain, and need no tidying
        text = _TIME.sub("", fold(text))
    if re.fullmatch(r"\d{4,8}(\.\d+)?", text):
        return _from_number(int(float(text)))
    pieces = [piece for piece in _PARTS.findall(text.lower()) if piece not in _FILLERS]
    names = [piece for piece in pieces if not piece.isdigit()]
    numbers = [piece for piece in pieces if piece.isdigit()]
    if len(pieces) != 3 or len(names) > 1 or not all(len(n) in (1, 2, 4) for n in numbers):
        return _UNREAD
    if len(numbers[0]) == 4:
        year, rest, either = numbers[0], numbers[1:], False
    else:
        year, rest, either = numbers[-1], numbers[:-1], True
    if len(year) == 1:
        return _UNREAD
    if names:
        month = next((n for n, name in enumerate(_MONTHS, 1) if name.match(names[0])), 0)
        return int(year), month, int(rest[0]), False
    return int(year), int(rest[0]), int(rest[1]), either


def _from_number(number: int) -> tuple[int, int, int, bool]:
    """From 19500701, or a spreadsheet's count of days. A bare year is no date."""
    if _SERIALS[0] <= number < _SERIALS[1]:
        return _parts(_EXCEL_ORIGIN + datetime.timedelta(number))
    if number < 18_000_000:
        return _UNREAD
    return number // 10_000, number // 100 % 100, number % 100, False
