"""The past that a projection carries on: the data, and a model's fitted rates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.data import tables
from gapc.data.grid import Grid
from gapc.data.population import Population
from gapc.errors import ModelError, collected, warn
from gapc.lifetable import INDICATORS, AgeLayout, Request, closing, kannisto
from gapc.solver.likelihood import poisson_deaths


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """`population` has the data, and `seen` the ages and years of them that the model knows.

    On those, `fitted` gives its rates, or its life expectancies if that is all that it `gives`.
    `indices` gives the past of each time index whose future a state holds. `random_deaths`
    draws deaths about their mean, as the model's likelihood has them.
    """

    title: str
    population: Population
    seen: Grid
    fitted: Callable[[], Array]
    gives: tuple[str, ...] = INDICATORS
    indices: Callable[[], dict[str, pd.DataFrame]] = dict
    converged: bool = True
    random_deaths: Callable[[Array, np.random.Generator], Array] = poisson_deaths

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

    def layout_for(self, request: Request) -> AgeLayout:
        """The age groups of the table whose first rows answer a request."""
        layout = self.seen.layout
        return closing.full_layout(layout) if request.extends(self.grid.layout) else layout

    def check_indicator(self, request: Request) -> None:
        """Refuse an indicator that the model does not give."""
        if not self.has_rates and (request.indicator not in self.gives or request.diagonal):
            raise ModelError(
                f"{self.title} gives only period life expectancy ('e'), and has no death rates "
                f"to make {request.title.lower()} from. Use a model of rates, such as 'lc'."
            )

    def ages_given(self, request: Request) -> int:
        """How many ages, from the first, have this indicator. May refuse it."""
        wanted = request.n_rows(self.grid.layout)
        self.check_indicator(request)
        if self.has_rates:
            return wanted
        given = min(len(self.fitted()), len(self.grid.layout))
        if request.to_age is not None and (wanted > given or request.extends(self.grid.layout)):
            raise ModelError(
                f"{self.title} gives 'e' only up to age {self.grid.layout.ages[given - 1]}, and "
                f"has no death rates to carry on to {request.to_age}. Lower to_age, or use a model "
                "of rates, such as 'lc'."
            )
        return min(given, wanted)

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
                observed = tables.observed_rates(grid, split=True)[0]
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
