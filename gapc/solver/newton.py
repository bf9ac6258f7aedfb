"""Damped Newton steps on all the parameters at once."""

from __future__ import annotations

import numpy as np

from gapc._types import Array
from gapc.solver.linear import Factors
from gapc.solver.problem import Problem

MOST_ITERATIONS = 400
_DECREMENT = 1e-7
_NEAR = 50.0
_TINY = 0.1
_SURE = 0.1
_REPIVOT_EVERY = 5
_SHORTEST_STEP = 1e-3
_LEAST_DAMPING = 1e-9


class Climb:
    """One ascent of the likelihood, a step at a time so that several can be raced."""

    def __init__(self, problem: Problem, theta: Array) -> None:
        self.problem, self.theta = problem, theta
        self.eta = problem.predictor(theta)
        self.value = problem.objective(theta, self.eta)
        self.decrement = np.inf
        self.iterations = 0
        self.converged = self.stopped = self.singular = False
        self._damping = 0.0
        self._pivots: Factors | None = None
        self._last: Factors | None = None
        self._tolerance = _DECREMENT * float(problem.likelihood.weights.mean())

    def run(self) -> Climb:
        while not self.stopped:
            self.advance()
            self.problem.check_patience(self.iterations)
        return self

    def advance(self) -> None:
        """Take one step. Stop on a small Newton decrement, or when no step helps."""
        problem = self.problem
        residuals, weights = self._working()
        gradient = problem.gradient(self.theta, residuals)
        factor, step = self._newton_step(residuals, weights, gradient)
        self.decrement = float(gradient @ step)
        self.singular = factor.rank < problem.generic[1].rank
        self.iterations += 1
        # The line follows a parabola. Near a ridge (see starts.py) the valley is curved: a
        # long step leaves it by the product of its parts, and this second term comes back to it.
        bend = np.zeros(len(step))
        if problem.structure.has_ridge:
            overshoot = problem.structure.predictor(step, problem.structure.bilinear)
            bend = -problem.step(
                factor, problem.structure.gradient(self.theta, weights * overshoot)
            )
        length = self._search(step, bend)
        small = self.decrement < self._tolerance
        self.converged = small and not self._damping
        stuck = not length and not (problem.structure.bilinear and self._damping < 1)
        self.stopped = self.converged or stuck or self.iterations >= MOST_ITERATIONS
        # Shortening the whole step for the sake of one flat direction would stall the others.
        # Damping holds back that direction alone.
        if length < 1 and problem.structure.bilinear and not small:
            self._damping = max(self._damping, _LEAST_DAMPING) / max(length, _SHORTEST_STEP) ** 2
        elif small or self._damping < _LEAST_DAMPING:
            self._damping = 0.0
        else:
            self._damping /= 8

    def factorise(self, residuals: Array, weights: Array, *, curved: bool) -> Factors:
        """The full Hessian if asked for and definite, and otherwise Fisher's information."""
        problem, structure = self.problem, self.problem.structure
        information = problem.information(self.theta, weights)
        # Pivoting is slow. A linear model's null space never moves, and another's only slowly.
        fisher = None
        if not structure.bilinear:
            self._pivots = problem.generic[1]
        elif (
            self._pivots is None
            or self._pivots.rank < problem.generic[1].rank
            or self.iterations % _REPIVOT_EVERY == 0
        ):
            self._pivots = fisher = information.factorise()
        if self._damping:
            information.damp(self._damping)
            fisher = None
        if curved and structure.bilinear:
            newton = information.curved(residuals).factorise(like=self._pivots)
            if newton.definite:
                return newton
        fisher = fisher or information.factorise(like=self._pivots)
        if not fisher.definite:
            self._pivots = fisher = information.factorise()
        return fisher

    def final_factor(self) -> Factors:
        """The factorisation at the point reached."""
        return self.factorise(*self._working(), curved=True)

    def _newton_step(
        self, residuals: Array, weights: Array, gradient: Array
    ) -> tuple[Factors, Array]:
        """After a tiny step the matrix has not moved, and the last one can confirm the optimum."""
        if self._last is not None and self.decrement < _TINY and not self._damping:
            step = self.problem.step(self._last, gradient)
            if gradient @ step < _SURE * self._tolerance:
                return self._last, step
        factor = self.factorise(residuals, weights, curved=self.decrement < _NEAR)
        # Near a ridge, even a tiny step can change the matrix's least directions.
        steady = not self._damping and not self.problem.structure.has_ridge
        self._last = factor if steady else None
        return factor, self.problem.step(factor, gradient)

    def _working(self) -> tuple[Array, Array]:
        likelihood = self.problem.likelihood
        expected = likelihood.expected(self.eta)
        return likelihood.score(expected), likelihood.curvature(expected)

    def _search(self, step: Array, bend: Array) -> float:
        """Move, and return the share of the step that was taken."""
        rounding = 1e-14 * abs(self.value) if np.isfinite(self.value) else 0.0
        length = 1.0
        while length > (_SHORTEST_STEP if self.problem.structure.bilinear else 1e-12):
            theta = self.theta + length * step + length**2 * bend
            eta = self.problem.predictor(theta)
            value = self.problem.objective(theta, eta)
            if value >= self.value + 0.05 * length * self.decrement - rounding > -np.inf:
                self.theta, self.eta, self.value = theta, eta, value
                return length
            length /= 2
        return 0.0
