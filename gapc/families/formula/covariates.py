"""The option ``covariates=``, and the values of z in each term ``covariate(z)``.

z is worked out for single years, and a longer period takes the mean of its years. So a break that
falls inside a period counts for the part of it that follows.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.data import axes
from gapc.errors import DataError, ModelError, OptionError, warn
from gapc.families.formula.offsets import varying
from gapc.families.formula.parser import Formula
from gapc.solver.identify import overlapping_covariates
from gapc.solver.problem import Problem

_FORMS = "a DataFrame by year, or a mapping of Series by year and DataFrames of ages by years"


def names_in(covariates: Any) -> frozenset[str]:
    """The names that the option offers to a formula."""
    if covariates is None:
        return frozenset()
    if not isinstance(covariates, Mapping | pd.DataFrame):
        raise OptionError(f"covariates must be {_FORMS}, as in {{'gdp': series}}.")
    return frozenset(name for name in covariates if isinstance(name, str))


def own_copy(covariates: Any, formula: Formula) -> dict[str, pd.Series | pd.DataFrame]:
    """Those that the formula uses, as floats, out of reach of the user's later edits."""
    found = {}
    for name in sorted(names_in(covariates) & formula.covariate_names):
        given = covariates[name]
        if name == "t":
            raise OptionError("In a formula t is the year. Give the covariate 't' another name.")
        if not isinstance(given, pd.Series | pd.DataFrame):
            raise OptionError(f"The covariate {name!r} has no years. Pass {_FORMS}.")
        try:
            numbers = given.astype(float).to_numpy(copy=True)
            years = _labels("year", given.axes[-1])
            if given.ndim == 1:
                found[name] = pd.Series(numbers, years)
            else:
                found[name] = pd.DataFrame(numbers, _labels("age", given.index), years)
        except (DataError, TypeError, ValueError) as error:
            raise DataError(f"The covariate {name!r} must be numbers by year. {error}") from None
    return found


def _labels(name: str, index: pd.Index) -> Array:
    plain = index.dtype.kind == "i" and index.is_unique  # parsing would take a tenth of a fit
    return np.array(index) if plain else axes.parse(name, index).starts


def values(model: Any, formula: Formula, sample: WorkingSample, steps: int = 0) -> Array:
    """Each term's z by ages, in the sample's periods and `steps` more. NaN where it is unknown."""
    years = np.r_[sample.years, sample.years[-1] + sample.step * np.arange(1, steps + 1)]
    if not formula.covariates:
        return np.zeros((0, len(sample.ages), len(years)))
    periods = sample.population.grid.periods
    widths = np.r_[periods.widths, np.full(steps, sample.step)]
    widths = widths[periods.starts.searchsorted(years[0]) :][: len(years)]
    starts, places = np.repeat(years, widths), np.cumsum(widths) - widths
    single = starts + np.arange(len(starts)) - np.repeat(places, widths)
    names = {"t": np.tile(single.astype(float), (len(sample.ages), 1))}
    for name, given in (model.covariates or {}).items():
        by_period = not given.axes[-1].isin(single[single != starts]).any()
        names[name] = _on_grid(name, given, sample, starts if by_period else single)
    return np.add.reduceat(formula.values(names, model.functions or {}), places, axis=2) / widths


def _on_grid(name: str, given: Any, sample: WorkingSample, years: Array) -> Array:
    if given.ndim == 1:
        return np.tile(given.reindex(years).to_numpy(), (len(sample.ages), 1))
    layout = sample.layout
    end = np.inf if layout.open_age else layout.ages[-1] + layout.widths[-1]
    if groups := varying(given[given.index < end], layout.ages):
        raise DataError(
            f"The covariate {name!r} varies inside the groups of ages that start at "
            f"{spans(groups)}. Give one value for each group."
        )
    return given.reindex(index=sample.ages, columns=years).to_numpy()


def require(formula: Formula, z: Array, ages: Array, years: Array, needed: Array) -> None:
    """Refuse values, terms by ages by years, that are lacking in a cell that is `needed`."""
    for label, lacking in zip(formula.covariates, np.isnan(z) & needed, strict=True):
        if lacking.any():
            raise DataError(
                f"{label} is missing or infinite in {spans(years[lacking.any(axis=0)])}, at ages "
                f"{spans(ages[lacking.any(axis=1)])}. A covariate must be labelled by year, and "
                "cover every cell that is fitted and every year that is forecast."
            )


def ahead(model: Any, formula: Formula, sample: WorkingSample, steps: int) -> Array:
    """The values in the `steps` periods after the sample. Excluded final years need none."""
    past, z = np.split(values(model, formula, sample, steps), [len(sample.years)], axis=2)
    years = sample.years[-1] + sample.step * np.arange(1, steps + 1)
    for label, before, now in zip(
        formula.covariates, values(model, formula, sample), past, strict=True
    ):
        if not np.allclose(before, now, rtol=1e-9, atol=0, equal_nan=True):
            raise ModelError(
                f"The fitted values of {label} change when later years are added, as those of a "
                "function that centres or scales do. Work it out first, and pass it in covariates=."
            )
    require(formula, z, sample.ages, years, years > sample.data.years[-1])
    return z


def check_identified(formula: Formula, problem: Problem, z: Array) -> None:
    """Say if the fitted cells, in which the terms have the values `z`, leave an effect open."""
    if not formula.covariates:
        return
    for label, own in zip(formula.covariates, z, strict=True):
        if np.ptp(own) == 0:
            raise ModelError(
                f"{label} is constant in the fitted cells, so its effect cannot be estimated. Drop "
                "the term, or fit years in which it changes."
            )
    absorbed, collinear = overlapping_covariates(problem)
    if collinear:
        raise ModelError(
            f"The effect of {' and '.join(collinear)} cannot be estimated: at some or all ages it "
            "is exactly collinear with the age term, a trend or another covariate. Drop one of "
            "those terms, or fix the age shape with by=."
        )
    warn(
        "absorbed-covariate",
        f"A period or cohort index could absorb all or part of {' and '.join(absorbed)}. The "
        "constraints give the covariate all that it can explain, so its standard error is no test "
        "of the effect, and a forecast takes the whole association to be causal."
        + ("" if formula.has("trend") else " To keep the trend out of it, add trend(free)."),
        len(absorbed),
    )


def describe(effects: pd.DataFrame, errors: pd.DataFrame | None) -> str:
    """The effect of one unit of each term, or its extremes over the ages."""
    lines = []
    for label, effect in effects.items():
        ages, parts = dict.fromkeys([effect.idxmin(), effect.idxmax()]), []
        for age in ages:
            where = f" at age {age}" if len(ages) > 1 else ""
            error = "" if errors is None else f" (standard error {errors.loc[age, label]:.2g})"
            parts.append(f"{effect.loc[age]:.4g}{where}{error}")
        lines.append(f"{label}: {' to '.join(parts)}")
    return "\n".join(lines)
