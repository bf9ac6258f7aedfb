"""The information matrix, built from sums over the grid and solved by elimination.

Two blocks on one axis meet in a diagonal, and two on different axes in one entry for each cell.
So the first axis is a stack of small matrices, one for each position. Eliminating it leaves a
dense system, its Schur complement, in the other parameters only.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.predictors.gapc_family.design import Block, Design

# How far a position on each axis moves with one more year of age, and with one more year.
_MOVES = {"age": (1, 0), "year": (0, 1), "cohort": (-1, 1)}


class Information:
    """Fisher's information, for cells with these variances.

    Attributes
    ----------
    stack : array, positions by blocks by blocks
        Among the eliminated parameters, which are the first `split`.
    cross, rest : arrays
        Between those and the others, and among the others.
    scale : array
        What brings the diagonal to 1. It is 1 for a parameter that is not `seen` in any cell.
    """

    def __init__(self, design: Design, slopes: list[Array], variances: Array) -> None:
        self.design = design
        first, blocks = next(iter(design.axes.items()))
        self.split = split = blocks[0].place.stop
        self.stack = stacked(design, first, slopes, variances)
        self._columns = np.zeros((design.size, design.size - split))
        self.cross, self.rest = self._columns[:split], self._columns[split:]
        for j in range(len(blocks), len(slopes)):
            weighted = variances * slopes[j]
            for i in range(j + 1):
                self._fill(design.blocks[i], design.blocks[j], weighted * slopes[i])
        diagonal = np.concatenate([self.stack.diagonal(0, 1, 2).ravel(), self.rest.diagonal()])
        self.seen = diagonal > 1e-250
        self.scale = np.where(self.seen, diagonal, 1.0) ** -0.5

    def observed_cross(self, residuals: Array) -> Array:
        """`cross` for the full Hessian, which differs where a shape meets its own index."""
        design, cross = self.design, self.cross.copy()
        shapes = {block.column: block for block in design.axes["age"]}
        for block in design.blocks:
            if block.axis != "age" and block.column in shapes:
                cells = self._cells(cross, shapes[block.column], block)
                cells -= residuals
        return cross

    def unit_stack(self) -> Array:
        """`stack` scaled to a unit diagonal, except that unseen parameters keep their 0."""
        scale = self.scale[: self.split].reshape(self.stack.shape[:2])
        return self.stack * scale[:, :, None] * scale[:, None, :]

    def reduced(self, root: Array, cross: Array | None = None) -> Reduced:
        """Eliminate the first axis, given R such that R'R inverts each matrix of `unit_stack`."""
        n, k = self.stack.shape[:2]
        root = root * self.scale[: self.split].reshape(n, 1, k)
        scale = self.scale[self.split :]
        cross = self.cross if cross is None else cross
        cross = cross.reshape(n, k, len(scale))
        coupling = (root * cross if k == 1 else root @ cross).reshape(n * k, len(scale))
        coupling *= scale
        schur = self.rest * scale * scale[:, None] - coupling.T @ coupling
        unseen = np.flatnonzero(~self.seen[self.split :])
        schur[unseen, unseen] = 1.0
        return Reduced(root, coupling, schur, scale)

    def _fill(self, row: Block, column: Block, products: Array) -> None:
        for a, b in [(row, column), (column, row)][: 1 + (self.split <= row.place.start)]:
            places = slice(b.place.start - self.split, b.place.stop - self.split, b.place.step)
            part = self._columns[a.place, places]
            if a.axis == b.axis:
                np.fill_diagonal(part, self.design.total(a.axis, products))
            elif "all" in (a.axis, b.axis):
                other = b.axis if a.axis == "all" else a.axis
                part[...] = self.design.total(other, products).reshape(part.shape)
            else:
                self._cells(self._columns, a, b)[...] = products
            if row is column:
                return

    def _cells(self, matrix: Array, row: Block, column: Block) -> Array:
        """The entries where two blocks on different axes meet, as a view of ages by years."""
        shape = self.design.offset.shape
        start = by_age = by_year = 0
        for block, stride, shift in zip((row, column), matrix.strides, (0, self.split), strict=True):
            (down, across), step = _MOVES[block.axis], block.place.step * stride
            start += (block.place.start - shift) * stride + (down < 0) * (shape[0] - 1) * step
            by_age, by_year = by_age + down * step, by_year + across * step
        return np.ndarray(shape, float, matrix, start, (by_age, by_year))


@dataclass(eq=False)
class Reduced:
    """A system whose first axis is eliminated. `schur` is scaled by `scale` on both sides."""

    root: Array
    coupling: Array
    schur: Array
    scale: Array

    def forward(self, gradient: Array) -> tuple[Array, Array]:
        """The two right-hand sides, for gradients of parameters by columns."""
        n, k, _ = self.root.shape
        first = (self.root @ gradient[: n * k].reshape(n, k, -1)).reshape(n * k, -1)
        return first, gradient[n * k :] * self.scale[:, None] - self.coupling.T @ first

    def backward(self, first: Array | float, rest: Array) -> Array:
        """Whole steps, parameters by columns, from the solution of the dense system."""
        n, k, _ = self.root.shape
        remainder = (first - self.coupling @ rest).reshape(n, k, rest.shape[1])
        eliminated = (self.root.swapaxes(1, 2) @ remainder).reshape(n * k, rest.shape[1])
        return np.concatenate([eliminated, rest * self.scale[:, None]])


def stacked(design: Design, axis: str, slopes: list[Array], variances: Array) -> Array:
    """The information among the parameters at each position of one axis."""
    own = [slope for block, slope in zip(design.blocks, slopes, strict=True) if block.axis == axis]
    k = len(own)
    if axis == "year":
        shapes = np.concatenate(own, axis=1)
        pairs = (shapes[:, :, None] * shapes[:, None, :]).reshape(len(shapes), k * k)
        return (variances.T @ pairs).reshape(-1, k, k)
    stack = np.empty((design.lengths[axis], k, k))
    for i, slope in enumerate(own):
        weighted = variances * slope
        for j in range(i + 1):
            stack[:, i, j] = stack[:, j, i] = design.total(axis, weighted * own[j])
    return stack


def inverse_root(unit_stack: Array, damping: float) -> Array:
    """R such that R'R inverts each matrix, once the damping is added to its diagonal."""
    k = unit_stack.shape[1]
    if k == 1:
        return (unit_stack + damping) ** -0.5
    return np.linalg.inv(np.linalg.cholesky(unit_stack + max(damping, k * 1e-14) * np.eye(k)))


def cohort_trends(design: Design, used: Array) -> Array:
    """The directions that the approximate constraint forbids, parameters by cohort indices."""
    numbers = design.numbers("cohort") if design.level_cohorts else []
    trends = np.zeros((design.size, len(numbers)))
    for place, number in enumerate(numbers):
        shape = design.columns[number].shape
        seen = design.total("cohort", used if shape is None else used * (shape != 0)[:, None]) > 0
        cohorts = np.arange(len(seen))
        if seen.any():
            trends[design.index_places[number], place] = seen * (cohorts - cohorts[seen].mean())
    return trends[:, trends.any(axis=0)]
