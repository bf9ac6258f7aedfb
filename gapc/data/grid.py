"""The arrays behind `MortalityData`."""

from __future__ import annotations

import base64
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.data.axes import Axis
from gapc.errors import DataError, warn
from gapc.lifetable import AgeLayout, kannisto

_DECLARATION = "gapc_quantity"
_FINGERPRINT = "<f4"  # half the size, and still tells m from q down to rates of one in a million


@dataclass(frozen=True, eq=False)
class Grid:
    """Arrays of ages by years. Deaths and central exposures are None for bare rates.

    `weights` are the user's own; a missing cell is marked by NaN in `rates`. Rates that the user
    gave are `trusted`, so that one above 1 is not repaired. `made_up` marks any cells whose
    counts come from a curve, and are no observations.
    """

    layout: AgeLayout
    periods: Axis
    rates: Array
    weights: Array
    deaths: Array | None = None
    exposures: Array | None = None
    trusted: bool = False
    made_up: Array | None = None

    @cached_property
    def age_axis(self) -> Axis:
        """The age groups, for selecting."""
        return Axis("age", self.layout.ages, self.layout.widths)

    @property
    def effective_weights(self) -> Array:
        """The weights, with 0 in missing cells."""
        return np.where(np.isnan(self.rates), 0.0, self.weights)

    @property
    def kept(self) -> Array:
        """True for each year that has any weight."""
        return self.weights.sum(axis=0) > 0

    @property
    def year_weights(self) -> Array:
        """How far each year counts in a trend, from 0 to 1: the largest weight among its cells.

        If no weight reaches 1, the weights are taken relative to the largest.
        """
        largest = self.weights.max(axis=0)
        return np.minimum(largest / (min(largest.max(), 1.0) or 1.0), 1.0)

    def describe(self) -> str:
        return f"ages {self.layout.describe()}, years {self.periods.describe()}"

    def counts(self) -> tuple[Array, Array]:
        """Deaths and central exposures, or an error."""
        if self.deaths is None or self.exposures is None:
            raise DataError(
                "These data are rates, with no deaths or exposures. Use table('m'), or pass "
                "exposures= to from_rates."
            )
        return self.deaths, self.exposures

    def frame(self, values: Array) -> pd.DataFrame:
        """Values at the first ages, or all, and in every year, as users see them."""
        return frame(values, self.layout.ages[: len(values)], self.periods.starts)

    def take(self, rows: slice, columns: slice) -> Grid:
        """A rectangle of the grid."""
        return replace(
            self,
            layout=self.layout.take(rows),
            periods=self.periods.take(columns),
            rates=self.rates[rows, columns],
            weights=self.weights[rows, columns],
            deaths=None if self.deaths is None else self.deaths[rows, columns],
            exposures=None if self.exposures is None else self.exposures[rows, columns],
            made_up=None if self.made_up is None else self.made_up[rows, columns],
        )

    def continued(self, layout: AgeLayout) -> Grid:
        """The grid with further ages, which are missing and have no weight."""
        added = ((0, len(layout) - len(self.layout)), (0, 0))
        rates, deaths, exposures = (
            None if values is None else np.pad(values, added, constant_values=np.nan)
            for values in (self.rates, self.deaths, self.exposures)
        )
        assert rates is not None
        weights = np.pad(self.weights, added)
        return Grid(layout, self.periods, rates, weights, deaths, exposures, self.trusted)

    def bridged(self) -> Grid:
        """The grid with each excluded cell of a kept year interpolated from the years around."""
        hidden = (self.weights == 0) & (self.weights > 0).any(axis=0)
        if not hidden.any():
            return self
        rates = interpolated(np.where(self.weights > 0, self.rates, np.nan), hidden)
        exposures = None if self.exposures is None else np.where(hidden, np.nan, self.exposures)
        return replace(self, rates=np.where(hidden, rates, self.rates), exposures=exposures)

    @property
    def has_cohorts(self) -> bool:
        """Whether a diagonal is a cohort: ages and years come in groups of one width."""
        return len({*self.layout.widths, *self.periods.widths}) == 1

    def repaired(self) -> Grid:
        """The grid with Kannisto's rate for each unusable one from age 80, and a warning."""
        rates, replaced = kannisto.repair(
            self.rates, self.layout, self.deaths, self.exposures, keep_high=self.trusted
        )
        warn(
            "repaired-old-ages",
            "{count} rate(s) from age 80 were missing, excluded, 0 or above 1, and took the value "
            "of Kannisto's law. At the top ages, pooling with close_at avoids this.",
            replaced.sum(),
        )
        return replace(self, rates=rates)

    def closed(self, top: int | None = None) -> tuple[Array, AgeLayout]:
        """The rates, carried on to an open group."""
        return kannisto.close(self.rates, self.layout, self.deaths, self.exposures, top=top)


def interpolated(rates: Array, holes: Array) -> Array:
    """Rates with the holes filled, on the log scale, from the same age's positive rates."""
    rates = rates.copy()
    for row in np.flatnonzero(holes.any(axis=1)):
        known, wanted = np.flatnonzero(rates[row] > 0), np.flatnonzero(holes[row])
        if len(known):
            rates[row, wanted] = np.exp(np.interp(wanted, known, np.log(rates[row, known])))
    return rates


def rates_from(deaths: Array, exposures: Array) -> Array:
    """Deaths over exposure, NaN where nobody was exposed."""
    return np.divide(deaths, exposures, out=np.full(deaths.shape, np.nan), where=exposures > 0)


def marked(table: pd.DataFrame, indicator: str) -> pd.DataFrame:
    """The table, declared to hold m or q, which are too alike to be told apart.

    pandas hands `attrs` on to a part of the table, and also to whatever is computed from it. So the
    declaration lists the values that it covers. They are kept as text, which pandas can compare,
    write as JSON, and copy at no cost in each operation.
    """
    if indicator in ("m", "q"):
        values = base64.b64encode(_fingerprints(table).tobytes()).decode()
        table.attrs[_DECLARATION] = {"quantity": indicator, "values": values}
    return table


def marked_as(table: pd.DataFrame | pd.Series) -> str | None:
    """The quantity declared for one of gapc's own tables, or None if it has been converted.

    The declaration holds for any part of the table, and for the whole with later cells edited.
    """
    declaration = table.attrs.get(_DECLARATION)
    if declaration is None:
        return None
    declared = np.frombuffer(base64.b64decode(declaration["values"]), _FINGERPRINT)
    found = _fingerprints(table)
    if not len(found) or not len(declared):
        return None
    holds = found[0] == declared[0] or np.isin(found, declared).all()
    return declaration["quantity"] if holds else None


def _fingerprints(table: pd.DataFrame | pd.Series) -> Array:
    """The values that tell: 0 is both an m and a q, and users close or cap a table with 1."""
    values = np.asarray(pd.to_numeric(table.to_numpy(na_value=np.nan).ravel(), "coerce"), float)
    return values[(values > 0) & (values < 1)].astype(_FINGERPRINT)


def is_timeless(table: pd.DataFrame | pd.Series) -> bool:
    """Whether a table is one column by age, under no year, and so serves for every year."""
    if isinstance(table, pd.Series):
        return True
    return table.shape[1] == 1 and not str(table.columns[0]).isdigit()


def frame(values: Array, ages: Array, years: Array) -> pd.DataFrame:
    """A copy of the values as users see every table: ages down, years across."""
    return pd.DataFrame(
        np.array(values, dtype=float, order="C"),
        index=pd.Index(ages, name="age", copy=True),
        columns=pd.Index(years, name="year", copy=True),
        copy=False,
    )
