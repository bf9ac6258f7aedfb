"""Second stages that refit Lee and Carter's index, one year at a time."""

from collections.abc import Callable

import numpy as np

from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.errors import ModelError, warn
from gapc.lifetable import AgeLayout, Request, compute

ADJUSTMENTS = ("deaths", "age-deaths", "e0", "none")
_TOLERANCE = 1e-9


def adjust(method: str, sample: WorkingSample, alpha: Array, beta: Array, kappa: Array) -> Array:
    """The index that gives each year's total deaths, its Poisson optimum, or its e0."""
    if method == "none":
        return kappa
    kept = sample.kept

    def rates(index: Array) -> Array:
        return np.exp(alpha[:, None] + beta[:, None] * index)

    if method == "e0":
        target = expectancy(sample.rates[:, kept], sample.layout)
    else:
        deaths, exposures = counts(sample, f"adjust={method!r}")

    def miss(index: Array) -> Array:
        if method == "e0":
            return expectancy(rates(index), sample.layout) - target
        along = beta if method == "age-deaths" else np.ones(len(beta))
        return along @ (exposures * rates(index) - deaths) / (np.abs(along) @ deaths + 1)

    adjusted = kappa.copy()
    adjusted[kept], unsolved = solve(miss, kappa[kept], 1 / np.abs(beta).max())
    warn(
        "unsolved-adjustment",
        f"In {{count}} year(s) no kappa satisfies adjust={method!r}, and the nearest is used.",
        unsolved,
    )
    return adjusted


def counts(sample: WorkingSample, purpose: str) -> tuple[Array, Array]:
    """Weighted deaths and exposures in the kept years, 0 where there are none."""
    if not sample.data.has_counts:
        raise ModelError(
            f"{purpose} needs deaths and exposures, and the data are rates. Pass exposures= to "
            "from_rates, or use 'lc-svd' with adjust='none' or 'e0'."
        )
    deaths, exposures = (
        np.nan_to_num(values * sample.weights)[:, sample.kept]
        for values in (sample.deaths, sample.exposures)
    )
    return deaths, exposures


def expectancy(rates: Array, layout: AgeLayout) -> Array:
    """Life expectancy at the first age."""
    return compute(rates, layout, Request("e"))[..., 0, :]


def solve(miss: Callable[[Array], Array], start: Array, unit: float) -> tuple[Array, int]:
    """Elementwise roots near the start, and the number that have only a nearest point.

    `unit` is a change of the index that moves some log rate by 1.
    """
    point, value = start, miss(start)
    other = start + 1e-4 * unit
    other_value = miss(other)
    for _ in range(25):  # the secant method, with steps held short
        going = np.abs(value) > _TOLERANCE
        if not going.any():
            return point, 0
        rise = value - other_value
        step = np.divide(
            value * (point - other), rise, out=np.zeros(point.shape), where=going & (rise != 0)
        )
        other, other_value = point, value
        point = point - np.clip(step, -unit, unit)
        value = miss(point)
    return _nearest(miss, np.where(np.abs(value) > _TOLERANCE, start, point), value, unit)


def _nearest(
    miss: Callable[[Array], Array], point: Array, value: Array, unit: float
) -> tuple[Array, int]:
    """Walk the unsolved elements downhill in the size of their miss, in ever shorter steps."""
    reach, size = unit * (np.abs(value) > _TOLERANCE), np.abs(miss(point))
    for _ in range(30):
        for trial in (point - reach, point + reach):
            trial_size = np.abs(miss(trial))
            point, size = np.where(trial_size < size, trial, point), np.minimum(trial_size, size)
        reach = reach * 0.7
    return point, int((size > 1e-4).sum())
