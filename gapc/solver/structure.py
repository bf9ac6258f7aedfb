"""A model's parameters laid over the fitted cells, with no design matrix.

Each term is a product of two factors, and each factor runs along one axis: age, year or cohort.
A block of parameters is a factor that is estimated, and its derivative is its partner. Two blocks
on one axis meet in a diagonal of the information matrix, and two on different axes in one entry
for each cell, so the gradient and the matrix are a few sums over the cells.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gapc._types import Array


@dataclass(frozen=True, eq=False)
class Column:
    """One product of an age shape and an index. `shape` is None if it is estimated."""

    kind: str
    label: str
    shape: Array | None


@dataclass(frozen=True, eq=False)
class Dimension:
    """The labels along one axis that have any fitted cell, and each cell's place among them."""

    name: str
    labels: Array
    of_cell: Array

    def __len__(self) -> int:
        return self.labels.size

    def total(self, values: Array) -> Array:
        """Sums over the cells at each label, for one set of values or a batch."""
        if values.ndim == 1:
            return np.bincount(self.of_cell, values, self.labels.size)
        return (self._indicator @ values.T).T

    @cached_property
    def _indicator(self) -> Any:
        from scipy.sparse import csr_array

        cells = np.arange(len(self.of_cell))
        return csr_array((np.ones(len(cells)), (self.of_cell, cells)), (len(self), len(cells)))


@dataclass(frozen=True, eq=False)
class Factor:
    """Values along one axis: `fixed`, or estimated and found at `place` in the parameters."""

    dimension: Dimension
    fixed: Array | None = None
    place: slice | None = None

    def values(self, theta: Array) -> Array:
        return theta[..., self.place] if self.fixed is None else self.fixed

    def at_cells(self, theta: Array) -> Array:
        if self.fixed is not None:
            return self._fixed_at_cells
        return self.values(theta).take(self.dimension.of_cell, axis=-1)

    @cached_property
    def _fixed_at_cells(self) -> Array:
        return self.values(np.empty(0))[self.dimension.of_cell]


@dataclass(frozen=True, eq=False)
class Product:
    """One term: an age shape times an index, and for a fixed trend a single coefficient too."""

    column: Column
    shape: Factor
    index: Factor

    @property
    def bilinear(self) -> bool:
        return self.shape.fixed is None and self.index.fixed is None


class Structure:
    """The map from a vector of parameters to the predictor in each fitted cell."""

    def __init__(
        self, columns: list[Column], used: Array, ages: Array, years: Array, elapsed: Array
    ) -> None:
        """`used` marks the cells, ages by years; `elapsed` is t less its mean in each year."""
        self.rows, self.columns = rows, across = np.nonzero(used)
        self.age = _dimension("age", ages[rows])
        self.year = _dimension("year", years[across])
        self._pairs: dict[tuple[Dimension, Dimension], Array] = {}
        self.size = 0
        self._arguments = columns, used, ages, years, elapsed
        self._seen_ages, self.elapsed = used.any(axis=1), elapsed[used.any(axis=0)]
        self.products = [self._product(column) for column in columns]
        self.blocks = [
            (own, partner)
            for product in self.products
            for own, partner in ((product.shape, product.index), (product.index, product.shape))
            if own.fixed is None
        ]
        self.bilinear = [product for product in self.products if product.bilinear]

    @cached_property
    def cohort(self) -> Dimension:
        age, year = self.age, self.year
        return _dimension("cohort", year.labels[year.of_cell] - age.labels[age.of_cell])

    def on_cells(self, cells: Array) -> Structure:
        """The same parameters over other cells, marked among the ages and years that have any."""
        columns, used, *labels = self._arguments
        wider = np.zeros(used.shape, dtype=bool)
        wider[np.ix_(used.any(axis=1), used.any(axis=0))] = cells
        return Structure(columns, wider, *labels)

    def of_kind(self, kind: str) -> list[Product]:
        return [product for product in self.products if product.column.kind == kind]

    def predictor(self, theta: Array, products: list[Product] | None = None) -> Array:
        """The sum of the terms in each cell, without the offset."""
        total = np.zeros((*theta.shape[:-1], len(self.rows)))
        for product in self.products if products is None else products:
            term = product.shape.at_cells(theta)
            total += term if product.column.kind == "age" else term * product.index.at_cells(theta)
        return total

    def change(self, theta: Array, directions: Array) -> Array:
        """The Jacobian times each row of `directions`."""
        total = np.zeros((*directions.shape[:-1], len(self.rows)))
        for own, partner in self.blocks:
            total += own.at_cells(directions) * partner.at_cells(theta)
        return total

    def gradient(self, theta: Array, residuals: Array) -> Array:
        """The Jacobian's transpose times the residuals, for one replicate or a batch."""
        gradient = np.empty(theta.shape)
        for own, partner in self.blocks:
            gradient[..., own.place] = own.dimension.total(residuals * partner.at_cells(theta))
        return gradient

    def information(self, theta: Array, weights: Array) -> Array:
        """J'WJ."""
        matrix = np.zeros((self.size, self.size))
        derivatives = [partner.at_cells(theta) for _, partner in self.blocks]
        for i, (first, _) in enumerate(self.blocks):
            weighted = weights * derivatives[i]
            for j, (second, _) in enumerate(self.blocks[: i + 1]):
                self._add(matrix, first, second, weighted * derivatives[j])
        return matrix

    def curved(self, information: Array, residuals: Array) -> Array:
        """Minus the Hessian: the information, less what each product of two blocks bends."""
        matrix = information.copy()
        for product in self.bilinear:
            self._add(matrix, product.shape, product.index, -residuals)
        return matrix

    def _add(self, matrix: Array, first: Factor, second: Factor, values: Array) -> None:
        one, other = first.dimension, second.dimension
        block = matrix[first.place, second.place]
        if one is other:
            np.einsum("ii->i", block)[:] += one.total(values)
        else:
            if (one, other) not in self._pairs:
                self._pairs[one, other] = one.of_cell * len(other) + other.of_cell
            block += np.bincount(self._pairs[one, other], values, block.size).reshape(block.shape)
        if first is not second:
            matrix[second.place, first.place] = block.T

    def _product(self, column: Column) -> Product:
        if column.kind == "trend" and column.shape is not None:
            # Both f(x) and t are known, so they make one fixed factor with a single coefficient.
            cells = Dimension("cell", self.rows, np.arange(len(self.rows)))
            known = column.shape[self.rows] * self.elapsed[self.year.of_cell]
            single = Dimension("coefficient", np.zeros(1), np.zeros(len(self.rows), dtype=int))
            return Product(column, self._block(single), Factor(cells, known))
        if column.shape is None:
            shape = self._block(self.age)
        else:
            shape = Factor(self.age, column.shape[self._seen_ages])
        if column.kind in ("age", "trend"):
            known = self.elapsed if column.kind == "trend" else np.ones(len(self.year))
            return Product(column, shape, Factor(self.year, known))
        return Product(column, shape, self._block(getattr(self, _AXES[column.kind])))

    def _block(self, dimension: Dimension) -> Factor:
        self.size += len(dimension)
        return Factor(dimension, place=slice(self.size - len(dimension), self.size))


_AXES = {"period": "year", "cohort": "cohort"}


def _dimension(name: str, values: Array) -> Dimension:
    lowest = values.min()
    above = values - lowest
    present = np.bincount(above) > 0
    places = above if present.all() else (present.cumsum() - 1)[above]
    return Dimension(name, lowest + np.flatnonzero(present), places)
