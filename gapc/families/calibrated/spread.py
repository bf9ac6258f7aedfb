"""The sizes of the errors about a calibrated forecast.

Each source of error is a few smooth age patterns times a course through time. Thirty years of one
population show too few changes of trend to measure the lasting errors, so their size is a tuned
constant, raised where the population's own past was unsteady. The others come from the data.
"""

import numpy as np

from gapc._types import Array
from gapc.families.calibrated.evidence import Evidence, kernel, pooled_noise
from gapc.families.calibrated.recipe import Recipe
from gapc.families.calibrated.trends import Trends

_PATTERN_WIDTH = 14.0
_PATTERN_SPACING = 6.0
_SHOCK_COMMON_SHARE = 0.6
_PACE_LIFE = 30.0
START_SHARE = 0.6
TAIL_DEGREES = 20


class Spread:
    """Loadings, ages by patterns: of `lasting` errors, `passing` shocks and the `start`."""

    def __init__(self, evidence: Evidence, trends: Trends, recipe: Recipe) -> None:
        ages = evidence.layout.midpoints
        self.lasting = lasting_loadings(evidence, trends, recipe)
        self.shock_sd = _shock_sd(evidence)
        self.passing = self.shock_sd[:, None] * _patterns(ages, _SHOCK_COMMON_SHARE)
        # Sampling noise and shocks in the last years are also errors in the starting level.
        deaths = evidence.pooled[1][:, -1] * np.exp(evidence.pooled[0][:, -1])
        sampling = np.minimum(0.3 / np.sqrt(deaths + 0.5), 0.15)[:, None] * _patterns(ages, 0.0)
        self.start = np.hstack([sampling, START_SHARE * self.passing])


def lasting_loadings(evidence: Evidence, trends: Trends, recipe: Recipe) -> Array:
    """Larger among the young, smaller where rates are high, and larger after an unsteady past."""
    ages = evidence.layout.midpoints
    steady = np.interp(ages, (25, 65), (recipe.young_scale, 1.0)) * (0.5 + 0.5 * trends.room)
    size = np.hypot(steady, evidence.swings / recipe.usual_swing)
    patterns = size[:, None] * _patterns(ages, recipe.common_share, recipe.pattern_width)
    # A population that has fallen behind may go on stalling, or catch up at every age at once.
    return np.column_stack([patterns, trends.lag / recipe.usual_lag * trends.room])


def lasting_course(recipe: Recipe, steps: int, step: int) -> Array:
    """The covariance over the steps of one lasting pattern's coefficient."""
    years = np.arange(1, steps * step + 1)
    keep = np.exp(-1 / _PACE_LIFE)
    settled = recipe.pace_change**2 / (1 - keep**2)
    earlier = np.minimum.outer(years, years)
    variance = settled + (recipe.pace_error**2 - settled) * keep ** (2 * earlier)
    pace = variance * keep ** np.abs(np.subtract.outer(years, years))
    level = pace.cumsum(axis=0).cumsum(axis=1) + recipe.walk**2 * earlier
    return level[step - 1 :: step, step - 1 :: step]


def _patterns(ages: Array, common_share: float, width: float = _PATTERN_WIDTH) -> Array:
    """Ages by patterns, with unit variance at each age: one flat, and bumps that overlap."""
    centres = np.arange(ages[0] - _PATTERN_WIDTH, ages[-1] + _PATTERN_WIDTH, _PATTERN_SPACING)
    bumps = np.exp(-(((ages[:, None] - centres) / width) ** 2))
    bumps *= np.sqrt((1 - common_share) / (bumps**2).sum(axis=1, keepdims=True))
    return np.column_stack([np.full(len(ages), np.sqrt(common_share)), bumps])


def _shock_sd(evidence: Evidence) -> Array:
    """The size of a year's passing shock at each age, net of sampling noise."""
    sampling = pooled_noise(evidence.pooled[1])
    excess, weights = evidence.wobble - sampling, 1 / (sampling + 1e-4) ** 2
    near = kernel(evidence.layout.midpoints, _PATTERN_WIDTH) * weights
    return np.sqrt(np.clip(near @ excess / near.sum(axis=1), 0.005**2, 0.2**2))
