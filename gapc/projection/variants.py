"""A variant: the one forecast in which an indicator follows a quantile of the paths.

Its log m is the central one plus k(t) b(x, t). b is the regression, over the paths, of log m on the
indicator, which is how the rates typically differ when the indicator does. k is solved for through
the life table that the variant itself shows, closing included, so that the two cannot disagree.
"""

import math
from dataclasses import replace

import numpy as np

from gapc._noise import Noise
from gapc._types import Array
from gapc.errors import ModelError, OptionError
from gapc.lifetable import Request
from gapc.projection.base import Layer, Projection
from gapc.projection.indicators import evaluate
from gapc.projection.paths import BLOCK, Paths, between
from gapc.projection.states import State, chunks

_FEWEST_BEYOND = 10  # paths past the quantile. With fewer, it jumps about as single paths do
_TOLERANCE = 1e-9  # relative to the indicator, and well above its rounding


class Variant(Layer):
    """Rates with a `shift`, ages by steps, added to their logarithms.

    It lies over a whole average and not over each member, so that it has one life table.
    """

    def __init__(self, inner: Projection, probability: float, steps: int) -> None:
        super().__init__(inner)
        title = f"{inner.history.title}, {100 * probability:g}% variant"
        # No path of the model's indices gives these rates, so it shows none.
        self.history = replace(inner.history, title=title, indices=dict)
        self.shift = np.zeros((len(inner.layout), inner.history.gap + steps))

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        return self.inner.rates(state, rows) * np.exp(self.shift[rows])

    def central(self, steps: int) -> Array:
        # So its life tables are closed as the paths' are, and each year can be solved on its own.
        return self.inner.central(steps)


def variant(paths: Paths, probability: float, request: Request, rows: Array) -> Variant:
    """The projection whose indicator, at the one row, is this quantile of the paths'."""
    horizon = paths.horizon
    result = Variant(horizon.projection, probability, len(horizon.years))
    if request.indicator == "improvement":
        raise OptionError("A variant follows an indicator of one year's rates, such as 'e' or 'q'.")
    needed = math.ceil(round(_FEWEST_BEYOND / min(probability, 1 - probability), 6))
    if paths.n_paths < needed:
        raise OptionError(
            f"{paths.n_paths:,} paths are too few for a variant at {probability:g}. Simulate at "
            f"least {needed:,}, so that {_FEWEST_BEYOND} lie beyond it."
        )
    values = paths.values(request, rows)[:, 0]
    target = between(np.sort(values.T), [probability])[0]
    slopes, state = _slopes(paths, values), horizon.draw(Noise())
    # The secant method. b is per unit of the indicator, so the gradient in k starts near 1.
    k, step, before = np.zeros((3, len(target)))
    for _ in range(50):
        result.shift[:, horizon.history.gap :] = k * slopes
        miss = evaluate(result, state, request, rows)[0, 0] - target
        unmet = ~(np.abs(miss) <= _TOLERANCE * target)
        if not unmet.any():
            return result
        gradient = np.divide(miss - before, step, out=np.ones(len(k)), where=step != 0)
        step, before = np.where(unmet, -miss / np.maximum(gradient, 0.1), 0.0), miss
        k += step
    raise ModelError(
        f"No variant meets this quantile of {request.indicator!r} in {horizon.years[unmet][0]}. "
        "Use a shorter horizon, or an indicator that moves with the rates, such as 'e'."
    )


def _slopes(paths: Paths, values: Array) -> Array:
    """The regression of log m on these values, ages by years. It is 0 where they do not vary."""
    varies = values.std(axis=0) > _TOLERANCE * values.mean(axis=0)
    if not varies.any():
        raise ModelError(
            "This indicator is the same in every path, so it has no variants. Choose another "
            "indicator or age, or a model whose paths vary."
        )
    centred = values - values.mean(axis=0)
    weights = centred / np.where(varies, (centred**2).sum(axis=0), np.inf)
    # The true rates, since the chance in how many die would make the slopes rough over age.
    model = paths.horizon.projection.without_layers().map(lambda one: one.without_sampling())
    slopes = np.zeros((len(model.layout), values.shape[1]))
    for block in range(paths.n_blocks):
        for some, state in chunks(paths.state(block), slopes.size):
            rates = model.rates(state, slice(None))[..., model.history.gap :]
            logs = np.log(np.maximum(rates, np.finfo(float).tiny))
            slopes += np.einsum("pxt,pt->xt", logs, weights[block * BLOCK :][:BLOCK][some])
    return slopes
