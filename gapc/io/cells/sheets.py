"""One form for text, workbooks and DataFrames: grids of codes into a pool of distinct cells.

A table repeats its labels thousands of times. Each distinct cell is examined once, and everything
after that is array arithmetic on the codes.
"""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, compress
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.io.cells.limits import check_size
from gapc.io.log import Log
from gapc.io.meanings import labels, numerals, phrases

_SHORT_NUMBER = re.compile(r"(?<!\d)\d{1,4}(?!\d)")

_SPELLING = str.maketrans(
    {"’": "'", "−": "-"} | dict.fromkeys("\u200b\ufeff\u200e\u200f¹²³⁴⁵⁶⁷⁸⁹⁰⁽⁾", "")
)


@dataclass
class Rows:
    """The cells of one sheet as they were split. The separator is empty unless it was text."""

    cells: Sequence[Sequence[Any]]
    name: str = ""
    separator: str = ""
    lines: Sequence[int] | None = None
    unfinished: bool = False


@dataclass(eq=False)
class Pool:
    """The distinct cells of a file, and what each could be. Code 0 is the blank.

    `stored` has the cells that came as numbers, and `plain` those printed as bare digits with at
    most a point, read with a decimal point. Both are NaN elsewhere.
    """

    texts: list[str]
    stored: Array
    plain: Array
    numeric: Array
    missing: Array
    year: Array
    age: Array
    _added: dict[str, int] = field(default_factory=dict)

    def add(self, text: str | None) -> int:
        """A code for a label that was derived rather than read."""
        if text and text not in self._added:
            self._added[text] = len(self.texts)
            self.texts.append(text)
        return self._added[text] if text else 0

    def distinct(self, codes: Array) -> list[str]:
        """The texts of these codes without blanks or repeats, in order."""
        return list(dict.fromkeys(self.texts[code] for code in pd.unique(codes) if code))

    def apply(self, function: Any, codes: Array, dtype: Any = bool) -> Array:
        """The function of each code's text, called once for each distinct code."""
        places, distinct = pd.factorize(codes)
        return np.array([function(self.texts[code]) for code in distinct], dtype=dtype)[places]


@dataclass(eq=False)
class Sheet:
    """A grid of codes. `lengths` counts the fields that each row had before padding."""

    name: str
    codes: Array
    lengths: Array
    lines: Array
    pool: Pool
    separator: str
    unfinished: bool

    def __post_init__(self) -> None:
        self.read = np.zeros(len(self.codes), bool)  # the rows that some table has taken in

    def texts(self, row: int) -> list[str]:
        """The cells of one row."""
        return [self.pool.texts[code] for code in self.codes[row]]

    def line(self, row: int) -> str:
        """One row as a line of prose."""
        return (", " if self.separator == "," else " ").join(filter(None, self.texts(row)))

    def place(self, row: int) -> str:
        """Where a person finds the row."""
        if self.name:
            return f"row {self.lines[row]} of sheet {self.name!r}"
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"


def build(pages: list[Rows], log: Log) -> list[Sheet]:
    """Sheets that share one pool."""
    lengths = [np.fromiter(map(len, page.cells), int, len(page.cells)) for page in pages]
    check_size(sum(len(each) * int(each.max(initial=0)) for each in lengths), log)
    cells = chain([""], *(chain.from_iterable(page.cells) for page in pages))
    flat = np.fromiter(cells, object, 1 + sum(int(each.sum()) for each in lengths))
    codes, distinct = pd.factorize(flat)
    pool, merged = _pooled(distinct)
    codes, start, sheets = np.r_[merged, 0][codes], 1, []  # factorize marks None and NaN as -1
    for page, each in zip(pages, lengths, strict=True):
        grid = np.zeros((len(each), max(each.max(initial=0), 1)), np.int32)
        grid[np.arange(grid.shape[1]) < each[:, None]] = codes[start : start + each.sum()]
        start += each.sum()
        lines = np.arange(1, len(each) + 1) if page.lines is None else np.array(page.lines)
        sheets.append(Sheet(page.name, grid, each, lines, pool, page.separator, page.unfinished))
    return sheets


def clean(text: str) -> str:
    """A cell without padding, odd spaces, full-width forms or a spreadsheet's quoting."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_SPELLING))
    text = " ".join(text.split())
    if len(text) > 1 and text[-1] in "\"'" and text.removeprefix("=")[0] == text[-1]:
        return text.removeprefix("=")[1:-1].strip()
    return text


def are_plain(cells: list[Any], marks: bytes = b".") -> Array:
    """Which cells are bare digits with at most one mark. Most are, so they are checked in bulk."""
    texts = cells
    if set(map(type, cells)) != {str}:
        texts = [cell if type(cell) is str else "" for cell in cells]
    lengths = np.fromiter(map(len, texts), int, len(texts))
    letters = np.frombuffer(" ".join([*texts, ""]).encode("ascii", "replace"), np.uint8)
    starts = np.cumsum(lengths + 1) - lengths - 1
    digits = np.add.reduceat((letters >= ord("0")) & (letters <= ord("9")), starts, dtype=np.int32)
    points = np.add.reduceat((letters == marks[0]) | (letters == marks[-1]), starts, dtype=np.int32)
    return (digits > 0) & (points <= 1) & (digits + points == lengths)


def _as_text(cell: Any) -> tuple[str, float]:
    if isinstance(cell, str):
        return clean(cell), np.nan
    if isinstance(cell, Real) and not isinstance(cell, bool) and -1e300 < cast(float, cell) < 1e300:
        value = float(cell)
        return str(int(value)) if value.is_integer() else repr(value), value
    if isinstance(cell, datetime.date):
        return f"{cell.year}-{cell.month:02}-{cell.day:02}", np.nan
    return clean(str(cell)), np.nan


def _pooled(distinct: Array) -> tuple[Pool, Array]:
    """The pool, and each raw cell's code in it. Cells that differed only by padding become one."""
    texts, stored = distinct.tolist(), np.full(len(distinct), np.nan)
    plain = are_plain(texts)
    odd = np.flatnonzero(~plain).tolist()
    for place in odd:
        texts[place], stored[place] = _as_text(texts[place])
    merged = np.arange(len(texts))
    if any(texts[place] != distinct[place] for place in odd):
        merged, kept = pd.factorize(np.array(texts, dtype=object))
        numbers, stored = stored, np.full(len(kept), np.nan)
        stored[merged[~np.isnan(numbers)]] = numbers[~np.isnan(numbers)]
        texts = kept.tolist()
        plain = are_plain(texts)
    return _examined(texts, stored, plain), merged


def _examined(texts: list[str], stored: Array, numeric: Array) -> Pool:
    plain = np.full(len(texts), np.nan)
    plain[numeric] = np.fromiter(map(float, compress(texts, numeric.tolist())), float)
    missing = np.zeros(len(texts), bool)
    year, age = np.zeros(len(texts), int), np.full(len(texts), -1)
    dated = (plain >= labels.FIRST_YEAR) & (plain < labels.LAST_YEAR)
    whole = (plain == np.floor(plain)) & (dated | (plain <= labels.OLDEST_AGE))
    year[whole & dated], age[whole & ~dated] = plain[whole & dated], plain[whole & ~dated]
    grouped = (plain >= labels.FIRST_YEAR / 1000) & (plain < labels.LAST_YEAR / 1000)
    for code in np.flatnonzero(~numeric | grouped).tolist():
        text = texts[code]
        numeric[code] = is_number = numerals.is_number(text)
        if is_number and text[-1].isdigit():
            value = labels.whole_number(text)
            if value is not None and labels.FIRST_YEAR <= value < labels.LAST_YEAR:
                year[code], age[code] = value, -1
            elif value is not None and value <= labels.OLDEST_AGE:
                age[code] = value
        elif 0 < len(text) <= labels.LONGEST_LABEL:
            missing[code] = numerals.is_missing(text)
            if _SHORT_NUMBER.search(text):
                year[code], age[code] = _starts(text)
    return Pool(texts, stored, plain, numeric, missing, year, age)


def _starts(text: str) -> tuple[int, int]:
    meaning = phrases.describe(text)
    year, age = labels.parse_year(meaning.year or ""), labels.parse_age(meaning.age or "")
    return year.first if year else 0, age.first if age and age.kind != "total" else -1
