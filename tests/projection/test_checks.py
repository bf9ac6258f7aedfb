import numpy as np
import pytest

import gapc

AGES, YEARS = np.arange(55, 90), np.arange(1985, 2021)


def scheme(exposure, *, shock=1.0, seed=1):
    rates = np.exp(-10.5 + 0.1 * AGES)[:, None] * np.exp(-0.02 * (YEARS - 2020))
    rates[:, -1] *= shock
    deaths = np.random.default_rng(seed).poisson(rates * exposure)
    return gapc.MortalityData(deaths, np.full(rates.shape, exposure), ages=AGES, years=YEARS)


@pytest.mark.filterwarnings("error::gapc.ForecastWarning")
def test_excluded_cohorts_neither_hide_a_shock_nor_make_one():
    cohorts = [1919, 1920, 1946, 1947, 1965]
    gapc.fit("lc", scheme(1e5).exclude(cohorts=cohorts)).forecast(20)
    with pytest.warns(gapc.ForecastWarning, match="mortality in 2020 is far from"):
        gapc.fit("lc", scheme(1e5, shock=1.12).exclude(cohorts=cohorts)).forecast(20)


@pytest.mark.parametrize("exposure", [50, 200, 500])
def test_a_closure_that_gives_very_long_lives_is_warned_of(exposure):
    with pytest.warns(gapc.ForecastWarning, match="Life expectancy at 80 runs away"):
        paths = gapc.fit("cbd", scheme(exposure)).simulate(56, seed=1)
    assert paths.interval("e", age=80)["upper"].iloc[-1] > 30


@pytest.mark.filterwarnings("error::gapc.ForecastWarning")
@pytest.mark.parametrize("name", ["lc", "cbd", "rwd"])
def test_a_sound_long_fan_gets_no_warning(name):
    paths = gapc.fit(name, gapc.datasets.denmark("male").select(ages=(55, 89)))
    assert paths.simulate(56, seed=1).interval("e", age=80)["upper"].iloc[-1] < 20


def test_rwd_says_when_its_fan_cannot_widen():
    with pytest.warns(gapc.ForecastWarning, match="rwd cannot tell lasting change"):
        gapc.fit("rwd", scheme(200)).simulate(30, seed=1)
