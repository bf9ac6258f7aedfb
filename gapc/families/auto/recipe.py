"""The tuned constants of `auto`. ``docs/models/auto.md`` says how they were chosen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """Paces are yearly falls in log m. Times and ages are in years."""

    # The centre.
    typical_pace: float = 0.0233
    halving_rate: float = 0.175
    long_share: float = 0.3
    recent_share: float = 0.83
    recent_memory: float = 2.0
    recent_life: float = 8.1
    age_drift: float = 5.0
    cohort_share: float = 0.72

    # The spread, as standard deviations of log m or as factors on them.
    pace_error: float = 0.002
    pace_change: float = 0.0021
    walk: float = 0.0225
    shock_scale: float = 0.95
    disagreement: float = 0.3
    common_share: float = 0.19
    pattern_width: float = 6.1
    young_scale: float = 2.9
