"""A model on a grid of ages and years, with no design matrix.

The linear predictor is a sum of columns, each an age shape times an index. Every block of
parameters runs along one axis: age, year, cohort, or ``"all"`` for a single coefficient. The
parameter vector holds one array of positions by blocks for each axis. Methods take vectors with
any leading axes, so a batch of bootstrap replicates runs through the same code.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided

from gapc._types import Array

INDEX_AXES = {"period": "year", "cohort": "cohort"}


@dataclass(frozen=True, eq=False)
class Column:
    """An age shape (None if estimated) of a term of this kind: age, trend, period or cohort."""

    name: str
    kind: str
    shape: Array | None = None

    @property
    def bilinear(self) -> bool:
        """Whether both its shape and its index are estimated."""
        return self.shape is None and self.kind in INDEX_AXES


@dataclass(frozen=True)
class Block:
    """The parameters of one column along one axis, and their place in the vector."""

    column: int
    axis: str
    place: slice


@dataclass(frozen=True, eq=False)
class Design:
    """Columns on a grid.

    Attributes
    ----------
    times : array
        Each year less the mean year.
    offset : array, ages by years
    level_cohorts : bool
        Whether each cohort index is restricted to have no linear trend.
    """

    columns: tuple[Column, ...]
    times: Array
    offset: Array
    level_cohorts: bool = False

    @cached_property
    def lengths(self) -> dict[str, int]:
        """The number of positions on each axis."""
        n_ages, n_years = self.offset.shape
        return {"age": n_ages, "year": n_years, "cohort": n_ages + n_years - 1, "all": 1}

    @cached_property
    def bilinear(self) -> bool:
        """Whether any column is."""
        return any(column.bilinear for column in self.columns)

    @cached_property
    def axes(self) -> dict[str, list[Block]]:
        """The blocks on each axis that has any. The solver eliminates the first axis."""
        members: dict[str, list[int]] = {}
        for number, column in enumerate(self.columns):
            if column.shape is None:
                members.setdefault("age", []).append(number)
            if column.shape is not None or column.bilinear:
                members.setdefault(INDEX_AXES.get(column.kind, "all"), []).append(number)
        sizes = {axis: len(numbers) * self.lengths[axis] for axis, numbers in members.items()}
        # In a bilinear model it pays to eliminate the shapes, even where they are fewer.
        order = sorted(sizes, key=lambda axis: (self.bilinear and axis != "age", -sizes[axis]))
        axes, start = {}, 0
        for axis in order:
            stop, width = start + sizes[axis], len(members[axis])
            axes[axis] = [
                Block(number, axis, slice(start + i, stop, width))
                for i, number in enumerate(members[axis])
            ]
            start = stop
        return axes

    @cached_property
    def blocks(self) -> list[Block]:
        """Every block, axis by axis."""
        return [block for blocks in self.axes.values() for block in blocks]

    @cached_property
    def size(self) -> int:
        """The length of the parameter vector."""
        return self.blocks[-1].place.stop

    @cached_property
    def shape_places(self) -> dict[int, slice]:
        """Where each estimated age shape is, by column."""
        return {block.column: block.place for block in self.axes.get("age", [])}

    @cached_property
    def index_places(self) -> dict[int, slice]:
        """Where each index, or the coefficient of a given trend, is, by column."""
        return {block.column: block.place for block in self.blocks if block.axis != "age"}

    @cached_property
    def cohort_of(self) -> Array:
        """Each cell's cohort, counted from the oldest."""
        n_ages, n_years = self.offset.shape
        return np.arange(n_years) + np.arange(n_ages)[::-1, None]

    def numbers(self, *kinds: str) -> list[int]:
        """The columns of these kinds."""
        return [number for number, column in enumerate(self.columns) if column.kind in kinds]

    def shape(self, theta: Array, number: int) -> Array:
        """One column's age shape."""
        given = self.columns[number].shape
        return theta[..., self.shape_places[number]] if given is None else given

    def index(self, theta: Array, number: int) -> Array:
        """What multiplies one column's shape, by year or by cohort."""
        kind = self.columns[number].kind
        if kind == "age":
            return np.ones(len(self.times))
        if number not in self.index_places:
            return self.times
        values = theta[..., self.index_places[number]]
        return values * self.times if kind == "trend" else values

    def predictor(self, theta: Array) -> Array:
        """The linear predictor, ages by years."""
        timed, (n_ages, n_years) = self._timed, self.offset.shape
        shapes = np.empty((*theta.shape[:-1], n_ages, len(timed)))
        indices = np.empty((*theta.shape[:-1], len(timed), n_years))
        for place, number in enumerate(timed):
            shapes[..., place] = self.shape(theta, number)
            indices[..., place, :] = self.index(theta, number)
        eta = shapes @ indices
        for number in self.numbers("cohort"):
            eta += self.shape(theta, number)[..., None] * self._index_grid(theta, number)
        eta += self.offset
        return eta

    def slopes(self, theta: Array) -> list[Array]:
        """For each block, the derivative of every cell's predictor by that cell's parameter."""
        slopes = []
        for block in self.blocks:
            if block.axis == "age":
                slopes.append(self._index_grid(theta, block.column))
            else:
                shape = self.shape(theta, block.column)[..., None]
                slopes.append(shape * self.times if block.axis == "all" else shape)
        return slopes

    def gradient(self, slopes: list[Array], residuals: Array) -> Array:
        """The transposed Jacobian times an array of ages by years."""
        gradient = np.empty((*residuals.shape[:-2], self.size))
        for block, slope in zip(self.blocks, slopes, strict=True):
            if block.axis == "age" and slope.shape[-2] == 1:
                sums = (residuals @ slope.swapaxes(-1, -2))[..., 0]
            elif block.axis == "year":
                sums = (slope.swapaxes(-1, -2) @ residuals)[..., 0, :]
            else:
                sums = self.total(block.axis, residuals * slope)
            gradient[..., block.place] = sums
        return gradient

    def change(self, slopes: list[Array], steps: Array) -> Array:
        """The Jacobian times steps in the parameters."""
        change = np.zeros((*steps.shape[:-1], *self.offset.shape))
        for block, slope in zip(self.blocks, slopes, strict=True):
            change += slope * self.spread(block.axis, steps[..., block.place])
        return change

    def total(self, axis: str, values: Array) -> Array:
        """Sums of an array of ages by years, one for each position on an axis."""
        if axis == "all":
            return values.sum(axis=(-2, -1))[..., None]
        if axis != "cohort":
            return values.sum(axis=-1 if axis == "age" else -2)
        if values.ndim == 2:
            return np.bincount(self.cohort_of.ravel(), values.ravel())
        sums = np.zeros((*values.shape[:-2], self.lengths[axis]))
        for row, first in enumerate(self.cohort_of[:, 0]):
            sums[..., first : first + values.shape[-1]] += values[..., row, :]
        return sums

    def spread(self, axis: str, values: Array) -> Array:
        """Values along an axis, in a form that broadcasts against ages by years."""
        if axis == "cohort":
            return diagonals(values, self.lengths["age"])
        return values[..., None] if axis == "age" else values[..., None, :]

    def given(self, theta: Array, numbers: list[int] | None = None) -> Design:
        """The design with some estimated shapes held where they are; by default, the bilinear."""
        columns = [
            replace(column, shape=self.shape(theta, number).copy())
            if (column.bilinear if numbers is None else number in numbers)
            else column
            for number, column in enumerate(self.columns)
        ]
        level = self.level_cohorts and any(column.bilinear for column in columns)
        return Design(tuple(columns), self.times, self.offset, level)

    def places_in(self, other: Design) -> Array:
        """Where each parameter is in the vector of a design with the same columns, more free."""
        theirs = {(block.column, block.axis): block.place for block in other.blocks}
        places, everywhere = np.empty(self.size, dtype=np.intp), np.arange(other.size)
        for block in self.blocks:
            places[block.place] = everywhere[theirs[block.column, block.axis]]
        return places

    @cached_property
    def _timed(self) -> list[int]:
        return self.numbers("age", "trend", "period")

    def _index_grid(self, theta: Array, number: int) -> Array:
        axis = "cohort" if self.columns[number].kind == "cohort" else "year"
        return self.spread(axis, self.index(theta, number))


def diagonals(values: Array, n_ages: int) -> Array:
    """Values by cohort, oldest first, as a view of ages by years."""
    shape = (*values.shape[:-1], n_ages, values.shape[-1] - n_ages + 1)
    *leading, step = values.strides
    return as_strided(values[..., n_ages - 1 :], shape, (*leading, -step, step), writeable=False)
