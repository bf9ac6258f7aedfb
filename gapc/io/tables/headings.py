"""The columns of a table, each with what the header rows above it say."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from gapc._types import Array
from gapc.io.meanings import labels, phrases, words
from gapc.io.meanings.phrases import Meaning
from gapc.io.tables.find import Block


@dataclass(eq=False)
class Column:
    """A column with its headings from the top down, those that span it included."""

    index: int
    own: list[str]
    headings: list[str]
    cells: Array
    meaning: Meaning = field(default_factory=Meaning)

    @property
    def name(self) -> str:
        """The heading that a user would call it by."""
        return self.own[-1] if self.own else f"column {self.index}"


def read_columns(block: Block) -> tuple[list[Column], int]:
    """The columns that hold anything, and the number of fields in the header."""
    sheet, pool = block.sheet, block.sheet.pool
    body = sheet.codes[block.body]
    main = body[((body > 0).sum(axis=1) > 1) & (pool.numeric | pool.missing)[body].any(axis=1)]
    rows = [sheet.texts(row) for row in block.header]
    width = int(sheet.lengths[block.header].max()) if rows else body.shape[1]
    if rows and _lacks_corner(block, main, width):
        rows, width = [["", *row[:-1]] for row in rows], width + 1
    for upper, lower in reversed(list(pairwise(rows))):
        _move_to_starts(upper, lower)
    spread = [list(row) for row in rows]
    for level, row in enumerate(spread[:-1]):
        for index in range(1, len(row)):
            starts_group = any(upper[index] for upper in rows[:level])
            below = any(lower[index] for lower in rows[level + 1 :])
            if not row[index] and below and not starts_group:
                row[index] = row[index - 1]
    columns = []
    used = (sheet.codes[block.header] > 0).any(axis=0) | main.any(axis=0)
    for index in np.flatnonzero(used).tolist():
        cells = main[:, index]
        own = [row[index] for row in rows if row[index]]
        column = Column(index, own, [row[index] for row in spread if row[index]], cells[cells > 0])
        for at, row in zip(block.header, spread, strict=True):
            column.meaning = _heading(row[index], block.across.get(at)).over(column.meaning)
        columns.append(column)
    _read_initials(columns)
    return columns, width


def _move_to_starts(upper: list[str], lower: list[str]) -> None:
    """Where the lower row repeats, move a heading centred over each repeat to its first column."""
    counts = Counter(lower)
    repeated = (text for text in lower if text and counts[text] > 1)
    first = next((text for text in repeated if not _heads_labels(text)), None)
    starts = [index for index, text in enumerate(lower) if text == first]
    if len(set(np.diff(starts))) != 1:
        return
    runs = [slice(start, start + starts[1] - starts[0]) for start in starts]
    above = [list(filter(None, upper[run])) for run in runs]
    if all(len(texts) == 1 for texts in above):
        for run, texts in zip(runs, above, strict=True):
            upper[run] = texts + [""] * (len(upper[run]) - 1)


def _heads_labels(text: str) -> bool:
    return phrases.role_named(text)[1] and not (labels.parse_age(text) or labels.parse_year(text))


def _heading(text: str, across: str | None) -> Meaning:
    meaning = phrases.describe(text)
    return meaning if across == "age" else replace(meaning, age=None)


def _lacks_corner(block: Block, main: Array, width: int) -> bool:
    """Whether the header has no cell above the row names, as R writes it."""
    sheet, pool = block.sheet, block.sheet.pool
    if not sheet.separator or not len(main) or main.shape[1] <= width:
        return False
    if (main[:, width] > 0).mean() < 0.9 or np.median(sheet.lengths[block.body]) != width + 1:
        return False
    corner = sheet.codes[block.header[-1], 0]
    if block.across and (pool.year[corner] > 0 or pool.age[corner] >= 0):
        return True
    return pool.distinct(main[:, 0]) == [str(row + 1) for row in range(len(main))] or (
        not block.across and len(np.unique(main[:, 0])) == len(main) > labels.OLDEST_AGE
    )


def _read_initials(columns: list[Column]) -> None:
    """Sexes in headings that only their neighbours explain: M beside F, or Total beside Male."""
    marks: dict[Column, str] = {}
    for column in columns:
        for heading in column.headings:
            parts = labels.tokens(heading)
            short = [
                part for part in parts if len(part) == 1 and part.isalpha() and part not in "xy"
            ]
            if words.TOTAL.search(" ".join(parts)) or words.EVERYONE & set(parts):
                marks.setdefault(column, "total")
            elif short and not labels.parse_age(heading) and short[-1] not in "qlde":
                marks[column] = short[-1]
    sexes = phrases.parse_sexes(marks.values())
    if not {"male", "female"} <= set(sexes.values()):
        stated = any(column.meaning.sex for column in columns)
        sexes = {"total": "total"} if stated else {}
        _doubt_lone_m(columns, marks)
    for column, mark in marks.items():
        if mark in sexes and not column.meaning.sex:
            meaning = Meaning(sex=sexes[mark])
            for heading in reversed(column.headings):
                rest = re.sub(rf"(?i)(?<![^\W\d_]){mark}(?![^\W\d_])", " ", heading).strip(" _.")
                meaning = meaning.over(phrases.describe(rest))
            column.meaning = replace(meaning, age=column.meaning.age)


def _doubt_lone_m(columns: list[Column], marks: dict[Column, str]) -> None:
    """Beside an unexplained initial, and outside a life table, M may be a sex and not a rate."""
    symbols = {column.meaning.quantity for column in columns} & {"q", "l", "d", "e"}
    initials = {mark for column, mark in marks.items() if len(column.name) == 1}
    if not symbols and initials - {"m", "a", "t", "total"}:  # a and t may be the age and the time
        for column in columns:
            if column.name in ("m", "M"):
                column.meaning = replace(column.meaning, quantity=None)
