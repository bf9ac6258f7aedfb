"""Penalised splines through Poisson rates: over age in each year, or over the whole surface.

The spline is in age to the power 0.4, which stretches childhood, where log rates bend most. The
fit is by Poisson likelihood, which weighs each cell by its deaths and needs no repair of zeros.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve

from gapc._parallel import one_thread
from gapc._poisson import fit_poisson, log_link
from gapc._types import Array
from gapc.data.counts import working_counts
from gapc.data.grid import Grid
from gapc.errors import DataError
from gapc.lifetable import AgeLayout

_POWER = 0.4
_ADULT = 30
_MOST_COEFFICIENTS = 30
_FEWEST_AGES = 4
_PENALTIES = np.logspace(-6, 5, 45)
_LOG_RATES = -25.0, 5.0  # beyond any real rate; a wild early step must not overflow
_SURFACE_PENALTIES = np.logspace(-2, 6, 9)


@dataclass(frozen=True)
class Basis:
    """Cubic B-splines at some points, their centres, and the matrix of their squared curvature."""

    values: Array
    centres: Array
    penalty: Array


def spline_basis(points: Array, size: int, stiff_from: float | None = None) -> Basis:
    """Knots lie between quantiles and even steps. The penalty has a mean diagonal of 1.

    Below the point `stiff_from` the penalty fades, so that the curve may bend more there.
    """
    from scipy.interpolate import BSpline

    size = max(size, 4)
    shares = np.linspace(0, 1, size - 2)
    breaks = (2 * np.quantile(points, shares) + points[0] + np.ptp(points) * shares) / 3
    knots = np.r_[[breaks[0]] * 3, breaks, [breaks[-1]] * 3]
    splines = BSpline(knots, np.eye(size), 3)
    # Two Gauss points in each interval integrate a product of second derivatives exactly.
    middles, halves = (breaks[1:] + breaks[:-1]) / 2, np.diff(breaks) / 2
    nodes = np.r_[middles - halves / np.sqrt(3), middles + halves / np.sqrt(3)]
    curvature = splines(nodes, 2) * np.sqrt(np.tile(halves, 2))[:, None]
    if stiff_from is not None:
        curvature *= np.clip(nodes / stiff_from, 0.3, 1)[:, None] ** 3
    penalty = curvature.T @ curvature
    centres = np.convolve(knots[1:-1], np.ones(3) / 3, "valid")
    return Basis(splines(points), centres, penalty / penalty.diagonal().mean())


def _age_basis(layout: AgeLayout, size: int) -> Basis:
    if len(layout) < _FEWEST_AGES:
        raise DataError(f"Smoothing needs at least {_FEWEST_AGES} ages, not {len(layout)}.")
    return spline_basis((layout.midpoints - 0.5) ** _POWER, min(size, len(layout)), _ADULT**_POWER)


def _weighted_counts(grid: Grid) -> tuple[Array, Array]:
    """The counts times the weights themselves, so that low weights throughout smooth more."""
    deaths, exposures = working_counts(grid)
    largest = grid.effective_weights.max()
    return largest * deaths, largest * exposures


def curves(grid: Grid, increasing_from: int | None) -> tuple[Array, Array]:
    """Smooth log rates and their variances, ages by years. NaN in a year without weight."""
    deaths, exposures = _weighted_counts(grid)
    kept = exposures.any(axis=0)
    sparse = kept & ((deaths > 0).sum(axis=0) < _FEWEST_AGES - 1)
    basis = _age_basis(grid.layout, _MOST_COEFFICIENTS)
    if sparse.any():
        raise DataError(
            f"The year {grid.periods.starts[sparse][0]} has deaths at too few ages to smooth. "
            "Exclude it, or select more ages."
        )
    deaths, exposures = deaths.T[kept], exposures.T[kept]

    def regress(weights: Array, working: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        gram = (basis.values.T * weights[:, None, :]) @ basis.values
        right = (weights * working) @ basis.values
        precision = gram + _penalties(gram, right, weights, working, basis) * basis.penalty
        coefficients = np.linalg.solve(precision, right[:, :, None])[:, :, 0]
        return coefficients @ basis.values.T, (coefficients, precision, right)

    _, (coefficients, precision, right) = fit_poisson(
        log_link(deaths, exposures, _LOG_RATES),
        regress,
        _crude(deaths, exposures),
        subject="a smooth curve to a year's rates",
        tolerance=0.01,
        most_steps=6,
        longest_step=None,
        # The penalty is chosen anew in each step, and may go to and fro between two neighbours.
        negligible=1.0,
        axis=1,
    )
    if increasing_from is not None:
        first = max(int(np.searchsorted(basis.centres, increasing_from**_POWER)) - 1, 0)
        for year in np.flatnonzero((np.diff(coefficients[:, first:]) < 0).any(axis=1)):
            coefficients[year] = _rising(precision[year], right[year], first)
    log_m, variance = np.full((2, *grid.rates.shape), np.nan)
    log_m[:, kept] = basis.values @ coefficients.T
    variance[:, kept] = ((basis.values @ np.linalg.inv(precision)) * basis.values).sum(axis=2).T
    return log_m, variance


def smoothed(grid: Grid, increasing_from: int | None) -> Grid:
    """The grid with smooth rates in every cell that has weight."""
    used, smooth = grid.effective_weights > 0, grid.rates.copy()
    # Year by year, so that no later year can reach an earlier one, and so a backtest's fit.
    with one_thread():
        for year in np.flatnonzero(used.any(axis=0)):
            alone = grid.take(slice(None), slice(year, year + 1))
            # A year that is to count for less in a fit is no noisier than it was.
            alone = replace(alone, weights=alone.weights / alone.effective_weights.max())
            smooth[:, year] = np.exp(curves(alone, increasing_from)[0][:, 0])
    grid = replace(grid, rates=np.where(used, smooth, grid.rates))
    if grid.exposures is None or grid.deaths is None:
        return grid
    return replace(grid, deaths=np.where(used, smooth * grid.exposures, grid.deaths), made_up=used)


def surface(grid: Grid) -> Array:
    """Smooth log rates over ages and years at once, with the two penalties chosen by BIC."""
    deaths, exposures = _weighted_counts(grid)
    ages = _age_basis(grid.layout, len(grid.layout) // 5 + 4)
    middles = grid.periods.midpoints
    years = spline_basis(middles, min(int(np.ptp(middles)) // 5 + 3, len(middles), 20))
    mean, eta = log_link(deaths, exposures, _LOG_RATES), _crude(deaths, exposures)
    by_age, by_year = 1.0, 100.0
    for _ in range(2):  # after which the weights have all but settled, and BIC can be trusted
        eta = _SurfaceStep(ages, years, *mean(eta)).solve(by_age, by_year)[0]
    step = _SurfaceStep(ages, years, *mean(eta))
    by_age = min(_SURFACE_PENALTIES, key=lambda penalty: step.bic(penalty, by_year))
    by_year = min(_SURFACE_PENALTIES, key=lambda penalty: step.bic(by_age, penalty))
    return fit_poisson(
        mean,
        lambda weights, working: _SurfaceStep(ages, years, weights, working).solve(by_age, by_year),
        step.solve(by_age, by_year)[0],
        subject="a smooth surface to the rates",
        tolerance=1e-4,
        most_steps=27,
        longest_step=None,
    )[0]


class _SurfaceStep:
    """Weighted least squares on the product of two bases, which is never formed in full."""

    def __init__(self, ages: Basis, years: Basis, weights: Array, working: Array) -> None:
        self._ages, self._years, self._weights, self._working = ages, years, weights, working
        a, y = ages.values, years.values
        gram = np.einsum(
            "xab,xt,tcd->acbd",
            a[:, :, None] * a[:, None],
            weights,
            y[:, :, None] * y[:, None],
            optimize=True,
        )
        self._right = (a.T @ (weights * working) @ y).ravel()
        self._gram = gram.reshape(len(self._right), -1)
        self._by_age = np.kron(ages.penalty, np.eye(y.shape[1]))
        self._by_year = np.kron(np.eye(a.shape[1]), years.penalty)

    def solve(self, by_age: float, by_year: float) -> tuple[Array, Array]:
        """The surface, and the Cholesky factor of the penalised matrix."""
        matrix = self._gram + by_age * self._by_age + by_year * self._by_year
        factor = np.linalg.cholesky(matrix + 1e-8 * np.eye(len(matrix)))
        theta = cho_solve((factor, True), self._right).reshape(len(self._ages.penalty), -1)
        return self._ages.values @ theta @ self._years.values.T, factor

    def bic(self, by_age: float, by_year: float) -> float:
        fit, factor = self.solve(by_age, by_year)
        used = np.trace(cho_solve((factor, True), self._gram))
        errors = (self._weights * (self._working - fit) ** 2).sum()
        return float(errors + np.log((self._weights > 0).sum()) * used)


def _crude(deaths: Array, exposures: Array) -> Array:
    return np.log((deaths + 0.5) / (exposures + 0.5))


def _penalties(gram: Array, right: Array, weights: Array, working: Array, basis: Basis) -> Array:
    """Each year's penalty by generalised cross-validation, with no less than Poisson noise."""
    unit = np.trace(gram, axis1=1, axis2=2)[:, None, None] / len(basis.penalty)
    # One eigendecomposition makes the fit for every penalty a matter of shrinking coordinates.
    root = np.linalg.inv(np.linalg.cholesky(gram + unit * basis.penalty))
    shares, axes = np.linalg.eigh(root @ gram @ root.transpose(0, 2, 1))
    shares = np.clip(shares, 0, 1)[:, None, :]
    squares = np.einsum("yab,yac,yc->yb", axes, root, right, optimize=True)[:, None, :] ** 2
    divisor = shares + _PENALTIES[:, None] * (1 - shares)
    total = (weights * working**2).sum(axis=1, keepdims=True)
    errors = np.maximum(total - (squares * (2 / divisor - shares / divisor**2)).sum(axis=2), 0)
    used = (shares / divisor).sum(axis=2)
    spare = np.maximum((weights > 0).sum(axis=1, keepdims=True) - used, 0.5)
    best = (errors / spare**2).argmin(axis=1)
    noise = (errors / spare)[np.arange(len(best)), best]
    best = np.where(noise < 1, (errors + 2 * used).argmin(axis=1), best)
    return unit * _PENALTIES[best, None, None]


def _rising(precision: Array, right: Array, first: int) -> Array:
    """The best coefficients that never fall after `first`, and so give a rising spline."""
    from scipy.optimize import lsq_linear

    summing = np.eye(len(right))
    summing[first:, first:] = np.tri(len(right) - first)
    root = np.linalg.cholesky(precision)
    lowest = np.where(np.arange(len(right)) > first, 0.0, -np.inf)
    found = lsq_linear(root.T @ summing, np.linalg.solve(root, right), (lowest, np.inf), "bvls")
    return summing @ found.x
