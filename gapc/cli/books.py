"""The book that ``value`` reads, and the table that it writes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import gapc
from gapc.core.populations import by_name
from gapc.errors import deduplicated, naming
from gapc.io.lists.columns import Column, Headings, Listing, read_listing
from gapc.io.meanings.phrases import parse_sexes
from gapc.io.options import check_options
from gapc.valuation.book import COLUMNS, check_columns

_PATTERNS = {name: name.replace("_", " ") for name in COLUMNS} | {
    "amount": "amount|pension",
    "population": "population|sex|gender",
    "spouse": "spouse|spouse s? ?age",
    "spouse_population": "spouse s? ?(?:population|sex|gender)",
}
_POPULATIONS = ("population", "spouse_population")


def read(path: str) -> pd.DataFrame:
    """A row for each annuity, indexed by its line. What is no number stays text, to be refused."""
    listing = read_listing(path, Headings(_PATTERNS), check_options())
    if listing.ragged.any():
        raise listing.log.error(
            f"There are more cells than headings on {listing.where(listing.ragged)}."
        )
    check_columns(listing.others, list(listing.columns))
    columns = {name: _values(name, column, listing) for name, column in listing.columns.items()}
    return pd.DataFrame(
        columns, pd.Index(listing.lines, name="line" if listing.separator else "row")
    )


def _values(name: str, column: Column, listing: Listing) -> np.ndarray:
    if name in _POPULATIONS:
        labels = {
            str(cell)
            for role in _POPULATIONS
            if role in listing.columns
            for cell in listing.columns[role].cells
        }
        sexes = parse_sexes(sorted(labels - {""})[:1000], column.heading)
        return column.apply(lambda cell: sexes.get(str(cell), cell) or None, object)
    texts = column.apply(lambda cell: str(cell).lower() or None, object)
    numbers = column.numbers(None, listing.separator, listing.log)
    return np.where(np.isnan(numbers), texts, numbers)


def sexes_in(book: pd.DataFrame) -> str | None:
    """The value of --sex that the book calls for."""
    named = {one for name in _POPULATIONS if name in book for one in book[name].dropna().unique()}
    return ",".join(sex for sex in ("female", "male") if sex in named) or None


def capitals(
    models: Mapping[str, gapc.Predictor], data: Any, book: pd.DataFrame, options: Mapping[str, Any]
) -> pd.DataFrame:
    """A row for each model and method."""
    rates = dict(options["interest"])
    given = {name: options[name] for name in ("level", "seed")}
    given["interest"] = rates[None] if None in rates else pd.Series(rates)
    given |= {"n_paths": options["paths"], "n_jobs": options["jobs"]}
    rows = {}
    for label, model in models.items():
        with naming(label if len(models) > 1 else ""), deduplicated():
            fit = model.fit(data)
            for method in dict.fromkeys(options["methods"]):
                rows[label, method] = gapc.capital(book, fit, method=method, **given)
    table = pd.DataFrame(rows).T.rename_axis(["model", "method"])
    table["capital_amount"] = table["stressed"] - table["best_estimate"]
    table.insert(0, "year", max(one.years[-1] for one in by_name(data).values()) + 1)
    return table
