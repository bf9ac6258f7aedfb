"""What the solver maximises: a likelihood over a structure, less any penalties."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gapc._types import Array
from gapc.solver.information import LARGEST_DENSE, Bordered, Dense
from gapc.solver.likelihood import Likelihood
from gapc.solver.linear import Factors
from gapc.solver.structure import Structure

_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Problem:
    """The parameters must be orthogonal to each row of `restrictions`."""

    structure: Structure
    likelihood: Likelihood
    offset: Array
    restrictions: Array

    @cached_property
    def _free(self) -> list[slice]:
        """The blocks that the restrictions and penalties leave diagonal."""
        places = [
            own.place for own, _ in self.structure.blocks if own.place and own.penalty is None
        ]
        return [place for place in places if not self.restrictions[:, place].any()]

    @property
    def n_params(self) -> int:
        """The rank of the Jacobian along the restrictions."""
        return self.generic[1].rank - len(self.restrictions)

    def predictor(self, theta: Array) -> Array:
        return self.offset + self.structure.predictor(theta)

    def with_deaths(self, deaths: Array) -> Problem:
        return replace(self, likelihood=replace(self.likelihood, deaths=deaths))

    def objective(self, theta: Array, eta: Array) -> float:
        """The log-likelihood without its constant, less half of the penalties."""
        blocks = self.structure.penalised
        cost = sum(own.values(theta) @ own.penalty @ own.values(theta) for own in blocks)
        return self.likelihood.kernel(eta) - cost / 2

    def gradient(self, theta: Array, scores: Array) -> Array:
        """The objective's gradient from the cells' scores, for one replicate or a batch."""
        gradient = self.structure.gradient(theta, scores)
        for own in self.structure.penalised:
            gradient[..., own.place] -= own.values(theta) @ own.penalty
        return gradient

    def information(self, theta: Array, weights: Array) -> Any:
        """J'WJ plus the penalties, stiffened across the restrictions so that it is definite."""
        structure = self.structure
        kind = Bordered if len(structure.members) > 1 and structure.size > LARGEST_DENSE else Dense
        matrix = kind(structure, theta, weights, self._free)
        for own in structure.penalised:
            assert own.penalty is not None
            matrix.add(np.arange(structure.size)[own.place], own.penalty)
        for row in self.restrictions:
            places = np.flatnonzero(row)
            stiffness = matrix.diagonal() @ row**2 / (row @ row) ** 2
            matrix.add(places, np.outer(row[places], row[places]) * stiffness)
        return matrix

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
        for row in self.restrictions:
            theta -= row * (row @ theta) / (row @ row)
        matrix = self.information(theta, np.ones(len(self.offset)))
        return theta, matrix.factorise(_RANK_TOLERANCE)


@lru_cache(maxsize=32)
def _arbitrary(size: int) -> Array:
    return np.random.default_rng(0).normal(size=size)
