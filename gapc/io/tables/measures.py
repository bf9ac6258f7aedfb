"""Which columns hold values, and which of several like ones are meant."""

import re
from dataclasses import replace

import numpy as np

from gapc.io.cells.sheets import Pool
from gapc.io.meanings import labels, phrases, words
from gapc.io.meanings.words import fold
from gapc.io.options import COUNTS, QUANTITIES
from gapc.io.tables.headings import Column
from gapc.io.tables.keys import is_generic


def holds_values(column: Column, pool: Pool) -> bool:
    """Whether most of the column's cells are numbers or marks of a missing one."""
    plain = (pool.numeric | pool.missing)[column.cells]
    if column.meaning.quantity and not column.meaning.other_words and not plain.all():
        plain = plain | pool.apply(_is_mistyped_number, column.cells)
    return len(plain) == 0 or plain.mean() >= 0.5


def _is_mistyped_number(text: str) -> bool:
    """Whether the text has a digit, and is not a code such as EU14."""
    return any(map(str.isdigit, text)) and not re.match(r"[^\W\d]{2,}\d", text)


def holds_unknown_counts(column: Column, pool: Pool) -> bool:
    """Whether the column has varied numbers that its heading does not explain."""
    names = labels.tokens(column.name)
    role, exact = phrases.role_named(column.name)
    if role in ("age", "year", "cohort") and not exact and len(column.cells):
        exact = ((pool.age >= 0) | (pool.year > 0))[column.cells].mean() > 0.9
    known = column.meaning.quantity or exact or role in ("sex", "place") or words.CODE & set(names)
    made = any(pattern.search(" ".join(names)) for pattern in (words.EXPECTED, words.DERIVED))
    if not column.own or known or made:
        return False
    varied = len(np.unique(column.cells)) > np.clip(len(column.cells) / 4, 1, 5)
    return bool(varied) and holds_values(column, pool)


def _is_derived(column: Column) -> bool:
    """Whether the column is a share, a change or a running total of counts, and not the counts."""
    counted = column.meaning.quantity in COUNTS
    return counted and bool(words.DERIVED.search(labels.phrase(column.name)))


def of_long_table(
    columns: list[Column], given: dict[str, list[Column]], pool: Pool
) -> list[Column]:
    """The value columns of a long table: by quantity, by sex, or whatever numbers are left."""
    numeric = [c for c in columns if c.own and holds_values(c, pool) and not _is_derived(c)]
    numeric = in_life_table(numeric)
    named = [column for column in numeric if column.meaning.quantity]
    if named or given.keys() & {"value", *QUANTITIES}:
        return plainest(named)
    numeric = [c for c in numeric if len(c.cells) and not words.CODE & set(labels.tokens(c.name))]
    unknown = [c for c in numeric if not c.meaning.sex and holds_unknown_counts(c, pool)]
    by_sex = [c for c in numeric if c.meaning.sex]
    if unknown and all(set(pool.distinct(c.cells)) <= {"0", "1"} for c in by_sex):
        numeric, by_sex = [c for c in numeric if c not in by_sex], []  # dummy variables
    generic = [column for column in numeric if is_generic(column)]
    if generic and all(set(labels.tokens(c.name)) <= words.TALLY for c in generic):
        generic += [column for column in unknown if column not in generic]
    return by_sex or generic or [c for c in numeric if not phrases.role_named(c.name)[0]]


def in_life_table(columns: list[Column]) -> list[Column]:
    """The columns, with those of a life table told from real counts."""
    found = apart_from_counts([(" ".join(c.headings), c.meaning.quantity) for c in columns])
    for column, quantity in zip(columns, found, strict=True):
        column.meaning = replace(column.meaning, quantity=quantity)
    return columns


def apart_from_counts(named: list[tuple[str, str | None]]) -> list[str | None]:
    """Tell a life table's functions from real counts, whose names and symbols they share."""
    quantities = [quantity for _, quantity in named]

    def rename(renamed: dict[str, str | None], which: str = "") -> set[str | None]:
        for place, (name, _) in enumerate(named):
            quantity = quantities[place] or ""
            if quantity in renamed and (re.search(which, name) or re.search(which, fold(name))):
                quantities[place] = renamed[quantity]
        return set(quantities)

    not_at_risk: dict[str, str | None] = {"exposures": None, "population": None}
    found = rename(not_at_risk, r"\bn?[LT]\(?x\b")
    if {"Qx", "Lx"} <= {name for name, _ in named}:  # in title case, l(x) looks like L(x)
        rename({"deaths": "d", "exposures": "e"}, r"^[DE]x$")
    elif "l" in found:
        rename({"deaths": "d", "exposures": "e"}, r"\b[DE]\(?X\b")
        found = rename(not_at_risk, words.LIVED.pattern + r"|\bn?[lt]\(?x\b")
        if not found & {"exposures", "population"}:  # D(x) beside d(x) is a commutation column
            rename({"deaths": None if "d" in found else "d"})
    elif not found & {"q", "m"}:
        found = rename({} if "deaths" in found else {"d": "deaths"})
        if "deaths" in found and not found & {"exposures", "population"}:
            rename({"e": "exposures"}, r"\be[ _]?\(?x?t?\b")
    return quantities


def plainest(columns: list[Column]) -> list[Column]:
    """Prefer "deaths" to "expected deaths" beside it, and named quantities to unnamed ones."""
    if any(column.meaning.quantity for column in columns):
        named = {(c.meaning.year, c.meaning.age) for c in columns if c.meaning.quantity}
        twins = {tuple(c.headings) for c in columns if c.meaning.quantity}
        rivals = [c for c in columns if (c.meaning.year, c.meaning.age) in named]
        spare = {c for c in rivals if not c.meaning.quantity and tuple(c.headings) not in twins}
        columns = [column for column in columns if column not in spare]

    def kind(column: Column) -> tuple[str | None, ...]:
        meaning = column.meaning
        return meaning.quantity, meaning.sex, meaning.year, meaning.age

    def plain(column: Column) -> bool:
        own = phrases.describe(column.name)
        return bool(own.quantity) and not own.other_words

    exact = {kind(column) for column in columns if plain(column)}
    return [column for column in columns if plain(column) or kind(column) not in exact]
