"""One more year of data, drawn from a model's own paths, and the model fitted again with it.

Everything that the model holds gains a year too. A fit whose paths are part of the model's, such
as a scheme's reference, has its year drawn from them. Anything else changes as the population does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gapc._types import Array
from gapc.core.builtin import Shortcut, refit_of
from gapc.core.fit import Fit, projection_of
from gapc.core.holdings import Held, everything_in, with_held
from gapc.core.joint import JointFit, is_tied
from gapc.core.populations import by_name
from gapc.data import MortalityData
from gapc.data.axes import Axis
from gapc.data.counts import latest
from gapc.data.grid import Grid, rates_from
from gapc.data.mortality import data_of, population_of
from gapc.errors import ModelError
from gapc.lifetable import Request
from gapc.projection import State
from gapc.projection.indicators import evaluate
from gapc.projection.states import count_paths


class SimulatedYear(NamedTuple):
    """One population's next year on some paths. A path that does not include it is NaN.

    `observed` are deaths by age, or rates if the data have no counts. `change` is the level of the
    true rates against that of the last fitted year.
    """

    observed: Array
    change: Array


Years: TypeAlias = list[SimulatedYear]
"""One for each of `NextYear.fits`."""


class NextYear:
    """A fit of one population or several, ready to take one more year."""

    def __init__(self, fit: Fit | JointFit) -> None:
        self.views: dict[Any, Fit] = dict(by_name(fit))
        self.fits: list[Fit] = []
        for view in self.views.values():
            self._add(view)
        for one in self.fits:
            if any(self._place(view) < 0 for view in (refit_of(one).whole or {}).values()):
                raise ModelError(
                    "The one-year method refits the whole of a joint model. Pass the joint fit, "
                    "and not one population's view; for schemes, give one for each population of "
                    "a joint reference."
                )

    def _place(self, fit: Fit) -> int:
        """By identity, since a plugin may define equality. It is -1 for any other fit."""
        return next((place for place, one in enumerate(self.fits) if one is fit), -1)

    def _add(self, fit: Fit) -> None:
        if self._place(fit) < 0:
            self.fits.append(fit)
            for held in everything_in(refit_of(fit).predictor):
                if isinstance(held, Fit):
                    self._add(held)

    def draw(self, states: Mapping[Any, State], generator: np.random.Generator) -> Years:
        """The first year of each population's paths, with the chance in its deaths."""
        count = count_paths(next(iter(states.values())))
        years = [
            SimulatedYear(np.full((count, len(fit.data.ages)), np.nan), np.full(count, np.nan))
            for fit in self.fits
        ]

        def add(fit: Fit, paths: Array, state: State) -> None:
            year, kept = _simulated_year(fit, state, generator), years[self._place(fit)]
            new = np.isnan(kept.change[paths])  # schemes with one reference see the same year
            kept.observed[paths[new]], kept.change[paths[new]] = (part[new] for part in year)
            for held in refit_of(fit).held(state):
                add(held.fit, paths[held.paths], held.state)

        for name, view in self.views.items():
            add(view, np.arange(count), states[name])
        return years

    def observed(self, years: Years, name: Any) -> Array:
        """One population's deaths on each path."""
        return years[self._place(self.views[name])].observed

    def shortcuts(self, names: Sequence[Any]) -> dict[Any, Shortcut]:
        """The faster way to update each of these populations, if every one has it."""
        if len({view.data.years[-1] for view in self.views.values()}) > 1:
            return {}
        found = {name: refit_of(self.views[name]).shortcut() for name in names}
        usable = {name: one for name, one in found.items() if one is not None}
        return usable if len(usable) == len(found) else {}

    def refitted(self, years: Years, path: int) -> dict[Any, Fit]:
        """Each population's new fit on one path."""
        refits = _Refits(self.fits, years, path, list(self.views.values()))
        return {name: refits.fit(view) for name, view in self.views.items()}


class _Refits:
    """The new fits on one path, each made once. `views` are the populations that were asked for."""

    def __init__(self, fits: list[Fit], years: Years, path: int, views: list[Fit]) -> None:
        self._years = {
            id(fit): SimulatedYear(year.observed[path], year.change[path])
            for fit, year in zip(fits, years, strict=True)
            if not np.isnan(year.change[path])
        }
        self._views = views
        self._done: dict[int, Fit] = {}

    def fit(self, old: Fit) -> Fit:
        if id(old) not in self._done:
            refit = refit_of(old)
            views = refit.whole or {"": old}
            peers = self._views if id(old) in map(id, self._views) else list(views.values())
            predictor = with_held(refit.predictor, lambda held: self._held(held, peers))
            data = {name: self._data(view) for name, view in views.items()}
            new = by_name(predictor.fit(data if refit.whole else data[""]))
            self._done |= {id(view): new[name] for name, view in views.items()}
        return self._done[id(old)]

    def _change(self, fits: list[Fit]) -> float:
        drawn = [fit for fit in fits if id(fit) in self._years] or self._views
        return float(np.mean([self._years[id(fit)].change for fit in drawn]))

    def _data(self, fit: Fit) -> MortalityData:
        if id(fit) in self._years:
            return appended(fit.data, self._years[id(fit)].observed)
        return _moved(fit.data, int(fit.data.years[-1]), self._change([]))

    def _held(self, held: Held, peers: list[Fit]) -> Any:
        if isinstance(held, MortalityData):
            return _moved(held, max(fit.data.years[-1] for fit in peers), self._change(peers))
        if isinstance(held, JointFit):
            views = {name: self.fit(view) for name, view in held.items()}
            whole = refit_of(next(iter(views.values()))).whole
            return whole or JointFit(held.predictor, views, tied=is_tied(held))
        return self.fit(held)


def _simulated_year(fit: Fit, state: State, generator: np.random.Generator) -> SimulatedYear:
    projection = projection_of(fit).map(lambda one: one.without_sampling())
    history = projection.history
    rows = np.arange(len(history.grid.layout))
    rates = evaluate(projection, state, Request("m"), rows)[:, :, 0]
    before = history.past[: len(rows), -1 - history.gap]
    change = np.nanmedian(rates / np.where(before > 0, before, np.nan), axis=1)
    if history.grid.exposures is None:
        return SimulatedYear(rates, change)
    mean = rates * last_exposures(history.grid)
    return SimulatedYear(history.random_deaths(mean, generator), change)


def last_exposures(grid: Grid) -> Array:
    """Those of the last year, or where one is missing, of the year before."""
    exposures = grid.counts()[1]
    return np.nan_to_num(np.where(np.isnan(exposures[:, -1]), latest(exposures), exposures[:, -1]))


def appended(data: MortalityData, observed: Array) -> MortalityData:
    """The data with one more year. An age that was never given weight gets none."""
    population = population_of(data)
    grid, periods = population.grid, population.grid.periods
    columns = {"rates": observed, "weights": grid.weights.max(axis=1)}
    if grid.exposures is not None:
        exposures = last_exposures(grid)
        columns |= {
            "rates": rates_from(observed, exposures),
            "deaths": observed,
            "exposures": exposures,
        }
    if grid.made_up is not None:
        columns["made_up"] = grid.made_up[:, -1]
    longer: dict[str, Any] = {k: np.column_stack([getattr(grid, k), v]) for k, v in columns.items()}
    years = Axis("year", np.r_[periods.starts, periods.starts[-1] + 1], np.r_[periods.widths, 1])
    population = replace(
        population, last_real_year=population.last_real_year or int(periods.starts[-1])
    )
    return data_of(population.changed(replace(grid, periods=years, **longer)))


def _moved(data: MortalityData, last: int, change: float) -> MortalityData:
    """Data up to the year `last`, and one more in which their rates change by this factor."""
    known = data.select(years=(None, min(last, data.years[-1])))
    grid = population_of(known).grid
    rates = latest(np.where(grid.weights > 0, grid.rates, np.nan)) * change
    return appended(known, rates if grid.exposures is None else rates * last_exposures(grid))
