"""Small penalised Poisson fits, by iteratively reweighted least squares.

The solver is for models with constraints and standard errors, and lies above the data and the life
tables, which need such fits too. Here the caller brings the mean, and a weighted regression that
holds the design and the penalty. So many years can be fitted at once, and no design need be formed.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gapc._types import Array
from gapc.errors import warn

Solution = TypeVar("Solution")

Mean = Callable[[Array], tuple[Array, Array]]
"""From the linear predictor, the weights and the working response of a step of Fisher scoring."""


def log_link(deaths: Array, exposures: Array, within: tuple[float, float] | None = None) -> Mean:
    """Deaths with the mean exposures * exp(eta), where eta may be held `within` two bounds."""

    def mean(eta: Array) -> tuple[Array, Array]:
        expected = exposures * np.exp(eta if within is None else np.clip(eta, *within))
        return expected, eta + (deaths - expected) / np.where(expected > 0, expected, 1.0)

    return mean


def fit_poisson(
    mean: Mean,
    regress: Callable[[Array, Array], tuple[Array, Solution]],
    start: Array,
    *,
    subject: str,
    tolerance: float,
    most_steps: int,
    longest_step: float | None = 1.0,
    negligible: float = 0.0,
    axis: int | None = None,
) -> tuple[Array, Solution]:
    """The linear predictor at the optimum, and whatever else the last regression gave.

    `regress` takes weights and a working response, and gives its fitted values first. The fit has
    converged when no cell with weight moves by `tolerance`. If it has not after `most_steps`, a
    warning names the `subject`, unless the last step was below `negligible` standard errors.
    Steps are held to `longest_step`, so that a handful of deaths cannot throw the fit. With an
    `axis`, each line of cells along it is a fit of its own.
    """
    eta = start
    for _ in range(most_steps):
        weights, working = mean(eta)
        target, solution = regress(weights, working)
        step = target - eta
        size = np.abs(step).max(axis=axis, keepdims=True, where=weights > 0, initial=0.0)
        unsettled = size >= tolerance
        if not unsettled.any():
            return target, solution
        eta = target if longest_step is None else eta + step / np.maximum(size / longest_step, 1.0)
    standard_errors = np.sqrt((weights * step**2).sum(axis=axis, keepdims=True))
    warn(
        "not-converged",
        f"{{count}} Poisson fit(s) of {subject} did not converge in {most_steps} steps, and the "
        "last step is used. The usual cause is ages with very few deaths: select fewer ages, or "
        "pool the oldest with close_at.",
        (unsettled & (standard_errors >= negligible)).sum(),
    )
    return eta, solution
