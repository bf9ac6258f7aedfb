"""The constraints on estimated age shapes: their scale, and how they mix with each other."""

from collections.abc import Iterator

import numpy as np

from gapc._types import Array
from gapc.solver.structure import Factor, Product, Structure

_NEAR_ZERO_SUM = 0.05


def tidy_shapes(structure: Structure, theta: Array, like: Array | None = None) -> Array:
    """Make estimated shapes orthogonal to the others of their kind, and scale them.

    A replicate follows the scaling rule and the signs of the fit that it is `like`.
    """
    theta = theta.copy()
    for free, takers in _groups(structure):
        _tidy(free, takers, theta, like)
    return theta


def shape_constraints(structure: Structure, theta: Array) -> Array:
    """The gradient of each constraint that `tidy_shapes` meets, as rows."""
    rows = []

    def add(*parts: tuple[Factor, slice, Array]) -> None:
        rows.append(np.zeros(structure.size))
        for factor, piece, values in parts:
            if factor.fixed is None:
                rows[-1][factor.place][piece] += values[piece]

    for free, takers in _groups(structure):
        for ages, times in _pieces(free[0]):
            for number, product in enumerate(free):
                shape = product.shape.values(theta)
                slopes = np.ones(len(shape)) if sums_to_one(shape[ages]) else np.sign(shape)
                add((product.shape, ages, slopes))
                for other in free[:number]:
                    for a, b, piece in (
                        (product.shape, other.shape, ages),
                        (product.index, other.index, times),
                    ):
                        add((a, piece, b.values(theta)), (b, piece, a.values(theta)))
        down = free[0].shape.dimension
        for (taker, ages), column in zip(*_known(free[0], takers, theta), strict=True):
            along = taker.shape.dimension
            places = down.scatter(along.of_cell).astype(int)[ages]
            for product in free:
                back = np.bincount(places, product.shape.values(theta)[ages], len(along))
                add((product.shape, ages, column), (taker.shape, slice(None), back))
    return np.reshape(rows, (-1, structure.size))


def _groups(structure: Structure) -> Iterator[tuple[list[Product], list[Product]]]:
    """Terms whose estimated shapes are tidied together, and those that they are orthogonal to."""
    for kind in ("period", "cohort"):
        for products in sorted(structure.alike(kind), key=_turn):
            if free := [product for product in products if product.bilinear]:
                others = structure.of_kind(kind)
                yield free, [p for p in others if p not in free and takes(p, free[0])]


def _pieces(product: Product) -> list[tuple[slice, slice]]:
    """The ages and times of each part of a term that has a scale of its own."""
    if not product.apart:
        return [(slice(None), slice(None))]
    return list(zip(product.shape.dimension.parts, product.index.dimension.parts, strict=True))


def _turn(products: list[Product]) -> tuple[bool, bool]:
    """A term is tidied after any that it will be made orthogonal to."""
    return not products[0].index.dimension.parts, bool(products[0].shape.dimension.parts)


def takes(taker: Product, giver: Product) -> bool:
    """Whether a multiple of the taker's shape can leave the giver's, and the rates stay."""
    shape_fits = giver.shape.dimension.parts or not taker.shape.dimension.parts
    return bool(shape_fits and (taker.index.dimension.parts or not giver.index.dimension.parts))


def _tidy(free: list[Product], takers: list[Product], theta: Array, like: Array | None) -> None:
    shapes = np.column_stack([product.shape.values(theta) for product in free])
    indices = np.array([product.index.values(theta) for product in free])
    if takers:
        _hand_over(shapes, indices, free[0], takers, theta)
    # Several populations' shapes of one index sum to 1 on average.
    total = 1 if free[0].apart else len(free[0].shape.dimension.pieces)
    for rows, columns in _pieces(free[0]):
        own, courses = shapes[rows], indices[:, columns]
        if 1 < len(free) <= min(len(own), courses.shape[1]):
            vectors, sizes, turned = np.linalg.svd(own @ courses, full_matrices=False)
            own, courses = vectors[:, : len(free)], (sizes[:, None] * turned)[: len(free)]
        for product, shape, index in zip(free, own.T, courses, strict=True):
            model = shape if like is None else product.shape.values(like)[rows]
            scale = _scale(shape, model, like is None) / total
            theta[product.shape.place][rows] = shape / scale
            theta[product.index.place][columns] = index * scale


def _known(
    giver: Product, takers: list[Product], theta: Array
) -> tuple[list[tuple[Product, slice]], Array]:
    """Each taker with the giver's ages at which one multiple of its shape moves, and that shape."""
    down, columns = giver.shape.dimension, []
    for taker in takers:
        each = down.parts if down.parts and taker.index.dimension.parts else [slice(None)]
        columns += [(taker, rows) for rows in each]
    known = np.zeros((len(columns), len(down)))
    on_ages = {taker: down.scatter(taker.shape.at_cells(theta)) for taker in takers}
    for shape, (taker, rows) in zip(known, columns, strict=True):
        shape[rows] = on_ages[taker][rows]
    return columns, known


def _hand_over(
    shapes: Array, indices: Array, giver: Product, takers: list[Product], theta: Array
) -> None:
    """Take the takers' shapes out of `shapes`, and add to their indices what that removes."""
    down, across = giver.shape.dimension, giver.index.dimension
    columns, known = _known(giver, takers, theta)
    overlap = np.linalg.lstsq(known.T, shapes, rcond=None)[0]
    shapes -= known.T @ overlap
    for taker in takers:
        multiples = np.zeros(shapes.shape)
        for (owner, rows), multiple in zip(columns, overlap, strict=True):
            multiples[rows] += multiple * (owner is taker)
        moved = (multiples[down.of_cell] * indices.T[across.of_cell]).sum(axis=1)
        theta[taker.index.place] += taker.index.dimension.scatter(moved)


def sums_to_one(shape: Array) -> bool:
    return bool(abs(shape.sum()) > _NEAR_ZERO_SUM * np.abs(shape).sum())


def _scale(shape: Array, model: Array, original: bool) -> float:
    if sums_to_one(model):
        return float(shape.sum()) or 1.0
    sign = shape[np.abs(shape).argmax()] if original else shape @ model
    return float(np.copysign(np.abs(shape).sum(), sign)) or 1.0
