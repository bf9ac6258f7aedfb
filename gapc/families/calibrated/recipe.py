"""The tuned constants. ``python -m tools.tune_projection`` chooses them."""

from dataclasses import dataclass

from gapc._types import Array

_STEEPNESS = 2.5


@dataclass(frozen=True)
class Recipe:
    """Paces are yearly falls in log m. Times and ages are in years."""

    # The centre.
    halving_rate: float = 0.23
    long_share: float = 0.25
    recent_share: float = 0.95
    recent_memory: float = 2.0
    recent_life: float = 12.0
    age_drift: float = 5.0
    cohort_life: float = 50.0

    # The spread, as standard deviations of log m or as factors on them.
    pace_error: float = 0.002
    pace_change: float = 0.0027
    walk: float = 0.018
    usual_swing: float = 0.05
    usual_lag: float = 0.01
    disagreement: float = 0.3
    common_share: float = 0.15
    pattern_width: float = 6.0
    young_scale: float = 3.4

    def room(self, rates: Array) -> Array:
        """The share of the typical pace at these death rates: high ones have fallen more slowly."""
        return 1 / (1 + (rates / self.halving_rate) ** _STEEPNESS)
