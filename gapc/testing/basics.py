"""What the fit, the forecast and the paths of each population must do."""

import pickle
from collections.abc import Callable

import numpy as np

from gapc._noise import Noise, stream
from gapc.core.fit import projection_of
from gapc.data import MortalityData
from gapc.data.mortality import population_of
from gapc.errors import GapcError
from gapc.lifetable import Request
from gapc.projection.indicators import evaluate
from gapc.projection.states import of_paths
from gapc.testing.case import HORIZON, PATHS, Case, require, same, scaled


def _inputs_untouched(case: Case) -> None:
    """Inputs stay untouched."""
    rates, weights, text = case.data.table("m"), case.data.weights, repr(case.predictor)
    before = case.forecast(case.fit)
    case.paths(case.fit)
    same(rates, case.data.table("m"), "the data's rates changed", 0)
    same(weights, case.data.weights, "the data's weights changed", 0)
    require(text == repr(case.predictor), "the predictor changed")
    same(before, case.forecast(case.fit), "simulating changed the fit", 0)


def _repeats(case: Case) -> None:
    """Fits and seeds repeat."""
    again = case.refitted(lambda data: data)
    same(case.forecast(case.fit), case.forecast(again), "two fits give different forecasts")
    same(case.paths(case.fit), case.paths(again), "one seed gives different paths")
    require((case.paths(again, 2) != case.paths(again)).any(), "two seeds give the same paths")


def _pickles(case: Case) -> None:
    """Results pickle."""
    simulation = case.fit.simulate(HORIZON * case.step, n_paths=PATHS, seed=1)
    forecast = case.fit.forecast(HORIZON * case.step)
    fit, forecast, simulation = pickle.loads(pickle.dumps((case.fit, forecast, simulation)))
    same(case.forecast(case.fit), case.forecast(fit), "the fit changed")
    same(case.forecast(case.fit), forecast.table(case.indicator), "the forecast changed")
    same(case.paths(case.fit), simulation.to_numpy(case.indicator), "the simulation changed")


def _tables(case: Case) -> None:
    """Tables are labelled and finite, and other indicators are refused."""
    fit, data = case.fit, case.data
    table = case.forecast(fit)
    years = data.years[-1] + case.step * np.arange(1, HORIZON + 1)
    require(list(table.columns) == list(years), "the forecast's years are wrong")
    require(list(table.index) == list(data.ages[: len(table)]), "the forecast's ages are wrong")
    require(list(fit.table(case.indicator).columns) == list(data.years), "the fit's years differ")
    for values in (table.to_numpy(), case.paths(fit)):
        require((np.isfinite(values) & (values > 0)).all(), "values are not finite and positive")
    same(table, case.forecast(fit, HORIZON + 2).iloc[:, :-2], "the horizon moves early years", 1e-6)
    require(fit.summary() and fit.components(), "there is no summary or no component to plot")
    if "m" not in case.predictor.gives:
        try:
            fit.forecast(case.step).table("m")
        except GapcError:
            return
        raise AssertionError("rates were given by a model that declares none")


def _noiseless_path(case: Case) -> None:
    """A path with no noise is the forecast, however the paths are sliced."""
    projection, request = projection_of(case.fit), Request(case.indicator)
    forecast = case.forecast(case.fit).to_numpy()
    rows = np.arange(len(forecast))
    steps = projection.history.gap + HORIZON
    quiet = evaluate(projection, projection.draw(steps, Noise(3)), request, rows)
    same(quiet, np.stack([forecast] * 3), "noiseless paths differ from the forecast", 1e-8)
    state = projection.draw(steps, Noise(8, stream(1)))
    require(all(len(part) == 8 for part in state.values()), "the state is not by path")
    piece = evaluate(projection, of_paths(state, slice(5, None)), request, rows[-1:])
    whole = evaluate(projection, state, request, rows)
    same(piece, whole[5:, -1:], "slices differ from the whole", 1e-6)


def _paths_surround_forecast(case: Case) -> None:
    """Paths spread around the forecast."""
    paths, forecast = case.paths(case.fit), case.forecast(case.fit).to_numpy()
    low, high = np.quantile(paths, [0.05, 0.95], axis=0)
    # A model with bounds may hold some ages at one in every path.
    require((high > low).mean() > 0.25, "the paths do not differ")
    inside = (low <= forecast * 1.001) & (forecast <= high * 1.001)
    require(inside[:, [0, -1]].mean() > 0.9, "the forecast lies outside the paths")


def _excluded_cells(case: Case) -> None:
    """Excluded cells have no effect."""
    ages, years = case.data.ages, case.data.years

    def excluded(data: MortalityData) -> MortalityData:
        data = data.exclude(years=[years[len(years) // 2], years[-1]])
        if not population_of(data).grid.has_cohorts:
            return data
        return data.exclude(cohorts=[years[-3] - ages[len(ages) // 2]])

    def spoilt(data: MortalityData) -> MortalityData:
        data = excluded(data)
        return scaled(data, np.where(data.weights == 0, 1.7, 1.0))

    first, second = map(case.refitted, [excluded, spoilt])
    require(np.isfinite(case.forecast(first)).all(axis=None), "the forecast is not finite")
    same(case.forecast(first), case.forecast(second), "the forecast moved")
    same(case.paths(first), case.paths(second), "the paths moved")


def _excluded_final_years(case: Case) -> None:
    """Excluding the final years is ending the data before them."""
    years = case.data.years
    excluded = case.forecast(case.refitted(lambda data: data.exclude(years=list(years[-2:]))))
    ended = case.refitted(lambda data: data.select(years=(None, years[-3])))
    same(excluded, case.forecast(ended, HORIZON + 2).iloc[:, 2:], "the forecasts differ", 1e-8)


def _populations_together(case: Case) -> None:
    """A joint forecast is that of each population's view, and joint paths repeat and pickle."""
    if case.several is None:
        return
    fit = case.predictor.fit(case.several)
    last = max(one.years[-1] for one in fit.data.values())
    steps = HORIZON + int(last - case.data.years[-1]) // case.step
    joint = fit.forecast(HORIZON * case.step)[case.name].table(case.indicator)
    same(joint, case.forecast(case.fit, steps), "the forecasts differ")
    first, second = (fit.simulate(HORIZON * case.step, n_paths=PATHS, seed=1) for _ in range(2))
    second = pickle.loads(pickle.dumps(second))
    paths = (simulation[case.name].to_numpy(case.indicator) for simulation in (first, second))
    same(next(paths), next(paths), "one seed gives different paths")


CHECKS: tuple[Callable[[Case], None], ...] = (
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
