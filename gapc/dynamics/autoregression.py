"""First-order autoregressions of several indices, estimated together.

x(t) = c + A x(t - 1) + e(t), with correlated normal errors. Some entries of A are estimated, and
an index with none is a random walk with drift. The estimate is that of maximum likelihood given
each index's first value, by iterated seemingly unrelated regression. The indices may cover
different years: a step counts through the likelihood of the indices that it has.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gapc._noise import Noise
from gapc._types import Array
from gapc.dynamics import arma
from gapc.dynamics.base import FittedDynamics, Layered, root
from gapc.dynamics.layers import layers
from gapc.errors import ModelError

_MOST_ROUNDS = 5000
_TOLERANCE = 1e-10
_SINGULAR = 1e-10


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Paths start after the row `origin`, and keep to any later values that are known.

    `estimated` is A before any index that does not revert was estimated again. `together` is false
    if there were too few years for the joint estimate.
    """

    values: Array
    origin: int
    intercept: Array
    matrix: Array
    factor: Array
    estimated: Array
    together: bool

    def paths(self, steps: int, noise: Noise) -> Array:
        known = ~np.isnan(self.values)
        whole = np.flatnonzero(known.all(axis=1))
        start = int(whole[whole <= self.origin][-1])
        paths = noise.normal(self.origin - start + steps, len(self.factor)) @ self.factor
        last = self.values[start]
        for row, step in enumerate(paths.swapaxes(0, 1), start + 1):
            step += self.intercept + last @ self.matrix.T
            if row < len(known):
                step[:, known[row]] = self.values[row, known[row]]
            last = step
        return paths[:, self.origin - start :]


def fit_layers(
    values: Array,
    lags: Array,
    weights: Array,
    origin: int,
    fill: Callable[[Array], Array] | None = None,
) -> tuple[FittedDynamics, Autoregression]:
    """The dynamics of values that may count in part, and the layer with the largest share.

    `lags` marks the entries of A that are estimated. Each value has its own weight, since a year
    may count in one population and not in another. `fill` takes a layer's values, and interpolates
    or carries on those of any random walk that other indices need.
    """
    shares: list[float] = []
    fits: list[Autoregression] = []
    for share, cells in layers(weights, 1):
        seen = np.where(cells, values, np.nan)
        filled = seen if fill is None else fill(seen)
        whole = np.asarray(~np.isnan(filled).any(axis=1))
        if fits and (whole[1:] & whole[:-1]).sum() < _fewest(lags):
            shares[-1] += share
        else:
            shares.append(share)
            fit = estimate(filled, lags, origin)
            fits.append(fit if fill is None else _unsure(fit, np.isnan(seen)))
    process = Layered(shares, [FittedDynamics(fit, 0) for fit in fits])
    return FittedDynamics(process, 0), fits[int(np.argmax(shares))]


def _unsure(fit: Autoregression, guessed: Array) -> Autoregression:
    """A guessed value brings no shock, so it must not dilute the variance or anchor the paths."""
    steps = ~np.isnan(np.diff(fit.values, axis=0))
    real = steps.sum(axis=0) - (steps & guessed[1:]).sum(axis=0)
    values = np.where(guessed, np.nan, fit.values)
    if real.min() < 2 or np.isnan(values[: fit.origin + 1]).any(axis=1).all():
        raise ModelError("The populations and their group have too few years in common.")
    return replace(fit, values=values, factor=fit.factor * np.sqrt(steps.sum(axis=0) / real))


def _fewest(lags: Array) -> int:
    return int(lags.sum(axis=1).max()) + 2


def estimate(values: Array, lags: Array, origin: int) -> Autoregression:
    """Fit rows of indices, which are NaN where unknown. What does not revert is made to."""
    steps = _Steps(values, lags)
    if steps.complete.sum() < _fewest(lags):
        raise ModelError(
            f"The populations have too few years in common for these dynamics: they need "
            f"{_fewest(lags)} steps from one year to the next, and have {steps.complete.sum()}."
        )
    separate = steps.regression(np.eye(len(lags)))
    joint = steps.iterated(separate)
    coefficients = separate if joint is None else joint
    estimated = steps.matrix(coefficients)
    for index in np.flatnonzero(lags.any(axis=1)).tolist():
        block = np.ix_(lags[index], lags[index])
        if np.abs(np.linalg.eigvals(estimated[block])).max() >= 1:
            coefficients[index] = 0
            coefficients[index, [0, 1 + index]] = _stationary(values[:, index])
    errors = steps.errors(coefficients)
    if joint is None:
        factor = steps.pairwise_root(errors)
    else:
        factor = np.linalg.cholesky(steps.covariance(errors)).T
    intercept, matrix = coefficients[:, 0], steps.matrix(coefficients)
    return Autoregression(values, origin, intercept, matrix, factor, estimated, joint is not None)


def _stationary(values: Array) -> tuple[float, float]:
    """The intercept and the coefficient of an AR(1) by the exact likelihood, which reverts."""
    times = np.flatnonzero(~np.isnan(values))
    series = arma.Contrasts(times - times[0], values[times], 0)
    fit = arma.estimate(series, 1, 0, True, np.ones(1))
    return fit.constant * (1 - fit.ar[0]), fit.ar[0]


class _Steps:
    """The regressions, with coefficients as indices by 1 and the last values."""

    def __init__(self, values: Array, lags: Array) -> None:
        self._walks = ~lags.any(axis=1)
        self._free = np.nonzero(np.column_stack([np.ones(len(lags), dtype=bool), lags]))
        before = values[:-1]
        self._y = values[1:] - np.where(self._walks, before, 0.0)
        self._y[np.isnan(before) @ lags.T] = np.nan
        self._x = np.column_stack([np.ones(len(before)), np.nan_to_num(before)])
        seen = ~np.isnan(self._y)
        self.complete = seen.all(axis=1)
        self._patterns = [
            (np.flatnonzero(own), (seen == own).all(axis=1))
            for own in np.unique(seen, axis=0)
            if own.any()
        ]

    def matrix(self, coefficients: Array) -> Array:
        return coefficients[:, 1:] + np.diag(self._walks)

    def errors(self, coefficients: Array) -> Array:
        return self._y - self._x @ coefficients.T

    def regression(self, covariance: Array) -> Array:
        """Generalised least squares."""
        equations, regressors = self._free
        left, right = np.zeros((len(equations),) * 2), np.zeros(len(equations))
        for own, rows in self._patterns:
            precision = np.zeros(covariance.shape)
            precision[np.ix_(own, own)] = np.linalg.inv(covariance[np.ix_(own, own)])
            x, y = self._x[rows], np.nan_to_num(self._y[rows])
            left += precision[equations][:, equations] * (x.T @ x)[regressors][:, regressors]
            right += (x.T @ y @ precision)[regressors, equations]
        scale = 1 / np.sqrt(np.maximum(left.diagonal(), 1e-300))
        solution = np.linalg.lstsq(left * np.outer(scale, scale), right * scale, rcond=None)[0]
        coefficients = np.zeros((len(covariance), self._x.shape[1]))
        coefficients[self._free] = solution * scale
        return coefficients

    def iterated(self, coefficients: Array) -> Array | None:
        """The joint estimate, or None where the likelihood has no maximum.

        That is so if some mix of the indices can be fitted exactly, as with too few years.
        """
        columns = np.hstack([self._x[:, np.unique(self._free[1])], self._y])[self.complete]
        sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        if np.linalg.matrix_rank(columns / sizes, np.sqrt(_SINGULAR)) < columns.shape[1]:
            return None
        covariance = np.diag(np.nanmean(self.errors(coefficients) ** 2, axis=0))
        for _ in range(_MOST_ROUNDS):
            before, covariance = covariance, self._expected(self.errors(coefficients), covariance)
            coefficients = self.regression(covariance)
            if _settled(before, covariance):
                return coefficients
        return None

    def covariance(self, errors: Array) -> Array:
        """That of maximum likelihood for these errors."""
        covariance = np.diag(np.nanmean(errors**2, axis=0))
        for _ in range(_MOST_ROUNDS):
            before, covariance = covariance, self._expected(errors, covariance)
            if _settled(before, covariance):
                break
        return covariance

    def pairwise_root(self, errors: Array) -> Array:
        """A root that gives each index its own variance, and the complete steps' correlations."""
        complete = errors[self.complete]
        units = complete / np.maximum(np.linalg.norm(complete, axis=0), 1e-300)
        return root(units) * np.sqrt(np.nanmean(errors**2, axis=0))

    def _expected(self, errors: Array, covariance: Array) -> Array:
        """The mean cross-product of the errors, with the missing ones inferred: one step of EM."""
        total, count = np.zeros(covariance.shape), 0
        for own, rows in self._patterns:
            gain = np.linalg.solve(covariance[np.ix_(own, own)], covariance[own])
            filled = errors[rows][:, own] @ gain
            total += filled.T @ filled + rows.sum() * (covariance - covariance[:, own] @ gain)
            count += rows.sum()
        return (total + total.T) / (2 * count)


def _settled(before: Array, after: Array) -> bool:
    sizes = np.sqrt(after.diagonal())
    return bool((np.abs(after - before) < _TOLERANCE * np.outer(sizes, sizes)).all())
