"""Hyndman and Khandakar's stepwise search for an ARIMA order."""

import math
from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.dynamics import arma
from gapc.dynamics.base import Dynamics, Separate

_KPSS_CRITICAL = 0.463  # 5% point of the test for a stationary level
_HIGHEST_ORDER = 5
_SMALLEST_ROOT = 1.01
_CONTENDER = 1.5
_MOVES = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))


@dataclass(frozen=True, kw_only=True)
class AutoARIMA(Dynamics):
    """An ARIMA order for each index: d by KPSS tests, then p, q and the constant by AICc.

    d is at most 2, and p and q at most 5. A model with a root near the unit circle is rejected.

    Parameters
    ----------
    lookback : int, optional
        Use only this many of the last years or cohorts.

    Examples
    --------
    >>> import gapc
    >>> searched = gapc.model("apc", cohort=gapc.AutoARIMA())
    """

    _fewest = 6

    def _estimate(self, times: Array, values: Array) -> Separate:
        return Separate([search(times, column) for column in values.T])


@dataclass(frozen=True, kw_only=True)
class StationaryARMA(AutoARIMA):
    """The same search with no differences, so that each index returns to its mean."""

    def _estimate(self, times: Array, values: Array) -> Separate:
        return Separate([search(times, column, stationary=True) for column in values.T])


def kpss(values: Array) -> float:
    """The KPSS statistic for a stationary level, with the short lag that R's search uses."""
    errors, n = values - values.mean(), len(values)
    lags = int(3 * math.sqrt(n) / 13)
    variance = errors @ errors
    for lag in range(1, lags + 1):
        variance += 2 * (1 - lag / (lags + 1)) * errors[lag:] @ errors[:-lag]
    return float((errors.cumsum() ** 2).sum() / (n * variance))


def search(times: Array, values: Array, *, stationary: bool = False) -> arma.Arima:
    """The model at which no neighbouring order has a lower AICc."""
    series = arma.Contrasts(times, values, 0 if stationary else _differences(times, values))
    highest, may_drift = min(_HIGHEST_ORDER, len(times) // 3), series.d < 2
    tried: set[tuple[int, int, bool]] = set()
    best = arma.estimate(series, 0, 0, may_drift, np.zeros(0))
    if _is_flat(series.observed / series.columns[:, 1], values):
        return best
    if stationary:
        # A trending index needs a root near 1, which the search rejects. It would settle on a
        # moving average, whose forecast falls back to the mean within a few years.
        persistent = arma.estimate(series, 1, 0, True, np.ones(1))
        best = min(best, persistent, key=lambda fit: fit.aicc)

    def improves(p: int, q: int, constant: bool) -> bool:
        nonlocal best
        room = len(series.observed) > p + q + constant + 2
        if (p, q, constant) in tried or min(p, q) < 0 or max(p, q) > highest or not room:
            return False
        tried.add((p, q, constant))
        fit = arma.explore(series, p, q, constant)
        # Most candidates lose by a distance, and only the others repay a precise fit.
        if fit.aicc < best.aicc + _CONTENDER and fit.smallest_root >= _SMALLEST_ROOT:
            fit = arma.estimate(series, p, q, constant, fit.point, tolerance=1e-6)
        if fit.aicc >= best.aicc or fit.smallest_root < _SMALLEST_ROOT:
            return False
        best = fit
        return True

    for order in ((2, 2, may_drift), (1, 0, may_drift), (0, 1, may_drift), (0, 0, False)):
        improves(*order)
    while any(improves(best.p + p, best.q + q, best.has_constant) for p, q in _MOVES) or (
        may_drift and improves(best.p, best.q, not best.has_constant)
    ):
        pass
    polished = arma.estimate(series, best.p, best.q, best.has_constant, best.point)
    return polished if polished.smallest_root >= _SMALLEST_ROOT else best


def _differences(times: Array, values: Array) -> int:
    # The test has no form with gaps. It only chooses d, so a line across them does no harm.
    filled = np.interp(np.arange(times[-1] + 1), times, values)
    for d in range(2):
        if _is_flat(filled, values) or kpss(filled) < _KPSS_CRITICAL:
            return d
        filled = np.diff(filled)
    return 2


def _is_flat(differences: Array, values: Array) -> bool:
    return bool(np.ptp(differences) <= 1e-10 * np.abs(values).max())
