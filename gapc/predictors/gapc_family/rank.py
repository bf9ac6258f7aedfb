"""What the cells cannot tell apart: the null space of the Jacobian, and so the parameter count.

Cells count equally here. Rank does not depend on the weights, and deaths that span six orders of
magnitude would blur the gap between a weak direction and a null one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.predictors.gapc_family.design import Design
from gapc.predictors.gapc_family.information import Information, cohort_trends

SINGULAR = 1e-13
_WEAK = 1e-7
_NULL = 1e-7


@dataclass(frozen=True, eq=False)
class NullSpace:
    """The changes in the parameters that leave every used cell's rate alone.

    Attributes
    ----------
    vectors : array, parameters by directions
        Orthonormal once divided by `scale`. They leave alone the parameters that are not `seen`.
    n_dense : int
        How many remain after the solver has eliminated its first axis.
    rank : int
        The number of free parameters.
    """

    vectors: Array
    scale: Array
    seen: Array
    n_dense: int
    rank: int


def generic_point(design: Design) -> Array:
    """Parameters with no accident, such as a straight index, that would lower the rank."""
    if not design.bilinear:
        return np.zeros(design.size)
    return np.random.default_rng(0).standard_normal(design.size)


def null_space(design: Design, used: Array) -> NullSpace:
    """The null space at a generic point, which for a linear model is every point."""
    slopes = design.slopes(generic_point(design))
    information = Information(design, slopes, used.astype(float))
    scale, seen, split = information.scale, information.seen, information.split
    stack = information.unit_stack()
    n, k, _ = stack.shape
    stack[:, range(k), range(k)] = 1.0
    values, bases = np.linalg.eigh(stack)
    flat = values < SINGULAR * k
    root = bases.swapaxes(1, 2) * np.where(flat, np.inf, values)[:, :, None] ** -0.5
    reduced = information.reduced(root)

    forbidden = cohort_trends(design, used) * scale[:, None]
    forbidden /= np.linalg.norm(forbidden, axis=0)
    values, dense = np.linalg.eigh(reduced.schur + forbidden[split:] @ forbidden[split:].T)
    weak = reduced.backward(0.0, dense[:, values < _WEAK]) / scale[:, None]
    if weak.size:
        # Eigenvalues are squares, and drown in rounding. The Jacobian itself is twice as exact.
        weak = np.linalg.qr(weak)[0]
        changes = design.change(slopes, weak.T * scale)[:, used].T
        padding = np.zeros((weak.shape[1],) * 2)
        triangle = np.linalg.qr(np.concatenate([changes, forbidden.T @ weak, padding]), mode="r")
        _, sizes, turn = np.linalg.svd(triangle)
        weak = weak @ turn[sizes < _NULL].T

    positions, which = np.nonzero(flat)
    local = np.zeros((design.size, len(positions)))
    rows = positions[:, None] * k + np.arange(k)
    local[rows, np.arange(len(positions))[:, None]] = bases[positions, :, which]
    vectors = np.concatenate([weak, local], axis=1) * (scale * seen)[:, None]
    rank = int(seen.sum()) - vectors.shape[1] - forbidden.shape[1]
    return NullSpace(vectors, scale, seen, weak.shape[1], rank)
