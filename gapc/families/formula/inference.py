"""How sure a fit is: its dimension and its standard errors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gapc._parallel import one_thread
from gapc._types import Array
from gapc.errors import ModelError
from gapc.families.formula.design import Design
from gapc.families.formula.parameters import NAMES, Parameters
from gapc.solver.covariance import Covariance, of_predictor
from gapc.solver.estimation import Estimate
from gapc.solver.smoothness import effective_dimension

_NUDGE = 1e-3  # of a standard error, to differentiate by


class Inference:
    """For a design's parameters, at `places` among those of a `covariance`, if there is one."""

    def __init__(
        self, design: Design, estimate: Estimate, covariance: Covariance | None, places: Array
    ) -> None:
        self._design, self._theta = design, estimate.theta
        self._covariance, self._places = covariance, places
        self.problem = estimate.problem.with_deaths(design.problem.likelihood.deaths)
        self.likelihood = self.problem.likelihood

    @cached_property
    def eta(self) -> Array:
        return self.problem.predictor(self._theta)

    @cached_property
    def dimension(self) -> float:
        """The number of free parameters in the predictor, or the effective number."""
        if not self._design.smoothed:
            return self.problem.n_params
        return effective_dimension(self.problem, self._theta, self._of_rates)

    @cached_property
    def errors(self) -> Parameters:
        """The standard error of every parameter."""
        design, covariance = self._design, self._matrix(constrained=True)
        sizes = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        with one_thread():
            variances, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
        # Each row is one independent error of all the parameters. Gaps and the user's constraints
        # are functions of the parameters, so their errors follow from moving along the rows.
        rows = _NUDGE * (vectors * np.sqrt(np.maximum(variances, 0))).T * sizes
        above, below = (design.parameters(self._theta + sign * rows) for sign in (1, -1))
        squares = {
            name: (((getattr(above, name) - getattr(below, name)) / (2 * _NUDGE)) ** 2).sum(axis=0)
            for name in NAMES
        }
        assert self._covariance is not None
        for block, penalty in zip(design.smoothed, self._covariance.penalties, strict=True):
            ((labels, run),) = block.runs
            gaps = design.labels.axes[block.name].searchsorted(labels[~run.seen])
            unit = list(design.units.values())[block.term] if block.name == "covariates" else 1
            squares[block.name][gaps, block.term] += run.leeway / 10**penalty.log_lambda / unit**2
        return Parameters(**squares).map(np.sqrt)

    @cached_property
    def predictor_errors(self) -> Array:
        """Ages by years. NaN where the age, the year or the cohort has no fitted cell."""
        design = self._design
        table = np.full(design.used.shape, np.nan)
        variances = of_predictor(design.estimable(), self._theta, self._of_rates)
        table[design.estimable_cells] = np.sqrt(variances)
        return table

    @cached_property
    def _of_rates(self) -> Array:
        return self._matrix(constrained=False)

    def _matrix(self, *, constrained: bool) -> Array:
        if self._covariance is None:
            raise ModelError(
                "This model is fitted in two stages, and has no standard errors. Use its bootstrap."
            )
        with one_thread():
            return self._covariance.of(self._places, constrained=constrained)

    def smoothing(self) -> str:
        """Each penalty in words."""
        lines, penalties = [], self._covariance.penalties if self._covariance else ()
        for block, penalty in zip(self._design.smoothed, penalties, strict=True):
            several = sum(other.name == block.name for other in self._design.smoothed) > 1
            lines.append(
                f"{block.name}{f' {block.term + 1}' * several}: order {block.smooth.order}, "
                f"log10 lambda {penalty.log_lambda:.2f}{', chosen by BIC' * penalty.free}"
            )
        return "\n".join(lines)


def as_member(estimate: Estimate, design: Design, theta: Array) -> Estimate:
    """One population's part of a joint estimate, under the same random component."""
    own, joint = design.problem.likelihood, estimate.problem.likelihood
    problem = design.problem
    if joint.theta < np.inf:
        cells = {name: getattr(own, name) for name in ("deaths", "exposures", "weights")}
        problem = problem.changed(likelihood=replace(joint, **cells))
    return replace(estimate, problem=problem, theta=theta)
