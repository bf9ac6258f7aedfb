"""A projection draws a random state, and turns it into rates. A layer makes one from another.

There is one way to get rates from a state, `Projection.rates`, so whatever a layer does to them
reaches every table, fan and value. A forecast is the path that is drawn with no noise, so it
cannot disagree with a simulation on a jump-off.

Layers lie in a fixed order: the model, closing to 120, multiplying, observing. Indicators come
after them, and the mixing of an average's members last. `Projection.map` and `Projection.closed`
keep that order, whichever is asked for first.
"""

from __future__ import annotations

import copy
import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from gapc._noise import Noise
from gapc._types import Array
from gapc.data import tables
from gapc.data.grid import Grid
from gapc.errors import ModelError, collected, warn
from gapc.lifetable import AgeLayout, closing, kannisto
from gapc.projection import checks
from gapc.projection.history import History
from gapc.projection.states import State


class Sampling(enum.Enum):
    """What a model's paths have of the chance in how many die."""

    IGNORED = enum.auto()  # they are taken as true rates, and are scored as they are
    LEFT_OUT = enum.auto()  # they are true rates, and a backtest adds the noise
    INCLUDED = enum.auto()  # they have the noise, and `without_sampling` takes it out
    INSEPARABLE = enum.auto()  # their errors cannot be told from the noise


class Part(NamedTuple):
    """One model's share of some paths: their places, a weight for each, and its own state."""

    paths: Array | slice
    weights: Array | float
    projection: Projection
    state: State


@dataclass(eq=False, repr=False)
class Projection(ABC):
    """A way to carry on a `history`. Steps count from the last year that the model saw."""

    thread_safe = True
    """Whether several blocks of paths may be worked on at once."""

    has_parameter_error = False
    """Whether its paths carry the error of the estimates already, and so need no bootstrap."""

    sampling = Sampling.IGNORED

    history: History
    closed_tables: dict[bool, Projection] = field(default_factory=dict, init=False)

    @abstractmethod
    def draw(self, steps: int, noise: Noise) -> State:
        """Everything that is random about so many steps."""

    @abstractmethod
    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        """Central death rates at some rows of the `layout`: paths by rows by steps.

        A model may write them into `out`, to save a copy. The caller must not change the result.
        """

    @property
    def layout(self) -> AgeLayout:
        """The ages at which it has rates. They start with the data's, and may go on."""
        return self.history.seen.layout

    @property
    def driver(self) -> Grid:
        """The data whose shocks it follows, which show how it moves with other populations."""
        return self.history.seen

    def past(self, rows: slice) -> Array:
        """The rates that its paths join on to: rows by the data's years."""
        return self.history.past[rows]

    def central(self, steps: int) -> Array:
        """The central forecast's rates, ages by steps."""
        return self.rates(self.draw(steps, Noise()), slice(None))[0]

    def details(self) -> dict[str, str]:
        """What a summary says of it, under headings."""
        return {}

    def forewarn(self) -> None:
        """Warn of what would make any forecast misleading."""
        if not self.history.converged:
            warn("unconverged-forecast", "This forecast comes from a fit that did not converge.")
        self.check_trend()

    def check_trend(self) -> None:
        """Warn if the data would mislead it, as a shock in their last years does most models."""
        checks.warn_of_final_shock(self.history.seen)

    def check_spread(self, state: State) -> None:
        """Warn if these paths are too alike."""
        checks.warn_of_flat_index(state)

    def copy(self) -> Self:
        """A copy to change, with none of the closed tables that were made from this one."""
        other = copy.copy(self)
        other.closed_tables = {}
        return other

    def without_sampling(self) -> Projection:
        """The true rates behind the same paths."""
        return self

    def closed(self, *, split: bool) -> Projection:
        """The rates that a life table takes. With `split`, an open group too goes on to 120."""
        if split not in self.closed_tables:
            self.closed_tables[split] = Closed(self, split=split)
        return self.closed_tables[split]

    def members(self) -> list[tuple[float, Projection]]:
        """The models whose indicators are averaged, with their weights."""
        return [(1.0, self)]

    def parts(self, state: State) -> Iterator[Part]:
        """The same for some paths."""
        yield Part(slice(None), 1.0, self, state)

    def map(self, layer: Callable[[Projection], Projection]) -> Projection:
        """The projection with a layer on the true rates of each of its models."""
        return layer(self)

    def without_layers(self) -> Projection:
        """The model itself, which takes the same states."""
        return self


class Layer(Projection):
    """A projection that does something to the rates of another, and leaves all else alone."""

    def __init__(self, inner: Projection) -> None:
        if not inner.history.has_rates:
            raise ModelError(
                f"{inner.history.title} gives only life expectancy, and has no death rates to "
                "change. Use a model of rates, such as 'lc'."
            )
        super().__init__(inner.history)
        self.inner, self.thread_safe, self.sampling = inner, inner.thread_safe, inner.sampling

    def draw(self, steps: int, noise: Noise) -> State:
        return self.inner.draw(steps, noise)

    @property
    def layout(self) -> AgeLayout:
        return self.inner.layout

    @property
    def driver(self) -> Grid:
        return self.inner.driver

    def past(self, rows: slice) -> Array:
        return self.inner.past(rows)

    def forewarn(self) -> None:
        self.inner.forewarn()

    def check_spread(self, state: State) -> None:
        self.inner.check_spread(state)

    def without_layers(self) -> Projection:
        return self.inner.without_layers()


class Closed(Layer):
    """Rates that end in an open group. The central forecast keeps the added ages steady."""

    def __init__(self, inner: Projection, *, split: bool) -> None:
        super().__init__(inner)
        own = inner.layout
        self._layout = own if own.open_age and not split else closing.full_layout(own)
        if self._layout is not own:
            kannisto.require(own)
        self._split, self._first_old = split, int(own.ages.searchsorted(kannisto.first_age(own)))
        self._guides: dict[int, closing.Guide | None] = {}

    @property
    def layout(self) -> AgeLayout:
        return self._layout

    def closed(self, *, split: bool) -> Projection:
        return self.inner.closed(split=split or self._split)

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        needed, wanted = self._rows(rows)
        values = self.inner.rates(state, needed)
        return self._close(values, needed, self._guide(values.shape[-1]))[:, wanted]

    def past(self, rows: slice) -> Array:
        needed, wanted = self._rows(rows)
        return self._close(self.inner.past(needed), needed, None)[wanted]

    def _rows(self, rows: slice) -> tuple[slice, slice]:
        """The model's rows that decide these, and where these lie once those are closed."""
        start, stop, _ = rows.indices(len(self._layout))
        first = min(start, self._first_old)
        return slice(first, len(self.inner.layout)), slice(start - first, stop - first)

    def _close(self, values: Array, rows: slice, guide: closing.Guide | None) -> Array:
        return tables.model_rates(values, self.inner.layout.take(rows), guide, split=self._split)[0]

    def _guide(self, steps: int) -> closing.Guide | None:
        own = self.inner.layout
        if self._layout is not own and steps not in self._guides:
            with collected():  # whoever draws or evaluates the paths raises the same warnings
                central = kannisto.held(self.inner.central(steps), own)
            self._guides[steps] = closing.guide_from(central, own)
        return self._guides.get(steps)


def close_forecasts(
    rates: Array, layout: AgeLayout, *, split: bool, first: int = 0
) -> tuple[Array, AgeLayout]:
    """`Closed`, for rates in which each path is a central forecast from the column `first` on."""
    guide = None
    if not layout.open_age or (split and closing.full_layout(layout) is not layout):
        guide = closing.guide_from(kannisto.held(rates[..., first:], layout), layout)
    return tables.model_rates(rates, layout, guide, split=split)
