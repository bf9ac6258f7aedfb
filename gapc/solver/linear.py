"""Solving with an information matrix that is singular by design."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from gapc._types import Array


class Factorisation:
    """A Cholesky factor of the matrix scaled to a unit diagonal.

    The block at `diagonal` must be diagonal. It is eliminated first, which leaves a much smaller
    dense problem. The rest is pivoted, and the parameters left over when the pivots vanish are
    held fixed: that removes every transformation that leaves the rates alone, without naming any.

    With `like`, the pivots of that factorisation are reused, and `definite` says if they served.
    """

    kept: Array

    def __init__(
        self,
        matrix: Array,
        diagonal: slice,
        tolerance: float = 1e-12,
        like: Factorisation | None = None,
    ) -> None:
        self.size = len(matrix)
        entries = matrix.diagonal()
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
