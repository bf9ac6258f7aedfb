"""Random errors about the forecast, drawn from the same model."""

import numpy as np

from gapc._noise import Noise
from gapc._types import Array
from gapc.families.calibrated.filtering import Posterior

_JITTER = 1e-10  # on a state whose parts have variance 1, so that rounding cannot make one negative


def errors(posterior: Posterior, first: int, steps: int, step: int, noise: Noise) -> Array:
    """Of the coefficients, in periods of `step` years from the year `first`: paths by coefficients
    by steps. They are in single precision, since they are many and small."""
    model, reference = posterior.model, posterior.model.reference
    found = np.zeros((noise.n_paths, len(model.output), steps), dtype=np.float32)
    if noise.generator is None:
        return found
    size = len(posterior.mean)
    factors = np.where(np.arange(size) < model.first_common, posterior.unsteadiness, 1.0)
    start = np.linalg.cholesky(posterior.covariance + _JITTER * np.eye(size))
    state = noise.normal(size) @ start.T * factors
    terms = [(reference.gap, slice(reference.gap.size))]
    terms += [(reference.common, slice(model.first_common, None))]
    for year in range(posterior.last_year + 1, first + steps * step):
        (one,) = model.steps([year])
        active = slice(len(one.transition))
        state[:, active] = state[:, active] @ one.transition.T
        for system, place in terms[:1] if model.is_known(year) else terms:
            roots = [system.noise, system.excess] if year in reference.pandemic else [system.noise]
            for root in roots:
                state[:, place] += noise.normal(root.shape[1]) @ root.T * factors[place]
        if year >= first:
            found[:, :, (year - first) // step] += state[:, active] @ one.output.T / step
    return found
