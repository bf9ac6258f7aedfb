"""The arrays that a model sees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._types import Array
from gapc.data import MortalityData, top_ages
from gapc.data.axes import Axis
from gapc.data.counts import working_counts
from gapc.data.grid import Grid
from gapc.data.mortality import population_of
from gapc.data.population import Population
from gapc.data.repairs import filled
from gapc.dynamics import Dynamics, FittedDynamics
from gapc.dynamics.layers import layers
from gapc.errors import DataError, warn
from gapc.lifetable import AgeLayout, kannisto

_COMPLETED_TO = 105
_SURELY_SOME_DEATHS = 20
_FEWEST_FOR_A_TREND = 3
_FEW_IN_ALL, _FEW_A_YEAR = 20_000, 1500


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """The data as a model sees them: read-only arrays of ages by years.

    A cell of weight 0 is NaN in `rates`, `deaths` and `exposures`, so it cannot reach a fit. The
    years run from the first to the last that has any weight; a year without weight in between
    is a column of NaN.
    """

    _data: MortalityData
    _grid: Grid

    def __post_init__(self) -> None:
        grid = self._grid
        for values in (grid.rates, grid.weights, grid.deaths, grid.exposures):
            if values is not None:
                values.flags.writeable = False

    @property
    def ages(self) -> Array:
        """The first age of each group."""
        return self._grid.layout.ages.copy()

    @property
    def years(self) -> Array:
        """The first year of each period."""
        return self._grid.periods.starts.copy()

    @property
    def rates(self) -> Array:
        """Central death rates."""
        return self._grid.rates

    @property
    def weights(self) -> Array:
        """Weights: 0 in excluded and missing cells."""
        return self._grid.weights

    @property
    def deaths(self) -> Array:
        """Deaths. An error if the data are bare rates."""
        return self._counts(self._grid.deaths)

    @property
    def exposures(self) -> Array:
        """Central exposures. An error if the data are bare rates."""
        return self._counts(self._grid.exposures)

    def positive(self) -> Self:
        """The sample with a rate above 0 in every cell of each year that has any weight.

        From age 80 an unusable rate takes Kannisto's value. Elsewhere no deaths become half a
        death (for bare rates, half of that age's lowest rate), and a missing rate is
        interpolated over the years. Each repair warns. Counts and weights stay as they are.

        Returns
        -------
        Sample
            A repaired copy.

        Examples
        --------
        In a plugin::

            log_m = np.log(sample.positive().rates)
        """
        return replace(self, _grid=filled(self._grid, zeros=True))

    def fit_index(self, dynamics: Dynamics, values: Array) -> FittedDynamics:
        """Fit a time-series model to indices. A year with a weight under 1 counts in part.

        Parameters
        ----------
        dynamics : RandomWalk, ARIMA, AutoARIMA, ETS or LinearTrend
            The time-series model.
        values : ndarray
            The sample's years by any number of indices. Years without weight are taken as missing.

        Returns
        -------
        object
            The fitted dynamics, with ``project(steps, noise)`` and ``describe()``.

        Examples
        --------
        In a plugin::

            self.walk = sample.fit_index(gapc.RandomWalk(), self.kappa)
        """
        grid = self._grid
        clock = "year", int(grid.periods.starts[0])
        return dynamics.fit(self._regular(values), grid.periods.step, grid.year_weights, clock)

    def by_year(self, values: Array, columns: list[str] | None = None) -> pd.DataFrame:
        """Label values by the data's years.

        Parameters
        ----------
        values : ndarray
            The sample's years by any number of indices.
        columns : sequence, optional
            A name for each index.

        Returns
        -------
        DataFrame
            A row for each of the data's years, which is NaN where the sample has none.

        Examples
        --------
        In a plugin::

            self.past = sample.by_year(self.kappa[:, None], ["level"])
        """
        table = pd.DataFrame(self._indices(values), index=self.years, columns=columns)
        return table.reindex(pd.Index(self._data.years, name="year"))

    def _indices(self, values: Array) -> Array:
        values = np.array(values, dtype=float)
        values[~self._grid.kept] = np.nan
        return values[:, None] if values.ndim == 1 else values

    def _regular(self, values: Array) -> Array:
        periods, values = self._grid.periods, self._indices(values)
        # A short first or last period is not centred where the regular steps put it. Without
        # this shift along the mean trend, the drift and the start of the forecast would be off.
        short = periods.step - periods.widths
        if short.any() and len(values) > 1:
            middles = periods.midpoints
            slope = (values[-1] - values[0]) / (middles[-1] - middles[0])
            values[0] -= slope * short[0] / 2
            values[-1] += slope * short[-1] / 2
        return values

    def _counts(self, values: Array | None) -> Array:
        if values is None:
            raise DataError(
                "This model needs deaths and exposures, and the data are rates. Pass exposures= "
                "to from_rates, or choose a model that works on rates, such as 'rwd'."
            )
        return values

    def __repr__(self) -> str:
        return f"<Sample: {self._grid.describe()}>"


class WorkingSample(Sample):
    """Every sample is one of these. It adds what the library's own models need."""

    @property
    def data(self) -> MortalityData:
        return self._data

    @property
    def population(self) -> Population:
        """The data, for their labels: they still hold the excluded cells."""
        return population_of(self._data)

    @property
    def grid(self) -> Grid:
        return self._grid

    @property
    def layout(self) -> AgeLayout:
        return self._grid.layout

    @property
    def periods(self) -> Axis:
        return self._grid.periods

    @property
    def step(self) -> int:
        """The years from one column to the next."""
        return self.population.grid.periods.step

    @cached_property
    def kept(self) -> Array:
        """True for each year that has any weight."""
        return self._grid.kept

    @cached_property
    def centre(self) -> float:
        """The time from which a trend is measured: the mean of the kept periods' middles."""
        return float(self.periods.midpoints[self.kept].mean())

    def centred_as(self, other: WorkingSample) -> WorkingSample:
        """The same sample, with its trends measured from another's centre."""
        sample = WorkingSample(self._data, self._grid)
        vars(sample)["centre"] = other.centre
        return sample

    def regular(self, values: Array) -> Array:
        """Indices by years as dynamics need them: at even steps, and NaN in excluded years."""
        return self._regular(values)

    @cached_property
    def last_years(self) -> dict[int, float]:
        """The columns that a forecast starts from, and their shares.

        That is the last alone, unless it counts in part.
        """
        shares: dict[int, float] = {}
        for share, years in layers(self._grid.year_weights, _FEWEST_FOR_A_TREND):
            column = int(np.flatnonzero(years)[-1])
            shares[column] = shares.get(column, 0.0) + share
        return shares

    def at_jump_off(self, values: Array) -> Array:
        """Values with years on the last axis, in the last year or the blend of `last_years`."""
        return np.asarray(values[..., list(self.last_years)] @ list(self.last_years.values()))

    def cohort_weights(self, clip: int) -> Array:
        """How far each cohort counts, oldest first.

        That is the weight of the lightest year that it needs, to be seen and not to be clipped.
        """
        years, (n_ages, n_years) = self._grid.year_weights, self.weights.shape
        places = np.arange(n_ages + n_years - 1)
        seen = np.zeros(len(places))
        if np.ptp(years[self.kept]) == 0:
            return seen + 1
        cohorts = np.arange(n_years) + np.arange(n_ages)[::-1, None]
        np.maximum.at(seen, cohorts, (self.weights > 0) * years)
        # Without its first or last years, the sample would have other cohorts clipped.
        before = np.maximum.accumulate(years)[np.clip(places - clip, 0, n_years - 1)]
        after = np.maximum.accumulate(years[::-1])[np.clip(places[::-1] - clip, 0, n_years - 1)]
        return np.minimum(seen, np.minimum(before, after))

    def since(self, year: int) -> WorkingSample:
        """The years from this one on."""
        columns = np.flatnonzero(self.kept & (self.years >= year))
        if not len(columns):
            raise DataError(
                f"This model uses the years from {year} on, but the data end in {self.years[-1]}."
            )
        return WorkingSample(self._data, self._grid.take(slice(None), slice(columns[0], None)))

    def layers(self, fewest: int) -> list[tuple[float, WorkingSample]]:
        """Samples in which every year is whole or excluded, widest first, with their shares."""
        weights = self._grid.year_weights
        found = layers(weights, fewest)
        if len(found) == 1:
            return [(1.0, self)]
        whole = self.weights / np.where(self.kept, weights, 1.0)
        return [(share, self._reweighted(whole * years)) for share, years in found]

    def for_choices(self) -> WorkingSample:
        """The years with at least half weight, since a choice cannot take a year in part."""
        return self._reweighted(self.weights * (self._grid.year_weights >= 0.5))

    def _reweighted(self, weights: Array) -> WorkingSample:
        grid = _masked(replace(self._grid, weights=weights))
        first, last = np.flatnonzero(grid.kept)[[0, -1]]
        return WorkingSample(self._data, grid.take(slice(None), slice(first, last + 1)))

    def completed(self) -> WorkingSample:
        """A `positive` sample that ends in an open group, by Kannisto's law if need be.

        The added ages have rates but no weight. A fit may keep them: its tables show the data's
        ages, and its life tables use them all. They stop at 105, because further on the
        law's own error is most of what a model would see.
        """
        grid = self.positive().grid
        rates, layout = grid.closed(None if grid.layout.open_age else _COMPLETED_TO)
        unclosed = np.isnan(rates[-1]) & self.kept
        if unclosed.any():
            raise DataError(
                f"The years {spans(self.years[unclosed])} have too few deaths from age 80 to close "
                "the life table, which this model needs. Pool the top ages with close_at."
            )
        return WorkingSample(self._data, replace(grid.continued(layout), rates=rates))

    def at_own_ages(self, other: MortalityData, name: str = "reference") -> Population:
        """Another population, cut or pooled to the ages of this one."""
        population, ours = population_of(other), self.population.grid.layout
        grid = population.grid
        rows = np.flatnonzero(np.isin(grid.layout.ages, ours.ages))
        if len(rows) and ours.open_age and rows[-1] < len(grid.layout) - 1:
            grid = top_ages.pool(grid, grid.layout.ages[rows[-1]])
            population = population.changed(grid)
        if (
            len(rows) < len(ours)
            or (grid.layout.widths[rows] != ours.widths).any()
            or grid.layout.take(slice(rows[-1] + 1)).open_age != ours.open_age
        ):
            raise self._uncovered(other, name)
        return population.take(slice(rows[0], rows[-1] + 1), slice(None))

    def _uncovered(self, other: MortalityData, name: str) -> DataError:
        return DataError(
            f"The {name} ({population_of(other).outline}) must cover the ages and years that are "
            f"fitted, {self.population.grid.layout.describe()} and {self.periods.describe()}, in "
            "the same groups."
        )

    def matching(self, other: MortalityData, name: str = "reference") -> WorkingSample:
        """Another population on these ages and years. Nothing later can reach the fit."""
        grid = self.at_own_ages(other, name).grid
        columns = np.flatnonzero(np.isin(grid.periods.starts, self.years))
        if len(columns) < len(self.years) or grid.periods.step != self.step:
            raise self._uncovered(other, name)
        grid = grid.take(slice(None), slice(columns[0], columns[-1] + 1))
        grid = _masked(replace(grid, weights=grid.weights * self._grid.year_weights))
        lacking = self.kept & ~grid.weights.any(axis=0)
        if lacking.any():
            raise DataError(
                f"The {name} has no data in {spans(self.years[lacking])}. Exclude those years "
                "from the fitted population too."
            )
        return WorkingSample(self._data, grid)


def sample_of(data: MortalityData) -> WorkingSample:
    """What a model may see of the data. Warns of the cells that are missing."""
    given = population_of(data).grid
    grid = _masked(given)
    kept = np.flatnonzero(grid.weights.any(axis=0))
    if not len(kept):
        raise DataError("Every cell is missing, without exposure or excluded: nothing to fit.")
    warn(
        "missing-cells",
        "{count} cell(s) are missing or have no exposure, and get weight 0.",
        ((given.weights > 0) & (grid.weights == 0)).sum(),
    )
    _refuse_blank_years(grid)
    warn(
        "open-group-without-rate",
        f"The open group {grid.layout.label(-1)} has no rate in any year (a q of 1 gives none), "
        "and there are too few old ages to estimate it. Any life expectancy will be far too high.",
        grid.layout.open_age and not grid.weights[-1].any() and not kannisto.can_fit(grid.layout),
    )
    return WorkingSample(data, grid.take(slice(None), slice(kept[0], kept[-1] + 1)))


def warn_of_few_deaths(sample: WorkingSample) -> None:
    """With this few, sampling noise is as large as the yearly changes that a model must learn."""
    if sample.grid.deaths is not None:
        total = np.nansum(sample.deaths)
        if total < min(_FEW_IN_ALL, _FEW_A_YEAR * (sample.kept @ sample.periods.widths)):
            warn(
                "few-deaths",
                f"The data have only {total:,.0f} deaths, too few to learn a trend at each age, so "
                "a forecast will follow noise. For a scheme or a small population, use the model "
                "'relative', with a national fit as its reference.",
            )


def _refuse_blank_years(grid: Grid) -> None:
    """A year of zeros where many deaths were due is a placeholder, not a miracle."""
    blank = grid.weights.any(axis=0) & ~(grid.rates > 0).any(axis=0)
    if not blank.any():
        return
    if not (grid.rates > 0).any():
        raise DataError("There are no deaths in the cells with weight: nothing to fit.")
    deaths, exposures = working_counts(grid)
    due = exposures.T @ (deaths.sum(axis=1) / np.maximum(exposures.sum(axis=1), 1e-300))
    blank &= due > _SURELY_SOME_DEATHS
    if blank.any():
        raise DataError(
            f"There are no deaths at all in {spans(grid.periods.starts[blank])}, where the other "
            f"years suggest about {due[blank][0]:,.0f}. If unknown, use exclude(years=...)."
        )


def _masked(grid: Grid) -> Grid:
    weights = grid.effective_weights
    if grid.exposures is not None:
        weights = np.where(grid.exposures > 0, weights, 0.0)
    rates = np.where(weights > 0, grid.rates, np.nan)
    deaths, exposures = (
        None if counts is None else np.where(weights > 0, counts, np.nan)
        for counts in (grid.deaths, grid.exposures)
    )
    return replace(grid, rates=rates, weights=weights, deaths=deaths, exposures=exposures)
