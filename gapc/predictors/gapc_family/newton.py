"""Damped Newton steps on all the parameters at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.predictors.gapc_family.design import Design
from gapc.predictors.gapc_family.information import (
    Information,
    Reduced,
    cohort_trends,
    inverse_root,
    stacked,
)
from gapc.predictors.gapc_family.likelihood import Counts, bounded

MOST_STEPS = 200
_TOLERANCE = 1e-7
_LEAST_DAMPING = 1e-13
_LONGEST_MOVE = 5.0


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters, with their linear predictor, rates and loss."""

    theta: Array
    eta: Array
    rate: Array
    loss: float


class Solver:
    """A factored system of Newton equations. LinAlgError if it is not positive definite.

    The matrix is singular along each change that leaves the rates alone. Stiffening as many
    well-chosen parameters (`pins`) removes that without changing the step in the rates. No step
    has a part along the `forbidden` directions.
    """

    def __init__(self, reduced: Reduced, damping: float, pins: Array, forbidden: Array) -> None:
        from scipy.linalg.lapack import dpotrf

        self._reduced = reduced
        matrix, self._across = _restricted(reduced, forbidden)
        matrix.flat[:: len(matrix) + 1] += damping
        matrix[pins, pins] += 1.0
        self._factor, failed = dpotrf(matrix.T, overwrite_a=True) if len(matrix) else (matrix, 0)
        if failed:
            raise np.linalg.LinAlgError

    def solve(self, gradients: Array) -> Array:
        """The steps for gradients of parameters by columns."""
        from scipy.linalg.lapack import dpotrs

        first, rest = self._reduced.forward(gradients)
        if len(rest):
            rest = self._allowed(dpotrs(self._factor, self._allowed(rest))[0])
        return self._reduced.backward(first, rest)

    def _allowed(self, values: Array) -> Array:
        across = self._across
        return values - across @ (across.T @ values) if across.size else values


class Climb:
    """One ascent of the likelihood, a step at a time, so that several can race.

    `n_null` is the number of null directions left in the dense system.
    """

    def __init__(self, design: Design, counts: Counts, theta: Array, n_null: int) -> None:
        self.design, self.counts, self._n_null = design, counts, n_null
        self._forbidden = cohort_trends(design, counts.used)
        self._tolerance = max(_TOLERANCE, 1e-15 * float(counts.deaths.sum()))
        self._damping = 1e-4 if design.bilinear else _LEAST_DAMPING
        self._pins: Array | None = None
        self.point = self._at(theta)
        self.steps = 0
        self.decrement = np.inf
        self.converged = self.stuck = False

    @property
    def running(self) -> bool:
        """Whether another step is worth taking."""
        return not (self.converged or self.stuck) and self.steps < MOST_STEPS

    def finish(self) -> Climb:
        """Step until there is nothing to gain."""
        while self.running:
            self.step()
        return self

    def step(self) -> None:
        """Take one step, with more damping until it is uphill."""
        self.steps += 1
        slopes, information, residuals = self._linearised()
        gradient = self.design.gradient(slopes, residuals)
        # Far from the optimum the full Hessian misleads, and Fisher's never points downhill.
        near = self.design.bilinear and self.steps > 1
        while self._damping < 1e8:
            solver = self._solver(information, residuals if near else None)
            step = solver.solve(gradient[:, None])[:, 0]
            self.decrement = float(gradient @ step)
            if self._move(step):
                return
            self._damping = max(self._damping * 10, 1e-9)
        self.stuck = True

    def solver(self) -> Solver:
        """The factored system at the present point."""
        _, information, residuals = self._linearised()
        self._damping = _LEAST_DAMPING
        return self._solver(information, residuals if self.design.bilinear else None)

    def least_squares(self, target: Array, precision: Array) -> Climb:
        """Move to the weighted least-squares fit of a linear model to the target."""
        slopes = self.design.slopes(self.point.theta)
        solver = self._solver(Information(self.design, slopes, precision), None)
        gradient = self.design.gradient(slopes, precision * (target - self.point.eta))
        self.point = self._at(self.point.theta + solver.solve(gradient[:, None])[:, 0])
        return self

    def _at(self, theta: Array) -> Point:
        eta = self.design.predictor(theta)
        held = bounded(eta.copy())
        rate = self.counts.family.rate(held)
        return Point(theta, eta, rate, self.counts.loss(held, rate))

    def _moments(self, point: Point) -> tuple[Array, Array]:
        counts = self.counts
        variances = counts.exposures * counts.family.variance(point.rate)
        return counts.deaths - counts.exposures * point.rate, variances

    def _linearised(self) -> tuple[list[Array], Information, Array]:
        residuals, variances = self._moments(self.point)
        slopes = self.design.slopes(self.point.theta)
        return slopes, Information(self.design, slopes, variances), residuals

    def _solver(self, information: Information, residuals: Array | None) -> Solver:
        """The full Hessian if residuals are given and it is definite, else Fisher's."""
        while True:
            root = inverse_root(information.unit_stack(), self._damping)
            if self._pins is None or (self.design.bilinear and self.steps % 8 == 0):
                self._pins = self._choose_pins(information)
            crosses = [None] if residuals is None else [information.observed_cross(residuals), None]
            for cross in crosses:
                try:
                    reduced = information.reduced(root, cross)
                    return Solver(reduced, self._damping, self._pins, self._forbidden)
                except np.linalg.LinAlgError:
                    continue
            self._damping *= 30

    def _choose_pins(self, information: Information) -> Array:
        """The parameters that a pivoted factorisation leaves until last."""
        from scipy.linalg.lapack import dpstrf

        if not self._n_null:
            return np.zeros(0, dtype=np.intp)
        reduced = information.reduced(inverse_root(information.unit_stack(), _LEAST_DAMPING))
        matrix = _restricted(reduced, self._forbidden)[0]
        return dpstrf(matrix.T, tol=0.0, overwrite_a=True)[1][-self._n_null :] - 1

    def _move(self, step: Array) -> bool:
        """Take the step or a part of it, if that gains enough, and adjust the damping."""
        start, bilinear = self.point, self.design.bilinear
        if self.decrement < self._tolerance:
            trial = self._at(start.theta + step)
            if trial.loss < start.loss + self._tolerance:
                self.point = trial
            # Damping shrinks the decrement along a flat ridge, so it must be lifted to be sure.
            self.converged = self._damping < 1e-10 or self._lifted
            self._damping, self._lifted = _LEAST_DAMPING, True
            return True
        self._lifted = False
        for share in (1.0, 0.4) if bilinear else (1.0, 0.5, 0.2, 0.05):
            trial = self._at(start.theta + share * step)
            if bilinear:
                trial = self._reshaped(trial)
            gain = (start.loss - trial.loss) / (share * self.decrement / 2)
            if gain > 1e-3 and not self._leaps(trial):
                self.point = trial
                if share == 1.0 and gain > 0.5:
                    self._damping = max(self._damping / 30, _LEAST_DAMPING)
                return True
        return False

    _lifted = False

    def _leaps(self, trial: Point) -> bool:
        """Whether a rate falls so far that its cell could no longer pull it back."""
        fall = (np.minimum(self.point.eta, self.counts.empirical[0]) - trial.eta) * (self.counts.deaths > 0)
        return bool(fall.max() > 4 * _LONGEST_MOVE)

    def _reshaped(self, point: Point) -> Point:
        """The point after a Newton step in the age shapes alone, if that is better.

        Products of shapes and indices bend the valleys of the likelihood, so a straight step
        soon leaves the floor. This brings it back, and lets far longer steps succeed.
        """
        design = self.design
        residuals, variances = self._moments(point)
        slopes = design.slopes(point.theta)
        stack = stacked(design, "age", slopes, variances)
        n, k, _ = stack.shape
        stack[:, range(k), range(k)] = stack.diagonal(0, 1, 2) * (1 + 1e-12) + 1e-200
        gradient = np.stack([(residuals * slope).sum(axis=1) for slope in slopes[:k]], axis=1)
        theta = point.theta.copy()
        theta[: n * k] += np.linalg.solve(stack, gradient[:, :, None]).ravel()
        trial = self._at(theta)
        return trial if trial.loss < point.loss else point


def _restricted(reduced: Reduced, forbidden: Array) -> tuple[Array, Array]:
    """The dense matrix with the forbidden directions cut loose, and those directions."""
    matrix = reduced.schur
    if not forbidden.size:
        return matrix, forbidden
    across = forbidden[-len(matrix) :] * reduced.scale[:, None]
    across /= np.linalg.norm(across, axis=0)
    matrix = matrix - across @ (across.T @ matrix)
    return matrix - (matrix @ across - across) @ across.T, across
