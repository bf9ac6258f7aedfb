"""The rates that a scheme is measured against: a fit's past and future, or a fixed table."""

from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._noise import Noise
from gapc._types import Array
from gapc.core.fit import Fit, projection_of
from gapc.data import MortalityData
from gapc.data.axes import Axis
from gapc.data.grid import is_timeless, marked_as
from gapc.data.mortality import population_of
from gapc.errors import DataError, ModelError, collected
from gapc.lifetable import AgeLayout, Request, closing, kannisto, m_to_q, q_to_l
from gapc.projection import Projection, State
from gapc.projection.indicators import ages_given, evaluate

_TO_THE_END = Request("m", to_age=kannisto.CLOSING_AGE)
_WITH_HISTORY = Request("m", history=True, to_age=kannisto.CLOSING_AGE)
_ANY_YEAR = 2000


class Reference:
    """Rates in a scheme's age groups, `layout`, which end in an open one.

    Those of `periods` are known. Later ones come from the `projection`, if there is one.
    """

    def __init__(self, given: Any, quantity: str | None, layout: AgeLayout) -> None:
        self.projection: Projection | None = None
        self._timeless = False
        if isinstance(given, Fit):
            # A scheme shares its nation's true rates, and not the nation's luck.
            self.projection = projection_of(given).map(lambda one: one.without_sampling())
            history = self.projection.history
            rows = np.arange(ages_given(self.projection, _TO_THE_END))
            self.title, self.periods = history.heading(), history.grid.periods
            self._own = history.layout_for(_TO_THE_END)
            with collected():
                state = self.projection.draw(history.gap + 1, Noise())
                known = evaluate(self.projection, state, _WITH_HISTORY, rows)[0, :, :-1]
        else:
            data, self._timeless = _as_data(given, quantity)
            self.title, grid = "a table", population_of(data).grid
            self._own, self.periods = closing.full_layout(grid.layout), grid.periods
            known = data.table("m", to_age=kannisto.CLOSING_AGE).to_numpy(copy=True)
            known[-1] = np.where(np.isnan(known[-1]), known[-2], known[-1])  # a q of 1 gives no m
        self._own = self._own.take(slice(len(known)))
        if len(lacking := np.setdiff1d(layout.ages, self._own.ages)):
            raise DataError(
                f"The reference has ages {self._own.describe()}, and no group that starts at "
                f"{spans(lacking)}. Use a reference with more ages, or cut the scheme's, as with "
                f"select(ages=({max(self._own.ages[0], layout.ages[0])}, None))."
            )
        first = int(self._own.ages.searchsorted(layout.ages[0]))
        self._rows, self._own = np.arange(first, len(known)), self._own.take(slice(first, None))
        self._starts = self._own.ages.searchsorted(layout.ages)
        self._known = self._regrouped(known[first:])

    def _regrouped(self, rates: Array) -> Array:
        """A wider group has the rate of the reference's life table over its ages."""
        if len(self._starts) == len(self._own):
            return rates
        q = m_to_q(rates, self._own)
        alive = np.maximum(q_to_l(q), 1e-300)
        lived = alive * self._own.widths[:, None]  # where nobody dies
        np.divide(alive * q, rates, out=lived, where=rates > 0)
        deaths, lived = (np.add.reduceat(v, self._starts, axis=-2) for v in (alive * q, lived))
        return deaths / lived

    def check_years(self, periods: Axis) -> None:
        """Refuse a scheme's years unless they are some of the reference's, or later."""
        ours, step = self.periods, periods.step
        if self._timeless:
            return
        if ours.step != step or (periods.starts[-1] - ours.starts[-1]) % step:
            raise DataError(
                f"The years must be grouped alike, but the scheme has {periods.describe()} in "
                f"periods of {step} and the reference {ours.describe()} in periods of {ours.step}."
            )
        if periods.starts[0] < ours.starts[0]:
            raise DataError(
                f"The reference starts in {ours.starts[0]}, and the scheme in {periods.starts[0]}. "
                f"Cut the scheme's years, with select(years=({ours.starts[0]}, None))."
            )

    def draw(self, years: Array, noise: Noise) -> State:
        """The random part of the rates in these years, and in one year ahead at least."""
        ahead = int(years[-1] - self.periods.starts[-1]) // self.periods.step
        if self.projection is not None:
            return self.projection.draw(self.projection.history.gap + max(ahead, 1), noise)
        if ahead > 0 and not self._timeless:
            raise ModelError(
                f"The reference table ends in {self.periods.starts[-1]}, and rates are needed up "
                f"to {years[-1]}. Use a shorter horizon, or a fit or a longer table as reference."
            )
        return {}

    def rates(self, years: Array, state: State, rows: slice = slice(None)) -> Array:
        """Paths by ages by years, from what `draw` gave. There is one path if all are known."""
        if self._timeless:
            return np.repeat(self._known[None, rows], len(years), axis=2)
        known = self._known[None, rows][..., np.isin(self.periods.starts, years)]
        later = len(years) - known.shape[2]
        if not later or self.projection is None:
            return known
        if len(self._starts) == len(self._own):
            future = evaluate(self.projection, state, _TO_THE_END, self._rows[rows])
        else:
            every = evaluate(self.projection, state, _TO_THE_END, self._rows)
            future = self._regrouped(every)[:, rows]
        if not known.size:
            return future[..., -later:]
        known = np.broadcast_to(known, (len(future), *known.shape[1:]))
        return np.concatenate([known, future], axis=2)


def _as_data(table: pd.Series | pd.DataFrame, quantity: str | None) -> tuple[MortalityData, bool]:
    """The table as data, and whether it is one column for every year."""
    frame = pd.DataFrame(table)
    timeless = is_timeless(table)
    if timeless:
        frame = frame.set_axis([_ANY_YEAR], axis=1)
    if quantity is None:
        closes = len(frame) and (frame.iloc[-1] == 1).all()
        quantity = "q" if closes or "q" in (marked_as(table), table.attrs.get("quantity")) else "m"
    data = MortalityData.from_rates(frame, quantity=quantity)
    if data.ages[-1] >= kannisto.CLOSING_AGE and not data.open_age:
        data = MortalityData.from_rates(frame, quantity=quantity, open_age=True)
    return data, timeless
