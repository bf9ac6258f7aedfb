"""The parameters by age, year and cohort, and the rates that they give."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.errors import OptionError
from gapc.families.formula.parser import Column
from gapc.families.formula.terms import Terms
from gapc.solver.structure import Factor, Product, Structure

_RATE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Parameters:
    """Arrays of labels by terms, NaN where nothing was estimated. Replicates may come first.

    Years are the sample's, and cohorts those of its grid.
    """

    alpha: Array
    trend: Array
    beta: Array
    kappa: Array
    cohort_beta: Array
    gamma: Array
    covariates: Array

    def map(self, function: Callable[[Array], Array]) -> Parameters:
        return Parameters(*(function(getattr(self, field.name)) for field in fields(self)))

    def terms(
        self,
        times: Array,
        kappa: Array,
        gamma: Array,
        offset: Array | None = None,
        rows: slice = slice(None),
        *,
        z: Array | tuple[()] = (),
    ) -> Terms:
        """The predictor at some ages, with these age shapes and other indices.

        `kappa` is paths by `times` by terms. `gamma` is paths by cohorts by terms, and ends with
        the cohort that is at the first age at the last time. `offset` is paths by ages by times,
        and the covariates' values `z` are terms by ages by times.
        """
        own = self if self.alpha.ndim == 3 else self.map(lambda values: values[None])
        static = [part[:, rows].sum(axis=2, keepdims=True) for part in (own.alpha, own.trend)]
        courses = np.empty((len(kappa), len(static) + kappa.shape[2], len(times)))
        courses[:, 0], courses[:, 1], courses[:, 2:] = 1, times, kappa.transpose(0, 2, 1)
        tables: list[tuple[Array, Array | None]] = []
        if offset is not None:
            tables.append((offset[:, rows], None))
        for values, effects in zip(z, own.covariates.transpose(2, 0, 1), strict=True):
            tables.append((values[None, rows], effects[:, rows, None]))
        for term in range(own.cohort_beta.shape[2]):
            # Each age meets consecutive cohorts, so the table is a window sliding over the series.
            table = sliding_window_view(gamma[:, :, term], len(times), axis=1)[:, ::-1]
            factors = own.cohort_beta[:, rows, term, None]
            table = table[:, : own.beta.shape[1]][:, rows]
            if not factors.all() and np.isnan(gamma).any():  # a shape of 0 needs no estimate
                table = np.where(factors == 0, 0.0, table)
            tables.append((table, None if (factors == 1).all() else factors))
        return Terms(np.concatenate([*static, own.beta[:, rows]], axis=2), courses, tables)


def elapsed(sample: WorkingSample, steps: int = 0) -> Array:
    """t less its mean, at the middle of the sample's periods and then of `steps` more."""
    periods = sample.periods
    middles = periods.midpoints
    later = periods.starts[-1] + sample.step * (np.arange(1, steps + 1) + 0.5)
    return np.r_[middles, later] - sample.centre


class Labels:
    """Moves parameters from the solver's vector to `Parameters`, and on to pandas."""

    def __init__(
        self,
        columns: list[Column],
        structure: Structure,
        sample: WorkingSample,
        z: Array,
        units: Mapping[str, float],
    ) -> None:
        """The solver has the covariates' values `z` in these `units`, by label."""
        self._columns = dict(zip(structure.products, columns, strict=True))
        self._structure, self._sample, self._z, self._units = structure, sample, z, units

    @cached_property
    def cohorts(self) -> Array:
        return np.unique(self._sample.years - self._sample.ages[:, None])

    @property
    def axes(self) -> dict[str, Array]:
        """The labels of each parameter's rows."""
        ages = dict.fromkeys(NAMES, self._sample.ages)
        return ages | {"kappa": self._sample.years, "gamma": self.cohorts}

    def parameters(self, theta: Array) -> Parameters:
        """From one vector or a batch."""
        kinds, sample = self._structure.of_kind, self._sample

        def spread(factor: Factor, labels: Array) -> Array:
            values = np.full((*theta.shape[:-1], len(labels)), np.nan)
            values[..., np.searchsorted(labels, factor.dimension.labels)] = factor.values(theta)
            return values

        def shape(product: Product) -> Array:
            column = self._columns[product]
            if column.shape is None:
                return spread(product.shape, sample.ages)
            size = product.shape.values(theta) if column.has_coefficient else 1.0
            return np.ones((*theta.shape[:-1], 1)) * size * column.shape

        def effect(label: str) -> Array:
            parts = [shape(product) for product in kinds("covariate") if product.label == label]
            return np.sum(parts, axis=0) / self._units[label]

        def gamma(product: Product) -> Array:
            values = spread(product.index, self.cohorts)
            values[..., ~np.isin(self.cohorts, product.index.dimension.labels[product.seen])] = (
                np.nan
            )
            return values

        def stack(parts: list[Array], length: int) -> Array:
            return np.stack(parts, axis=-1) if parts else np.zeros((*theta.shape[:-1], length, 0))

        def shapes(kind: str) -> Array:
            return stack([shape(product) for product in kinds(kind)], len(sample.ages))

        return Parameters(
            alpha=shapes("age"),
            trend=shapes("trend"),
            beta=shapes("period"),
            kappa=stack(
                [spread(p.index, sample.years) for p in kinds("period")], len(sample.years)
            ),
            cohort_beta=shapes("cohort"),
            gamma=stack([gamma(product) for product in kinds("cohort")], len(self.cohorts)),
            covariates=stack([effect(label) for label in self._units], len(sample.ages)),
        )

    def table(self, name: str, values: Array) -> pd.DataFrame:
        """One field of the parameters, with a column for each term."""
        terms = self._structure.labels(KINDS[name])
        if name == "kappa":
            years = pd.Index(self._sample.data.years, name="year")
            return pd.DataFrame(values, self._sample.years, terms, copy=True).reindex(years)
        index = self.cohorts if name == "gamma" else self._sample.ages
        index = pd.Index(index, name="cohort" if name == "gamma" else "age", copy=True)
        return pd.DataFrame(values, index, terms, copy=True)

    def labelled(self, name: str, values: Array) -> Any:
        """One field as users see it: mostly None if absent, and a Series if single."""
        table = self.table(name, values)
        if name in ("beta", "kappa", "covariates") or table.shape[1] > 1:
            return table
        return table.iloc[:, 0].rename(name) if table.shape[1] else None

    def panels(self, parameters: Parameters) -> dict[str, pd.Series]:
        """Each estimated series by title. Shapes that the formula fixes need no plot."""
        estimated = {column.label for column in self._columns.values() if column.shape is None}
        return {
            f"{_SYMBOLS[name]}: {label}": values
            for name in NAMES
            for label, values in self.table(name, getattr(parameters, name)).items()
            if not name.endswith("beta") or label in estimated
        }

    def predictor(self, parameters: Parameters) -> Array:
        """The sum of the terms, ages by years."""
        indices = parameters.kappa[None], parameters.gamma[None]
        return parameters.terms(elapsed(self._sample), *indices, z=self._z).total()[0]

    def constrained(self, function: Callable[..., Any], parameters: Parameters) -> Parameters:
        """The parameters after a user's constraints, which must leave every rate as it was."""
        given = {name: self.labelled(name, getattr(parameters, name)) for name in KINDS}
        if not self._units:  # a function that unpacks the dict may not expect this key
            del given["covariates"]
        try:
            result = function(dict(given))
        except Exception as error:
            raise OptionError(
                f"The constraints function failed with {error!r}. It takes one dict with the keys "
                f"{', '.join(given)}, and returns those that it changes."
            ) from error
        if not isinstance(result, Mapping) or not result.keys() <= given.keys():
            raise OptionError(f"constraints must return a dict with keys among {', '.join(given)}.")
        changed = {
            name: self._array(name, value, parameters)
            for name, value in (given | dict(result)).items()
        }
        moved = replace(parameters, **changed)
        before, after = self.predictor(parameters), self.predictor(moved)
        worst = np.nan_to_num(np.abs(after - before)[~np.isnan(before)], nan=np.inf).max()
        if worst > _RATE_TOLERANCE:
            raise OptionError(
                f"The constraints function changes the fitted rates, by up to {worst:.3g} on the "
                "scale of the link. It may only move between parameters that give the same rates."
            )
        return moved

    def _array(self, name: str, value: Any, parameters: Parameters) -> Array:
        old = getattr(parameters, name)
        if not old.size:
            return old
        try:
            values = np.array(value, dtype=float).reshape(-1, old.shape[1])
            if name == "kappa":
                values = values[np.isin(self._sample.data.years, self._sample.years)]
            return np.where(np.isnan(old), np.nan, values.reshape(old.shape))
        except (IndexError, TypeError, ValueError):
            raise OptionError(
                f"constraints must return {name} in the shape it was given."
            ) from None


KINDS = {
    "alpha": "age",
    "trend": "trend",
    "beta": "period",
    "kappa": "period",
    "cohort_beta": "cohort",
    "gamma": "cohort",
    "covariates": "covariate",
}
NAMES = tuple(KINDS)
INDICES = ("kappa", "gamma")
_SYMBOLS = dict(
    zip(NAMES, ("α(x)", "slope(x)", "β(x)", "κ(t)", "β(x)", "γ(t − x)", "effect(x)"), strict=True)
)
