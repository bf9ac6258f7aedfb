"""Checking and aligning the tables that a user hands in. Input is checked here, once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import flag, spans
from gapc._types import Array
from gapc.data import axes
from gapc.data.axes import Axis, Labels
from gapc.errors import DataError, warn


@dataclass(frozen=True)
class Aligned:
    """Fresh float arrays on one sorted grid with no holes."""

    values: dict[str, Array]
    ages: Axis
    years: Axis
    open_age: bool
    top_labelled: bool  # whether a label gave the width of the last age group

    def opened(self) -> "Aligned":
        """With the last age as an open group, which repeats the width before it."""
        widths = np.r_[self.ages.widths[:-1], self.ages.widths[-2:][0]]
        return replace(self, ages=replace(self.ages, widths=widths), open_age=True)

    def refuse(self, cells: Array, problem: str, remedy: str) -> None:
        """Raise an error that counts the marked cells and names the first, if there are any."""
        if cells.any():
            row, column = np.argwhere(cells)[0]
            raise DataError(
                f"{problem} in {cells.sum():,} cell(s), first at age {self.ages.starts[row]} in "
                f"{self.years.starts[column]}. {remedy}"
            )


def align(tables: dict, optional: dict, ages: Any, years: Any, open_age: Any) -> Aligned:
    """Put the tables on the grid of the first, by label where they have labels."""
    tables = tables | {name: table for name, table in optional.items() if table is not None}
    first = next(iter(tables))
    frames = [table for table in tables.values() if isinstance(table, pd.DataFrame)]
    age_labels = _reference("age", ages, frames)
    year_labels = _reference("year", years, frames)
    placed = {
        name: _labelled(name, table, first, age_labels, year_labels)
        for name, table in tables.items()
    }
    all_ages = [age_labels] + [labels for _, labels, _ in placed.values()]
    all_years = [year_labels] + [labels for _, _, labels in placed.values()]
    starts, stated = _agreed("age", all_ages)
    age_axis = axes.age_axis(starts, stated)
    year_axis = axes.year_axis(*_agreed("year", all_years), age_axis)

    values = {}
    for name, (numbers, rows, columns) in placed.items():
        absent = 1.0 if name == "weights" else np.nan
        grid = np.full((len(age_axis.starts), len(year_axis.starts)), absent)
        where = age_axis.starts.searchsorted(rows.starts)[:, None]
        grid[where, year_axis.starts.searchsorted(columns.starts)] = numbers
        values[name] = grid
    is_open = flag("open_age", open_age) or any(a.open_at is not None for a in all_ages)
    aligned = Aligned(values, age_axis, year_axis, open_age=False, top_labelled=bool(stated[-1]))
    aligned = aligned.opened() if is_open else aligned
    _check_values(aligned)
    skipped = np.setdiff1d(year_axis.starts, year_labels.starts)
    warn(
        "missing-years",
        f"{{count}} year(s) absent from the labels are kept as missing: {spans(skipped)}.",
        len(skipped),
    )
    return aligned


def _frame_labels(name: str, frame: pd.DataFrame) -> Labels:
    widths = frame.attrs.get(f"{name}_widths") or {}
    labels = axes.parse(name, frame.index if name == "age" else frame.columns, widths)
    top = int(labels.starts.max())
    # pandas hands attrs on to a slice, whose last age is no longer the open one.
    if name == "age" and frame.attrs.get("open_age") and top >= max(widths, default=top + 1):
        return Labels(labels.starts, labels.widths, top)
    return labels


def _reference(name: str, given: Any, frames: list[pd.DataFrame]) -> Labels:
    if given is not None:
        return axes.parse(name, given)
    if not frames:
        raise DataError(f"Arrays have no labels: pass {name}s=, or use DataFrames.")
    return _frame_labels(name, frames[0])


def _labelled(
    name: str, table: Any, first: str, ages: Labels, years: Labels
) -> tuple[Array, Labels, Labels]:
    numbers = _numbers(name, table)
    if isinstance(table, pd.DataFrame):
        rows, columns = _frame_labels("age", table), _frame_labels("year", table)
        for axis, own, wanted in (("age", rows, ages), ("year", columns, years)):
            differ = np.setxor1d(own.starts, wanted.starts)
            if len(differ):
                other = f"{axis}s=" if name == first else first
                raise DataError(
                    f"The {axis} labels of {name} and {other} disagree: {spans(differ)} "
                    f"appear in only one of them. Select the same {axis}s in both."
                )
        return numbers, rows, columns
    shape = len(ages.starts), len(years.starts)
    if numbers.shape != shape:
        hint = " It looks transposed." if numbers.shape == shape[::-1] else ""
        raise DataError(
            f"The shape of {name} is {numbers.shape}, but {shape[0]} ages by {shape[1]} years "
            f"need {shape}.{hint}"
        )
    return numbers, ages, years


def _numbers(name: str, table: Any) -> Array:
    try:
        if isinstance(table, pd.DataFrame):
            table = table.to_numpy(na_value=np.nan) if table.isna().any(axis=None) else table
        if np.iscomplexobj(table):
            raise TypeError("complex values")
        if np.ma.isMaskedArray(table):
            return np.ma.filled(table.astype(float), np.nan)
        return np.array(table, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"The {name} must be a table of numbers, with NaN for a missing cell ({error}). "
            "To load a file, use gapc.read."
        ) from None


def _agreed(name: str, every: list[Labels]) -> tuple[Array, Array]:
    """Sorted starts, and the widths that any of the tables states."""
    stated = np.array([labels.widths[labels.starts.argsort()] for labels in every])
    widths = stated.max(axis=0)
    starts = np.sort(every[0].starts)
    clash = ((stated > 0) & (stated != widths)).any(axis=0)
    if clash.any():
        raise DataError(f"The tables disagree on the width of {name} {spans(starts[clash])}.")
    return starts, widths


def _check_values(aligned: Aligned) -> None:
    for name, values in aligned.values.items():
        missing = "Use 0 to leave a cell out." if name == "weights" else "Use NaN if it is missing."
        aligned.refuse(np.isinf(values), f"The {name} are infinite", missing)
        aligned.refuse(values < 0, f"The {name} are negative", missing)
        if name == "weights":
            aligned.refuse(np.isnan(values), "The weights are missing", missing)
