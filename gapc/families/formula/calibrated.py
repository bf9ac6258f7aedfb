"""The calibrated projection of a formula, in place of the dynamics of its indices."""

from dataclasses import replace

import numpy as np

from gapc.families.calibrated import CalibratedProjection, Outlook
from gapc.families.calibrated.recipe import Recipe
from gapc.families.formula.design import Design
from gapc.families.formula.future import Future
from gapc.projection import History


def calibrated_projection(history: History, design: Design, future: Future) -> CalibratedProjection:
    """Only the fitted rates reach the projection, so the constraints cannot move it."""
    future.require_every_age()
    # The clipped young cohorts have no fitted rate, and the projection starts among them.
    sample = design.sample
    rates = np.where(design.used, history.fitted(), sample.rates)
    surface = replace(sample.grid, rates=rates, deaths=rates * sample.exposures)
    rate = design.model.long_term_rate
    outlook = Outlook(surface, sample.step, Recipe(), rate, observed=sample.grid)
    return CalibratedProjection(replace(history, title=f"{history.title}, calibrated"), outlook)
