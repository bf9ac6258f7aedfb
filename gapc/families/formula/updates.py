"""Refitting a formula to many versions of its last year's deaths, and forecasting from each.

The versions lie close together, so they are solved as one batch. And a random walk's forecast is
linear in its index, so one matrix gives every refit's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gapc._noise import Noise
from gapc._types import Array
from gapc.core.builtin import Refit
from gapc.core.next_year import appended, last_exposures
from gapc.core.sample import sample_of
from gapc.data import MortalityData
from gapc.dynamics import LinearTrend, RandomWalk
from gapc.families.formula import covariates
from gapc.families.formula.design import Design
from gapc.families.formula.parameters import elapsed
from gapc.families.formula.specification import Specification, is_negative_binomial, resolve
from gapc.projection import Projection
from gapc.solver.estimation import estimate
from gapc.solver.refits import Refitter


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaRefit(Refit):
    """A plain Poisson formula in age and period, with linear dynamics, is refitted in batches."""

    design: Design
    projection: Projection

    def shortcut(self) -> Updates | None:
        model, history = self.design.model, self.projection.history
        formula, link, _, clip, _ = resolve(model)
        if not (
            (link, clip, model.projection, model.jump_off) == ("log", 0, "classical", "fitted")
            and isinstance(model.period, RandomWalk | LinearTrend)
            and not (formula.has("cohort") or formula.shares or is_negative_binomial(model))
            and all(extra is None for extra in (model.constraints, model.offset, model.smooth))
        ):
            return None
        expected = self.projection.central(history.gap + 1)[:, -1] * last_exposures(history.grid)
        updates = Updates(model, appended(self.design.sample.data, expected))
        return updates if updates.usable else None


class Updates:
    """From data whose last year has the expected deaths."""

    def __init__(self, model: Specification, data: MortalityData) -> None:
        self._design = design = Design(model, sample_of(data))
        self.layout, problem = design.sample.layout, design.problem
        fit = estimate(problem)
        self.usable = fit.converged and fit.problem is problem
        self._refitter = Refitter.of(problem, fit)
        self._cells = np.flatnonzero(np.nonzero(design.used)[1] == design.used.shape[1] - 1)
        self._dynamics = design.sample.fit_index(model.period, np.eye(len(design.sample.years)))
        self._courses: dict[int, Array] = {}

    def rates(self, deaths: Array, steps: int) -> tuple[Array, Array]:
        """For each row of deaths by age: the rates in the last year and `steps` more, as rows by
        ages by years, and whether the refit settled."""
        design = self._design
        likelihood = design.problem.likelihood
        every = np.tile(likelihood.deaths, (len(deaths), 1))
        every[:, self._cells] = deaths[:, design.used[:, -1]]
        thetas, settled = self._refitter.together(every)
        own = design.labels.parameters(thetas)
        if steps not in self._courses:
            ahead = self._dynamics.project(steps, Noise())[0]
            self._courses[steps] = np.vstack([np.eye(ahead.shape[1])[-1], ahead])
        kappa = self._courses[steps] @ np.nan_to_num(own.kappa)
        times = elapsed(design.sample, steps)[-steps - 1 :]
        later = covariates.ahead(design.model, resolve(design.model).formula, design.sample, steps)
        z = np.concatenate([design.z[:, :, -1:], later], axis=2)
        return own.terms(times, kappa, own.gamma, z=z).rates(likelihood.link), settled
