"""The tuned constants of `auto`. ``docs/models/auto.md`` says how they were chosen."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """Paces are yearly falls in log m. Times and ages are in years."""

    # The centre.
    typical_pace: float = 0.0235
    halving_rate: float = 0.17
    long_share: float = 0.3
    recent_share: float = 0.7
    recent_memory: float = 2.0
    recent_life: float = 9.0
    age_drift: float = 5.0
    cohort_share: float = 0.95

    # The spread, as standard deviations of log m or as factors on them.
    pace_error: float = 0.002
    pace_change: float = 0.0024
    walk: float = 0.019
    shock_scale: float = 1.0
    disagreement: float = 0.43
    common_share: float = 0.07
    young_scale: float = 3.2
