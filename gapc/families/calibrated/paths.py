"""Random errors about the forecast, drawn from the same model a stride of years at a time.

A population that is drawn alone needs only the covariance of all that enters a stride, which takes
few normal numbers. Among others it takes each part's own noise, which `together` ties to theirs.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpstrf

from gapc._coupling import Tie
from gapc._noise import Noise, quick_normal
from gapc._types import Array
from gapc.families.calibrated import together
from gapc.families.calibrated.filtering import Posterior
from gapc.families.calibrated.model import Model
from gapc.families.calibrated.reduction import STRIDE, reduction_of
from gapc.families.calibrated.together import Source

_SMALLEST_VARIANCE = 6e-3  # that a stride leaves out, where a year's noise at a knot has variance 1

Entries = tuple[tuple[int, Source], ...]
"""What enters a stride, and in which of its years."""


def errors(
    posterior: Posterior, first: int, steps: int, step: int, noise: Noise, tie: Tie | None
) -> Array:
    """Of the kept coefficients, in periods of `step` years from the year `first`: paths by steps by
    coefficients. They are in single precision, since they are many and small."""
    assert noise.generator is not None
    reduction = reduction_of(posterior.model)
    years = range(posterior.last_year + 1, first + steps * step)
    width, size = STRIDE * len(reduction.units), reduction.carried.shape[1]
    found = np.empty((noise.n_paths, len(years[::STRIDE]), width), np.float32)
    state = np.zeros((size, noise.n_paths), np.float32)
    for place, start in enumerate(years[::STRIDE]):
        entries = tuple(_entries(posterior, start))
        if tie is None:
            matrix = _alone(posterior, entries)
            normals = [quick_normal(noise.generator, matrix.shape[1] - size, noise.n_paths)]
        else:
            matrix = _tied(posterior, entries)
            normals = [together.normals(posterior, one, start + at, tie) for at, one in entries]
        inputs = np.vstack([state, *normals])
        np.matmul(inputs.T, matrix[:width].T, out=found[:, place])
        if start + STRIDE < years.stop:
            state = matrix[width:] @ inputs
    yearly = found.reshape(noise.n_paths, -1, len(reduction.units))
    yearly = yearly[:, first - years[0] : len(years)]
    return yearly if step == 1 else yearly.reshape(noise.n_paths, steps, step, -1).mean(axis=2)


def _entries(posterior: Posterior, start: int) -> Iterator[tuple[int, Source]]:
    """While the common term is known it has no error, and its starting error waits."""
    model, first = posterior.model, posterior.last_year + 1
    for place, year in enumerate(range(start, start + STRIDE)):
        for term in ["gap"] if model.is_known(year) else ["gap", "common"]:
            yield place, Source(term, "noise")
            if year in model.reference.pandemic:
                yield place, Source(term, "excess")
            if year == first or (term == "common" and model.is_known(year - 1)):
                yield place, Source(term, "start")


@lru_cache(16)
def _alone(posterior: Posterior, entries: Entries) -> Array:
    """What makes a stride from the reduced state, and from as few normals as will do."""
    model, responses = posterior.model, reduction_of(posterior.model).responses
    yearly = tuple(entry for entry in entries if entry[1].kind != "start")
    covariance = _covariance(model, yearly, "common")
    covariance = covariance + posterior.unsteadiness**2 * _covariance(model, yearly, "gap")
    for place, source in (entry for entry in entries if entry not in yearly):
        effect = responses[place] @ together.starting_errors(posterior)[source.term]
        covariance += effect @ effect.T
    # Unlike eigenvectors, Cholesky's pivoted columns have no sign or rotation to hang on rounding.
    triangle, order, rank, _ = dpstrf(covariance, tol=_SMALLEST_VARIANCE, lower=True)
    return _with_state(model, [np.tril(triangle)[np.argsort(order), :rank]])


@lru_cache(16)
def _covariance(model: Model, entries: Entries, term: str) -> Array:
    responses = reduction_of(model).responses
    effects = (responses[at] @ one.root(model) for at, one in entries if one.term == term)
    return sum((effect @ effect.T for effect in effects), np.zeros((len(responses[0]),) * 2))


@lru_cache(8)
def _tied(posterior: Posterior, entries: Entries) -> Array:
    """The same from the normals that populations share."""
    responses = reduction_of(posterior.model).responses
    effects = [responses[place] @ together.root(posterior, source) for place, source in entries]
    return _with_state(posterior.model, effects)


def _with_state(model: Model, effects: list[Array]) -> Array:
    reduction = reduction_of(model)
    matrix, units = np.hstack([reduction.carried, *effects]), np.tile(reduction.units, STRIDE)
    matrix[: len(units)] *= units[:, None]
    return (matrix * (np.abs(matrix) > 1e-12)).astype(np.float32)  # tiny numbers would underflow
