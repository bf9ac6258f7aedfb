"""The spread of `auto`'s paths.

Each source of error is a few smooth age patterns times a course through time. The sizes of the
lasting ones are tuned constants, since thirty years of one population show too few changes of
trend to measure them. Those of passing shocks and sampling noise come from the data.
"""

import numpy as np

from gapc._noise import Noise
from gapc._types import Array
from gapc.data.counts import latest
from gapc.families.auto.evidence import Evidence
from gapc.families.auto.recipe import Recipe
from gapc.families.auto.trends import Trends
from gapc.families.shared import sampling_error
from gapc.lifetable import kannisto
from gapc.projection import State

_PATTERN_WIDTH = 14.0
_PATTERN_SPACING = 6.0
_SHOCK_COMMON_SHARE = 0.6
_PACE_LIFE = 30.0
_JOINT_AGES = 10
START_SHARE = 0.6
TAIL_DEGREES = 8


class Spread:
    """Departures of log m from the forecast."""

    def __init__(self, evidence: Evidence, trends: Trends, recipe: Recipe) -> None:
        self._recipe, self._step = recipe, evidence.step
        ages = evidence.layout.midpoints
        if not evidence.layout.open_age and kannisto.can_fit(evidence.layout):
            # The life table carries any tilt among the last ages on to 120, so they err together.
            ages = np.minimum(ages, max(kannisto.FIRST_AGE, ages[-1] - _JOINT_AGES))
        young = np.interp(ages, (25, 65), (recipe.young_scale, 1.0))
        size = young * (0.5 + 0.5 * trends.room)
        self.lasting = size[:, None] * _patterns(ages, recipe.common_share, recipe.pattern_width)
        self.shock_sd = recipe.shock_scale * _shock_sd(evidence)
        self.passing = self.shock_sd[:, None] * _patterns(ages, _SHOCK_COMMON_SHARE)
        self.exposures = latest(evidence.exposures)
        # Sampling noise in the last years is also an error in the starting level.
        deaths = evidence.pooled[1][:, -1] * np.exp(evidence.pooled[0][:, -1])
        self.start_sd = np.minimum(0.3 / np.sqrt(deaths + 0.5), 0.15)
        self.start = self.start_sd[:, None] * _patterns(ages, 0.0)

    def lasting_course(self, steps: int) -> Array:
        """The covariance over the steps of one lasting pattern's coefficient."""
        recipe = self._recipe
        years = np.arange(1, steps * self._step + 1)
        keep = np.exp(-1 / _PACE_LIFE)
        settled = recipe.pace_change**2 / (1 - keep**2)
        earlier = np.minimum.outer(years, years)
        variance = settled + (recipe.pace_error**2 - settled) * keep ** (2 * earlier)
        pace = variance * keep ** np.abs(np.subtract.outer(years, years))
        level = pace.cumsum(axis=0).cumsum(axis=1) + recipe.walk**2 * earlier
        return level[self._step - 1 :: self._step, self._step - 1 :: self._step]

    def draw(self, centre: Array, apart: Array, noise: Noise) -> State:
        """Log m, paths by ages by steps, in single precision to halve what is kept."""
        steps, count = centre.shape[1], self.lasting.shape[1]
        course = np.linalg.cholesky(self.lasting_course(steps))
        lasting = self.lasting @ (noise.normal(count, steps) @ course.T)
        mix = self._recipe.disagreement * noise.normal(len(apart))
        lasting += np.tensordot(mix, apart, axes=1)
        shocks = noise.normal(count, steps) + START_SHARE * noise.normal(count, 1)
        passing = self.passing @ shocks + self.start @ noise.normal(count, 1)
        if noise.generator is not None:
            # Some futures are calm and some are not, which gives the tails of Student's t.
            calm = noise.generator.chisquare(TAIL_DEGREES, (noise.n_paths, 1, 1))
            lasting *= np.sqrt((TAIL_DEGREES - 2) / calm)
        passing += sampling_error(self.exposures[:, None] * np.exp(centre), noise)
        return {"departure": (lasting + passing).astype(np.float32)}


def _patterns(ages: Array, common_share: float, width: float = _PATTERN_WIDTH) -> Array:
    """Ages by patterns, with unit variance at each age: one flat, and bumps that overlap."""
    centres = np.arange(ages[0] - _PATTERN_WIDTH, ages[-1] + _PATTERN_WIDTH, _PATTERN_SPACING)
    bumps = np.exp(-(((ages[:, None] - centres) / width) ** 2))
    bumps *= np.sqrt((1 - common_share) / (bumps**2).sum(axis=1, keepdims=True))
    return np.column_stack([np.full(len(ages), np.sqrt(common_share)), bumps])


def _shock_sd(evidence: Evidence) -> Array:
    """The size of a year's passing shock at each age, net of sampling noise."""
    sampling = 0.7 / (evidence.pooled[1].mean(axis=1) + 1e-9)
    excess, weights = evidence.wobble - sampling, 1 / (sampling + 1e-4) ** 2
    ages = evidence.layout.midpoints
    near = np.exp(-0.5 * ((ages[:, None] - ages) / _PATTERN_WIDTH) ** 2) * weights
    return np.sqrt(np.clip(near @ excess / near.sum(axis=1), 0.005**2, 0.2**2))
