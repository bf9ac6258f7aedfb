"""Where a projection starts from: the underlying rates of the last year, without its noise."""

import numpy as np

from gapc._types import Array
from gapc.errors import ModelError
from gapc.families.calibrated.evidence import Evidence
from gapc.lifetable import AgeLayout

_MEMORY = 2.5
# How far log m may plausibly bend from one age to the next, and how far the recent years'
# departure from the long-run age pattern may differ between neighbouring ages.
_BEND_SD = 0.05
_DEPARTURE_SD = 0.03


def starting_level(evidence: Evidence, long_slope: Array, recent_slope: Array) -> Array:
    """Log m at each age in the last period.

    The whole window gives the age pattern. The last few years, each carried to the end along the
    trend, then move it as far as their deaths warrant.
    """
    layout = evidence.layout

    def carried(slope: Array, weights: Array) -> tuple[Array, Array]:
        trend = np.exp(slope[:, None] * evidence.times)
        return evidence.deaths @ weights, (evidence.exposures * trend) @ weights

    deaths, exposures = carried(long_slope, evidence.year_weights)
    pattern = _smooth_log_ratio(deaths, exposures, _roughness(layout, 2, _BEND_SD))
    weights = evidence.time_weights(_MEMORY)
    # Scaled so that the weighted deaths have the variance of a count.
    deaths, exposures = carried(recent_slope, weights * weights.sum() / (weights**2).sum())
    roughness = _roughness(layout, 1, _DEPARTURE_SD)
    return pattern + _smooth_log_ratio(deaths, exposures * np.exp(pattern), roughness)


def _roughness(layout: AgeLayout, order: int, sd: float) -> Array:
    """The precision matrix of a prior on differences over age."""
    if len(layout) <= order:
        return np.zeros((len(layout), len(layout)))
    differences = np.diff(np.eye(len(layout)), order, axis=0)
    # The curve bends most in childhood, and infants and the open group lie off it altogether.
    scale = sd * layout.widths[order:] ** order * (1 + 4 * np.exp(-layout.ages[:-order] / 15))
    if layout.ages[0] == 0:
        scale[0] *= 10
    if layout.open_age:
        scale[-1] *= 4
    return differences.T @ (differences / scale[:, None] ** 2)


def _smooth_log_ratio(deaths: Array, expected: Array, roughness: Array) -> Array:
    """The log of deaths over expected deaths, by penalised Poisson likelihood."""
    overall = np.log((deaths.sum() + 0.01) / (expected.sum() + 0.01))
    seen = np.flatnonzero(expected > 0)
    crude = np.log((deaths[seen] + 0.5) / expected[seen])
    value = np.interp(np.arange(len(deaths)), seen, np.minimum(crude, overall + 10))
    tether = 1e-4  # settles any direction that neither the deaths nor the prior do
    precision = roughness + tether * np.eye(len(deaths))
    for _ in range(200):
        fitted = expected * np.exp(value)
        score = deaths - fitted - precision @ value + tether * overall
        change = np.linalg.solve(precision + np.diag(fitted), score)
        value += change / max(np.abs(change).max(), 1.0)
        if np.abs(change).max() < 1e-7:
            return value
    raise ModelError("No smooth age pattern was found in these data. Are there enough deaths?")
