"""The years that a projection covers, and which cells of them answer a request."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import LONGEST_HORIZON, few, whole
from gapc._noise import Noise
from gapc._parallel import one_thread
from gapc._types import Array
from gapc.data.axes import Axis
from gapc.errors import DataError, ModelError, OptionError, collected
from gapc.lifetable import Request, kannisto
from gapc.projection import checks
from gapc.projection.base import Projection
from gapc.projection.indicators import ages_given, evaluate
from gapc.projection.states import State, chunks, of_paths


class Horizon:
    """A projection carried on for some years after its data end."""

    def __init__(self, projection: Projection, horizon: int) -> None:
        projection.forewarn()
        self.projection, self.history = projection, projection.history
        self.ages, self._periods = self.history.grid.layout.ages, self.history.grid.periods
        self.length = whole("horizon", horizon, minimum=1, maximum=LONGEST_HORIZON)
        self._steps = math.ceil(self.length / self._periods.step)
        self.years = self._periods.starts[-1] + self._periods.step * np.arange(1, self._steps + 1)

    def draw(self, noise: Noise) -> State:
        return self.projection.draw(self.history.gap + self._steps, noise)

    def review(self, state: State, most: int | None = None) -> None:
        """Check the first `most` paths at every age, and all of them where the table is closed.

        The checks are on the model's own rates: neither a stress nor bad luck is a runaway.
        """
        if not self.history.has_rates:
            return
        model, rows = self.projection.without_layers(), np.arange(len(self.ages))
        with one_thread(), collected():
            rates = evaluate(model, of_paths(state, slice(most)), Request("m"), rows)
        checks.warn_of_runaway_rates(self.history.seen, self.years, rates)
        layout = model.layout
        if not layout.open_age and kannisto.can_fit(layout):
            rows = rows[layout.ages >= kannisto.FIRST_AGE]
            columns = checks.long_life_columns(self.years)
            with one_thread(), collected():
                parts = chunks(state, len(rows) * self._steps)
                rates = np.vstack(
                    [evaluate(model, s, Request("m"), rows)[..., columns] for _, s in parts]
                )
            checks.warn_of_long_lives(layout.take(slice(rows[0], None)), self.years, rates)

    def columns(self, request: Request) -> pd.Index:
        past = self._periods.starts if request.history else self._periods.starts[:0]
        return pd.Index(np.r_[past, self.years], name="year")

    def labels(self, request: Request, rows: Array) -> Array:
        """The first age of each of these rows."""
        return self.history.layout_for(request).ages[rows]

    def rows(self, request: Request, ages: Any = None) -> Array:
        """The rows for an age or several, or for every age that the model gives."""
        given = ages_given(self.projection, request)
        if ages is None:
            rows = np.arange(given)
        else:
            ages = few("ages", ages)
            axis = self.history.grid.age_axis
            if request.to_age is not None:
                layout = self.history.layout_for(request)
                axis = Axis("age", layout.ages[:given], layout.widths[:given])
            rows = np.array([axis.position(age) for age in ages])
            if not len(rows):
                raise OptionError("ages is empty: name at least one.")
            if rows.max() >= given:
                raise ModelError(
                    f"{self.history.title} gives {request.indicator!r} only up to age "
                    f"{self.ages[given - 1]}, not at {self.ages[rows.max()]}."
                )
        if request.indicator == "improvement" and len(self.columns(request)) < 2:
            raise ModelError("An improvement needs the next year too: ask for a longer horizon.")
        if request.diagonal:
            self._check_diagonal(request, rows)
        return rows

    def _check_diagonal(self, request: Request, rows: Array) -> None:
        needed = request.years_spanned(self.history.layout_for(request), rows)
        step = self._periods.step
        if request.history or request.looks_down:
            needed -= len(self._periods.starts) * step
        if needed > self._steps * step:
            age = (min if request.looks_down else max)(self.labels(request, rows))
            raise ModelError(
                f"No cohort at age {age} can be followed through the life table within a horizon "
                f"of {self.length} years. The first needs a horizon of {needed}, and each later "
                "year one more."
            )

    def cohort_cells(self, request: Request, born: int) -> tuple[Array, Array]:
        """The rows and columns of the cells that one cohort passes through."""
        grid = self.history.grid
        if (grid.layout.widths != grid.periods.step).any():
            raise OptionError("A cohort can be followed only if ages and years are grouped alike.")
        rows = np.arange(ages_given(self.projection, request))
        years = self.columns(request)
        reached = whole("cohort", born) + self.labels(request, rows)
        columns = years.get_indexer(reached)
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
        last, goal = years[-1], "the end of the life table"
        if request.looks_up:
            span = request.years_spanned(self.history.layout_for(request), rows[:1])
            last = years[columns[0]] + span - self._periods.step
        elif request.to_age is not None:
            last, goal = reached[-1], f"age {request.to_age}"
        if last > years[-1]:
            raise ModelError(
                f"Cohort {born} reaches {goal} in {last}, which needs a horizon of "
                f"{last - self._periods.starts[-1]} years, not {self.length}."
            )
        return rows, columns

    def index_labels(self, name: str, length: int) -> pd.Index:
        """Years up to the horizon, or cohorts after the last estimate, for an index's future."""
        past = self.history.indices()[name]
        if past.index.name == "year":  # clipping can leave the last periods without an estimate
            last = self.years[-1] - self._periods.step * length
        else:
            youngest = self.years[-1] - self.ages[0]  # those seen in part are forecast as well
            last = min(past.dropna(how="all").index[-1], youngest - self._periods.step * length)
        return pd.Index(last + self._periods.step * np.arange(1, length + 1), name=past.index.name)

    def outline(self) -> str:
        ages = self.history.grid.layout.describe()
        return f"{self.history.title}, ages {ages}, years {self.years[0]}-{self.years[-1]}"


class Labelled:
    """The labels common to `Forecast` and `Simulation`."""

    _horizon: Horizon

    @property
    def ages(self) -> Array:
        """The first age of each group."""
        return self._horizon.ages.copy()

    @property
    def years(self) -> Array:
        """The first year of each forecast period."""
        return self._horizon.years.copy()
