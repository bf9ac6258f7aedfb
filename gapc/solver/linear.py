"""Solving with an information matrix that is singular by design."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from gapc._types import Array
from gapc.solver.penalties import Penalty


class Factorisation:
    """A Cholesky factor of the matrix scaled to a unit diagonal.

    The block at `diagonal` must be diagonal. It is eliminated first, which leaves a much smaller
    dense problem. The rest is pivoted, and the parameters left over when the pivots vanish are
    held fixed: that removes every transformation that leaves the rates alone, without naming any.

    With `like`, the pivots of that factorisation are reused, and `definite` says if they served.
    If the matrix is what remains of a larger one, `entries` is the diagonal that it had there.
    """

    kept: Array

    def __init__(
        self,
        matrix: Array,
        diagonal: slice,
        tolerance: float = 1e-12,
        like: Factorisation | None = None,
        entries: Array | None = None,
    ) -> None:
        self.size = len(matrix)
        entries = matrix.diagonal() if entries is None else entries
        self._scale = 1 / np.sqrt(np.where(entries > 0, entries, 1.0))
        self._first = np.arange(self.size)[diagonal][entries[diagonal] > 0]
        if like is None:
            outside = np.ones(self.size, dtype=bool)
            outside[self._first] = False
            rest = np.flatnonzero(outside)
        else:
            rest = like.kept
        scale = self._scale[rest]
        part = matrix.take(rest, axis=0)
        part *= scale[:, None]
        part *= self._scale
        coupling, reduced = part.take(self._first, axis=1), part.take(rest, axis=1)
        if coupling.size:  # only the upper triangle is formed, which is all that LAPACK reads
            reduced = blas.dsyrk(-1.0, coupling.T, 1.0, reduced.T, trans=1, overwrite_c=1).T
        order, rank, self.definite = np.arange(len(rest)), len(rest), True
        if not len(rest):
            factor = reduced
        elif like is not None:
            factor, failed = lapack.dpotrf(reduced.T, overwrite_a=1, clean=0)
            self.definite = not failed
        else:
            largest = reduced.diagonal().max()  # LAPACK takes the first pivot unchecked
            factor, pivots, rank, _ = lapack.dpstrf(reduced.T, tol=tolerance, overwrite_a=1)
            order, rank = pivots - 1, rank * (largest > tolerance)
        self.kept, self._held = rest[order[:rank]], rest[order[rank:]]
        self._coupling, self._held_coupling = coupling[order[:rank]], coupling[order[rank:]]
        self._factor, self._tail = np.asfortranarray(factor[:rank, :rank]), factor[:rank, rank:]
        self.rank = int(len(self._first) + rank)

    def solve(self, right: Array) -> Array:
        """A solution for a vector, or for each row of a batch, that is 0 in the held places."""
        scaled = right * self._scale
        solution = np.zeros(right.shape)
        first = scaled[..., self._first]
        if len(self.kept):
            reduced = scaled[..., self.kept] - first @ self._coupling.T
            solution[..., self.kept] = lapack.dpotrs(self._factor, reduced.T)[0].T
        solution[..., self._first] = first - solution[..., self.kept] @ self._coupling
        return solution * self._scale

    def null_space(self) -> Array:
        """Rows that span the null space."""
        basis = np.zeros((len(self._held), self.size))
        basis[:, self._held] = np.eye(len(self._held))
        if len(self.kept) and len(self._held):
            basis[:, self.kept] = -lapack.dtrtrs(self._factor, self._tail)[0].T
        basis[:, self._first] = -basis[:, self.kept] @ self._coupling - self._held_coupling
        return basis * self._scale


class TurnedFactorisation(Factorisation):
    """The same for a matrix plus penalties, each of which is diagonal in a basis of its own."""

    def __init__(
        self,
        matrix: Array,
        penalties: Sequence[Penalty],
        tolerance: float,
        like: Factorisation | None,
    ) -> None:
        self._penalties = penalties
        turned = self._turned(self._turned(matrix).T)
        for penalty in penalties:
            np.einsum("ii->i", turned)[penalty.place] += penalty.costs
        super().__init__(turned, slice(0), tolerance, like)

    def solve(self, right: Array) -> Array:
        return self._turned(super().solve(self._turned(right)), back=True)

    def null_space(self) -> Array:
        return self._turned(super().null_space(), back=True)

    def _turned(self, rows: Array, *, back: bool = False) -> Array:
        result = rows.copy()
        for penalty in self._penalties:
            basis = penalty.basis.T if back else penalty.basis
            result[..., penalty.place] = rows[..., penalty.place] @ basis
        return result


class BandFactorisation:
    """A Cholesky factor of a banded matrix, given as its lower bands, that should be definite."""

    def __init__(self, bands: Array, tolerance: float) -> None:
        self.size = self.rank = bands.shape[1]
        entries = bands[0].copy()
        self._factor, failed = lapack.dpbtrf(bands, lower=1, overwrite_ab=1)
        self.definite = not failed and bool((self._factor[0] ** 2 > tolerance * entries).all())

    def solve(self, right: Array) -> Array:
        return lapack.dpbtrs(self._factor, right.T, lower=1)[0].T

    def null_space(self) -> Array:
        return np.zeros((0, self.size))


class Part(NamedTuple):
    """The factorisation of the parameters at `own`, and their `border` with those at `common`."""

    factor: Factorisation | BandFactorisation
    own: Array
    common: Array
    border: Array


class BorderedFactorisation:
    """The same for a matrix in parts, which meet only in the `shared` parameters.

    Each part's own parameters are eliminated, which leaves a change to the `corner` of the shared.
    """

    corner: Factorisation

    def __init__(
        self,
        parts: list[Part],
        shared: Array,
        corner: Array,
        tolerance: float,
        like: BorderedFactorisation | None,
    ) -> None:
        self.size, self._shared = len(shared), shared
        self.own: list[Any] = [part.factor for part in parts]
        self._borders: list[tuple[Array, Array, Array]] = []
        corner, entries = corner.copy(), corner.diagonal()
        for factor, own, common, border in parts:
            solved = factor.solve(border) if factor.definite else np.zeros(border.shape)
            within = np.flatnonzero(shared).searchsorted(common)
            corner[np.ix_(within, within)] -= solved @ border.T
            self._borders.append((own, common, solved))
        self.corner = Factorisation(
            corner, slice(0), tolerance, like.corner if like else None, entries
        )
        self.rank = sum(factor.rank for factor in (*self.own, self.corner))
        self.definite = all(factor.definite for factor in (*self.own, self.corner))

    def solve(self, right: Array) -> Array:
        solution = right.copy()
        for factor, (own, common, solved) in zip(self.own, self._borders, strict=True):
            solution[..., common] -= right[..., own] @ solved.T
            solution[..., own] = factor.solve(right[..., own])
        solution[..., self._shared] = self.corner.solve(solution[..., self._shared])
        return self._followed(solution)

    def null_space(self) -> Array:
        factors = (*self.own, self.corner)
        rows = np.zeros((self.size - self.rank, self.size))
        start = 0
        for factor, places in zip(
            factors, [*(b[0] for b in self._borders), self._shared], strict=True
        ):
            null = factor.null_space()
            rows[start : start + len(null), places] = null
            start += len(null)
        return self._followed(rows)

    def _followed(self, values: Array) -> Array:
        """Move each part's own parameters as the shared ones require."""
        for own, common, solved in self._borders:
            values[..., own] -= values[..., common] @ solved
        return values


Factors = Factorisation | BorderedFactorisation
