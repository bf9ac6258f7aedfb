"""Finding the tables on a sheet: each is a title, some header rows and a body.

A header is recognised by what it holds: years across, ages across, or a name for the age or year
column. Counts can look like years or ages too, so inside a table a row needs stronger evidence.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from gapc._types import Array
from gapc.io.cells.sheets import Sheet
from gapc.io.meanings import labels, phrases
from gapc.io.meanings.words import fold
from gapc.io.options import Options

_DEEPEST_HEADER = 6


@dataclass(frozen=True, eq=False)
class Block:
    """One table. `across` maps a header row to "year" or "age" if it lists them."""

    sheet: Sheet
    title: list[str]
    header: list[int]
    across: dict[int, str]
    body: Array


class _Survey:
    """Counts of each kind of cell in each row."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self.sheet, pool, codes = sheet, sheet.pool, sheet.codes
        self.filled = (codes > 0).sum(axis=1)
        self.reach = np.where(self.filled, codes.shape[1] - (codes[:, ::-1] > 0).argmax(axis=1), 0)
        self.numbers = pool.numeric[codes].sum(axis=1)
        self.years = (pool.year > 0)[codes].sum(axis=1)
        self.ages = (pool.age >= 0)[codes].sum(axis=1)
        self.not_years = (pool.numeric & (pool.year == 0))[codes].sum(axis=1)
        self.not_ages = (pool.numeric & (pool.age < 0))[codes].sum(axis=1)
        self.data = (self.numbers > 0) | (self.ages > 0)
        self.data_rows = np.flatnonzero(self.data & (self.filled > 1))
        self.given = {fold(name) for name in options.columns.values() if isinstance(name, str)}

    def following(self, row: int, count: int = 3) -> Array:
        """The next few rows that hold numbers."""
        start = self.data_rows.searchsorted(row, side="right")
        return self.data_rows[start : start + count]

    def roles(self, row: int) -> dict[str | None, bool]:
        """The label columns that the row names, and whether any name is exact."""
        found: dict[str | None, bool] = {}
        for text in filter(None, self.sheet.texts(row)):
            if fold(text) in self.given:
                found["age"] = True
            elif not labels.parse_age(text) and not labels.parse_year(text):
                role, exact = phrases.role_named(text)
                found[role] = exact or found.get(role, False)
        return found

    def anchors(self) -> dict[int, str]:
        """The rows that head a table, each with its kind: "year", "age" or "names"."""
        of_years = (self.years >= 2) & (self.not_years <= np.maximum(self.years // 4, 1))
        of_ages = (self.ages >= 2) & (self.years == 0) & (self.not_ages <= self.ages // 4)
        of_names = (self.filled >= 2) & (self.not_years == 0) & (self.ages == 0)
        found: dict[int, str] = {}
        seen: dict[bytes, str] = {}
        next_data = len(self.filled)
        for row in np.flatnonzero(of_years | of_ages | of_names).tolist():
            inside = row > next_data
            key = self.sheet.codes[row].tobytes()
            kind = seen.get(key)
            if not kind and of_years[row] and self._lists_years(row, inside, found):
                kind = "year"
            if not kind and of_ages[row] and self._lists_ages(row, inside, found):
                kind = "age"
            if not kind and of_names[row] and self._names_columns(row, inside):
                kind = "names"
            if kind:
                found[row] = seen[key] = kind
                next_data = min(self.following(row, 1), default=len(self.filled))
        return found

    def _lists_years(self, row: int, inside: bool, found: dict[int, str]) -> bool:
        codes, pool = self.sheet.codes[row], self.sheet.pool
        years = pool.year[codes]
        first = int((years > 0).argmax())
        distinct = list(dict.fromkeys(years[years > 0].tolist()))
        if (pool.age[codes] >= 0).any() or (len(distinct) < 2 and self.not_years[row]):
            return False
        if not found or self.roles(row).get("age"):
            return len(distinct) > 1
        for earlier in islice(reversed(found), _DEEPEST_HEADER):
            if found[earlier] == "year" and (pool.year[self.sheet.codes[earlier]] == years).all():
                return True
        steps = set(np.diff(distinct).tolist())
        if len(distinct) >= 4 and steps in ({1}, {-1}, {5}, {10}):
            return True
        labelled = any(map(labels.parse_age, self.sheet.texts(row)))
        after_names = found[next(reversed(found))] == "names"
        return after_names and not (inside or labelled) and first > 0 and len(distinct) > 1

    def _lists_ages(self, row: int, inside: bool, found: dict[int, str]) -> bool:
        codes, pool = self.sheet.codes, self.sheet.pool
        ages = pool.age[codes[row]]
        first = int((ages >= 0).argmax())
        if inside:
            earlier = [r for r in islice(reversed(found), _DEEPEST_HEADER) if found[r] == "age"]
            if any((pool.age[codes[other]] == ages).all() for other in earlier):
                return True
            if not any(codes[row, :first]) or not self.roles(row).get("year"):
                return False
        below = self.following(row, 4)
        short = len(below) > 0 and self.sheet.lengths[row] == self.sheet.lengths[below[0]] - 1
        dated = (pool.year[codes[below, : first + short]] > 0).any()
        return bool(dated) and len(set(ages[ages >= 0].tolist())) >= 2

    def _names_columns(self, row: int, inside: bool) -> bool:
        roles = self.roles(row)
        named = [roles[role] for role in ("age", "year", "cohort") if role in roles]
        if not named or (self.years[row] and "age" not in roles):
            return False
        if self.sheet.separator == " ":  # any sentence splits into cells
            widths = self.filled[self.following(row)]
            if not (np.abs(widths - self.filled[row]) <= 1).any():
                return False
        return any(named) or not inside

    def guess(self) -> dict[int, str]:
        """With no known word, the last row of text before the numbers start."""
        rows = np.flatnonzero(self.numbers >= 2)
        above = np.flatnonzero(self.filled[: rows[0] if len(rows) else 0] >= 2)
        return {int(above[-1]): "names"} if len(above) else {}

    def header(self, anchor: int, start: int, floor: int, anchors: dict[int, str]) -> list[int]:
        """The header rows around the last anchor before the row where the numbers start."""
        width = self.reach[self.following(start - 1)].max(initial=0)
        spaced = self.sheet.separator == " "
        rows = [anchor] + [
            row
            for row in range(anchor + 1, min(start, anchor + _DEEPEST_HEADER))
            if (self.filled[row] > 1 and not (spaced and self.filled[row] != width))
            or (self.filled[row] == 1 and not spaced and self.roles(row).get("age"))
        ]
        for row in range(anchor - 1, max(anchor - _DEEPEST_HEADER, floor - 1), -1):
            full = self.reach[row] >= width and (row in anchors or not spaced)
            spanning = self.filled[row] < self.reach[row]
            if not (full or spanning) or self.reach[row] < 2:
                break
            rows.insert(0, row)
        return rows


def find_blocks(sheet: Sheet, options: Options) -> list[Block]:
    """The tables of a sheet, from the top."""
    survey = _Survey(sheet, options)
    anchors = survey.anchors() or survey.guess()
    used = np.flatnonzero(survey.filled)
    if not anchors:
        by_place = any(isinstance(name, int) for name in options.columns.values())
        return [Block(sheet, [], [], {}, used)] if by_place and len(used) else []
    data = survey.data.copy()
    data[list(anchors)] = False
    data_rows = np.flatnonzero(data)
    starts = {}  # the first row of numbers under each header -> the header's last anchor
    for row, place in zip(anchors, data_rows.searchsorted(list(anchors)), strict=True):
        if place < len(data_rows):
            starts[int(data_rows[place])] = row
    counted = survey.numbers > 1 if sheet.separator == " " else survey.not_years > 0
    tables = np.flatnonzero(data & counted & (survey.filled > 1))
    headers: list[list[int]] = []
    floors = []
    for start, anchor in starts.items():
        before = tables[: tables.searchsorted(anchor)]
        floor = max(int(before[-1]) + 1, headers[-1][-1] + 1) if headers and len(before) else 0
        floors.append(floor)
        headers.append(survey.header(anchor, start, floor, anchors))
    blocks = []
    for place, (header, floor) in enumerate(zip(headers, floors, strict=True)):
        stop = headers[place + 1][0] if place + 1 < len(headers) else len(data)
        body = used[used.searchsorted(header[-1], side="right") : used.searchsorted(stop)]
        above = used[used.searchsorted(floor) : used.searchsorted(header[0])]
        title = [sheet.line(row) for row in above[-40:]]
        across = {row: anchors[row] for row in header if anchors.get(row, "names") != "names"}
        blocks.append(Block(sheet, title, header, across, body))
    return blocks
