"""Made-up populations, and the values that the tests compare."""

import numpy as np
import pytest

import gapc
from gapc.core.fit import projection_of
from gapc.errors import collected

AGES, YEARS = np.arange(55, 90), np.arange(1990, 2020)
CALIBRATED = [gapc.model(name, projection="calibrated") for name in ("lc", "m7")]
EACH_MODEL = pytest.mark.parametrize(
    "model", [gapc.model("auto"), *CALIBRATED], ids=["auto", "lc", "m7"]
)


def gompertz(course=None, *, exposure=1e6, ages=AGES, years=YEARS, seed=None):
    """Log rates rise in a line with age, and follow a `course`: by default a fall of 2% a year."""
    course = -0.02 * (years - years[-1]) if course is None else course
    deaths = exposure * np.exp(-10.5 + 0.1 * ages[:, None] + course)
    if seed is not None:
        deaths = np.random.default_rng(seed).poisson(deaths)
    return gapc.MortalityData(deaths, np.full(deaths.shape, exposure), ages=ages, years=years)


def remade(data, deaths=None, exposures=None, *, later=0, weights=None):
    """The same population with other counts or weights, or so many years `later`."""
    deaths = np.asarray(data.deaths if deaths is None else deaths)
    return gapc.MortalityData(
        deaths,
        np.asarray(data.exposures if exposures is None else exposures),
        ages=data.ages,
        years=data.years[0] + later + np.arange(deaths.shape[1]),
        weights=None if weights is None else weights * np.ones(deaths.shape),
        open_age=data.open_age,
        sex=data.sex,
    )


def with_last_deaths_times(data, factor):
    deaths = data.deaths
    deaths[data.years[-1]] *= factor
    return remade(data, deaths, weights=data.weights.to_numpy())


def with_a_year_as_forecast(fit):
    data = fit.data
    exposures = data.exposures.iloc[:, -1]
    deaths = fit.forecast(1).table("m").iloc[:, 0] * exposures
    return remade(
        data,
        np.column_stack([data.deaths, deaths]),
        np.column_stack([data.exposures, exposures]),
        weights=np.column_stack([data.weights, np.ones(len(deaths))]),
    )


def annuity(fit, year=None):
    """Of a cohort aged 65, by default in the first year of the forecast."""
    table = fit.forecast(60).table("annuity", basis="cohort", interest=0.02)
    return table.loc[65, year or table.columns[0]]


def move_after_a_year_as_forecast(name, data):
    """The relative change in an annuity that starts after that year, with `as_of` held."""
    end, options = int(data.years[-1]), {} if name == "auto" else {"projection": "calibrated"}
    model = gapc.model(name, as_of=end, **options)
    before = model.fit(data)
    after = model.fit(with_a_year_as_forecast(before))
    return abs(annuity(after, end + 2) / annuity(before, end + 2) - 1)


def log_forecast(fit, horizon=30):
    return np.log(fit.forecast(horizon).table("m").to_numpy())


def posterior_of(fit):
    return projection_of(fit).main.posterior


def codes_of(work):
    with collected() as notices:
        work()
    return {notice.code for notice in notices}


def assert_believable_to_2100(data):
    fit, horizon = gapc.fit("auto", data), 2100 - data.years[-1]
    forecast = fit.forecast(horizon).table("e").iloc[0]
    paths = fit.simulate(horizon, n_paths=1000, seed=1).paths("e", age=data.ages[0])
    assert (paths.median() - forecast).abs().max() <= 0.6
    assert paths[2100].min() > fit.table("e").iloc[0].dropna().iloc[-1] - 15
