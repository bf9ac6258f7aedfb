"""Finding the columns of a list by their headings. No message quotes a cell below the headings."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress, islice
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._types import Array
from gapc.errors import OptionError, ReadError
from gapc.io.cells.decode import load
from gapc.io.cells.formats import attempts, check_sheet
from gapc.io.cells.sheets import Rows, are_plain, clean
from gapc.io.cells.split import SEPARATORS
from gapc.io.log import Log, listed
from gapc.io.meanings import numerals, words
from gapc.io.options import Options

_TOP = 30  # rows in which to look for the headings
_CURRENCY = re.compile(r"^(?:[£$€¥]|[A-Z]{3}|kr\.?) ?| ?(?:[£$€¥]|[A-Z]{3}|kr\.?)$")


@dataclass(frozen=True, eq=False)
class Column:
    """Each row's code among the distinct cells. A blank is "", and other text is cleaned."""

    heading: str
    codes: Array
    cells: list[Any]

    @classmethod
    def of(cls, heading: str, values: Any) -> Column:
        codes, distinct = pd.factorize(values)
        cells = [*distinct.tolist(), ""]
        for place in np.flatnonzero(~are_plain(cells, b".,")).tolist():
            cells[place] = _cleaned(cells[place])
        return cls(heading, np.where(codes < 0, len(distinct), codes), cells)

    def apply(self, function: Callable[[Any], Any], dtype: Any = bool) -> Array:
        """The function of each row's cell, called once for each distinct one."""
        return np.array([function(cell) for cell in self.cells], dtype=dtype)[self.codes]

    def holds(self, text: str) -> Array:
        """Which rows have this text."""
        return (np.fromiter(self.cells, object, len(self.cells)) == text)[self.codes]

    @property
    def blank(self) -> Array:
        return self.holds("")

    def numbers(self, decimal: str | None, separator: str, log: Log) -> Array:
        """NaN where a cell is no number. A sign of a currency is passed over."""
        cells, plain = list(self.cells), are_plain(self.cells, b".,")
        odd = [place for place in np.flatnonzero(~plain).tolist() if isinstance(cells[place], str)]
        for place in odd:
            cells[place] = _CURRENCY.sub("", cells[place])
        if decimal is None:
            printed = list(compress(cells, plain))
            printed += filter(numerals.is_number, (cells[i] for i in odd))
            try:
                decimal = numerals.decimal_mark(printed, list, separator, False, Log())
            except ReadError:
                raise log.error(
                    f"The column {self.heading!r} mixes decimal marks, or leaves open which it "
                    "uses. Pass decimal='.' or decimal=','."
                ) from None

        values, plain = np.full(len(cells), np.nan), are_plain(cells, decimal.encode())
        values[plain] = [float(cell.replace(",", ".")) for cell in compress(cells, plain)]
        for place in np.flatnonzero(~plain).tolist():
            if isinstance(cell := cells[place], str):
                values[place] = numerals.to_float(cell, decimal)
            elif isinstance(cell, int | float | np.number):
                values[place] = cell
        return values[self.codes]


def _cleaned(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = clean(cell)
    return "" if len(text) < 6 and not text[-1:].isdigit() and _is_mark(text) else text


def _is_mark(text: str) -> bool:
    return numerals.is_missing(text) or text.lower() in ("nat", "none", "null")


@dataclass(frozen=True, eq=False)
class Listing:
    """The columns that have a role, and the line of the file that each row is on."""

    columns: dict[str, Column]
    others: list[str]  # the headings without one
    lines: Array
    ragged: Array  # rows with more cells than there are headings
    separator: str
    log: Log

    def where(self, rows: Array) -> str:
        """Where a person finds these rows."""
        kind = "line" if self.separator else "row"
        return f"{kind}{'s' * bool(rows.sum() > 1)} {spans(self.lines[rows][:2000], most=20)}"


class Headings:
    """Gives roles to columns, by patterns for their headings or as the user has named them."""

    def __init__(self, patterns: Mapping[str, str], named: Any = None) -> None:
        named = {} if named is None else named
        if not isinstance(named, Mapping) or not all(
            role in patterns and type(heading) in (str, int) for role, heading in named.items()
        ):
            raise OptionError(
                f"columns must map roles to headings or positions. The roles are: "
                f"{', '.join(patterns)}."
            )
        self.named = dict(named)
        self._patterns = {role: re.compile(pattern) for role, pattern in patterns.items()}

    def places(self, row: Iterable[Any]) -> dict[str, list[int]]:
        """For each role, the cells of this row that could head it."""
        keys = [_key(cell) for cell in islice(row, 5000)]
        found = {}
        for role, heading in self.named.items():
            if isinstance(heading, int):
                found[role] = [heading] * (0 <= heading < len(keys))
            else:
                found[role] = [place for place, key in enumerate(keys) if key == _key(heading)]
        taken = {place for places in found.values() for place in places}
        for role, pattern in self._patterns.items():
            fitting = [p for p, key in enumerate(keys) if p not in taken and pattern.fullmatch(key)]
            found.setdefault(role, fitting)
        return {role: places for role, places in found.items() if places}

    def best(self, rows: Sequence[Sequence[Any]]) -> tuple[int, int]:
        """The most roles that any of the first rows names, and that row."""
        counts = [len(self.places(row)) for row in rows[:_TOP]] or [0]
        return max(counts), int(np.argmax(counts))


def _key(heading: Any) -> str:
    """A heading as lower-case words, without anything in brackets."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", clean(str(heading)[:200]))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\(.*?\)", "", words.fold(text))))


def read_listing(given: Any, headings: Headings, options: Options) -> Listing:
    """The one list in a file or a DataFrame."""
    source = load(given, "")
    log, content = Log(source.name), source.content
    check_sheet([content], [options])
    if isinstance(content, pd.DataFrame):
        places = _chosen(list(content.columns), headings, log)
        columns = {
            role: Column.of(str(content.columns[place]), content.iloc[:, place])
            for role, place in places.items()
        }
        others = [str(h) for place, h in enumerate(content.columns) if place not in places.values()]
        return Listing(
            columns, others, np.arange(len(content)), np.zeros(len(content), bool), "", log
        )
    pages = next(attempts(content, options, log, partial(_separators, headings)))
    scores = [headings.best(page.cells) for page in pages]
    rivals = [page for page, score in zip(pages, scores, strict=True) if score[0] == max(scores)[0]]
    if len(rivals) > 1 and max(scores)[0]:
        names = listed(page.name for page in rivals)
        raise log.error(f"The sheets {names} each hold a list. Choose one with sheet=.")
    return _listing(rivals[0], headings, log)


def _separators(headings: Headings, text: str) -> list[str]:
    lines = [line[:20_000] for line in text[:200_000].split("\n")[:_TOP]]

    def roles(separator: str) -> int:
        rows = (csv.reader([line], delimiter=separator, skipinitialspace=True) for line in lines)
        return headings.best([next(row, []) for row in rows])[0]

    return [max(SEPARATORS, key=roles)]


def _listing(page: Rows, headings: Headings, log: Log) -> Listing:
    top = headings.best(page.cells)[1]
    header = ["" if cell is None else str(cell) for cell in (page.cells or [[]])[top]]
    places, width = _chosen(header, headings, log), len(header)
    rows = list(page.cells[top + 1 :])
    lines = np.arange(1, len(page.cells) + 1) if page.lines is None else np.array(page.lines)
    lengths = np.fromiter(map(len, rows), int, len(rows))
    ragged = np.zeros(len(rows), bool)
    if page.separator:
        _refuse_open_quotes(rows, lines[top + 1 :], page.separator, width, log)
    for row in np.flatnonzero(lengths != width).tolist():
        ragged[row] = bool(page.separator) and any(map(str.strip, rows[row][width:]))
        rows[row] = [*rows[row], *[""] * (width - len(rows[row]))]
    columns = {
        role: Column.of(header[place], np.fromiter(map(itemgetter(place), rows), object, len(rows)))
        for role, place in places.items()
    }
    # A row with nothing in it, or with the headings again, is no record.
    kept = ~np.logical_and.reduce([one.holds(clean(one.heading)) for one in columns.values()])
    blank = np.logical_and.reduce([one.blank for one in columns.values()])
    for row in np.flatnonzero(blank).tolist():
        kept[row] = any(cell is not None and str(cell).strip() for cell in rows[row])
    columns = {role: Column(c.heading, c.codes[kept], c.cells) for role, c in columns.items()}
    others = [name for place, name in enumerate(header) if name and place not in places.values()]
    return Listing(columns, others, lines[top + 1 :][kept], ragged[kept], page.separator, log)


def _refuse_open_quotes(
    rows: list[Any], lines: Array, separator: str, width: int, log: Log
) -> None:
    """A stray quotation mark makes one cell of all the records up to the next."""
    for row in np.flatnonzero(np.diff(lines, append=0) != 1).tolist():
        if any("\n" in cell and cell.count(separator) >= width - 1 for cell in rows[row]):
            raise log.error(
                f"A quotation mark on line {lines[row]} is never closed. Correct the line."
            )


def _chosen(header: list[Any], headings: Headings, log: Log) -> dict[str, int]:
    places = headings.places(header)
    if not places:  # the first row may be a person, and so is not quoted
        raise log.error(
            "No row has headings that are recognised. Add a row of headings, or name them with "
            "columns=."
        )
    for role, heading in headings.named.items():
        if role not in places:
            raise log.error(f"There is no column {heading!r}, which columns= gives for {role}.")
    for role, found in places.items():
        if len(found) > 1:
            raise log.error(
                f"The columns {listed(str(header[place]) for place in found)} could each be the "
                f"{role}. Choose one with columns={{{role!r}: ...}}."
            )
    if sum(character.isdigit() for cell in header for character in str(cell)) > 2 * len(header):
        raise log.error("The first row seems to be a record. Add a row of headings above it.")
    return {role: found[0] for role, found in places.items()}
