"""Any number of contracts as checked arrays."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.errors import OptionError, warn
from gapc.io.log import listed
from gapc.valuation.contracts import LONG_GUARANTEE, RULES, Annuity, Assurance

FOR_LIFE = 1000
NO_SPOUSE = -1
COLUMNS = (*RULES, "spouse_population")
_DEFAULTS = vars(Annuity(0)) | {"spouse_population": None}
_SYNONYMS = {"sex": "population", "gender": "population", "pension": "amount"}
_MAY_BE_BLANK = {"deferred", "term", "guaranteed", "escalation", "population", "spouse"}


@dataclass(frozen=True, eq=False)
class Book:
    """An array for each field, over the contracts. Populations are objects, and may be None."""

    assurance: Array
    age: Array
    frequency: Array
    arrears: Array
    deferred: Array
    term: Array
    guaranteed: Array
    escalation: Array
    amount: Array
    population: Array
    spouse: Array
    spouse_population: Array
    reversion: Array

    def take(self, rows: Array | slice) -> Book:
        return Book(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.age)


def book_of(contracts: Any) -> Book:
    """From one contract, a list of them, or a DataFrame with the fields of an annuity."""
    if isinstance(contracts, pd.DataFrame):
        if contracts.columns.has_duplicates:
            raise OptionError("Two columns of the book have the same name.")
        others = [str(name) for name in contracts.columns if name not in COLUMNS]
        check_columns(others, list(contracts.columns))
        return _from_columns(contracts, np.zeros(len(contracts), bool))
    several = isinstance(contracts, Iterable) and not isinstance(contracts, str | Mapping)
    given = list(contracts) if several else [contracts]
    for one in given:
        if not isinstance(one, Annuity | Assurance):
            raise OptionError(
                "The contracts must be a gapc.Annuity, a gapc.Assurance, a list of them, or a "
                f"DataFrame with a column for each field of an annuity, not {type(one).__name__}."
            )
    table = pd.DataFrame([_DEFAULTS | vars(one) for one in given], dtype=object)
    return _from_columns(table, np.array([isinstance(one, Assurance) for one in given]))


def check_columns(others: list[str], present: list[str]) -> None:
    """A misspelt column would leave its field at the default, and the value plausibly wrong."""
    absent = [name for name in COLUMNS if name not in present]
    for name in others:
        meant = _SYNONYMS.get(name.lower(), name.lower())
        if close := difflib.get_close_matches(meant, absent, n=1, cutoff=0.8):
            raise OptionError(f"The book has a column {name!r}. Did you mean {close[0]!r}?")
    if "age" in absent:
        raise OptionError(f"The book needs a column 'age'. It may have: {', '.join(COLUMNS)}.")
    warn(
        "columns-ignored",
        f"{{count}} column(s) of the book are no field of an annuity, and are not used: "
        f"{listed(others)}.",
        len(others),
    )


def _from_columns(table: pd.DataFrame, assurance: Array) -> Book:
    if not len(table):
        raise OptionError("The book has no contracts.")

    def column(
        name: str, held: Callable[[Any], Any] = lambda value: value, dtype: Any = int
    ) -> Array:
        cells, codes = _distinct(table, name)
        return np.fromiter(map(held, cells), dtype, len(cells))[codes]

    spouse = column("spouse", lambda v: NO_SPOUSE if v is None else v[1] if type(v) is tuple else v)
    population = column("population", dtype=object)
    theirs = column("spouse", lambda v: v[0] if type(v) is tuple else None, object)
    theirs = np.where(pd.isna(theirs), column("spouse_population", dtype=object), theirs)
    book = Book(
        assurance,
        column("age"),
        column("frequency"),
        column("timing", lambda value: value == "arrears", bool),
        column("deferred"),
        column("term", lambda value: FOR_LIFE if value is None else value),
        column("guaranteed"),
        column("escalation", dtype=float),
        column("amount", dtype=float),
        population,
        spouse,
        theirs,
        column("reversion", lambda value: np.nan if value is None else value, float),
    )
    _refuse(table, book.guaranteed > book.term, LONG_GUARANTEE)
    _refuse(table, (spouse != NO_SPOUSE) & np.isnan(book.reversion), "reversion is blank.")
    return book


def _distinct(table: pd.DataFrame, name: str) -> tuple[list[Any], Array]:
    """A column's distinct values, checked, and each row's place among them."""
    if name not in table.columns:
        return [_DEFAULTS[name]], np.zeros(len(table), int)
    try:
        codes, distinct = pd.factorize(table[name])
    except TypeError:
        raise OptionError(f"The book's column {name!r} holds lists. Use tuples.") from None
    cells, rule = [], RULES.get(name, RULES["population"])
    for code, cell in enumerate(distinct.tolist()):
        try:
            cells.append(rule(name, cell))
        except OptionError as error:
            # Without the value, which in a wrong column may be a person's name or birthday.
            _refuse(table, codes == code, re.sub(r", not .*", ".", str(error), flags=re.S))
    if name in _MAY_BE_BLANK:
        return [*cells, _DEFAULTS[name]], codes
    if name in ("reversion", "spouse_population"):
        return [*cells, None], codes
    _refuse(table, codes < 0, f"{name} is blank.")
    return cells, codes


def _refuse(table: pd.DataFrame, rows: Array, reason: str) -> None:
    if rows.any():
        more = f", and {rows.sum() - 1:,} more" * bool(rows.sum() > 1)
        numbered = table.index.name in (None, "line", "row") and table.index.dtype.kind == "i"
        index = table.index if numbered else pd.RangeIndex(len(table))
        place = f"{index.name or 'row'} {index[rows.argmax()]}"
        raise OptionError(f"In {place} of the book{more}: {reason}")
