"""Difference penalties on a block of parameters.

A penalty is held in the basis of its own eigenvectors. There it is diagonal, so that however large
it is, it cannot drown the smooth directions in rounding error.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import block_diag

from gapc._types import Array

LOG_LAMBDAS = -6.0, 16.0


@dataclass(frozen=True, eq=False)
class Roughness:
    """Squared differences of one `order` along a run of `positions`.

    Only the `seen` ones are parameters, and there are more of them than the order. The others take
    the values that cost least.
    """

    positions: Array
    seen: Array
    order: int

    @cached_property
    def _differences(self) -> Array:
        """Plain differences where the positions are evenly spaced, and else divided ones."""
        rows, x = np.eye(len(self.positions)), self.positions
        for k in range(1, self.order + 1):
            widths = (x[k:] - x[:-k]) / (k * np.median(np.diff(x)))
            rows = np.diff(rows, axis=0) / widths[:, None]
        return rows

    @cached_property
    def _unseen(self) -> Array:
        return np.linalg.pinv(self._differences[:, ~self.seen])

    @cached_property
    def filling(self) -> Array:
        """The matrix that gives the unseen values from the seen ones."""
        return -self._unseen @ self._differences[:, self.seen]

    @property
    def leeway(self) -> Array:
        """The variance of each unseen value given the seen ones, when lambda is 1."""
        return (self._unseen**2).sum(axis=1)

    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvectors of the cost of the seen values, as columns, and its eigenvalues."""
        root = self._differences[:, self.seen]
        if not self.seen.all():
            root = root + self._differences[:, ~self.seen] @ self.filling
        return _spectrum(root.tobytes(), root.shape[1], self.order)


@lru_cache(maxsize=16)  # terms by age have the same one, and so do the windows of a backtest
def _spectrum(root: bytes, size: int, order: int) -> tuple[Array, Array]:
    _, sizes, rows = np.linalg.svd(np.frombuffer(root).reshape(-1, size))
    return rows.T, np.r_[sizes[: size - order] ** 2, np.zeros(order)]


@dataclass(frozen=True, eq=False)
class Penalty:
    """The block at `place` costs lambda times its squared differences, in units of deviance.

    If lambda is `free`, BIC chooses it.
    """

    place: slice
    basis: Array
    roughness: Array
    log_lambda: float
    free: bool

    @classmethod
    def of(cls, place: slice, runs: list[Roughness | int], log_lambda: float | None) -> Penalty:
        """The block is made of runs. A number stands for so many values with no penalty."""
        parts = [(np.eye(r), np.zeros(r)) if isinstance(r, int) else r.spectrum() for r in runs]
        bases, costs = zip(*parts, strict=True)
        free = log_lambda is None
        return cls(place, block_diag(*bases), np.concatenate(costs), log_lambda or 0.0, free)

    @cached_property
    def costs(self) -> Array:
        """The eigenvalues of the penalty."""
        return 10**self.log_lambda * self.roughness

    def cost(self, theta: Array) -> float:
        return float(self.costs @ (theta[self.place] @ self.basis) ** 2)

    def pull(self, theta: Array) -> Array:
        """Half the gradient of the cost in the block, for one vector or a batch."""
        return (theta[..., self.place] @ self.basis * self.costs) @ self.basis.T
