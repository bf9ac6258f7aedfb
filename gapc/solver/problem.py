"""What the solver maximises: a likelihood over a structure, less any penalties."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gapc._types import Array
from gapc.errors import ModelError
from gapc.solver.banded import SMALLEST_BANDED, Band, Banded
from gapc.solver.information import LARGEST_DENSE, Bordered, Dense, Penalised
from gapc.solver.likelihood import Likelihood
from gapc.solver.linear import Factors
from gapc.solver.penalties import Penalty
from gapc.solver.structure import Structure

_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Problem:
    """The parameters move only at right angles to each row of `restrictions`.

    With penalties, these must hold every constraint, for the constraints then change the fit.
    With `patience`, it is an error if a climb or a race needs more steps than that.
    """

    structure: Structure
    likelihood: Likelihood
    offset: Array
    restrictions: Array
    penalties: tuple[Penalty, ...] = ()
    patience: int | None = None

    @cached_property
    def _free(self) -> list[slice]:
        """The blocks that the restrictions leave diagonal."""
        return [place for place in self.structure.places if not self.restrictions[:, place].any()]

    @cached_property
    def _band(self) -> Band | None:
        """The order of a long, plain, linear model's parameters in which its matrix is banded."""
        structure = self.structure
        if structure.bilinear or structure.members or self.penalties or len(self.restrictions):
            return None
        if structure.size < SMALLEST_BANDED or len(structure.year) < 3 * len(structure.age):
            return None
        band = Band(structure)
        return band if band.saves_time else None

    @property
    def n_params(self) -> int:
        """The rank of the Jacobian along the restrictions."""
        return self.generic[1].rank - len(self.restrictions)

    def predictor(self, theta: Array) -> Array:
        return self.offset + self.structure.predictor(theta)

    def weights(self, eta: Array) -> Array:
        """Fisher's information in each cell at this predictor."""
        return self.likelihood.information(self.likelihood.expected(eta))

    def changed(self, **values: Any) -> Problem:
        """The problem with another likelihood or other lambdas, which leave its rank alone."""
        other = replace(self, **values)
        vars(other).update(
            {k: v for k, v in vars(self).items() if k in ("generic", "_free", "_band")}
        )
        return other

    def check_patience(self, steps: int) -> None:
        if self.patience is not None and steps > self.patience:
            raise ModelError(f"The fit did not converge within {self.patience} steps.")

    def with_deaths(self, deaths: Array) -> Problem:
        if deaths is self.likelihood.deaths:
            return self
        return self.changed(likelihood=replace(self.likelihood, deaths=deaths))

    def objective(self, theta: Array, eta: Array) -> float:
        """The log-likelihood without its constant, less half of the penalties."""
        return self.likelihood.kernel(eta) - sum(one.cost(theta) for one in self.penalties) / 2

    def gradient(self, theta: Array, scores: Array) -> Array:
        """The objective's gradient from the cells' scores, for one replicate or a batch."""
        gradient = self.structure.gradient(theta, scores)
        for penalty in self.penalties:
            gradient[..., penalty.place] -= penalty.pull(theta)
        return gradient

    def information(self, theta: Array, weights: Array) -> Any:
        """J'WJ plus the penalties, stiffened across the restrictions so that it is definite."""
        structure = self.structure
        result: Dense | Bordered
        if self._band is not None:
            return Banded(self._band, theta, weights)
        if self.penalties:
            result = Penalised(structure, theta, weights, self.penalties)
        elif len(structure.members) > 1 and structure.size > LARGEST_DENSE:
            result = Bordered(structure, theta, weights, self._free)
        else:
            result = Dense(structure, theta, weights, self._free)
        if len(self.restrictions):
            # A parameter that no cell sees has an entry of 0, and must be held all the same.
            squares, entries = self.restrictions**2, result.diagonal()
            sizes = np.sqrt(squares @ np.where(entries > 0, entries, 1.0)) / squares.sum(axis=1)
            result.stiffen(self.restrictions * sizes[:, None])
        return result

    def step(self, factor: Factors, gradient: Array) -> Array:
        """The Newton step along the restrictions, for one gradient or each row of a batch."""
        step = factor.solve(gradient)
        if len(self.restrictions):
            pull = factor.solve(self.restrictions)
            step -= step @ self.restrictions.T @ np.linalg.solve(pull @ self.restrictions.T, pull)
        return step

    @cached_property
    def generic(self) -> tuple[Array, Factors]:
        """Parameters with nothing special about them, and the unweighted factorisation there.

        Its rank is the model's, whereas at an estimate near a ridge it may seem lower.
        """
        theta = _arbitrary(self.structure.size).copy()
        for row in () if self.penalties else self.restrictions:
            theta -= row * (row @ theta) / (row @ row)
        matrix = self.information(theta, np.ones(len(self.offset)))
        return theta, matrix.factorise(_RANK_TOLERANCE)


@lru_cache(maxsize=32)
def _arbitrary(size: int) -> Array:
    return np.random.default_rng(0).normal(size=size)
