"""The calibrated projection of a formula, in place of the dynamics of its indices."""

from dataclasses import replace

import numpy as np

from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.families.calibrated import Assumptions, CalibratedProjection
from gapc.families.calibrated.evidence import evidence_of
from gapc.families.formula.design import Design
from gapc.families.formula.future import Future
from gapc.projection import History

_MISFIT_MEMORY = 5.0  # years in which an earlier year's weight in the misfit falls by the factor e


def calibrated_projection(history: History, design: Design, future: Future) -> CalibratedProjection:
    """Only the fitted rates reach the projection, so the constraints cannot move it."""
    future.require_every_age()
    # The clipped young cohorts have no fitted rate, and the projection starts among them.
    sample, assumptions = design.sample, Assumptions.of(design.model, design.sample)
    rates = np.where(design.used, history.fitted(), sample.rates)
    # A later year updates the forecast as it stands. The formula may be too stiff for a year
    # that turns out as forecast, and its fitted rates would then bring news where there is none.
    known = filter(None, [assumptions.as_of, sample.population.last_real_year, sample.years[-1]])
    evidence = evidence_of(
        sample, assumptions, np.where(sample.years > min(known), sample.rates, rates)
    )
    history = replace(history, title=f"{history.title}, calibrated")
    return CalibratedProjection(history, evidence, assumptions, _misfit(sample, rates))


def _misfit(sample: WorkingSample, rates: Array) -> Array:
    """By age, the log of the deaths over the fitted ones, in recent years and at nearby ages."""
    ages = sample.layout.midpoints
    near = np.exp(-0.5 * (ages[:, None] - ages) ** 2)
    weights = sample.weights * np.exp((sample.years - sample.years[-1]) / _MISFIT_MEMORY)
    observed, fitted = (
        near @ np.nansum(weights * deaths, axis=1) + 0.5
        for deaths in (sample.deaths, rates * sample.exposures)
    )
    return np.log(observed / fitted)
