"""Whether Markov chains have mixed. Draws are iterations by chains by quantities."""

import numpy as np

from gapc._types import Array


def r_hat(draws: Array) -> Array:
    """Gelman and Rubin's ratio, with each chain split in two so that a drift shows."""
    within, overall = _variances(_split(draws))
    return np.sqrt(overall / within)


def effective_size(draws: Array) -> Array:
    """The number of independent draws that would be as precise, by Geyer's positive sequence."""
    chains = _split(draws)
    length, (within, overall) = len(chains), _variances(chains)
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=0), 2 * length, axis=0)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1), axis=0)[: length // 2 * 2] / length
    correlation = 1 - (within - covariance) / overall
    pairs = correlation[::2] + correlation[1::2]
    time = 2 * (pairs * np.cumprod(pairs > 0, axis=0)).sum(axis=0) - 1
    return length * chains.shape[1] / np.maximum(time, 1.0)


def _split(draws: Array) -> Array:
    half = len(draws) // 2
    return np.concatenate([draws[:half], draws[-half:]], axis=1)


def _variances(chains: Array) -> tuple[Array, Array]:
    within = chains.var(axis=0, ddof=1).mean(axis=0) + 1e-300
    return within, within * (1 - 1 / len(chains)) + chains.mean(axis=0).var(axis=0, ddof=1)
