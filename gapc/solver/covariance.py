"""The covariance of an estimate under its constraints, from Fisher's information.

Any generalised inverse of the information gives the variance of a fitted rate. For the parameters,
it is projected on to the constraints along the directions that leave the rates alone. With
penalties this is the Bayesian covariance.
"""

from functools import cached_property

import numpy as np

from gapc._types import Array
from gapc.errors import ModelError
from gapc.solver.estimation import Estimate
from gapc.solver.identify import every_constraint
from gapc.solver.linear import Factors
from gapc.solver.structure import Structure


class Covariance:
    """Any part of the matrix. The whole would be too large for many populations."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, self._problem = estimate, estimate.problem
        self.penalties = estimate.problem.penalties

    @cached_property
    def _factor(self) -> Factors:
        problem, theta = self._problem, self._estimate.theta
        weights = problem.weights(problem.predictor(theta))
        return problem.information(theta, weights).factorise(1e-11)

    @cached_property
    def _settling(self) -> tuple[Array, Array]:
        """A change d of the parameters meets the constraints after it becomes d - N'(M d)."""
        estimate, null = self._estimate, self._factor.null_space()
        null /= np.linalg.norm(null, axis=1, keepdims=True)
        rows = every_constraint(self._problem, estimate.theta, estimate.gauge)
        moves, _, rank, _ = np.linalg.lstsq(rows @ null.T, rows, rcond=1e-10)
        if rank < len(null):
            raise ModelError(
                "The data and the constraints leave some parameters open, so they have no standard "
                "errors. Use fewer terms, or leave out the ages or cohorts with a cell or two."
            )
        return null, moves

    def of(self, places: Array, *, constrained: bool = True) -> Array:
        """The covariance of these parameters. That of the rates needs no constraints."""
        rows = np.zeros((len(places), self._problem.structure.size))
        rows[np.arange(len(places)), places] = 1
        if constrained and self._factor.rank < self._factor.size:
            null, moves = self._settling
            rows -= null[:, places].T @ moves
            return self._problem.step(self._factor, rows) @ rows.T
        return self._problem.step(self._factor, rows)[:, places]


def of_predictor(structure: Structure, theta: Array, covariance: Array) -> Array:
    """The variance of the predictor in each of a structure's cells."""
    terms = [
        (np.arange(structure.size)[own.place][own.dimension.of_cell], partner.at_cells(theta))
        for own, partner in structure.blocks
    ]
    total = np.zeros(structure.n_cells)
    for rows, first in terms:
        for columns, second in terms:
            total += first * second * covariance[rows, columns]
    return np.maximum(total, 0.0)
