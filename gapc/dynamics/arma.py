"""The exact likelihood of an ARIMA model, with or without missing values.

Each observation less the polynomial through the d before it is a linear function of the
stationary differences, so these contrasts are jointly normal with a known covariance. One Cholesky
factor of it takes microseconds where a Kalman filter in Python takes milliseconds. The constant and
the variance are profiled out. Forecasts condition the same normal distribution, so an uncertain end
state needs no special care.

From a series with no gaps, the autoregression is first filtered out. What is left is a moving
average, whose covariance is banded, so the time is linear in the length.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import mul

import numpy as np
from scipy.linalg import lapack

from gapc._types import Array
from gapc.dynamics.base import listed

CONSTANTS = ("mean", "drift", "acceleration")  # what the constant is, by d
_LARGEST_PARTIAL = 1 - 1e-7
_SHIFT = 10  # added to the parameters, because MINPACK sizes its steps by their size


class Contrasts:
    """One series, differenced d times across its gaps."""

    def __init__(self, times: Array, values: Array, d: int) -> None:
        self.times, self.values, self.d = times, values, d
        self.length = int(times[-1]) + 1 - d
        self.complete = len(times) == times[-1] + 1
        if self.complete:
            self.observed, sums = np.diff(values, d), np.ones(self.length)
        else:
            anchors = np.arange(d, len(times))[:, None] - np.arange(1, d + 1)
            self.loadings, extrapolated = self.against(times[d:], anchors, self.length)
            self.observed, sums = values[d:] - extrapolated, self.loadings.sum(axis=1)
        self.columns = np.asfortranarray(np.column_stack([self.observed, sums]))
        self._lags = _lags(0 if self.complete else self.length)

    def against(self, targets: Array, anchors: Array, length: int) -> tuple[Array, Array]:
        """Each target's loadings on the differences, and the polynomial through its anchors."""
        summed = np.eye(length + self.d, length, -self.d)
        for _ in range(self.d):
            summed = summed.cumsum(axis=0)
        at = self.times[anchors]
        weights = np.ones(anchors.shape)
        for own in range(self.d):
            for other in set(range(self.d)) - {own}:
                weights[:, own] *= (targets - at[:, other]) / (at[:, own] - at[:, other])
        loadings = summed[targets] - (weights[:, :, None] * summed[at]).sum(axis=1)
        return loadings, (weights * self.values[anchors]).sum(axis=1)

    def whiten(
        self, point: Sequence[float] | Array, p: int, constant: bool
    ) -> tuple[Array, float, float]:
        """Standardised errors, the constant, and half the log determinant, at unit variance."""
        if self.complete:
            ar, factor, failed = _banded_factor(point, p, self.length)
            solved = lapack.dtbtrs(factor, _filtered(self.columns, ar), uplo="L", overwrite_b=1)[0]
            diagonal = factor[0]
        else:
            covariance = _autocovariance(point, p, self.length)[self._lags]
            covariance = self.loadings @ covariance @ self.loadings.T
            factor, failed = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1, clean=0)
            solved = lapack.dtrtrs(factor, self.columns, lower=1)[0]
            diagonal = factor.diagonal()
        if failed:
            return 1e3 * self.observed, 0.0, 0.0
        errors, ones = solved.T
        mean = float(errors @ ones / (ones @ ones)) if constant else 0.0
        return errors - mean * ones, mean, float(np.log(diagonal).sum())


@dataclass(frozen=True, eq=False)
class Arima:
    """A fitted model. `point` is the AR part as atanh of partial autocorrelations, then the MA."""

    series: Contrasts
    p: int
    q: int
    has_constant: bool
    point: Array
    constant: float
    residuals: Array
    loglik: float

    @property
    def n_coefficients(self) -> int:
        return self.p + self.q + self.has_constant

    @property
    def variance(self) -> float:
        """The innovation variance, corrected for the coefficients as R's forecast package does."""
        return float(self.residuals @ self.residuals) / (len(self.residuals) - self.n_coefficients)

    @property
    def aicc(self) -> float:
        k, n = self.n_coefficients + 1, len(self.residuals)
        return -2 * self.loglik + 2 * k * n / (n - k - 1) if n > k + 1 else math.inf

    @property
    def ar(self) -> Array:
        return np.array(_autoregression(self.point[: self.p])[0])

    @property
    def ma(self) -> Array:
        return self.point[self.p :]

    @cached_property
    def smallest_root(self) -> float:
        """The least modulus among the roots of the AR and MA polynomials."""
        inverse = [np.abs(np.roots(np.r_[1, part])) for part in (-self.ar, self.ma) if len(part)]
        return 1 / max([1e-12, *(part.max() for part in inverse)])

    def _conditional(self, targets: Array) -> tuple[Array, Array]:
        """The mean and unit-variance covariance at unobserved times, given the observed."""
        series, d = self.series, self.series.d
        length = max(series.length, int(targets.max()) + 1 - d)
        anchors = np.tile(len(series.times) - np.arange(1, d + 1), (len(targets), 1))
        wanted, extrapolated = series.against(targets, anchors, length)
        covariance = _autocovariance(self.point, self.p, length)[_lags(length)]
        with_past = covariance[:, : series.length] @ series.loadings.T
        gain = np.linalg.solve(
            series.loadings @ with_past[: series.length], (wanted @ with_past).T
        ).T
        surprise = series.observed - self.constant * series.columns[:, 1]
        mean = extrapolated + self.constant * wanted.sum(axis=1) + gain @ surprise
        return mean, wanted @ covariance @ wanted.T - gain @ (wanted @ with_past).T

    def future(self, steps: int) -> tuple[Array, Array]:
        mean, response = self._ahead(steps) if self.series.complete else self._past_gaps(steps)
        for _ in range(self.series.d):
            response = response.cumsum(axis=0)
        return mean, math.sqrt(self.variance) * response

    def _ahead(self, steps: int) -> tuple[Array, Array]:
        """The forecast, and the response of the differences, from the factor carried on."""
        series, p, n = self.series, self.p, self.series.length
        ar, factor, _ = _banded_factor(self.point, p, n + steps)
        # The first column follows the past errors, and each other one a shock to come.
        shocks = np.zeros((n + steps, 1 + steps))
        shocks[:n, 0], shocks[n:, 1:] = self.residuals, np.eye(steps)
        moves = np.zeros((p + steps, 1 + steps), order="F")
        for lag, band in enumerate(factor[: n + 1]):
            moves[p:] += band[n - lag : n + steps - lag, None] * shocks[n - lag : n + steps - lag]
        polynomial = np.r_[1.0, -np.array(ar)]
        if p:
            moves[:p, 0] = np.convolve(series.observed[-p:] - self.constant, polynomial)[:p]
            moves = lapack.dtbtrs(np.repeat(polynomial[:, None], len(moves), 1), moves, uplo="L")[0]
        mean = moves[p:, 0] + self.constant
        for order in reversed(range(series.d)):
            mean = np.diff(series.values[-series.d :], order)[-1] + mean.cumsum()
        return mean, moves[p:, 1:]

    def _past_gaps(self, steps: int) -> tuple[Array, Array]:
        mean, covariance = self._conditional(self.series.times[-1] + np.arange(1, steps + 1))
        # Differenced first, for the covariance of twice-summed noise is too ill-conditioned.
        for axis in (0, 1) * self.series.d:
            covariance = np.diff(covariance, axis=axis, prepend=0)
        return mean, np.linalg.cholesky(covariance + 1e-10 * np.diag(covariance.diagonal()))

    def describe(self) -> str:
        parts = [f"ARIMA({self.p},{self.series.d},{self.q})"]
        parts += [f"{name} {listed(v)}" for name, v in (("ar", self.ar), ("ma", self.ma)) if len(v)]
        if self.has_constant:
            parts.append(f"{CONSTANTS[self.series.d]} {self.constant:.4g}")
        return "; ".join([*parts, f"sd {math.sqrt(self.variance):.4g}"])


def explore(series: Contrasts, p: int, q: int, constant: bool) -> Arima:
    """A rough fit from white noise, to rank an order by, whose course does not hang on rounding.

    At white noise an AR term and the MA term of the same lag have the same derivative. The first
    step goes along that ridge of cancelling roots, and which way it goes decides which maximum is
    reached. Only the curvature tells the ways apart. A finite difference holds the curvature in
    proportion to its step, and rounding error in inverse proportion. With MINPACK's step of 1e-7
    the error is about 1e-2 of the curvature, and with a step of 1e-4 it is about 1e-8.
    """
    return estimate(series, p, q, constant, np.zeros(p + q), tolerance=3e-3, step=1e-4)


def estimate(
    series: Contrasts,
    p: int,
    q: int,
    constant: bool,
    start: Array,
    tolerance: float = 1e-10,
    step: float = 0.0,
) -> Arima:
    """The maximum of the likelihood that is reached from one start.

    `step` is that of the finite differences. At 0 MINPACK takes the one that is most precise.
    """
    n = len(series.observed)
    point = np.zeros(p + q)
    errors, mean, log_det = series.whiten(point, p, constant)
    size = math.sqrt(errors @ errors)
    if p + q and size > 1e-10 * np.abs(series.values).max():
        from scipy.optimize import leastsq

        def scaled(shifted: Array) -> Array:
            # The sum of these squares is monotone in the profile likelihood.
            errors, _, log_det = series.whiten((shifted - _SHIFT).tolist(), p, constant)
            return errors * (math.exp(log_det / n) / size)

        found = leastsq(
            scaled,
            start + _SHIFT,
            full_output=True,
            ftol=tolerance,
            epsfcn=(step / _SHIFT) ** 2,
            factor=0.05,
            diag=np.ones(p + q),
            maxfev=60 * (p + q + 1),
        )
        point = found[0] - _SHIFT
        point[p:] = _invertible(point[p:])
        errors, mean, log_det = series.whiten(point, p, constant)
    variance = max(errors @ errors / n, 1e-300)
    loglik = -n / 2 * (math.log(2 * math.pi * variance) + 1) - log_det
    return Arima(series, p, q, constant, point, mean, errors, loglik)


def _invertible(ma: Array) -> Array:
    """The twin with the same likelihood whose roots lie outside the unit circle."""
    if np.abs(ma).sum() <= 1:
        return ma
    inverse = np.roots(np.r_[1, ma]).astype(complex)
    outside = np.abs(inverse) > 1
    inverse[outside] = 1 / inverse[outside].conj()
    return np.poly(inverse).real[1:]


def _banded_factor(
    point: Sequence[float] | Array, p: int, length: int
) -> tuple[list[float], Array, int]:
    """The AR coefficients, the banded Cholesky factor of the `_filtered` series, and a failure."""
    (ar, of_ar), ma = _autoregression(point[:p]), [1.0, *point[p:]]
    q = len(ma) - 1
    width = max(p, q + 1)
    of_ma = [sum(map(mul, ma[lag:], ma)) for lag in range(width)]
    bands = np.empty((length, width))
    bands[:] = of_ma
    if p:
        # The first p values are not filtered. Plain lists are faster than arrays for so few.
        weights: list[float] = []
        for coefficient in ma:
            weights.append(coefficient + sum(map(mul, ar, reversed(weights))))  # of each past shock
        across = [sum(map(mul, ma[lag:], weights)) for lag in range(width)]
        for _ in range(q - 1):
            of_ar.append(sum(map(mul, ar, reversed(of_ar))))
        kernel, both_sides = of_ma[q:0:-1] + of_ma[: q + 1], of_ar[q:0:-1] + of_ar
        own = [sum(map(mul, kernel, both_sides[lag:])) for lag in range(p)]
        bands[:p] = [own[:left] + across[left:] for left in range(p, 0, -1)][:length]
    factor, failed = lapack.dpbtrf(bands.T, lower=1, overwrite_ab=1)
    return ar, factor, failed


def _filtered(columns: Array, ar: list[float]) -> Array:
    """Each value after the first p, less its autoregression."""
    p, result = len(ar), columns.copy(order="F")
    if 0 < p < len(columns):
        result[p:, 0] = np.correlate(columns[:, 0], [-a for a in reversed(ar)] + [1.0], "valid")
        result[p:, 1] = 1 - sum(ar)
    return result


def _lags(length: int) -> Array:
    return np.abs(np.subtract.outer(np.arange(length), np.arange(length)))


def _autoregression(unbounded: Sequence[float] | Array) -> tuple[list[float], list[float]]:
    """Coefficients, and autocovariances up to lag p, by the Durbin-Levinson recursion."""
    ar: list[float] = []
    correlations, remaining = [1.0], 1.0
    for value in unbounded:
        partial = _LARGEST_PARTIAL * math.tanh(value)
        known = sum(map(mul, ar, reversed(correlations)))
        correlations.append(known + partial * remaining)
        ar = [a - partial * b for a, b in zip(ar, ar[::-1], strict=True)] + [partial]
        remaining *= 1 - partial * partial
    return ar, [r / remaining for r in correlations]


def _autocovariance(point: Sequence[float] | Array, p: int, length: int) -> Array:
    q = len(point) - p
    ar, first = _autoregression(point[:p])
    values = np.zeros(max(length + q, p + 1))
    values[: p + 1] = first
    if p:
        # The rest follows the AR recursion, which is a banded triangular solve.
        polynomial = np.array([1.0] + [-a for a in ar])
        values[: p + 1] = np.convolve(first, polynomial)[: p + 1]
        band = np.empty((p + 1, len(values)), order="F")
        band[:] = polynomial[:, None]
        values = lapack.dtbtrs(band, values, uplo="L", diag="U", overwrite_b=1)[0]
    if q:
        ma = np.array([1.0, *point[p:]])
        both_sides = np.concatenate([values[q:0:-1], values])
        values = np.convolve(both_sides, np.correlate(ma, ma, "full"), "valid")
    return values
