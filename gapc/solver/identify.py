"""Constraints, derived from the formula.

With the age shapes of the period and cohort terms held, the model is linear, and the null space
of its information matrix holds every transformation that leaves the rates alone. Along it the
cohort indices are made as small as possible, then the period indices, and the static terms take
the rest. What remains is the scale of each estimated shape, and the mixing of shapes.
"""

from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.solver.problem import Problem
from gapc.solver.structure import Product, Structure

_NEGLIGIBLE = 1e-6
_NEAR_ZERO_SUM = 0.05
_POWERS = ("sums to 0", "has no linear trend", "has no quadratic trend", "has no cubic trend")
SYMBOLS = {"period": "kappa", "cohort": "gamma"}


@dataclass(frozen=True, eq=False)
class Gauge:
    """Directions that leave the rates alone, and the constraints that settle them, as rows."""

    directions: Array
    constraints: Array

    def settle(self, theta: Array) -> Array:
        """The parameters, or each row of a batch, moved along the directions to the constraints."""
        if not len(self.directions):
            return theta
        moves = np.linalg.solve(self.directions @ self.constraints.T, self.directions)
        return theta - theta @ self.constraints.T @ moves


def identify(problem: Problem, theta: Array) -> tuple[Array, Gauge]:
    """The parameters with the same rates that meet the constraints."""
    theta = tidy_shapes(problem.structure, theta)
    gauge = _gauge(problem, theta)
    return tidy_shapes(problem.structure, gauge.settle(theta)), gauge


def tidy_shapes(structure: Structure, theta: Array, like: Array | None = None) -> Array:
    """Make estimated shapes orthogonal to the others of their kind, and scale them.

    A replicate follows the scaling rule and the signs of the fit that it is `like`.
    """
    theta = theta.copy()
    for kind in SYMBOLS:
        for products in sorted(structure.alike(kind), key=_turn):
            if free := [product for product in products if product.bilinear]:
                takers = [
                    p for p in structure.of_kind(kind) if p not in free and _takes(p, free[0])
                ]
                _tidy(free, takers, theta, like)
    return theta


def _turn(products: list[Product]) -> tuple[bool, bool]:
    """A term is tidied after any that it will be made orthogonal to."""
    return not products[0].index.dimension.parts, bool(products[0].shape.dimension.parts)


def _takes(taker: Product, giver: Product) -> bool:
    """Whether a multiple of the taker's shape can leave the giver's, and the rates stay."""
    shape_fits = giver.shape.dimension.parts or not taker.shape.dimension.parts
    return bool(shape_fits and (taker.index.dimension.parts or not giver.index.dimension.parts))


def _tidy(free: list[Product], takers: list[Product], theta: Array, like: Array | None) -> None:
    down, across = free[0].shape.dimension, free[0].index.dimension
    shapes = np.column_stack([product.shape.values(theta) for product in free])
    indices = np.array([product.index.values(theta) for product in free])
    if takers:
        _hand_over(shapes, indices, free[0], takers, theta)
    apart = free[0].apart
    pieces = zip(down.parts, across.parts, strict=True) if apart else [(slice(None), slice(None))]
    total = 1 if apart else len(down.pieces)  # shapes of one index sum to 1 on average
    for rows, columns in pieces:
        own, courses = shapes[rows], indices[:, columns]
        if 1 < len(free) <= min(len(own), courses.shape[1]):
            vectors, sizes, turned = np.linalg.svd(own @ courses, full_matrices=False)
            own, courses = vectors[:, : len(free)], (sizes[:, None] * turned)[: len(free)]
        for product, shape, index in zip(free, own.T, courses, strict=True):
            model = shape if like is None else product.shape.values(like)[rows]
            scale = _scale(shape, model, like is None) / total
            theta[product.shape.place][rows] = shape / scale
            theta[product.index.place][columns] = index * scale


def _hand_over(
    shapes: Array, indices: Array, giver: Product, takers: list[Product], theta: Array
) -> None:
    """Take the takers' shapes out of `shapes`, and add to their indices what that removes."""
    down, across = giver.shape.dimension, giver.index.dimension
    columns = []  # a taker, and the ages at which one multiple of its shape moves
    for taker in takers:
        each = down.parts if down.parts and taker.index.dimension.parts else [slice(None)]
        columns += [(taker, rows) for rows in each]
    known = np.zeros((len(down), len(columns)))
    on_ages = {taker: down.scatter(taker.shape.at_cells(theta)) for taker in takers}
    for column, (taker, rows) in zip(known.T, columns, strict=True):
        column[rows] = on_ages[taker][rows]
    overlap = np.linalg.lstsq(known, shapes, rcond=None)[0]
    shapes -= known @ overlap
    for taker in takers:
        multiples = np.zeros(shapes.shape)
        for (owner, rows), multiple in zip(columns, overlap, strict=True):
            multiples[rows] += multiple * (owner is taker)
        moved = (multiples[down.of_cell] * indices.T[across.of_cell]).sum(axis=1)
        theta[taker.index.place] += taker.index.dimension.scatter(moved)


def _sums_to_one(shape: Array) -> bool:
    return bool(abs(shape.sum()) > _NEAR_ZERO_SUM * np.abs(shape).sum())


def _scale(shape: Array, model: Array, original: bool) -> float:
    if _sums_to_one(model):
        return float(shape.sum()) or 1.0
    sign = shape[np.abs(shape).argmax()] if original else shape @ model
    return float(np.copysign(np.abs(shape).sum(), sign)) or 1.0


def _gauge(problem: Problem, theta: Array) -> Gauge:
    structure = problem.structure
    null = _linear_null_space(problem, theta)
    directions, constraints = [np.zeros((0, structure.size))], [np.zeros((0, structure.size))]
    for kind in ("cohort", "period", "trend", "age"):
        mask = np.zeros(structure.size)
        for product in structure.of_kind(kind):
            mask[product.index.place or product.shape.place] = np.sqrt(product.index.weights)
        if not len(null) or not mask.any():
            continue
        mix, sizes, rows = np.linalg.svd(null * mask, full_matrices=False)
        count = int((sizes > _NEGLIGIBLE).sum())
        directions.append(mix[:, :count].T @ null)
        constraints.append(rows[:count] * mask)
        null = mix[:, count:].T @ null
    return Gauge(np.vstack(directions), np.vstack(constraints))


def _linear_null_space(problem: Problem, theta: Array) -> Array:
    """Orthonormal rows that leave the rates alone while the estimated shapes are held."""
    structure = problem.structure
    if not structure.bilinear:
        return _orthonormal(problem.generic[1].null_space())
    matrix = problem.information(theta, np.ones(len(problem.offset)))
    for product in structure.bilinear:
        matrix.hold(product.shape.place)
    null = _orthonormal(matrix.factorise(1e-10).null_space())
    if len(null) and (structure.of_kind("cohort") or not structure.members):
        # Near a ridge a direction can be almost null. Only the Jacobian itself can tell.
        mix, sizes, _ = np.linalg.svd(structure.change(theta, null), full_matrices=False)
        null = mix[:, sizes < 1e-8].T @ null if len(sizes) == len(null) else null
    return null


def _orthonormal(rows: Array) -> Array:
    if len(rows) < 2:
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return np.linalg.qr(rows.T)[0].T


def in_words(problem: Problem, theta: Array, gauge: Gauge) -> list[str]:
    """The constraints, one to a line."""
    structure, lines = problem.structure, []
    rows = _orthonormal(np.vstack([gauge.constraints, problem.restrictions]))
    named = 0
    for kind, symbol in SYMBOLS.items():
        products = structure.of_kind(kind)
        for product in products:
            label = product.label
            absent = _absent_powers(product, rows)
            named += len(absent) * len(product.index.dimension.pieces)
            if absent:
                each = " in each population" * bool(product.index.dimension.parts)
                lines.append(f"{symbol} of {label} {', and '.join(absent)}{each}")
            if product.bilinear:
                total = (
                    "sums" if _sums_to_one(product.shape.values(theta)) else "has sizes that sum"
                )
                how = ("", " on average", " in each population")[
                    product.separateness * bool(product.shape.dimension.parts)
                ]
                takers = [p for p in products if p is not product and _takes(p, product)]
                which = "the other" if len(takers) == len(products) - 1 else "some other"
                others = f", and is orthogonal to {which} {kind} shapes" * bool(takers)
                lines.append(f"beta of {label} {total} to 1{how}{others}")
        if any(sum(product.bilinear for product in group) > 1 for group in structure.alike(kind)):
            lines.append(f"the {symbol} of the estimated shapes are orthogonal, largest first")
    if len(rows) > named:
        more = "more" if lines else "constraints"
        lines.append(f"{len(rows) - named} {more} make gamma, and then kappa, as small as possible")
    return lines or ["none are needed"]


def _absent_powers(product: Product, rows: Array) -> list[str]:
    dimension, absent = product.index.dimension, list(_POWERS)
    for piece in dimension.pieces:
        labels = dimension.labels[piece]
        scaled = (labels - labels.mean()) / max(np.ptp(labels), 1)
        polynomials = np.linalg.qr(np.vander(scaled, len(_POWERS), increasing=True))[0]
        captured = ((rows[:, product.index.place][:, piece] @ polynomials) ** 2).sum(axis=0)
        found = [text for text, share in zip(_POWERS, captured, strict=False) if share > 1 - 1e-8]
        absent = [text for text in absent if text in found]
    return absent
