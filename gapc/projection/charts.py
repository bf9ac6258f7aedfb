"""What the charts and the notebook views of forecasts and simulations show."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.data import tables
from gapc.data.grid import Grid
from gapc.errors import GapcError, collected, texts
from gapc.lifetable import Request
from gapc.plots.fans import Chart, Fan, checked_levels, probabilities
from gapc.plots.notebook import Facts
from gapc.projection.horizon import Horizon
from gapc.projection.indicators import fitted_table
from gapc.projection.paths import Paths

_OF_A_GROUP = ("m", "q", "d", "improvement")  # the others hold at an exact age
_ON_LOG_SCALE = ("m", "q")
_MOST_PATHS_SHOWN = 20_000  # showing a simulation must not keep a notebook waiting

Values = Callable[[Request, Array], Array]
"""The indicator at some rows: quantiles by rows by years."""


def fan_chart(paths: Paths, request: Request, ages: Any, levels: Any) -> Chart:
    """A fan by year at each age."""
    levels = checked_levels(levels)

    quantiles = partial(paths.quantiles, probabilities=probabilities(levels))
    return chart_by_year(paths.horizon, quantiles, request, ages, levels)


def chart_by_year(
    horizon: Horizon, values: Values, request: Request, ages: Any, levels: Sequence[float] = ()
) -> Chart:
    """The future at each age, after its fitted and observed past."""
    history, rows = horizon.history, horizon.rows(request, [ages] if ages is None else ages)
    past = [*_observed(history.grid, request), None]
    if not request.diagonal:
        with collected(), suppress(GapcError):
            past[2] = fitted_table(horizon.projection, request)
    request = replace(request, history=request.diagonal)
    future, layout = values(request, rows), history.grid.layout
    if request.extends(layout):
        layout = history.layout_for(request)
    fans = [
        Fan(
            f"Age {layout.label(rows[place]) if request.indicator in _OF_A_GROUP else age}",
            pd.DataFrame(future[:, place].T, index=horizon.columns(request)),
            *(None if table is None else table.loc[age] for table in past),
        )
        for place, age in enumerate(horizon.labels(request, rows))
    ]
    return _chart(horizon, request, fans, levels, "Year")


def cohort_chart(
    horizon: Horizon, paths: pd.DataFrame, born: int, request: Request, levels: Sequence[float]
) -> Chart:
    """A fan by age, from one cohort's paths by ages."""
    ages = paths.columns
    quantiles = pd.DataFrame(np.quantile(paths, probabilities(levels), axis=0).T, index=ages)
    past = [
        None if table is None else _diagonal(table, born, ages)
        for table in _observed(horizon.history.grid, request)
    ]
    return _chart(horizon, request, [Fan(f"Born {int(born)}", quantiles, *past)], levels, "Age")


def _diagonal(table: pd.DataFrame, born: int, ages: pd.Index) -> pd.Series:
    return pd.Series(np.diag(table.reindex(index=ages, columns=born + ages)), index=ages)


def _chart(
    horizon: Horizon, request: Request, fans: list[Fan], levels: Sequence[float], x: str
) -> Chart:
    y = request.title + (f", of those aged {horizon.ages[0]}" if request.looks_down else "")
    names = horizon.history.population.name, horizon.history.title
    return Chart(fans, levels, *names, x, y, log=request.indicator in _ON_LOG_SCALE)


def _observed(grid: Grid, request: Request) -> list[pd.DataFrame | None]:
    """The observed values that were kept, and those excluded."""
    # The history is a backdrop: neither its repairs nor its absence should stop the fan.
    with collected():
        try:
            observed = tables.observed(grid, request)
        except GapcError:
            return [None, None]
    if request.indicator in _ON_LOG_SCALE:
        observed = observed.where(observed > 0)
    kept = grid.weights > 0
    if request.indicator == "improvement":
        kept[:, :-1] &= kept[:, 1:].copy()
    # Ages that only the law gives were not observed.
    own = grid.layout.closed.sum() if request.extends(grid.layout) else len(observed)
    return [
        observed.iloc[:own].where(shown[:own]).reindex(observed.index) for shown in (kept, ~kept)
    ]


def facts(horizon: Horizon, values: Values | None) -> Facts:
    """What is projected, and life expectancy at the first age where the ages allow a life table."""
    history, years, request = horizon.history, horizon.years, Request("e")
    found = {"Model": history.title, "Data": history.population.outline}
    found["Years ahead"] = f"{years[0]}-{years[-1]}"
    if values is not None:
        with collected() as notices, suppress(GapcError):
            e = values(request, horizon.rows(request, horizon.ages[0]))[:, 0]
            for column in (0, -1):
                text = f"{e[len(e) // 2, column]:.1f}"
                if len(e) > 1:
                    text += f" (95%: {e[0, column]:.1f} to {e[-1, column]:.1f})"
                found[f"Life expectancy at {horizon.ages[0]} in {years[column]}"] = text
        found["Warnings"] = " ".join(texts(notices))
    return found


def simulation_facts(paths: Paths) -> Facts:
    """The `facts` of a simulation, with a 95% interval."""

    interval = partial(paths.quantiles, probabilities=probabilities([0.95]))
    return facts(paths.horizon, interval if paths.n_paths <= _MOST_PATHS_SHOWN else None)
