"""The information matrix: whole, or by population where that is much smaller."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from gapc._types import Array
from gapc.solver.linear import BorderedFactorisation, Factorisation, Part, TurnedFactorisation
from gapc.solver.penalties import Penalty
from gapc.solver.structure import Structure

LARGEST_DENSE = 420  # parameters of several populations, beyond which `Bordered` is faster


class Dense:
    """One matrix. The block at `eliminated` must stay diagonal."""

    def __init__(
        self, structure: Structure, theta: Array, weights: Array, free: list[slice]
    ) -> None:
        """`free` are the blocks that no restriction will touch."""
        self._structure, self._eliminated = structure, _largest(free)
        self.matrix = structure.information(theta, weights)

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def stiffen(self, rows: Array) -> None:
        """Add the outer product of each row with itself."""
        self.matrix += rows.T @ rows

    def damp(self, damping: float) -> None:
        _damp(self.matrix, damping)

    def hold(self, place: slice) -> None:
        """Cut these parameters off from the rest."""
        _hold(self.matrix, place)

    def curved(self, residuals: Array) -> Self:
        """Minus the Hessian."""
        other = copy(self)
        other.matrix = self._structure.curved(self.matrix, residuals)
        return other

    def factorise(
        self, tolerance: float = 1e-12, like: Factorisation | None = None
    ) -> Factorisation:
        return Factorisation(self.matrix, self._eliminated, tolerance, like)


class Penalised(Dense):
    """One matrix, to which the penalties are added only as it is factorised."""

    def __init__(
        self, structure: Structure, theta: Array, weights: Array, penalties: Sequence[Penalty]
    ) -> None:
        super().__init__(structure, theta, weights, [])
        self._penalties = penalties

    def factorise(
        self, tolerance: float = 1e-12, like: Factorisation | None = None
    ) -> Factorisation:
        return TurnedFactorisation(self.matrix, self._penalties, tolerance, like)


class Bordered:
    """A matrix for each population, over its own parameters and the shared ones.

    Two populations' own parameters never meet, so time and memory are linear in their number.
    """

    def __init__(
        self, structure: Structure, theta: Array, weights: Array, free: list[slice]
    ) -> None:
        self._members, self._shared = structure.members, structure.shared
        self.matrices = [
            member.structure.information(theta[member.places], weights[member.cells])
            for member in self._members
        ]
        self.corner = np.zeros((self._shared.sum(),) * 2)  # what is added among the shared
        self._own_and_free = np.zeros(structure.size, dtype=bool)
        for place in free:
            self._own_and_free[place] = ~self._shared[place]

    def diagonal(self) -> Array:
        total = np.zeros(len(self._shared))
        total[self._shared] = self.corner.diagonal()
        for member, matrix in zip(self._members, self.matrices, strict=True):
            total[member.places] += matrix.diagonal()
        return total

    def stiffen(self, rows: Array) -> None:
        """Each row must lie in one block, and must not join two populations."""
        for row in rows:
            places = np.flatnonzero(row)
            self._add(places, np.outer(row[places], row[places]))

    def _add(self, places: Array, square: Array) -> None:
        if self._shared[places[0]]:
            inner = self._shared.cumsum()[places] - 1
            self.corner[np.ix_(inner, inner)] += square
            return
        for member, matrix in zip(self._members, self.matrices, strict=True):
            _, inner, chosen = np.intersect1d(member.places, places, return_indices=True)
            matrix[np.ix_(inner, inner)] += square[np.ix_(chosen, chosen)]

    def damp(self, damping: float) -> None:
        for matrix in (*self.matrices, self.corner):
            _damp(matrix, damping)

    def hold(self, place: slice) -> None:
        held = np.zeros(len(self._shared), dtype=bool)
        held[place] = True
        _hold(self.corner, held[self._shared])
        for member, matrix in zip(self._members, self.matrices, strict=True):
            _hold(matrix, held[member.places])

    def curved(self, residuals: Array) -> Self:
        other = copy(self)
        other.matrices = [
            member.structure.curved(matrix, residuals[member.cells])
            for member, matrix in zip(self._members, self.matrices, strict=True)
        ]
        return other

    def factorise(
        self, tolerance: float = 1e-12, like: BorderedFactorisation | None = None
    ) -> BorderedFactorisation:
        parts, corner, inner = [], self.corner.copy(), self._shared.cumsum() - 1
        for number, (member, matrix) in enumerate(zip(self._members, self.matrices, strict=True)):
            places, free = member.places, self._own_and_free[member.places]
            own = np.flatnonzero(~self._shared[places])
            common = np.flatnonzero(self._shared[places])
            diagonal = _largest([block for block in member.structure.places if free[block.start]])
            factor = Factorisation(
                matrix[own][:, own],
                slice(*own.searchsorted([diagonal.start, diagonal.stop])),
                tolerance,
                like.own[number] if like else None,
            )
            parts.append(Part(factor, places[own], places[common], matrix[common][:, own]))
            corner[np.ix_(*[inner[places[common]]] * 2)] += matrix[common][:, common]
        return BorderedFactorisation(parts, self._shared, corner, tolerance, like)


def _largest(places: list[slice]) -> slice:
    return max(places, key=lambda place: place.stop - place.start, default=slice(0, 0))


def _damp(matrix: Array, damping: float) -> None:
    matrix.flat[:: len(matrix) + 1] *= 1 + damping


def _hold(matrix: Array, place: slice | Array) -> None:
    matrix[place], matrix[:, place] = 0, 0
    np.einsum("ii->i", matrix)[place] = 1
