"""The contract that every predictor keeps, as a check that plugin authors can run."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gapc import datasets, ensemble  # noqa: F401 (importing ensemble registers its models)
from gapc._noise import Noise, stream
from gapc.core import Fit, Predictor
from gapc.core.fit import projection_of
from gapc.core.options import options_of, title
from gapc.core.predictor import is_joint
from gapc.data import MortalityData
from gapc.data.mortality import data_of, population_of
from gapc.errors import GapcError, collected
from gapc.families.registry import Spec, model
from gapc.lifetable import Request
from gapc.projection.indicators import evaluate

__all__ = ["check_predictor"]

_HORIZON = 6
_PATHS = 60


def check_predictor(
    spec: Spec, data: MortalityData | Mapping[Any, MortalityData] | None = None, **options: Any
) -> None:
    """Raise ``AssertionError`` if a predictor breaks the contract, naming each part broken.

    Inputs stay untouched; fits and seeds repeat; results pickle; tables are labelled and finite;
    a path with no noise is the forecast; paths spread around the forecast; excluded cells have
    no effect; and a forecast after excluded final years starts from the last year kept.

    Parameters
    ----------
    spec : str or Predictor
        A name from `gapc.models`, a formula, or a predictor to copy with changes.
    data : MortalityData or mapping, optional
        By default Danish women, ages 0-95+, 1983-2012; a joint model gets the men too. A model
        with a ``reference`` option that cannot do without one gets the total of both. With a
        mapping, every population's view must keep the contract.
    **options
        Passed to `gapc.model`. A model that needs a ``long_term_rate`` gets 1.5% by default.

    Examples
    --------
    >>> import gapc
    >>> gapc.testing.check_predictor("lc")
    """
    predictor = model(spec, **options)
    rate = options_of(predictor).get("long_term_rate", {})
    if rate.get("required") and getattr(predictor, "long_term_rate", None) is None:
        predictor = model(predictor, long_term_rate=0.015)
    if data is None:
        both = {
            sex: datasets.denmark(sex).select(years=(1983, 2012)).close_at(95)
            for sex in ("female", "male")
        }
        data = both if is_joint(predictor) else both["female"]
        needed = options_of(predictor).get("reference", {}).get("required")
        if needed and not getattr(predictor, "reference", None):
            predictor = model(predictor, reference=datasets.denmark("total").close_at(95))
    if isinstance(data, Mapping):
        cases = [_Case(predictor, one, data, name) for name, one in data.items()]
    elif is_joint(predictor):
        cases = [_Case(predictor, data, {"data": data}, "data")]
    else:
        cases = [_Case(predictor, data)]
    broken = []
    with collected():
        for case, check in product(cases, _CHECKS):
            try:
                check(case)
            except Exception as error:
                whose = f"{case.name}: " * (len(cases) > 1)
                broken.append(f"- {whose}{check.__doc__} {type(error).__name__}: {error}")
    if broken:
        raise AssertionError("\n".join([f"{title(predictor)} breaks the contract:", *broken]))


@dataclass
class _Case:
    """One population's data, which may be the one with this `name` among `several`."""

    predictor: Predictor
    data: MortalityData
    several: Mapping[Any, MortalityData] | None = None
    name: Any = None

    @cached_property
    def fit(self) -> Fit:
        return self.refitted(lambda data: data)

    def refitted(self, change: Callable[[MortalityData], MortalityData]) -> Fit:
        """The fit after every population's data are changed alike."""
        if self.several is None:
            return self.predictor.fit(change(self.data))
        return self.predictor.fit({k: change(one) for k, one in self.several.items()})[self.name]

    @property
    def indicator(self) -> str:
        return self.predictor.gives[0]

    def forecast(self, fit: Fit, horizon: int = _HORIZON) -> pd.DataFrame:
        return fit.forecast(horizon * self.step).table(self.indicator)

    def paths(self, fit: Fit, seed: int = 1) -> Any:
        simulation = fit.simulate(_HORIZON * self.step, n_paths=_PATHS, seed=seed)
        return simulation.to_numpy(self.indicator)

    @property
    def step(self) -> int:
        return population_of(self.data).grid.periods.step


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _same(first: Any, second: Any, message: str, tolerance: float = 1e-10) -> None:
    alike = np.shape(first) == np.shape(second)
    _require(alike and np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True), message)


def _inputs_untouched(case: _Case) -> None:
    """Inputs stay untouched."""
    rates, weights, text = case.data.table("m"), case.data.weights, repr(case.predictor)
    before = case.forecast(case.fit)
    case.paths(case.fit)
    _same(rates, case.data.table("m"), "the data's rates changed", 0)
    _same(weights, case.data.weights, "the data's weights changed", 0)
    _require(text == repr(case.predictor), "the predictor changed")
    _same(before, case.forecast(case.fit), "simulating changed the fit", 0)


def _repeats(case: _Case) -> None:
    """Fits and seeds repeat."""
    again = case.refitted(lambda data: data)
    _same(case.forecast(case.fit), case.forecast(again), "two fits give different forecasts")
    _same(case.paths(case.fit), case.paths(again), "one seed gives different paths")
    _require((case.paths(again, 2) != case.paths(again)).any(), "two seeds give the same paths")


def _pickles(case: _Case) -> None:
    """Results pickle."""
    simulation = case.fit.simulate(_HORIZON * case.step, n_paths=_PATHS, seed=1)
    forecast = case.fit.forecast(_HORIZON * case.step)
    fit, forecast, simulation = pickle.loads(pickle.dumps((case.fit, forecast, simulation)))
    _same(case.forecast(case.fit), case.forecast(fit), "the fit changed")
    _same(case.forecast(case.fit), forecast.table(case.indicator), "the forecast changed")
    _same(case.paths(case.fit), simulation.to_numpy(case.indicator), "the simulation changed")


def _tables(case: _Case) -> None:
    """Tables are labelled and finite, and other indicators are refused."""
    fit, data = case.fit, case.data
    table = case.forecast(fit)
    years = data.years[-1] + case.step * np.arange(1, _HORIZON + 1)
    _require(list(table.columns) == list(years), "the forecast's years are wrong")
    _require(list(table.index) == list(data.ages[: len(table)]), "the forecast's ages are wrong")
    _require(list(fit.table(case.indicator).columns) == list(data.years), "the fit's years differ")
    for values in (table.to_numpy(), case.paths(fit)):
        _require((np.isfinite(values) & (values > 0)).all(), "values are not finite and positive")
    _same(
        table, case.forecast(fit, _HORIZON + 2).iloc[:, :-2], "the horizon moves early years", 1e-6
    )
    _require(fit.summary() and fit.components(), "there is no summary or no component to plot")
    if "m" not in case.predictor.gives:
        try:
            fit.forecast(case.step).table("m")
        except GapcError:
            return
        raise AssertionError("rates were given by a model that declares none")


def _noiseless_path(case: _Case) -> None:
    """A path with no noise is the forecast, however the paths are sliced."""
    projection, request = projection_of(case.fit), Request(case.indicator)
    forecast = case.forecast(case.fit).to_numpy()
    rows = np.arange(len(forecast))
    quiet = evaluate(
        projection, projection.draw(projection.history.gap + _HORIZON, Noise(3)), request, rows
    )
    _same(quiet, np.stack([forecast] * 3), "noiseless paths differ from the forecast", 1e-8)
    state = projection.draw(projection.history.gap + _HORIZON, Noise(8, stream(1)))
    _require(all(len(part) == 8 for part in state.values()), "the state is not by path")
    piece = evaluate(
        projection, {name: part[5:] for name, part in state.items()}, request, rows[-1:]
    )
    _same(
        piece,
        evaluate(projection, state, request, rows)[5:, -1:],
        "slices differ from the whole",
        1e-6,
    )


def _paths_surround_forecast(case: _Case) -> None:
    """Paths spread around the forecast."""
    paths, forecast = case.paths(case.fit), case.forecast(case.fit).to_numpy()
    low, high = np.quantile(paths, [0.05, 0.95], axis=0)
    # A model with bounds may hold some ages at one in every path.
    _require((high > low).mean() > 0.25, "the paths do not differ")
    inside = (low <= forecast * 1.001) & (forecast <= high * 1.001)
    _require(inside[:, [0, -1]].mean() > 0.9, "the forecast lies outside the paths")


def _excluded_cells(case: _Case) -> None:
    """Excluded cells have no effect."""
    ages, years = case.data.ages, case.data.years

    def excluded(data: MortalityData) -> MortalityData:
        cohort = years[-3] - ages[len(ages) // 2]
        return data.exclude(years=[years[len(years) // 2], years[-1]], cohorts=[cohort])

    def spoilt(data: MortalityData) -> MortalityData:
        population = population_of(excluded(data))
        grid = population.grid
        factor = np.where(grid.weights == 0, 1.7, 1.0)
        deaths = None if grid.deaths is None else grid.deaths * factor
        return data_of(population.changed(replace(grid, rates=grid.rates * factor, deaths=deaths)))

    first, second = map(case.refitted, [excluded, spoilt])
    _require(np.isfinite(case.forecast(first)).all(axis=None), "the forecast is not finite")
    _same(case.forecast(first), case.forecast(second), "the forecast moved")
    _same(case.paths(first), case.paths(second), "the paths moved")


def _excluded_final_years(case: _Case) -> None:
    """Excluding the final years is ending the data before them."""
    years = case.data.years
    excluded = case.forecast(case.refitted(lambda data: data.exclude(years=list(years[-2:]))))
    ended = case.refitted(lambda data: data.select(years=(None, years[-3])))
    _same(excluded, case.forecast(ended, _HORIZON + 2).iloc[:, 2:], "the forecasts differ", 1e-8)


def _populations_together(case: _Case) -> None:
    """A joint forecast is that of each population's view, and joint paths repeat and pickle."""
    if case.several is None:
        return
    fit = case.predictor.fit(case.several)
    last = max(one.years[-1] for one in fit.data.values())
    steps = _HORIZON + int(last - case.data.years[-1]) // case.step
    joint = fit.forecast(_HORIZON * case.step)[case.name].table(case.indicator)
    _same(joint, case.forecast(case.fit, steps), "the forecasts differ")
    first, second = (fit.simulate(_HORIZON * case.step, n_paths=_PATHS, seed=1) for _ in range(2))
    second = pickle.loads(pickle.dumps(second))
    paths = (simulation[case.name].to_numpy(case.indicator) for simulation in (first, second))
    _same(next(paths), next(paths), "one seed gives different paths")


_CHECKS: tuple[Callable[[_Case], None], ...] = (
    _inputs_untouched,
    _repeats,
    _pickles,
    _tables,
    _noiseless_path,
    _paths_surround_forecast,
    _excluded_cells,
    _excluded_final_years,
    _populations_together,
)
