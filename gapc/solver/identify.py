"""Constraints, derived from the formula.

With the age shapes of the period and cohort terms held, the model is linear, and the null space
of its information matrix holds every transformation that leaves the rates alone. Along it the
cohort indices are made as small as possible, then the period indices, and the static terms take
the rest. What remains is the scale of each estimated shape, and the mixing of shapes.
"""

from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.solver.linear import Factorisation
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
    for products in structure.alike("period") + structure.alike("cohort"):
        free = [product for product in products if product.bilinear]
        fixed = [product for product in products if not product.bilinear]
        if not free:
            continue
        shapes = np.column_stack([product.shape.values(theta) for product in free])
        indices = np.array([product.index.values(theta) for product in free])
        if fixed:
            known = np.column_stack([product.shape.values(theta) for product in fixed])
            overlap = np.linalg.lstsq(known, shapes, rcond=None)[0]
            shapes = shapes - known @ overlap
            for product, moved in zip(fixed, overlap @ indices, strict=True):
                theta[product.index.place] += moved
        if 1 < len(free) <= min(len(shapes), indices.shape[1]):
            vectors, sizes, courses = np.linalg.svd(shapes @ indices, full_matrices=False)
            shapes, indices = vectors[:, : len(free)], (sizes[:, None] * courses)[: len(free)]
        for product, shape, index in zip(free, shapes.T, indices, strict=True):
            scale = _scale(
                shape, shape if like is None else product.shape.values(like), like is None
            )
            theta[product.shape.place], theta[product.index.place] = shape / scale, index * scale
    return theta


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
        place = product.shape.place
        matrix[place], matrix[:, place] = 0, 0
        matrix[place, place] = np.eye(len(product.shape.dimension))
    null = _orthonormal(Factorisation(matrix, problem.diagonal, 1e-10).null_space())
    if len(null):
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
            named += len(absent)
            if absent:
                lines.append(f"{symbol} of {label} {', and '.join(absent)}")
            if product.bilinear:
                total = (
                    "sums" if _sums_to_one(product.shape.values(theta)) else "has sizes that sum"
                )
                others = f", and is orthogonal to the other {kind} shapes" * (len(products) > 1)
                lines.append(f"beta of {label} {total} to 1{others}")
        if sum(product.bilinear for product in products) > 1:
            lines.append(f"the {symbol} of the estimated shapes are orthogonal, largest first")
    if len(rows) > named:
        more = "more" if lines else "constraints"
        lines.append(f"{len(rows) - named} {more} make gamma, and then kappa, as small as possible")
    return lines or ["none are needed"]


def _absent_powers(product: Product, rows: Array) -> list[str]:
    labels = product.index.dimension.labels
    scaled = (labels - labels.mean()) / max(np.ptp(labels), 1)
    polynomials = np.linalg.qr(np.vander(scaled, len(_POWERS), increasing=True))[0].T
    captured = ((rows[:, product.index.place] @ polynomials.T) ** 2).sum(axis=0)
    return [text for text, share in zip(_POWERS, captured, strict=False) if share > 1 - 1e-8]
