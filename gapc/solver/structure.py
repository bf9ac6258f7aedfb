"""A model's parameters laid over the fitted cells, with no design matrix.

Each term is a product of two factors, and each factor runs along any one dimension of the cells.
A block of parameters is a factor that is estimated, and its derivative is its partner. Two blocks
on one dimension meet in a diagonal of the information matrix, and two on different ones in one
entry for each cell, so the gradient and the matrix are a few sums over the cells.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gapc._types import Array

# From here on, it is faster to sum neighbours first than to count each cell into its place.
_MANY_CELLS, _LONG_RUN = 2500, 10


@dataclass(frozen=True, eq=False)
class Dimension:
    """The labels along one axis that have any fitted cell, and each cell's place among them.

    With `parts`, it has the labels of several populations in turn.
    """

    name: str
    labels: Array
    of_cell: Array
    parts: tuple[slice, ...] = ()

    @classmethod
    def of(cls, name: str, values: Array) -> Dimension:
        """The dimension of a whole number that each cell has."""
        lowest = values.min()
        above = values - lowest
        present = np.bincount(above) > 0
        places = above if present.all() else (present.cumsum() - 1)[above]
        return cls(name, lowest + np.flatnonzero(present), places)

    def __len__(self) -> int:
        return self.labels.size

    @property
    def pieces(self) -> tuple[slice, ...]:
        """The runs of rising labels: each population's, or the only one."""
        return self.parts or (slice(0, len(self)),)

    def scatter(self, values: Array) -> Array:
        """The value at each label, from cells that agree on it."""
        result = np.zeros(len(self))
        result[self.of_cell] = values
        return result

    def pairs(self, other: Dimension) -> Array:
        """Each cell's place in a flat table of these labels by the other's."""
        return self.of_cell * len(other) + other.of_cell

    def total(self, values: Array) -> Array:
        """Sums over the cells at each label, for one set of values or a batch."""
        if values.ndim > 1:
            return (self._indicator @ values.T).T
        if self._runs is None:
            return np.bincount(self.of_cell, values, self.labels.size)
        starts, places = self._runs
        return np.bincount(places, np.add.reduceat(values, starts), self.labels.size)

    def mean(self, values: Array, weights: Array) -> Array:
        """The weighted mean of the cells at each label."""
        return self.total(weights * values) / self.total(weights)

    @cached_property
    def _runs(self) -> tuple[Array, Array] | None:
        """The first cell and the place of each run of one label, if they are long and many."""
        if len(self.of_cell) < _MANY_CELLS or self.of_cell[0] != self.of_cell[_LONG_RUN]:
            return None
        starts = np.r_[0, np.flatnonzero(self.of_cell[1:] != self.of_cell[:-1]) + 1]
        return starts, self.of_cell[starts]

    @cached_property
    def _indicator(self) -> Any:
        from scipy.sparse import csr_array

        cells = np.arange(len(self.of_cell))
        return csr_array((np.ones(len(cells)), (self.of_cell, cells)), (len(self), len(cells)))


@dataclass(frozen=True, eq=False)
class Factor:
    """Values along one dimension: `fixed`, or a block that `Structure` gives its `place`.

    `weights` say how far each value counts in the constraints.
    """

    dimension: Dimension
    fixed: Array | None = None
    place: slice | None = None
    weights: Array | float = 1.0

    def values(self, theta: Array) -> Array:
        return theta[..., self.place] if self.fixed is None else self.fixed

    def at_cells(self, theta: Array) -> Array:
        if self.fixed is not None:
            return self._fixed_at_cells
        # Every place is valid. Saying how to treat others spares a check of each.
        return self.values(theta).take(self.dimension.of_cell, axis=-1, mode="clip")

    @cached_property
    def _fixed_at_cells(self) -> Array:
        return self.values(np.empty(0))[self.dimension.of_cell]


@dataclass(frozen=True, eq=False)
class Product:
    """One term: a shape times an index. Its `kind` is that of the term in the formula."""

    kind: str
    label: str
    shape: Factor
    index: Factor

    @property
    def bilinear(self) -> bool:
        return self.shape.fixed is None and self.index.fixed is None

    @cached_property
    def seen(self) -> Array:
        """For each value of the index, whether it has a cell in which the shape may not be 0."""
        along = self.index.dimension
        if self.shape.fixed is None:
            return np.ones(len(along), dtype=bool)
        return along.total(np.abs(self.shape.at_cells(np.empty(0)))) > 0

    @property
    def separateness(self) -> int:
        """How many of its two factors each population has for itself."""
        return bool(self.shape.dimension.parts) + bool(self.index.dimension.parts)

    @property
    def apart(self) -> bool:
        """Whether it is in effect a term for each of several populations."""
        return self.separateness == 2


@dataclass(frozen=True, eq=False)
class Member:
    """One population's own structure, and where its cells and parameters lie in a joint one."""

    structure: Structure
    cells: slice
    places: Array


class Structure:
    """The map from a vector of parameters to the predictor in each fitted cell.

    One that stacks several populations has them as `members`, and marks the `shared` parameters.
    """

    def __init__(
        self, products: list[Product], age: Dimension, year: Dimension, elapsed: Array
    ) -> None:
        """Every cell has an age and a year. `elapsed` is t less its mean, in each of the years."""
        self.age, self.year, self.elapsed, self.n_cells = age, year, elapsed, len(age.of_cell)
        self._pairs: dict[tuple[Dimension, Dimension], Array] = {}
        self.size = 0
        self.products = [
            Product(p.kind, p.label, self._placed(p.shape), self._placed(p.index)) for p in products
        ]
        self.blocks = [
            (own, partner)
            for product in self.products
            for own, partner in ((product.shape, product.index), (product.index, product.shape))
            if own.fixed is None
        ]
        self.places = [own.place for own, _ in self.blocks if own.place]
        self.bilinear = [product for product in self.products if product.bilinear]
        # The covariates whose age shapes are known, which have one coefficient each.
        self.coefficients = [
            one for one in self.of_kind("covariate") if one.shape.dimension.name == "coefficient"
        ]
        self.has_ridge = bool(self.bilinear and (self.of_kind("cohort") or self.coefficients))
        self.members: list[Member] = []
        self.shared = np.zeros(self.size, dtype=bool)

    def of_kind(self, kind: str) -> list[Product]:
        return [product for product in self.products if product.kind == kind]

    def labels(self, kind: str) -> list[str]:
        """The terms of one kind. Products with the same label are parts of one term."""
        return list(dict.fromkeys(product.label for product in self.of_kind(kind)))

    def alike(self, kind: str) -> list[list[Product]]:
        """The terms of one kind, in groups that run along the same two dimensions."""
        groups: dict[tuple[Dimension, Dimension], list[Product]] = {}
        for product in self.of_kind(kind):
            groups.setdefault((product.shape.dimension, product.index.dimension), []).append(
                product
            )
        return list(groups.values())

    def predictor(self, theta: Array, products: list[Product] | None = None) -> Array:
        """The sum of the terms in each cell, without the offset."""
        total = np.zeros((*theta.shape[:-1], self.n_cells))
        for product in self.products if products is None else products:
            total += product.shape.at_cells(theta) * product.index.at_cells(theta)
        return total

    def change(self, theta: Array, directions: Array) -> Array:
        """The Jacobian times each row of `directions`."""
        total = np.zeros((*directions.shape[:-1], self.n_cells))
        for own, partner in self.blocks:
            total += own.at_cells(directions) * partner.at_cells(theta)
        return total

    def gradient(self, theta: Array, residuals: Array) -> Array:
        """The Jacobian's transpose times the residuals, for one replicate or a batch."""
        gradient = np.empty((*residuals.shape[:-1], self.size))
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
                self._pairs[one, other] = one.pairs(other)
            block += np.bincount(self._pairs[one, other], values, block.size).reshape(block.shape)
        if first is not second:
            matrix[second.place, first.place] = block.T

    def _placed(self, factor: Factor) -> Factor:
        if factor.fixed is not None:
            return factor
        start, self.size = self.size, self.size + len(factor.dimension)
        return Factor(factor.dimension, None, slice(start, self.size), factor.weights)
