"""From a projection's rates to any indicator, and then to the mean over an average's members."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.data import tables
from gapc.errors import collected
from gapc.lifetable import AgeLayout, Request, compute
from gapc.projection.base import Projection, close_forecasts
from gapc.projection.states import State, chunks, count_paths


def ages_given(projection: Projection, request: Request) -> int:
    """How many ages, from the first, have this indicator. May refuse it."""
    projection.history.check_indicator(request)
    return min(member.history.ages_given(request) for _, member in projection.members())


def fitted_table(projection: Projection, request: Request) -> pd.DataFrame:
    """The indicator in the data's years."""
    count = ages_given(projection, request)
    return sum(
        weight * member.history.fitted_table(request).iloc[:count]
        for weight, member in projection.members()
    )


def evaluate(projection: Projection, state: State, request: Request, rows: Array) -> Array:
    """The indicator: paths by rows by years, the data's years first if history is asked."""
    total = np.zeros(0)
    for paths, weights, member, own in projection.parts(state):
        values = _of_one_model(member, own, request, rows)
        if member is projection:
            return values
        if not total.size:
            total = np.zeros((count_paths(state), *values.shape[1:]))
        total[paths] += np.reshape(weights, (-1, 1, 1)) * values
    return total


def _of_one_model(projection: Projection, state: State, request: Request, rows: Array) -> Array:
    history = projection.history
    periods, extends = history.grid.periods, request.extends(history.grid.layout)
    looks_up = request.looks_up and history.has_rates
    if looks_up or extends:
        projection = projection.closed(split=extends)
    needed = slice(
        0 if request.looks_down else int(rows.min()),
        len(projection.layout) if looks_up else int(rows.max()) + 1,
    )
    values, first = projection.rates(state, needed)[..., history.gap :], 0
    if request.history or (request.diagonal and request.looks_down):
        past = projection.past(needed)
        first = 0 if request.history else past.shape[1]
        values = np.concatenate([np.broadcast_to(past, (len(values), *past.shape)), values], -1)
    if not history.has_rates:
        return values[:, rows - needed.start, first:]
    layout = projection.layout.take(needed)
    values = compute(values, layout, request, periods.step, rows - needed.start)
    if request.history and request.indicator == "improvement":
        tables.retime(values, periods)
    return values[..., first:]


def fill(out: Array, projection: Projection, state: State, request: Request, rows: Array) -> None:
    """Write the values of `evaluate` for a whole block of paths, in little other memory."""
    history = projection.history
    as_they_are = (
        request.indicator == "m"
        and not (request.history or history.gap or request.extends(history.grid.layout))
        and (np.diff(rows) == 1).all()
    )
    for paths, some in chunks(state, len(projection.layout) * out.shape[2]):
        target = out[paths]
        if as_they_are:
            values = projection.rates(some, slice(rows[0], rows[-1] + 1), target)
        else:
            values = evaluate(projection, some, request, rows)
        if values is not target:
            target[...] = values


class Surface(NamedTuple):
    """One member's central forecast in little space, with the `gap` of excluded years first.

    Without a layout, the values are life expectancies.
    """

    weight: float
    values: Array
    layout: AgeLayout | None
    gap: int

    def indicator(self, request: Request, step: int) -> Array:
        """Ages by the years after the data."""
        values, layout = self.values, self.layout
        if layout is None:
            return values[:, self.gap :]
        if request.looks_up:
            with collected():  # the forecast has raised the same warnings
                values, layout = close_forecasts(values, layout, split=False)
        return compute(values[:, self.gap :], layout, request, step)


def surfaces(projection: Projection, state: State) -> list[Surface]:
    """A central forecast, which can be kept without its model."""
    return [
        Surface(
            float(np.ravel(weights)[0]),
            np.array(member.rates(own, slice(None))[0]),
            member.layout if member.history.has_rates else None,
            member.history.gap,
        )
        for _, weights, member, own in projection.parts(state)
    ]
