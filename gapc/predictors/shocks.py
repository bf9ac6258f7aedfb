"""Noticing that the data end in a shock, such as a pandemic.

Every model's leading period index follows the overall level of mortality, so the test is on the
age-standardised death rate and serves all predictors alike.
"""

from __future__ import annotations

import numpy as np

from gapc._checks import spans
from gapc._types import Array
from gapc.errors import ForecastWarning, warn
from gapc.predictors.sample import Sample

_RECENT = 3
_BASELINE = 30
_FEWEST_STEPS = 10
_THRESHOLD = 3.0


def warn_of_final_shock(sample: Sample) -> None:
    """Warn if any of the last years lies far from the trend of those before."""
    years = shocked_years(sample)
    if len(years):
        span = [int(year) for year in sample.years[sample._kept] if year >= years[0]]
        warn(
            ForecastWarning,
            f"The last steps of the period index are outliers: mortality in {spans(years)} is far "
            "from the earlier trend, and these {count} year(s) drive the start, drift and spread "
            f"of the forecast. If the shock will pass, fit data.exclude(years={span}).",
            len(years),
        )


def shocked_years(sample: Sample) -> Array:
    """The outlying years among the last few that were kept."""
    years, level = _level(sample)
    if len(years) <= _FEWEST_STEPS + _RECENT:
        return years[:0]
    for base in range(len(years) - _RECENT - 1, len(years) - 1):
        earlier = slice(max(base - _BASELINE, 0), base + 1)
        spacing = np.diff(years[earlier])
        drift = (level[base] - level[earlier][0]) / spacing.sum()
        steps = (np.diff(level[earlier]) - drift * spacing) / np.sqrt(spacing)
        scale = max(float(steps.std(ddof=1)), 1e-6)
        ahead = years[base + 1 :] - years[base]
        excess = np.abs(level[base + 1 :] - level[base] - drift * ahead)
        outlying = excess > _THRESHOLD * scale * np.sqrt(ahead)
        if outlying[0]:
            return years[base + 1 :][outlying]
    return years[:0]


def _level(sample: Sample) -> tuple[Array, Array]:
    """The log of the standardised rate in each kept year."""
    grid, kept = sample._grid, sample._kept
    rates = grid.rates[:, kept][:, -(_BASELINE + _RECENT + 1) :]
    years = sample.years[kept][-rates.shape[1] :]
    complete = (grid.weights[:, kept][:, -len(years) :] > 0).all(axis=1)
    rates = rates[complete]
    if grid.exposures is not None:
        standard = grid.exposures[:, kept][complete, -1]
    else:
        widths = grid.layout.widths[complete]
        standard = widths * np.exp(-np.cumsum(widths * rates.mean(axis=1)))
    total = standard @ rates
    return years[total > 0], np.log(total[total > 0])
