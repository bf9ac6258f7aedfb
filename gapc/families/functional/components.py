"""Principal components of smooth curves, years by ages: plain, robust and weighted."""

import numpy as np

from gapc._types import Array

_OUTLIER_FACTOR = 3.0
_DECAYS = (0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3)
_VALIDATION_YEARS = 10


def principal(centred: Array, weights: Array, count: int) -> Array:
    """Orthonormal shapes, ages by components, each with a positive sum."""
    count = min(count, int((weights > 0).sum()) - 1)
    shapes = np.linalg.svd(centred * weights[:, None], full_matrices=False)[2][:count].T
    return shapes * np.where(shapes.sum(axis=0) < 0, -1, 1)


def spatial_median(curves: Array, weights: Array | float = 1.0) -> Array:
    """The curve with the least total distance to the others, by Weiszfeld's iteration."""
    centre = np.median(curves, axis=0)
    for _ in range(500):
        pull = weights / np.maximum(np.linalg.norm(curves - centre, axis=1), 1e-10)
        centre, before = pull @ curves / pull.sum(), centre
        if np.abs(centre - before).max() < 1e-9:
            break
    return centre


def ordinary_years(centred: Array, widths: Array, count: int, weights: Array) -> Array:
    """1 for each year, or 0 if components that outliers cannot bend fit it badly."""
    # Spherical components: with every curve scaled to length 1, no year can pull harder.
    shapes = principal(centred, weights / np.maximum(np.linalg.norm(centred, axis=1), 1e-12), count)
    left = centred - centred @ shapes @ shapes.T
    errors = left**2 @ widths
    typical = np.median(errors[weights >= 0.5])
    return 1.0 * (errors <= typical + _OUTLIER_FACTOR * np.sqrt(typical) + 1e-12)


def geometric(steps: Array, decay: float, given: Array | float = 1.0) -> Array:
    """Weights that sum to 1 and shrink by the share `decay` with each step back."""
    weights = given * (1 - decay) ** (steps[-1] - steps)
    return weights / weights.sum()


def best_decay(curves: Array, steps: Array, count: int) -> float:
    """The decay that best forecasts each of the last years from those before it.

    The scores follow a random walk with drift here, since an ARIMA search for every trial would
    take a hundred times as long.
    """
    errors = np.zeros(len(_DECAYS))
    for end in range(max(len(curves) - _VALIDATION_YEARS, len(curves) // 2), len(curves)):
        past, ahead = curves[:end], steps[end] - steps[end - 1]
        walked = past[-1] + ahead * (past[-1] - past[0]) / (steps[end - 1] - steps[0])
        for number, decay in enumerate(_DECAYS):
            weights = geometric(steps[:end], decay)
            mean = weights @ past
            shapes = principal(past - mean, weights, count)
            errors[number] += (
                (mean + shapes @ ((walked - mean) @ shapes) - curves[end]) ** 2
            ).sum()
    return _DECAYS[errors.argmin()]
