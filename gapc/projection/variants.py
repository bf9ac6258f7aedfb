"""A variant: the one forecast in which an indicator follows a quantile of the paths.

Its log m is the central one plus k(t) b(x, t). b is the regression, over the paths, of log m on the
indicator, which is how the rates typically differ when the indicator does. k is solved for through
the life table that the variant itself shows, closing included, so that the two cannot disagree.
"""

from dataclasses import dataclass, replace

import numpy as np

from gapc._noise import Noise
from gapc._types import Array
from gapc.errors import ModelError, OptionError
from gapc.lifetable import Request
from gapc.projection.base import Projection
from gapc.projection.indicators import evaluate
from gapc.projection.paths import BLOCK, Paths, between
from gapc.projection.states import State, chunks

_FEWEST_BEYOND = 10  # paths past the quantile. With fewer, it jumps about as single paths do
_TOLERANCE = 1e-9  # relative to the indicator, and well above its rounding


@dataclass(eq=False, repr=False)
class Variant(Projection):
    """Central rates, ages by steps, with a `shift` added to their logarithms.

    It is no layer: a bootstrap has central rates but no central state, and an average's members
    would each have a life table of their own, where a variant must have one.
    """

    central_rates: Array
    shift: Array

    def draw(self, steps: int, noise: Noise) -> State:
        return {}

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        return (self.central_rates * np.exp(self.shift))[None, rows]

    def central(self, steps: int) -> Array:
        # So its life tables are closed as the paths' are, and each year can be solved on its own.
        return self.central_rates

    def forewarn(self) -> None:
        """The simulation has given the model's warnings."""


def variant(paths: Paths, probability: float, request: Request, rows: Array) -> Variant:
    """The projection whose indicator, at the one row, follows this quantile of the paths'."""
    history, years = paths.horizon.history, paths.horizon.years
    history.check_indicator(Request("m"))
    needed = np.ceil(round(_FEWEST_BEYOND / min(probability, 1 - probability), 6))
    if paths.n_paths < needed:
        raise OptionError(f"A variant at {probability:g} needs n_paths={needed:.0f} or more.")
    values = paths.values(request, rows)[:, 0]
    mean, spread = values.mean(axis=0), values.std(axis=0)
    spread[spread <= _TOLERANCE * mean] = np.nan  # such a year has no regression, and is refused
    target = _smooth_quantile(values, probability, mean, spread)
    slopes = _slopes(paths, (values - mean) / (paths.n_paths * spread**2))
    central = paths.horizon.projection.without_sampling().central(history.gap + len(years))
    # No path of the model's indices gives these rates, so the variant shows none.
    named = replace(history, title=f"{history.title}, {100 * probability:g}% variant", indices=dict)
    # The secant method. b is per unit of the indicator, so the gradient in k starts near 1.
    k, step, before = np.zeros((3, len(years)))
    for _ in range(50):
        result = Variant(named, central, np.pad(k * slopes, ((0, 0), (history.gap, 0))))
        miss = evaluate(result, {}, request, rows)[0, 0] - target
        unmet = ~(np.abs(miss) <= _TOLERANCE * target)
        if not unmet.any():
            return result
        gradient = np.divide(miss - before, step, out=np.ones(len(k)), where=step != 0)
        step, before = np.where(unmet, -miss / np.maximum(gradient, 0.1), 0.0), miss
        k += step
    raise ModelError(
        f"No variant meets this quantile of {request.indicator!r} in {years[unmet][0]}. Choose an "
        "indicator that varies among the paths and comes from one year's rates, such as 'e'."
    )


def _smooth_quantile(values: Array, probability: float, mean: Array, spread: Array) -> Array:
    """The quantile in each year, smoothed over the years by no more than its standard error.

    A raw quantile passes from path to path, and its yearly changes are half noise. Only its
    distance from the mean, in standard deviations, is smoothed, so a real turn or jump stays.
    """
    from scipy.ndimage import gaussian_filter1d

    error = np.sqrt(probability * (1 - probability) / len(values))
    low, raw, high = between(np.sort(values.T), [probability + n * error for n in (-1, 0, 1)])
    smooth = mean + spread * gaussian_filter1d((raw - mean) / spread, sigma=3)
    return np.fmax(low, np.fmin(smooth, high))


def _slopes(paths: Paths, weights: Array) -> Array:
    """The sum over the paths of log m times a regression's weights: ages by years."""
    # The true rates, since the chance in how many die would make the slopes rough over age.
    model = paths.horizon.projection.without_layers().map(lambda one: one.without_sampling())
    slopes = np.zeros((len(model.layout), weights.shape[1]))
    for block in range(paths.n_blocks):
        for some, state in chunks(paths.state(block), slopes.size):
            rates = model.rates(state, slice(None))[..., model.history.gap :]
            logs = np.log(np.maximum(rates, np.finfo(float).tiny))
            slopes += np.einsum("pxt,pt->xt", logs, weights[block * BLOCK :][:BLOCK][some])
    return slopes
