"""The estimates of fitted dynamics as numbers, with their standard errors."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gapc._types import Array
from gapc.dynamics import arma
from gapc.dynamics.base import FittedDynamics, Layered, Separate
from gapc.dynamics.ets import Smoother
from gapc.dynamics.walks import Walk

_STEP = 1e-4  # of a second difference: about the fourth root of the rounding error


def coefficients(fitted: FittedDynamics) -> list[dict[str, tuple[float, float]]]:
    """For each index, every estimate by name, with its standard error."""
    process = _main(fitted)
    models = process.models if isinstance(process, Separate) else [process]
    return [row for model in models for row in _rows(model)]


def shock_covariance(fitted: FittedDynamics) -> Array:
    """The covariance of one step's shocks."""
    process = _main(fitted)
    factor = process.factor
    if isinstance(process, Separate):  # whose factor is that of the correlations
        factor = factor * [row["sd"][0] for row in coefficients(fitted)]
    return factor.T @ factor


def of_columns(fitted: FittedDynamics, columns: slice) -> FittedDynamics:
    """Some of the indices, of dynamics that fit each by itself."""
    process = fitted.process
    if isinstance(process, Layered):
        parts = [of_columns(fit, columns) for fit in process.fits]
        return FittedDynamics(Layered(process.shares, parts), fitted.gap)
    return FittedDynamics(Separate(process.models[columns]), fitted.gap)


def _main(fitted: FittedDynamics) -> Any:
    """Where years count in part, the fit that has the largest share."""
    process = fitted.process
    if isinstance(process, Layered):
        return process.fits[int(np.argmax(process.shares))].process
    return process


def _rows(model: Any) -> list[dict[str, tuple[float, float]]]:
    if isinstance(model, arma.Arima):
        spare = len(model.residuals) - model.n_coefficients
        return [_of_arima(model) | _sd(math.sqrt(model.variance), spare)]
    if isinstance(model, Smoother):
        return [_sd(model.sd, model.spare)]
    sds = np.linalg.norm(model.factor, axis=0)
    if not isinstance(model, Walk):
        drifts, spread, spare = model.slope, math.hypot(*model.times), len(model.times) - 2
    elif model.span:
        drifts, spread, spare = model.drift, math.sqrt(model.span), len(model.errors) - 1
    else:
        return [_sd(sd, len(model.errors)) for sd in sds]
    return [{"drift": (d, sd / spread)} | _sd(sd, spare) for d, sd in zip(drifts, sds, strict=True)]


def _sd(sd: float, degrees_of_freedom: int) -> dict[str, tuple[float, float]]:
    return {"sd": (sd, sd / math.sqrt(2 * degrees_of_freedom))}


def _of_arima(model: arma.Arima) -> dict[str, tuple[float, float]]:
    """From the observed information. The errors are NaN where the maximum is not a strict one."""
    from statsmodels.tools.numdiff import approx_fprime, approx_hess

    series, count, sd = model.series, model.p + model.q, math.sqrt(model.variance)
    names = [f"ar{n + 1}" for n in range(model.p)] + [f"ma{n + 1}" for n in range(model.q)]
    if model.has_constant:
        names.append(arma.CONSTANTS[series.d])
    if not names:
        return {}
    trend = series.times**series.d / math.factorial(series.d)  # whose differences are 1

    def natural(point: Array) -> Array:
        moved = replace(model, point=point[:count])
        return np.r_[moved.ar, moved.ma, model.constant + sd * point[count:]]

    def minus_loglik(point: Array) -> float:
        values = series.values - natural(point)[count:].sum() * trend
        left = arma.Contrasts(series.times, values, series.d)
        errors, _, log_det = left.whiten(point[:count], model.p, False)
        return len(errors) / 2 * math.log(max(float(errors @ errors), 1e-300)) + log_det

    best = np.r_[model.point, np.zeros(len(names) - count)]
    information, errors = approx_hess(best, minus_loglik, _STEP), np.full(len(names), np.nan)
    if np.linalg.eigvalsh(information).min() > 0:
        slopes = approx_fprime(best, natural, _STEP, centered=True).reshape(len(names), -1)
        errors = np.sqrt((slopes @ np.linalg.solve(information, slopes.T)).diagonal())
    return dict(zip(names, zip(natural(best), errors, strict=True), strict=True))
