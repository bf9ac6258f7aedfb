"""The three trends, and the weights that blend them."""

import numpy as np

from gapc._types import Array
from gapc.families.calibrated.evidence import Evidence
from gapc.families.calibrated.paces import typical_pace
from gapc.families.calibrated.recipe import Recipe
from gapc.families.calibrated.start import starting_level

MEMBERS = ("recent trend", "long trend", "typical pace")
# How much true slopes vary about what else is known: it decides how far a noisy one is trusted.
_SLOPE_SD = 0.015
_CHILDHOOD = 15.0
_EDGE = 10.0
_MIDDLE_AGES = (30, 60)


class Trends:
    """The starting level, and each member's yearly change in log m by age and years ahead."""

    def __init__(self, evidence: Evidence, recipe: Recipe) -> None:
        self._recipe = recipe
        self._ages = ages = evidence.layout.midpoints
        long, recent = evidence.slope(), evidence.slope(recipe.recent_memory)

        own_long = long.towards(np.zeros(len(ages)), 2 * _SLOPE_SD)
        own_recent = recent.towards(own_long, _SLOPE_SD)
        self.level = starting_level(evidence, own_long, (own_long + own_recent) / 2)
        self.room = recipe.room(np.exp(self.level) * (ages > _CHILDHOOD))
        self.known_in, pace = typical_pace(evidence.years[-1] + evidence.step - 1)
        self.typical = -pace * self.room
        self.long = long.towards(self.typical, _SLOPE_SD)
        self.recent = recent.towards(self.long, _SLOPE_SD)
        adult = ages > min(_MIDDLE_AGES[0], ages[-1] - 1)
        weights = adult * evidence.layout.widths * self.room
        self.lag = max(float(weights @ (self.long - self.typical) / weights.sum()), 0.0)
        self.cohorts = evidence.cohort_slopes

    def weights(self, ahead: Array) -> Array:
        """Members by years ahead. The recent trend fades, and the other two share the rest."""
        recipe = self._recipe
        recent = recipe.recent_share * np.exp(-ahead / recipe.recent_life)
        long = recipe.long_share * (1 - recent)
        return np.array([recent, long, 1 - recent - long])

    def paces(self, years: int) -> tuple[Array, Array]:
        """The blend's change in log m by age and year, and each member's distance from it."""
        ahead, recipe = np.arange(1.0, years + 1), self._recipe
        ages = self._ages[:, None]
        # Among the young, what is recent or peculiar to a cohort has mostly passed.
        trust = np.interp(ages, _MIDDLE_AGES, (0, 1))
        # A burst or a stall among the middle-aged has tended to reach the old a few years later.
        speed = recipe.age_drift * trust
        # Below the first age it is that of the first ten together, since one age's is mostly noise.
        own, edge = self.recent - self.typical, np.clip((self._ages - self._ages[0]) / _EDGE, 0, 1)
        own = edge * own + (1 - edge) * own[edge < 1].mean()
        surprise = np.interp(ages - speed * ahead, self._ages, own)
        recent = self.typical[:, None] + trust * self.room[:, None] * surprise
        members = np.stack(np.broadcast_arrays(recent, self.long[:, None], self.typical[:, None]))
        weights = self.weights(ahead)[:, None]
        blend = (weights * members).sum(axis=0)
        cohorts = trust * np.interp(ages - ahead, self._ages, self.cohorts, left=0.0)
        cohorts *= np.exp(-ahead / recipe.cohort_life)
        return blend + cohorts, np.sqrt(weights) * (members - blend)
