"""What a projection reads from a table of deaths: recent counts, and trends by age and by cohort.

Deaths are pooled over neighbouring ages before any log is taken, so cells with no deaths need
no repair and a small population gives smooth trends.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gapc._types import Array
from gapc.data.counts import working_counts
from gapc.data.grid import Grid
from gapc.errors import ModelError
from gapc.lifetable import AgeLayout

WINDOW = 30
FEWEST_PERIODS = 5
_TREND_BANDWIDTH = 4.0
_SWING_BANDWIDTH = 10.0
_MISFIT_MEMORY = 5.0
_COHORT_BANDWIDTH = 1.0
_COHORT_MEMORY = 5.0
_COHORT_FIRST_AGE = 30
_COHORT_PRIOR_SD = 0.018
_STEP_SD = 0.02
_SHOCK_WINDOW = 15
_SHOCK_LIMIT = 3.0
_MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class Slope:
    """A yearly change in log m at each age, and its sampling variance."""

    value: Array
    variance: Array

    def towards(self, prior: Array, sd: float) -> Array:
        """The slope, moved to the prior as far as it is noisier than true slopes vary."""
        return prior + (self.value - prior) * sd**2 / (sd**2 + self.variance)


class Evidence:
    """The kept years of the window. `times` count back from the middle of the last period."""

    def __init__(self, grid: Grid, step: int) -> None:
        periods, kept = grid.periods, np.flatnonzero(grid.kept)
        if len(kept) < FEWEST_PERIODS:
            raise ModelError(
                f"This projection needs at least {FEWEST_PERIODS} years or periods of data, not "
                f"{len(kept)}."
            )
        recent = int((periods.starts[kept] > periods.starts[-1] - WINDOW).sum())
        self.columns = kept[-max(recent, FEWEST_PERIODS) :]
        self.layout: AgeLayout = grid.layout
        self.step = step
        self.years = periods.starts[self.columns]
        self.times = periods.midpoints[self.columns] - (periods.starts[-1] + self.step / 2)

        window = grid.take(slice(None), slice(self.columns[0], None))
        self.deaths, self.exposures = (
            counts[:, self.columns - self.columns[0]] for counts in working_counts(window)
        )
        if not self.deaths.any():
            raise ModelError("The last years of the data have no deaths to project from.")
        totals = self.exposures.sum(axis=1)
        mean_rate = (self.deaths.sum(axis=1) + 0.1) / np.where(totals > 0, totals, np.inf)
        self._expected = self.exposures * mean_rate[:, None]

    @cached_property
    def year_weights(self) -> Array:
        """1 for an ordinary year, and less for a recent one far from a robust line."""
        level = _log_ratio(self.deaths.sum(axis=0), self._expected.sum(axis=0))
        last = self.times > min(self.times[-1] - _SHOCK_WINDOW, self.times[-FEWEST_PERIODS] - 1)
        first, second = np.triu_indices(last.sum(), 1)
        t, y = self.times[last], level[last]
        residuals = y - t * np.median((y[second] - y[first]) / (t[second] - t[first]))
        size = np.abs(residuals - np.median(residuals))
        steps = np.diff(level) - np.diff(self.times) * np.median(
            np.diff(level) / np.diff(self.times)
        )
        limit = _SHOCK_LIMIT * max(_MAD_TO_SD * float(np.median(np.abs(steps))), 0.005)
        weights = np.ones(len(level))
        weights[last] = (limit / np.maximum(size, limit)) ** 4
        return weights

    def time_weights(self, memory: float) -> Array:
        """Weights that fade by a factor e every `memory` years, over at least a period or so."""
        # Excluded years are not counted as time, or one gap would erase all that came before.
        order = self.step * np.arange(1 - len(self.times), 1)
        return self.year_weights * np.exp(order / max(memory, self.step))

    @cached_property
    def pooled(self) -> tuple[Array, Array]:
        """Log mortality around each age relative to its mean, and the deaths expected there."""
        return self._pool(_TREND_BANDWIDTH)

    @cached_property
    def wobble(self) -> Array:
        """The variance, at each age, of a year's pooled level about its two neighbours' line."""
        level, expected = self.pooled
        before, after = np.diff(self.times)[:-1], np.diff(self.times)[1:]
        share = after / (before + after)
        bend = level[:, 1:-1] - share * level[:, :-2] - (1 - share) * level[:, 2:]
        squares = bend**2 / (1 + share**2 + (1 - share) ** 2)
        # Clipping keeps one pandemic from setting the size of ordinary years' noise.
        squares = np.minimum(squares, 15 * np.median(squares, axis=1, keepdims=True))
        return np.maximum(squares.mean(axis=1), pooled_noise(expected))

    @cached_property
    def swings(self) -> Array:
        """At each age, the yearly step of a random walk that strays from a line as these data do.

        Products of neighbouring years' residuals leave out noise and shocks, which do not last.
        """
        level, expected = self._pool(_SWING_BANDWIDTH)
        weights = self.year_weights
        line = np.polyfit(self.times, level.T, 1, w=np.sqrt(weights))
        left = level - line[1][:, None] - line[0][:, None] * self.times
        pairs = weights[1:] * weights[:-1]
        lasting = (left[:, 1:] * left[:, :-1]) @ pairs / pairs.sum()
        doubt = pooled_noise(expected) / np.sqrt(len(pairs))
        return np.sqrt(15 * np.maximum(lasting - doubt, 0.0) / (np.ptp(self.times) + self.step))

    def misfit(self, observed: Grid) -> Array:
        """By age, the log of the deaths observed in the last years over these, which are fitted."""
        deaths = np.nan_to_num(observed.rates[:, self.columns]) * self.exposures
        near, weights = self._neighbours(_COHORT_BANDWIDTH), self.time_weights(_MISFIT_MEMORY)
        return _log_ratio(near @ deaths @ weights, near @ self.deaths @ weights)

    def slope(self, memory: float = np.inf) -> Slope:
        """The weighted least-squares trend at each age."""
        level, expected = self.pooled
        seen = expected / (expected.max(axis=1, keepdims=True) + 1e-300)
        weights = self.time_weights(memory) * np.minimum(2 * seen, 1) + 1e-300
        centred = self.times - (weights @ self.times / weights.sum(axis=1))[:, None]
        spread = (weights * centred**2).sum(axis=1, keepdims=True)
        contrast = weights * centred / np.maximum(spread, 1e-12)
        variance = self.wobble * (contrast**2).sum(axis=1)
        return Slope(
            (contrast * level).sum(axis=1), np.where(spread[:, 0] > 1e-12, variance, np.inf)
        )

    @cached_property
    def cohort_slopes(self) -> Array:
        """Each cohort's own yearly change beyond age and period effects, by its age at the end.

        Zero where ages or years are grouped, since a cell then mixes many cohorts.
        """
        layout = self.layout
        if self.step > 1 or (layout.widths > 1).any():
            return np.zeros(len(layout))
        level, expected = self._pool(_COHORT_BANDWIDTH)
        adult = (layout.ages >= _COHORT_FIRST_AGE) & layout.closed
        usable = (self.exposures[:, 1:] > 0) & (self.exposures[:, :-1] > 0) & adult[:, None]
        usable &= np.diff(self.times) == 1
        ordinary = np.minimum(self.year_weights[1:], self.year_weights[:-1])
        weights = usable * ordinary / (2 / (expected[:, 1:] + 0.5) + _STEP_SD**2)
        steps = np.diff(level, axis=1)
        for axis in (1, 0):
            total = weights.sum(axis=axis, keepdims=True) + 1e-300
            steps = steps - (steps * weights).sum(axis=axis, keepdims=True) / total
        weights = weights * np.exp(self.times[1:] / _COHORT_MEMORY)
        cohort = (np.arange(len(layout))[:, None] - self.times[1:]).astype(int).ravel()
        sums, totals = (np.bincount(cohort, part.ravel()) for part in (weights * steps, weights))
        near = kernel(np.arange(len(sums)), _COHORT_BANDWIDTH)[: len(layout)]
        return near @ sums / (near @ totals + _COHORT_PRIOR_SD**-2)

    def smoothed(self, pattern: Array) -> Array:
        """Each year's rates: an age pattern times the ratio of deaths to it at the ages around."""
        near = self._neighbours(_COHORT_BANDWIDTH)
        expected = near @ (self.exposures * pattern[:, None])
        return pattern[:, None] * np.exp(_log_ratio(near @ self.deaths, expected))

    def _neighbours(self, bandwidth: float) -> Array:
        near = kernel(self.layout.midpoints, bandwidth)
        if self.layout.ages[0] == 0:  # infants have a trend of their own
            near[0, 1:] = near[1:, 0] = 0
        return near

    def _pool(self, bandwidth: float) -> tuple[Array, Array]:
        near = self._neighbours(bandwidth)
        expected = near @ self._expected
        return _log_ratio(near @ self.deaths, expected), expected


def pooled_noise(expected: Array) -> Array:
    """The sampling variance of a pooled level at each age, from the deaths expected each year."""
    return 0.7 / (expected.mean(axis=1) + 1e-9)


def kernel(positions: Array, bandwidth: float) -> Array:
    """Gaussian weights between every two positions."""
    return np.exp(-0.5 * ((positions[:, None] - positions) / bandwidth) ** 2)


def _log_ratio(deaths: Array, expected: Array) -> Array:
    return np.log((deaths + 0.5) / (expected + 0.5))
