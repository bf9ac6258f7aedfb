"""The chance in how many die: the layer that turns true rates into those that will be observed.

A backtest scores observed rates, so it needs this noise. A book of lives is exposed to the true
rates, and not to the luck of the nation that they were measured in, so capital must not see it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from gapc._checks import flag
from gapc._noise import Noise
from gapc._types import Array
from gapc.data.counts import latest, recent_exposures
from gapc.data.grid import Grid
from gapc.errors import DataError, warn
from gapc.lifetable import kannisto
from gapc.projection.base import Layer, Projection, Sampling
from gapc.projection.states import State, chunks

_DEATHS = "observed deaths"


def sampled(projection: Projection, sampling: bool | None, population: int = 0) -> Projection:
    """The projection under the option ``sampling``. Each numbered population has its own luck."""
    check_sampling(sampling, projection.history.grid)
    if sampling is None:
        return projection
    return projection.map(partial(_one_sampled, sampling=sampling, population=population))


def check_sampling(sampling: bool | None, data: Grid) -> None:
    """Refuse a value of the option that these data cannot serve."""
    if sampling is not None and flag("sampling", sampling) and data.exposures is None:
        raise DataError(
            "Sampling needs exposures, and these data are rates. Pass exposures= to "
            "from_rates, or simulate without it."
        )


def as_scored(projection: Projection, sampling: bool | None) -> Projection:
    """The projection that a backtest sets against the observed rates."""
    if sampling is not None:
        return sampled(projection, sampling)
    return projection.map(lambda one: Observed(one) if one.sampling is Sampling.LEFT_OUT else one)


def _one_sampled(projection: Projection, *, sampling: bool, population: int) -> Projection:
    if projection.sampling is Sampling.INSEPARABLE:
        warn(
            "inseparable-sampling",
            f"{projection.history.title} cannot tell its errors from the chance in how many die, "
            "so its paths keep that chance, and get no more of it. For the true rates alone, use "
            "another model, such as 'auto'.",
        )
        return projection
    if not sampling:
        return projection.without_sampling()
    if projection.sampling is Sampling.INCLUDED:
        return projection
    return Observed(projection, population)


class Observed(Layer):
    """Random deaths over each age's last exposure. Ages that nobody is at keep the true rate."""

    def __init__(self, inner: Projection, population: int = 0) -> None:
        super().__init__(inner)
        self._population, history = population, inner.history
        seen = history.seen.take(slice(len(history.grid.layout)), slice(None))
        # Bare rates have the exposures that would make them as rough as they are.
        exposures = recent_exposures(seen)[:, None] if seen.exposures is None else seen.exposures
        whole_periods = exposures * history.grid.periods.step / seen.periods.widths
        self.exposures = np.nan_to_num(latest(whole_periods))[:, None]

    def draw(self, steps: int, noise: Noise) -> State:
        state, ages = self.inner.draw(steps, noise), slice(len(self.exposures))
        # The jumped stream uses up none of the model's numbers, so the true rates stay the same.
        generator = noise.generator and np.random.Generator(
            noise.generator.bit_generator.jumped(1 + self._population)  # type: ignore[attr-defined]
        )
        precision = float if generator is None else np.float32  # counts are whole, and many
        deaths = np.empty((noise.n_paths, len(self.exposures), steps), precision)
        for paths, some in chunks(state, deaths[0].size):
            mean = np.nan_to_num(self.inner.rates(some, ages)) * self.exposures
            deaths[paths] = self.history.random_deaths(mean, generator) if generator else mean
        return state | {_DEATHS: deaths}

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        rates = self.inner.rates(state, rows).copy(order="K")
        start, stop, _ = rows.indices(len(self.layout))
        exposures = self.exposures[start:stop]
        observed = rates[:, : len(exposures)]
        np.divide(state[_DEATHS][:, start:stop], exposures, out=observed, where=exposures > 0)
        return rates

    def check_spread(self, state: State) -> None:
        self.inner.check_spread({name: part for name, part in state.items() if name != _DEATHS})

    def without_sampling(self) -> Projection:
        return self.inner

    def closed(self, *, split: bool) -> Projection:
        return _ObservedTable(self, self.inner.closed(split=split))

    def map(self, layer: Callable[[Projection], Projection]) -> Projection:
        return Observed(layer(self.inner), self._population)


class _ObservedTable(Layer):
    """The closed true rates, each times the luck of the data's age group that holds it.

    From age 80, a rate of 0 or above 1 gives way to the true one, as the data's own life tables
    repair it. An open group with no deaths would otherwise live for ever.
    """

    def __init__(self, observed: Observed, table: Projection) -> None:
        super().__init__(table)
        self._observed = observed

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        data, observed = self.history.grid.layout, self._observed
        groups = np.arange(len(self.layout))[rows]
        groups = np.minimum(groups, len(data) - 1) if data.open_age else groups[groups < len(data)]
        rates = self.inner.rates(state, rows).copy(order="K")
        if len(groups):
            own = slice(groups[0], groups[-1] + 1)
            seen, true = observed.rates(state, own), observed.inner.rates(state, own)
            old = ((data.ages >= kannisto.FIRST_AGE) | ~data.closed)[own, None]
            usable = (true > 0) & ~(old & ((seen == 0) | (seen > 1)))
            luck = np.divide(seen, true, out=np.ones(true.shape), where=usable)
            rates[:, : len(groups)] *= luck[:, groups - groups[0]]
        return rates
