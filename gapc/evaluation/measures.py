"""The scores of one forecast. An error is observed minus forecast."""

import numpy as np

from gapc._types import Array

POINT = ("me", "mae", "rmse", "mape", "smape", "smrae", "mase")
INTERVAL = (
    "coverage_80",
    "coverage_95",
    "half_width_80",
    "half_width_95",
    "interval_score_80",
    "interval_score_95",
    "crps",
)


def point_cells(observed: Array, forecast: Array, benchmark: Array) -> list[Array]:
    """Each point score in each cell, ages by steps. That for rmse is still a square."""
    error = observed - forecast
    size, theirs = np.abs(error), np.abs(observed - benchmark)
    scale = mean(np.abs(np.diff(observed, axis=1)), (1,))
    relative = np.where(size + theirs == 0, 0.5, _ratio(size, size + theirs))
    return [
        error,
        size,
        error**2,
        100 * _ratio(size, np.abs(observed)),
        200 * _ratio(size, np.abs(observed) + np.abs(forecast)),
        200 * relative,
        _ratio(size, scale),
    ]


def interval_cells(observed: Array, summary: Array) -> list[Array]:
    """Each interval score in each cell, from the summary of the paths."""
    lower, upper = summary[[0, 2]], summary[[1, 3]]
    outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    width = upper - lower + 0 * observed
    score = width + 2 * outside / np.array([0.2, 0.05])[:, None, None]
    return [*(1 - np.sign(outside)), *(width / 2), *score, summary[4]]


def logarithm(values: Array) -> Array:
    """The natural log. NaN, with no warning, where there is none."""
    return np.log(np.where(values > 0, values, np.nan))


def mean(values: Array, axes: tuple[int, ...]) -> Array:
    """The mean of what is not NaN, keeping the axes. NaN, with no warning, if nothing is."""
    known = ~np.isnan(values)
    total = values.sum(axis=axes, where=known, keepdims=True)
    return _ratio(total, known.sum(axis=axes, keepdims=True))


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0)
