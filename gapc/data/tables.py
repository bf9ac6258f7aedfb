"""Indicators of past years as labelled tables, for data and fits alike."""

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.data.axes import Axis
from gapc.data.grid import Grid, frame
from gapc.errors import DataError
from gapc.lifetable import AgeLayout, Request, closing, compute, full_table, kannisto


def observed(grid: Grid, request: Request) -> pd.DataFrame:
    """The indicator of the data themselves."""
    extends = request.extends(grid.layout)
    if extends or request.indicator not in ("m", "improvement"):
        grid = grid.repaired()
    rates, layout = grid.rates, grid.layout
    if extends or request.looks_up:
        rates, layout = closing.completed(rates, layout, grid.deaths, grid.exposures, split=extends)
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


def model_rates(
    rates: Array, layout: AgeLayout, guide: closing.Guide | None = None, *, split: bool = False
) -> tuple[Array, AgeLayout]:
    """A model's rates as its life table takes them, down to an open group."""
    return closing.completed(kannisto.held(rates, layout), layout, split=split, guide=guide)


def life_table(rates: Array, layout: AgeLayout, year: int) -> pd.DataFrame:
    """The full period table from one column of rates whose last group is open."""
    unusable = np.isnan(rates[:, 0])
    unusable[-1] |= rates[-1, 0] == 0
    if unusable.any():
        raise DataError(
            f"There is no life table for {year}: {unusable.sum()} rate(s) are missing, first at "
            f"age {layout.ages[unusable.argmax()]}. Choose a year with rates at every age."
        )
    columns = {name: values[:, 0] for name, values in full_table(rates, layout).items()}
    return pd.DataFrame(columns, index=pd.Index(layout.ages, name="age", copy=True))
