"""Rates that fall by exactly 2% a year, in five-year periods of which the ends are short."""

import numpy as np
import pandas as pd
import pytest

import gapc

AGES = np.arange(60, 90, 5)
PERIODS = [(1991, 1995), *((year, year + 5) for year in range(1995, 2020, 5)), (2020, 2022)]


@pytest.fixture(scope="module")
def data():
    rates = {
        f"{first}-{stop - 1}": 0.01
        * np.exp(0.1 * (AGES - 60))
        * 0.98 ** ((first + stop) / 2 - 2000)
        for first, stop in PERIODS
    }
    rates = pd.DataFrame(rates, AGES)
    return gapc.MortalityData.from_rates(rates, exposures=rates * 0 + 1e6)


def test_improvement_is_yearly_throughout(data):
    fit = gapc.fit("lc", data)
    joined = fit.forecast(10).table("improvement", history=True)
    for table in (data.table("improvement"), fit.table("improvement"), joined):
        np.testing.assert_allclose(table.iloc[:, :-1], 0.02, atol=1e-6)


def test_a_short_period_is_not_scored_against_a_full_one(data):
    with pytest.warns(gapc.DataWarning, match="short period, which is not scored"):
        result = gapc.backtest(["lc"], data, horizon=5, origins=[2010, 2015])
    assert result.scores("m", benchmark=None).loc["lc", "mae"] < 1e-8


def test_an_index_is_labelled_rightly_when_clipping_empties_the_last_period():
    ages, years = np.arange(65, 80, 5), np.arange(1950, 2020, 5)
    deaths = np.random.default_rng(1).poisson(np.outer(np.exp(ages / 10), 0.98 ** (years - 1950)))
    data = gapc.MortalityData(deaths, np.full(deaths.shape, 5e4), ages=ages, years=years)
    fit = gapc.fit("apc", data)
    assert fit.kappa.loc[2015].isna().all()
    assert list(fit.forecast(10).kappa.index) == [2020, 2025]
