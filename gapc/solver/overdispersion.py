"""The size of a negative binomial, by maximum likelihood at given means."""

import numpy as np

from gapc._types import Array
from gapc.solver.likelihood import Likelihood, NegativeBinomial, Poisson

_SERIES_FROM = 50.0
_LIMITS = 1e-6, 1e12
_MOST_STEPS = 60
_LAST_STEP = 1e-3  # in the log of the size. What is left after it is about its square.


def best_fitting(likelihood: Likelihood, eta: Array) -> Likelihood:
    """The best negative binomial for the same deaths, or its limit the Poisson."""
    deaths, weights, mean = likelihood.deaths, likelihood.weights, likelihood.expected(eta)
    cells = deaths, likelihood.exposures, weights, likelihood.link
    excess = weights @ ((deaths - mean) ** 2 - deaths)
    if not excess > 0:
        return Poisson(*cells)
    known = isinstance(likelihood, NegativeBinomial) and likelihood.size
    size = float(np.clip(known or weights @ mean**2 / excess, *_LIMITS))
    for _ in range(_MOST_STEPS):
        first, second = _derivatives(deaths, mean, size)
        slope = size * (weights @ first)
        bend = slope + size**2 * (weights @ second)
        step = max(min(-slope / bend if bend < 0 else np.sign(slope), 1.0), -1.0)
        size = min(max(size * np.exp(step), _LIMITS[0]), _LIMITS[1])
        if abs(step) < _LAST_STEP:
            break
    return NegativeBinomial(*cells, float(size))


def _derivatives(deaths: Array, mean: Array, size: float) -> tuple[Array, Array]:
    """Of each cell's log-likelihood in the size, arranged so that no large terms cancel."""
    miss, u, v = (deaths - mean) / (size + mean), 1 / size, 1 / (size + deaths)
    if size > _SERIES_FROM:  # digamma less log, and its slope, by their asymptotic series
        gap = deaths * u * v
        first = gap * (0.5 + (u + v) / 12)
        second = -gap * ((u + v) / 2 + (u * u + u * v + v * v) / 6)
    else:
        from scipy.special import polygamma, psi

        first = psi(size + deaths) - psi(size) - np.log1p(deaths * u)
        second = polygamma(1, size + deaths) - polygamma(1, size) + u - v
    return first + np.log1p(np.maximum(miss, -1 + 1e-15)) - miss, second + miss * miss * v
