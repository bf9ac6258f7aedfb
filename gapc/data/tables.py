"""Indicators of past years as labelled tables, for data and fits alike."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._types import Array
from gapc.data.axes import Axis
from gapc.data.grid import Grid, frame
from gapc.errors import DataError, warn
from gapc.lifetable import AgeLayout, Request, closing, compute, full_table, kannisto

_WIDEST = 10


def observed(grid: Grid, request: Request) -> pd.DataFrame:
    """The indicator of the data themselves."""
    extends = request.extends(grid.layout)
    if extends or request.indicator not in ("m", "improvement"):
        grid = grid.repaired()
    rates, layout = grid.rates, grid.layout
    if request.looks_up or request.looks_down:
        holes = np.isnan(rates) & (layout.closed | request.looks_up)[:, None]
        warn(
            "missing-cells",
            f"{{count}} rate(s) are missing, at ages {spans(layout.ages[holes.any(axis=1)])} in "
            f"{spans(grid.periods.starts[holes.any(axis=0)])}, so what depends on them is NaN.",
            holes.sum(),
        )
    if extends or request.looks_up:
        rates, layout = observed_rates(grid, extends)
    return past_table(rates, layout, grid.periods, request, request.n_rows(grid.layout))


def past_table(
    rates: Array, layout: AgeLayout, periods: Axis, request: Request, n_ages: int
) -> pd.DataFrame:
    """The indicator at the first `n_ages` ages."""
    values = compute(rates, layout, request, periods.step)[:n_ages]
    if request.indicator == "improvement":
        retime(values, periods)
    if request.diagonal and np.isnan(values).all():
        raise DataError(
            f"No cohort can be followed to the end of the table within {periods.describe()}: "
            f"the shortest needs {request.years_spanned(layout, np.arange(n_ages))} years. Ask a "
            "forecast with a long enough horizon, with history=True for past years."
        )
    return frame(values, layout.ages[:n_ages], periods.starts)


def retime(improvement: Array, periods: Axis) -> None:
    """Correct yearly improvements that start with these periods, if the first or last is short."""
    step = periods.step
    middles = np.r_[periods.midpoints, periods.starts[-1] + 1.5 * step]
    for column in np.flatnonzero(np.diff(middles) != step):
        power = step / (middles[column + 1] - middles[column])
        improvement[..., column] = 1 - (1 - improvement[..., column]) ** power


def observed_rates(grid: Grid, split: bool) -> tuple[Array, AgeLayout]:
    """Repaired data's rates as their life table takes them, down to an open group."""
    warn_of_wide_groups(grid.rates, grid.layout)
    return closing.completed(grid.rates, grid.layout, grid.deaths, grid.exposures, split=split)


def model_rates(
    rates: Array, layout: AgeLayout, guide: closing.Guide | None = None, *, split: bool = False
) -> tuple[Array, AgeLayout]:
    """A model's rates as its life table takes them, down to an open group."""
    warn_of_wide_groups(rates, layout)
    return closing.completed(kannisto.held(rates, layout), layout, split=split, guide=guide)


def warn_of_wide_groups(rates: Array, layout: AgeLayout) -> None:
    """One rate for many ages depends on how many are at each, and makes a rough life table."""
    wide = layout.closed & (layout.widths > _WIDEST)
    if wide.any():  # it matters only where many die
        wide[wide] = [
            (rates[..., r, :] * layout.widths[r] ** 2 > 1).any() for r in wide.nonzero()[0]
        ]
    wide[-1] |= layout.open_age and layout.ages[-1] < kannisto.FIRST_AGE
    if labels := [layout.label(int(row)) for row in wide.nonzero()[0]]:
        warn(
            "wide-groups",
            f"The age group(s) {', '.join(labels)} are so wide that life expectancy "
            "may be out by a year or more. Use narrower groups if you can.",
        )


def life_table(rates: Array, layout: AgeLayout, years: Array, to_age: int | None) -> pd.DataFrame:
    """A full table from each column of rates whose last group is open.

    The rows are (year, age) for an array of `years`, and ages for a single year.
    """
    unusable = np.isnan(rates)
    unusable[-1] |= rates[-1] == 0
    if unusable.any():
        column, row = np.argwhere(unusable.T)[0]
        raise DataError(
            f"There is no life table for {np.ravel(years)[column]}: "
            f"{unusable[:, column].sum()} rate(s) are missing, first at age {layout.ages[row]}. "
            "Choose a year with rates at every age."
        )
    if to_age is not None and to_age < layout.ages[-1]:
        # Everyone older joins the last row, at the rate that leaves every life expectancy alone.
        last = layout.ages.searchsorted(to_age, side="right") - 1
        rates = np.vstack([rates[:last], 1 / compute(rates, layout, Request("e"))[last]])
        layout = replace(layout.take(slice(last + 1)), open_age=True)
    columns = {name: values.T.ravel() for name, values in full_table(rates, layout).items()}
    index = pd.MultiIndex.from_product([np.ravel(years), layout.ages], names=["year", "age"])
    return pd.DataFrame(columns, index if np.ndim(years) else index.droplevel("year"))
