"""What a projection needs of a model, and what forecasts and simulations have in common.

A forecast is one path drawn with no noise, so the two cannot disagree on a jump-off.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from gapc._checks import whole
from gapc._noise import Noise
from gapc._types import Array
from gapc.data import MortalityData
from gapc.errors import DataError, ModelError, OptionError
from gapc.lifetable import AgeLayout, Request

State: TypeAlias = dict[str, Array]
"""Everything random about some paths. The first axis of each array runs over the paths."""

LONGEST_HORIZON = 1000


def shared(noise: Noise, values: Array) -> Array:
    """A part of a state that is the same in every path, and takes the memory of one."""
    return np.broadcast_to(values, (noise.n_paths, *values.shape))


class Source(Protocol):
    """A fitted model, as a projection sees it."""

    @property
    def data(self) -> MortalityData:
        """The data that were fitted."""

    def indices(self) -> dict[str, pd.DataFrame]:
        """The past of each time index that the state carries on under the same name."""

    def _title(self) -> str:
        """The model's name."""

    def _draw(self, steps: int, noise: Noise) -> State:
        """Paths that reach this many periods past the end of the data."""

    def _ages_given(self, request: Request) -> int:
        """How many of the data's ages, from the first, have this indicator. May refuse it."""

    def _years_spanned(self, request: Request, rows: Array) -> int:
        """The fewest years that a cohort at any of these rows must be followed for."""

    def _evaluate(self, state: State, request: Request, rows: Array) -> Array:
        """The indicator: paths by rows by years, the data's years first if history is asked."""

    def _fill(self, out: Array, state: State, request: Request, rows: Array) -> None:
        """Write the values of `_evaluate` for a whole block of paths, in little other memory."""

    def _full_rates(self, state: State) -> tuple[Array, AgeLayout]:
        """The first path's future rates at every age that the model has."""

    def _fitted_table(self, request: Request) -> pd.DataFrame:
        """The indicator in the data's years."""


class Projection:
    """The labels and checks common to `Forecast` and `Simulation`."""

    def __init__(self, source: Source, horizon: int) -> None:
        self._source = source
        self._horizon = whole("horizon", horizon, minimum=1, maximum=LONGEST_HORIZON)
        self._periods = source.data._grid.periods
        self._steps = math.ceil(self._horizon / self._periods.step)

    @property
    def ages(self) -> Array:
        """The first age of each group."""
        return self._source.data.ages

    @property
    def years(self) -> Array:
        """The first year of each forecast period."""
        return self._periods.starts[-1] + self._periods.step * np.arange(1, self._steps + 1)

    def _columns(self, request: Request) -> pd.Index:
        past = self._periods.starts if request.history else self._periods.starts[:0]
        return pd.Index(np.r_[past, self.years], name="year")

    def _rows(self, request: Request, ages: Any = None) -> Array:
        """The rows for an age or several, or for every age that the model gives."""
        given = self._source._ages_given(request)
        if ages is None:
            rows = np.arange(given)
        else:
            ages = ages if isinstance(ages, Iterable) and not isinstance(ages, str) else [ages]
            rows = np.array([self._source.data._grid.age_axis.position(age) for age in ages])
            if not len(rows):
                raise OptionError("ages is empty: name at least one.")
            if rows.max() >= given:
                raise ModelError(
                    f"{self._source._title()} gives {request.indicator!r} only up to age "
                    f"{self.ages[given - 1]}, not at {self.ages[rows.max()]}."
                )
        if request.indicator == "improvement" and len(self._columns(request)) < 2:
            raise ModelError("An improvement needs the next year too: ask for a longer horizon.")
        if request.diagonal:
            self._check_diagonal(request, rows)
        return rows

    def _row(self, request: Request, age: int) -> Array:
        return self._rows(request, whole("age", age))

    def _check_diagonal(self, request: Request, rows: Array) -> None:
        needed = self._source._years_spanned(request, rows)
        step = self._periods.step
        if request.history or request.looks_down:
            needed -= len(self._periods.starts) * step
        if needed > self._steps * step:
            age = self.ages[rows.min() if request.looks_down else rows.max()]
            raise ModelError(
                f"No cohort at age {age} can be followed through the life table within a horizon "
                f"of {self._horizon} years. The first needs a horizon of {needed}, and each later "
                "year one more."
            )

    def _cohort_cells(self, request: Request, born: int) -> tuple[Array, Array]:
        """The rows and columns of the cells that one cohort passes through."""
        grid = self._source.data._grid
        if (grid.layout.widths != grid.periods.step).any():
            raise OptionError("A cohort can be followed only if ages and years are grouped alike.")
        rows = np.arange(self._source._ages_given(request))
        years = self._columns(request)
        columns = years.get_indexer(whole("cohort", born) + self.ages[rows])
        if (columns < 0).all():
            raise DataError(
                f"Cohort {born} is at none of the ages {grid.layout.describe()} in the years "
                f"{years[0]}-{years[-1]}."
            )
        rows, columns = rows[columns >= 0], columns[columns >= 0]
        if request.looks_down and rows[0]:
            raise DataError(
                f"Cohort {born} was already past age {self.ages[0]} when the data begin."
            )
        if request.looks_up:
            step = self._periods.step
            last = years[columns[0]] + self._source._years_spanned(request, rows[:1]) - step
            if last > years[-1]:
                raise ModelError(
                    f"Cohort {born} reaches the end of the life table in {last}, which needs a "
                    f"horizon of {last - self._periods.starts[-1]} years, not {self._horizon}."
                )
        return rows, columns

    def _index_past(self, name: str) -> pd.DataFrame:
        indices = self._source.indices()
        if name not in indices:
            known = f"It has: {', '.join(indices)}." if indices else "It has none."
            raise ModelError(f"{self._source._title()} has no index {name!r}. {known}")
        return indices[name]

    def _index_labels(self, name: str, length: int) -> pd.Index:
        """Years up to the horizon, or cohorts after the last estimate, for an index's future."""
        past = self._index_past(name)
        if past.index.name == "year":  # clipping can leave the last periods without an estimate
            last = self.years[-1] - self._periods.step * length
        else:
            last = past.dropna(how="all").index[-1]
        return pd.Index(last + self._periods.step * np.arange(1, length + 1), name=past.index.name)

    def _outline(self) -> str:
        ages = self._source.data._grid.layout.describe()
        return f"{self._source._title()}, ages {ages}, years {self.years[0]}-{self.years[-1]}"
