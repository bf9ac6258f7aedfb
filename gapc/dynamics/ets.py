"""Exponential smoothing with additive errors.

statsmodels has these models but takes no missing values, which excluded years need. For given
smoothing weights the errors are linear in the initial state, so that is found by least squares,
and a whole grid of weights is filtered at once.
"""

import math
from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.dynamics.base import Dynamics, Separate

# For each kind of trend, the range of alpha, of beta / alpha and of phi, and the coefficients.
_TRENDS = {
    "N": ([(1e-4, 0.9999), (0.0, 0.0), (0.0, 0.0)], 2),
    "A": ([(1e-4, 0.9999), (1e-4, 1.0), (1.0, 1.0)], 4),
    "Ad": ([(1e-4, 0.9999), (1e-4, 1.0), (0.8, 0.98)], 5),
}
_PARTS = 4
_POINTS = 5
_ROUNDS = 7


@dataclass(frozen=True, kw_only=True)
class ETS(Dynamics):
    """Exponential smoothing for each index: no trend, a trend or a damped trend, by AICc.

    Parameters
    ----------
    lookback : int, optional
        Use only this many of the last years or cohorts.

    Examples
    --------
    >>> import gapc
    >>> smoothed = gapc.model("lc", period=gapc.ETS())
    """

    _fewest = 5

    def _estimate(self, times: Array, values: Array) -> Separate:
        fits = ([estimate(times, column, trend) for trend in _TRENDS] for column in values.T)
        return Separate([min(rivals, key=lambda fit: fit.aicc) for rivals in fits])


@dataclass(frozen=True, eq=False)
class Smoother:
    """A fitted model, with its level and slope at the last observation."""

    trend: str
    alpha: float
    beta: float
    phi: float
    level: float
    slope: float
    residuals: Array

    @property
    def aicc(self) -> float:
        k, n = _TRENDS[self.trend][1] + 1, len(self.residuals)
        fit = n * math.log(max(float(self.residuals @ self.residuals), 1e-20 * (1 + self.level**2)))
        return fit + 2 * k * n / (n - k - 1) if n > k + 1 else math.inf

    @property
    def spare(self) -> int:
        return len(self.residuals) - _TRENDS[self.trend][1]

    @property
    def sd(self) -> float:
        return math.sqrt(self.residuals @ self.residuals / self.spare)

    def future(self, steps: int) -> tuple[Array, Array]:
        damped = np.cumsum(self.phi ** np.arange(1, steps + 1))
        weights = np.r_[1, self.alpha + self.beta * damped[:-1]]
        response = np.tril(weights[np.subtract.outer(np.arange(steps), np.arange(steps))])
        return self.level + self.slope * damped, self.sd * response

    def describe(self) -> str:
        weights = f"alpha {self.alpha:.3g}, beta {self.beta:.3g}, phi {self.phi:.3g}"
        return f"ETS(A,{self.trend},N); {weights}; sd {self.sd:.4g}"


def estimate(times: Array, values: Array, trend: str) -> Smoother:
    """Least squares over ever finer grids of the weights."""
    limits = np.array(_TRENDS[trend][0])
    # The sum of squares often has several dips, so each part of alpha's range is searched.
    boxes = np.tile(limits, (_PARTS, 1, 1))
    edges = np.linspace(limits[0, 0], limits[0, 1], _PARTS + 1)
    boxes[:, 0] = np.column_stack([edges[:-1], edges[1:]])
    axes = [np.linspace(0, 1, _POINTS if high > low else 1) for low, high in limits]
    unit = np.array([axis.ravel() for axis in np.meshgrid(*axes)])
    for _ in range(_ROUNDS):
        widths = boxes[:, :, 1:] - boxes[:, :, :1]
        grids = boxes[:, :, :1] + widths * unit
        alpha, share, phi = np.hstack(list(grids))
        beta = alpha * share
        errors, level, slope = _filter(times, values - values[0], alpha, beta, phi)
        squares = (errors**2).sum(axis=0)
        centres = grids[range(_PARTS), :, squares.reshape(_PARTS, -1).argmin(axis=1), None]
        boxes = np.clip(centres + widths * [-1, 1] / (_POINTS - 1), limits[:, :1], limits[:, 1:])
    best = int(squares.argmin())
    state = level[best] + values[0], slope[best]
    return Smoother(trend, alpha[best], beta[best], phi[best], *state, errors[:, best])


def _filter(
    times: Array, values: Array, alpha: Array, beta: Array, phi: Array
) -> tuple[Array, Array, Array]:
    """Errors (times by candidates) and final states, from each candidate's best initial state."""
    # Three runs: the data from a zero state, and no data from a unit level and a unit slope.
    level, slope = np.zeros((2, 3, len(alpha)))
    level[1] = slope[2] = 1
    errors = np.empty((len(times), *level.shape))
    for row, gap in enumerate(np.diff(times, prepend=-1)):
        for _ in range(gap):
            slope *= phi
            level += slope
        error = np.negative(level, out=errors[row])
        error[0] += values[row]
        level += alpha * error
        slope += beta * error
    gram = np.einsum("tic,tjc->cij", errors[:, 1:], errors) + 1e-12 * np.eye(2, 3, 1)
    initial = np.linalg.solve(gram[:, :, 1:], -gram[:, :, :1])[:, :, 0]
    mix = np.vstack([np.ones(len(alpha)), initial.T])
    return (errors * mix).sum(axis=1), (level * mix).sum(axis=0), (slope * mix).sum(axis=0)
