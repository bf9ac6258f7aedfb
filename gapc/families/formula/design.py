"""From a predictor and a sample to the problem that the solver maximises."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gapc._checks import spans
from gapc._types import Array
from gapc.core.sample import Sample
from gapc.errors import DataError, ModelError, warn
from gapc.families.formula import offsets
from gapc.solver.likelihood import LIKELIHOODS, Likelihood
from gapc.solver.newton import Problem
from gapc.solver.structure import Structure

if TYPE_CHECKING:
    from gapc.families.formula.predictor import GapcPredictor

_MOST_PARAMETERS = 6000
_VERY_OLD = 90
_FEW_LIVES = 5
_DEATHS_FOR_A_SHAPE = 30
_SMALL_OPEN_GROUP = 0.03


def build(predictor: GapcPredictor, sample: Sample) -> Problem:
    """The cells, the likelihood and the parameters."""
    formula, layout = predictor._formula, sample._layout
    if formula.has("cohort"):
        _check_cohorts(sample)
    used = (sample.weights > 0) & _unclipped(sample, predictor._clip)
    if not used.any():
        raise ModelError(f"clip={predictor._clip} leaves no cell to fit. Use a smaller clip.")
    xc = predictor._xc
    columns = formula.columns(layout.midpoints - 0.5, xc, predictor.functions or {})
    structure = Structure(columns, used, sample.ages, sample.years, elapsed(sample))
    if structure.size > _MOST_PARAMETERS:
        raise ModelError(
            f"The model has {structure.size:,} parameters on these data, and the limit is "
            f"{_MOST_PARAMETERS:,}. Use fewer terms, ages or years."
        )
    offsets.check_groups(predictor.offset, sample._data)
    if layout.open_age and not formula.has("age") and predictor.offset is None:
        _warn_of_open_group(sample, used)
    offset = offsets.on_grid(predictor.offset, sample._data, sample.years, used)[used]
    likelihood = _likelihood(predictor._link, sample, used)
    if structure.bilinear or formula.has("trend", free=True):
        ages = structure.age.labels
        thin = (ages >= _VERY_OLD) & (structure.age.total(likelihood.deaths) < _DEATHS_FOR_A_SHAPE)
        warn(
            "thin-old-ages",
            f"{{count}} old age(s) have too few deaths for a trend of their own: "
            f"{spans(ages[thin])}. Their forecasts are noise. Pool them, as with close_at(100).",
            thin.sum(),
        )
    return Problem(structure, likelihood, offset, _restrictions(structure, predictor))


def elapsed(sample: Sample, steps: int = 0) -> Array:
    """t less its mean, at the middle of the sample's periods and then of `steps` more."""
    periods = sample._grid.periods
    middles = periods.midpoints
    later = periods.starts[-1] + sample._step * (np.arange(1, steps + 1) + 0.5)
    return np.r_[middles, later] - middles[sample._kept].mean()


def _check_cohorts(sample: Sample) -> None:
    widths, periods = sample._layout.widths, sample._grid.periods.widths
    if not sample._grid.has_cohorts:
        raise ModelError(
            "A cohort term needs age groups and periods of one width, or a diagonal of the table "
            f"is no cohort. Here the ages have widths {sorted(set(widths.tolist()))} and the "
            f"periods {sorted(set(periods.tolist()))}. Select a regular part, or drop the term."
        )


def _warn_of_open_group(sample: Sample, used: Array) -> None:
    """Without an age term, nothing lets the open group's rate lie off the curve."""
    deaths = np.where(used, sample.deaths, 0).sum(axis=1)
    warn(
        "open-group-without-age-term",
        f"The open group {sample.ages[-1]}+ holds {deaths[-1] / max(deaths.sum(), 1):.0%} of the "
        "deaths, but a formula with no age term places them all at its first ages. That bends "
        f"the fit and the forecast. Leave it out, with select(ages=(None, {sample.ages[-1] - 1})).",
        deaths[-1] > _SMALL_OPEN_GROUP * deaths.sum(),
    )


def _unclipped(sample: Sample, clip: int) -> Array | bool:
    if not clip:
        return True
    born = sample.years - sample.ages[:, None]
    cohorts = np.unique(born)
    kept = cohorts[clip : max(len(cohorts) - clip, 0)]
    return (born >= kept[0]) & (born <= kept[-1]) if len(kept) else False


def _likelihood(link: str, sample: Sample, used: Array) -> Likelihood:
    deaths, exposures = sample.deaths[used], sample.exposures[used]
    if not deaths.any():
        raise DataError("There are no deaths in the cells to be fitted.")
    if link == "logit":
        given = sample._data._initial
        if given is None:
            exposures = exposures + deaths / 2
        else:  # as given, so that rounding for the binomial constant sees the same numbers
            exposures = given[:, np.isin(sample._data.years, sample.years)][used]
        above = deaths > exposures * (1 + 1e-12)
        if given is None:
            # With a life or two, E + D/2 can fall short of the number who died. That is the
            # conversion's fault, not the data's.
            few = above & (deaths <= _FEW_LIVES) & (sample.ages[used.nonzero()[0]] >= _VERY_OLD)
            exposures, above = np.where(few, deaths, exposures), above & ~few
            warn(
                "exposure-below-deaths",
                "In {count} cell(s) at the oldest ages E + D/2 is below the deaths, so the initial "
                "exposure is taken to be the deaths.",
                few.sum(),
            )
        if above.any():
            row, column = np.argwhere(used)[above.argmax()]
            raise DataError(
                f"Deaths exceed the initial exposure in {above.sum()} cell(s), first at age "
                f"{sample.ages[row]} in {sample.years[column]}, which a binomial model cannot "
                "describe. Pool the top ages with close_at, select fewer, or use the log link."
            )
        deaths = np.minimum(deaths, exposures)
    return LIKELIHOODS[link](deaths, exposures, sample.weights[used])


def _restrictions(structure: Structure, predictor: GapcPredictor) -> Array:
    """Hunt and Villegas's constraint, that a cohort index has no linear trend."""
    products = structure.of_kind("cohort") if predictor.approx_constraint else []
    if products and len(structure.cohort) < 2:
        raise ModelError("approx_constraint needs at least two cohorts.")
    rows = np.zeros((len(products), structure.size))
    for row, product in zip(rows, products, strict=True):
        row[product.index.place] = structure.cohort.labels - structure.cohort.labels.mean()
    return rows
