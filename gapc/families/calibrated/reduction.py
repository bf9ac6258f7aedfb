"""The model with far fewer states, for drawing paths several years at a time.

The effect of any state on later years is a level, a slope, and a rest that dies away. The first two
are kept, so that nothing drifts over centuries. The rest is cut down by balanced truncation (Moore,
1981). Only what one stride hands on to the next is reduced: within a stride, all is exact.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from gapc._types import Array
from gapc.families.calibrated.knots import KNOTS
from gapc.families.calibrated.model import Model

STRIDE = 5  # years; part of what a seed means
_SMALLEST_LOADING = 1e-3  # the spline's weight on a knot falls below this about five knots away
_SMALLEST_EFFECT = 0.1  # a squared Hankel value, where a year's noise at a knot has variance 1
_SLOPE_YEARS = 100.0  # a slope matters as much as the change that it makes in this time
_DOUBLINGS = 16  # after 2**16 years, all that fades has gone


def kept_loadings(model: Model) -> tuple[Array, Array]:
    """The groups' loadings on the coefficients that reach any of them, and which those are."""
    loadings = np.where(np.abs(model.loadings) > _SMALLEST_LOADING, model.loadings, 0.0)
    knots = loadings[:, : len(KNOTS)]
    knots /= knots.sum(axis=1, keepdims=True)
    kept = np.flatnonzero(loadings.any(axis=0))
    return loadings[:, kept], kept


class Reduction:
    """A stride gives each year's coefficients in `units`, and then the reduced state at its end.

    That is `carried` times the reduced state at its start, plus for each of its years that year's
    `responses` times what is added to the model's own state.
    """

    def __init__(self, model: Model) -> None:
        loadings, kept = kept_loadings(model)
        transition, output, noise = model.transition, model.output[kept], model.noises[False]
        # A unit is a year's noise, and more at a knot that hardly reaches these ages. An own level
        # takes no noise, so it is measured like the steadiest knot.
        units = np.sqrt(np.sum(output @ noise * output, axis=1))
        self.units = np.maximum(units, units[units > 0].min()) / np.abs(loadings).max(axis=0)
        output = output / self.units[:, None]
        gap, common = model.reference.gap, model.reference.common
        own = np.zeros((model.first_common - gap.size,) * 2)
        first, last = (term.start + term.excess @ term.excess.T for term in (gap, common))
        start = block_diag(first, own, last)
        to_small, small, small_output = _reduced(transition, output, noise, start)
        self.responses = _responses(transition, output, to_small)
        self.carried = _responses(small, small_output, np.eye(len(small)))[0] @ small


def _responses(transition: Array, output: Array, end: Array) -> list[Array]:
    """What a stride makes of a state that enters in each of its years."""
    outputs, found = np.zeros((STRIDE * len(output), len(transition))), []
    for year in reversed(range(STRIDE)):
        outputs[year * len(output) :][: len(output)] = output
        found.append(np.vstack([outputs, end]))
        outputs, end = outputs @ transition, end @ transition
    return found[::-1]


def _reduced(
    transition: Array, output: Array, noise: Array, start: Array
) -> tuple[Array, Array, Array]:
    """The matrix that makes the reduced state, and that state's transition and output."""
    identity, distant = np.eye(len(transition)), transition
    for _ in range(_DOUBLINGS):
        distant = _squared(distant)
    slope = (transition - identity) @ distant
    lasting = distant - 2**_DOUBLINGS * slope
    fading, slopes = identity - lasting, _SLOPE_YEARS * output @ slope
    directions = _leading(slopes @ slopes.T, _SMALLEST_EFFECT)

    decay, seen = transition @ fading, output @ fading
    reached = _gramian(decay, fading @ noise @ fading.T) + fading @ start @ fading.T
    observed = _gramian(decay.T, seen.T @ seen)
    root = np.linalg.cholesky(reached + 1e-8 * identity)
    basis = root @ _leading(root.T @ observed @ root, _SMALLEST_EFFECT)
    # A reduced state of length 1 then has effects on all later years whose squares sum to 1.
    basis = basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ observed @ basis)).T
    to_rest = basis.T @ observed

    count, width = directions.shape
    small = block_diag(np.eye(count + width), to_rest @ decay @ basis)
    small[:count, count : count + width] = directions / _SLOPE_YEARS
    to_small = np.vstack([output @ lasting, directions.T @ slopes, to_rest])
    return to_small, small, np.hstack([np.eye(count, count + width), seen @ basis])


def _squared(matrix: Array) -> Array:
    square = matrix @ matrix
    return square * (np.abs(square) > 1e-30)  # numbers near underflow are very slow


def _gramian(decay: Array, first: Array) -> Array:
    """The sum of a covariance and of what is left of it after every number of years."""
    for _ in range(_DOUBLINGS):
        first, decay = first + decay @ first @ decay.T, _squared(decay)
        if np.abs(decay).max() < 1e-3:
            break
    return first


def _leading(covariance: Array, smallest: float) -> Array:
    """Orthonormal columns that span the directions with more than the `smallest` variance.

    They are turned towards a fixed matrix, since the signs of eigenvectors, and their rotation
    where eigenvalues are near, differ between processors.
    """
    values, vectors = np.linalg.eigh(covariance)
    vectors = vectors[:, values > smallest]
    fixed = np.cos(np.arange(vectors.size) ** 2).reshape(vectors.shape)
    return vectors @ nearest_orthonormal(vectors.T @ fixed)


def nearest_orthonormal(columns: Array) -> Array:
    left, _, right = np.linalg.svd(columns, full_matrices=False)
    return left @ right


reduction_of = lru_cache(16)(Reduction)
