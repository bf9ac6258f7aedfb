"""Constraints, derived from the formula.

With the age shapes of the period and cohort terms held, the model is linear, and the null space
of its information matrix holds every transformation that leaves the rates alone. Along it the
cohort indices are made as small as possible, then the period indices, and the static terms and
the covariates take the rest. What remains is each estimated shape's scale, and how shapes mix.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from gapc._types import Array
from gapc.solver.problem import Problem
from gapc.solver.shapes import shape_constraints, sums_to_one, takes, tidy_shapes
from gapc.solver.structure import Product

_NEGLIGIBLE = 1e-6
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
    if problem.penalties:  # its restrictions have held them all along
        return theta, Gauge(problem.restrictions[:0], problem.restrictions[:0])
    theta = tidy_shapes(problem.structure, theta)
    gauge = _gauge(problem, theta)
    return tidy_shapes(problem.structure, gauge.settle(theta)), gauge


def every_constraint(problem: Problem, theta: Array, gauge: Gauge) -> Array:
    """Independent rows that span the gradients of the restrictions and all the constraints."""
    shapes = shape_constraints(problem.structure, theta)
    rows = np.vstack([problem.restrictions, gauge.constraints, shapes])
    rows = rows[rows.any(axis=1)]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    if not len(rows):
        return rows
    # The rows themselves are kept, since a mixture would join blocks of very different sizes.
    triangle, order = qr(rows.T, mode="r", pivoting=True)
    return rows[np.sort(order[: (np.abs(triangle.diagonal()) > _NEGLIGIBLE).sum()])]


def overlapping_covariates(problem: Problem) -> tuple[list[str], list[str]]:
    """The covariates that can move and leave the rates alone, and those that need no index to."""
    structure = problem.structure
    null = _linear_null_space(problem, problem.generic[0])
    mask = np.zeros(structure.size)
    for product in structure.of_kind("period") + structure.of_kind("cohort"):
        mask[product.index.place] = 1
    mix, sizes, _ = np.linalg.svd(null * mask, full_matrices=False)

    def moved(rows: Array) -> list[str]:
        products = structure.of_kind("covariate")
        labels = (p.label for p in products if (abs(rows[:, p.shape.place]) > _NEGLIGIBLE).any())
        return list(dict.fromkeys(labels))

    return moved(null), moved(mix[:, sizes <= _NEGLIGIBLE].T @ null)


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
    named = len(shape_constraints(structure, theta)) if problem.penalties else 0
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
                total = "sums" if sums_to_one(product.shape.values(theta)) else "has sizes that sum"
                how = ("", " on average", " in each population")[
                    product.separateness * bool(product.shape.dimension.parts)
                ]
                takers = [p for p in products if p is not product and takes(p, product)]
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
