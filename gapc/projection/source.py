"""What is projected, and the indicators that follow from it.

A forecast is one path drawn with no noise, so it cannot disagree with a simulation on a jump-off.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from gapc._noise import Noise
from gapc._types import Array
from gapc.data import tables
from gapc.data.grid import Grid
from gapc.data.population import Population
from gapc.errors import ModelError, collected, warn
from gapc.lifetable import INDICATORS, AgeLayout, Request, by_age, closing, compute, kannisto
from gapc.projection import checks

State: TypeAlias = dict[str, Array]
"""Everything random about some paths. The first axis of each array runs over the paths."""

Surface: TypeAlias = tuple[float, Array, AgeLayout | None, closing.Guide | None]
"""A weighted part of one path: rates with their layout and guide, or bare life expectancies."""

# Rates made at a time: one age's then fit the cache, and are still worth a thread's turn.
_CHUNK_CELLS = 2**21
_CACHED_CELLS, _FEW_PATHS = 2**17, 8
_USUAL_AGES = 100  # which a model may make in order to give a few


def chunks(state: State, cells: int, most: int = _CHUNK_CELLS) -> Iterator[tuple[slice, State]]:
    """The paths a few at a time, given the rates that each one has."""
    count = max(map(len, state.values()), default=1)
    length = math.ceil(count / math.ceil(count * cells / most))
    for start in range(0, count, length):
        paths = slice(start, start + length)
        yield paths, {name: part[paths] for name, part in state.items()}


def gathered(project: Callable[[State, slice], Array], state: State, rows: slice) -> Array:
    """A model's rates, made a few paths at a time in the processor's cache, and laid out by age."""
    count = max(map(len, state.values()), default=1)
    if count <= _FEW_PATHS:
        return project(state, rows)
    first = project({name: part[:_FEW_PATHS] for name, part in state.items()}, rows)
    out = by_age((count, *first.shape[1:]))
    out[:_FEW_PATHS], rest = first, {name: part[_FEW_PATHS:] for name, part in state.items()}
    for paths, some in chunks(
        rest, max(first.shape[1], _USUAL_AGES) * first.shape[2], _CACHED_CELLS
    ):
        out[_FEW_PATHS:][paths] = project(some, rows)
    return out


def shared(noise: Noise, values: Array) -> Array:
    """A part of a state that is the same in every path, and takes the memory of one."""
    return np.broadcast_to(values, (noise.n_paths, *values.shape))


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """A past and a way to carry it on: all that a forecast or a simulation is made from.

    `population` has the data, and `seen` the ages and years of them that the model knows. On those,
    `fitted` gives its rates. `draw` gives a state for some steps after them, and `project` a slice
    of the ages of that state's rates, as `Fit` describes. The other fields are optional.
    """

    title: str
    population: Population
    seen: Grid
    fitted: Callable[[], Array]
    draw: Callable[[int, Noise], State]
    project: Callable[[State, slice], Array]
    project_into: Callable[[State, slice, Array], object] | None = None  # the same, in place
    gives: tuple[str, ...] = INDICATORS
    indices: Callable[[], dict[str, pd.DataFrame]] = dict
    converged: bool = True
    caution: Callable[[], None] | None = None  # warns of what this model's forecast must do without
    check_spread: Callable[[State], None] = checks.warn_of_flat_index
    central: Source | None = None  # has the central forecast, if `draw` needs noise
    threads: bool = False  # whether several blocks of paths may be worked on at once
    driver: Grid | None = None  # has the shocks that it follows, if they are another population's

    @property
    def grid(self) -> Grid:
        return self.population.grid

    @property
    def has_rates(self) -> bool:
        return "m" in self.gives

    @cached_property
    def gap(self) -> int:
        """The excluded periods at the end of the data, which every path must cross."""
        periods = self.grid.periods
        return int(periods.starts[-1] - self.seen.periods.starts[-1]) // periods.step

    def heading(self) -> str:
        return ": ".join(filter(None, [self.population.name, self.title]))

    def forewarn(self) -> None:
        """Warn of what would make any projection misleading."""
        if self.caution is not None:
            self.caution()
        if not self.converged:
            warn("unconverged-forecast", "This forecast comes from a fit that did not converge.")
        checks.warn_of_final_shock(self.seen)

    def layout_for(self, request: Request) -> AgeLayout:
        """The age groups of the table whose first rows answer a request."""
        layout = self.seen.layout
        return closing.full_layout(layout) if request.extends(self.grid.layout) else layout

    def ages_given(self, request: Request) -> int:
        """How many ages, from the first, have this indicator. May refuse it."""
        wanted = request.n_rows(self.grid.layout)
        if self.has_rates:
            return wanted
        if request.indicator not in self.gives or request.diagonal:
            raise ModelError(
                f"{self.title} gives only period life expectancy ('e'), and has no death rates "
                f"to make {request.title.lower()} from. Use a model of rates, such as 'lc'."
            )
        given = min(len(self.fitted()), len(self.grid.layout))
        if request.to_age is not None and (wanted > given or request.extends(self.grid.layout)):
            raise ModelError(
                f"{self.title} gives 'e' only up to age {self.grid.layout.ages[given - 1]}, and "
                f"has no death rates to carry on to {request.to_age}. Lower to_age, or use a model "
                "of rates, such as 'lc'."
            )
        return min(given, wanted)

    def guide(self, steps: int, *, split: bool = False) -> closing.Guide | None:
        """What keeps the oldest ages steady over this many steps, the gap included."""
        layout = self.seen.layout
        as_it_is = layout.open_age and (not split or closing.full_layout(layout) is layout)
        if as_it_is or not self.has_rates or not kannisto.can_fit(layout):
            return None
        if steps not in self._guides:
            source = self.central or self
            with collected():  # whoever draws or evaluates the paths raises the same warnings
                central = source.project(source.draw(steps, Noise()), slice(None))[0]
                central = kannisto.held(central, layout)
            self._guides[steps] = closing.guide_from(central, layout, self.gap)
        return self._guides[steps]

    @cached_property
    def _guides(self) -> dict[int, closing.Guide]:
        return {}

    def padded(self, values: Array) -> Array:
        """Values on the years seen, placed among all the data's years."""
        before = len(self.grid.periods.starts) - values.shape[1] - self.gap
        values = np.where(self.seen.kept, values, np.nan)
        return np.pad(values, ((0, 0), (before, self.gap)), constant_values=np.nan)

    @cached_property
    def past(self) -> Array:
        """What a path joins on to: fitted values, or observed rates where there are none.

        Excluded years come back here, for a cohort did live through them. Other excluded cells
        do not, since they may be errors.
        """
        past = self.padded(self.fitted())
        if not self.has_rates or not np.isnan(past).any():
            return past
        with collected():
            grid = self.grid.bridged().repaired()
            observed = grid.rates
            if len(past) > len(observed) and not kannisto.can_fit(grid.layout):
                observed = grid.continued(self.seen.layout).rates
            elif len(past) > len(observed):
                counts = grid.deaths, grid.exposures
                observed = closing.completed(observed, grid.layout, *counts, split=True)[0]
        return np.where(np.isnan(past), observed[: len(past)], past)

    def patched(self, columns: slice = slice(None)) -> Array:
        """Fitted rates by the data's years, with observed ones where a fitted year has holes."""
        rates = self.padded(self.fitted())[:, columns]
        holes = np.isnan(rates) & ~np.isnan(rates).all(axis=0)
        if not holes.any():
            return rates
        observed = self.past[:, columns]
        holes &= ~np.isnan(observed)
        warn(
            "unfitted-cells",
            "{count} cell(s) have no fitted rate, so the life table takes the observed one "
            "(interpolated, if the cell is excluded).",
            holes.sum(),
        )
        return np.where(holes, observed, rates)

    def fitted_table(self, request: Request) -> pd.DataFrame:
        """The indicator in the data's years."""
        n_ages = self.ages_given(request)
        if not self.has_rates:
            return self.grid.frame(self.padded(self.fitted())[:n_ages])
        layout, extends = self.seen.layout, request.extends(self.grid.layout)
        whole_table = request.looks_up or request.looks_down or extends
        rates = self.patched() if whole_table else self.padded(self.fitted())
        if request.looks_up or extends:
            rates, layout = tables.model_rates(rates, layout, split=extends)
        return tables.past_table(rates, layout, self.grid.periods, request, n_ages)

    def evaluate(self, state: State, request: Request, rows: Array) -> Array:
        """The indicator: paths by rows by years, the data's years first if history is asked."""
        periods, extends = self.grid.periods, request.extends(self.grid.layout)
        asked = request if self.has_rates else Request("m")
        part = asked.rows_needed(self.seen.layout, rows, extends)
        values = self.project(state, part)
        steps, values = values.shape[-1], values[..., self.gap :]
        first = 0
        if request.history or (request.diagonal and request.looks_down):
            past = self.past[part]
            first = 0 if request.history else past.shape[1]
            past = np.broadcast_to(past, (len(values), *past.shape))
            values = np.concatenate([past, values], axis=-1)
        if not self.has_rates:
            return values[:, rows - part.start, first:]
        layout = self.seen.layout.take(part)
        if request.looks_up or extends:
            guide = self.guide(steps, split=extends)
            values, layout = tables.model_rates(values, layout, guide, split=extends)
        values = compute(values, layout, request, periods.step, rows - part.start)
        if request.history and request.indicator == "improvement":
            tables.retime(values, periods)
        return values[..., first:]

    def fill(self, out: Array, state: State, request: Request, rows: Array) -> Array:
        """Write the values of `evaluate` for a whole block of paths, in little other memory."""
        plain = request.indicator == "m" and not request.history and not self.gap
        plain = plain and not request.extends(self.grid.layout)
        if self.project_into is not None and plain and (np.diff(rows) == 1).all():
            self.project_into(state, slice(rows[0], rows[-1] + 1), out)
            return out
        for paths, some in chunks(state, len(self.seen.layout) * out.shape[2]):
            out[paths] = self.evaluate(some, request, rows)
        return out

    def surfaces(self, state: State) -> list[Surface]:
        """The first path in little space."""
        values = np.array(self.project(state, slice(None))[0, :, self.gap :])
        layout = self.seen.layout if self.has_rates else None
        return [(1.0, values, layout, self.guide(self.gap + values.shape[1]))]
