import numpy as np
import pytest

import gapc
from gapc.core.sample import sample_of


@pytest.fixture(scope="module")
def data():
    return gapc.datasets.denmark("male").select(ages=(55, 89))


def test_missing_cells_warn_once_and_excluded_ones_do_not(data):
    deaths, exposures = data.deaths, data.exposures
    deaths.loc[60, 1990], exposures.loc[70, 2000] = np.nan, 0
    damaged = gapc.MortalityData(deaths, exposures).exclude(years=[1980])
    with pytest.warns(gapc.DataWarning) as caught:
        fit = gapc.fit("lc", damaged)
    assert [str(w.message)[:9] for w in caught] == ["2 cell(s)"]
    assert caught[0].filename == __file__
    assert fit.n_obs == 35 * 38 - 2
    assert fit.warnings == (str(caught[0].message),)


def test_positive_repairs_zeros_and_holes(data):
    deaths = data.deaths
    deaths.loc[55, 1980], deaths.loc[60, 1990] = 0, np.nan
    with pytest.warns(gapc.DataWarning, match="half a death"):
        rates = sample_of(gapc.MortalityData(deaths, data.exposures)).positive().rates
    m = data.table("m")
    assert rates[0, 6] == 0.5 / data.exposures.loc[55, 1980]
    assert rates[5, 16] == pytest.approx(np.sqrt(m.loc[60, 1989] * m.loc[60, 1991]))


def test_short_end_periods_do_not_bend_the_trend():
    years = ["1961-1964", *(f"{y}-{y + 4}" for y in range(1965, 2015, 5)), "2015-2016"]
    middles = np.array([1963, *np.arange(1967.5, 2015, 5), 2016])
    rates = np.array([[0.01], [0.02]]) * np.exp(-0.02 * (middles - 2000))
    data = gapc.MortalityData.from_rates(
        rates, exposures=np.full(rates.shape, 1e6), ages=["60-64", "65-69"], years=years
    )
    forecast = gapc.fit("lc", data).forecast(10).table("m")
    assert list(forecast.columns) == [2020, 2025]
    assert forecast.loc[60, 2020] == pytest.approx(0.01 * np.exp(-0.02 * 22.5))


def test_a_reference_must_cover_the_sample(data):
    with pytest.raises(gapc.DataError, match="must cover"):
        sample_of(data).matching(data.select(years=(1980, 2012)))
    early = sample_of(data.select(years=(1974, 2000))).matching(gapc.datasets.denmark("total"))
    assert early.rates.shape == (35, 27)


def test_nothing_to_fit(data):
    with pytest.raises(gapc.DataError, match="nothing to fit"):
        gapc.fit("lc", data.exclude(years=data.years))


def shocked(data, factors):
    deaths = data.deaths
    deaths.iloc[:, -len(factors) :] *= factors
    return gapc.MortalityData(deaths, data.exposures)


@pytest.mark.filterwarnings("error::gapc.errors.ForecastWarning")
def test_a_final_shock_is_named_with_its_remedy(data):
    gapc.fit("lc", data).forecast(5)
    pandemic = shocked(data, [1.2, 1.25])
    with pytest.warns(gapc.ForecastWarning, match=r"exclude\(years=\[2011, 2012\]\)"):
        gapc.fit("lc", pandemic).simulate(5, n_paths=2)
    gapc.fit("lc", pandemic.exclude(years=[2011, 2012])).forecast(5)


def test_excluding_the_pandemic_is_ending_before_it(hmd):
    data = hmd("USA", "male").select(ages=(0, 100), years=(1970, 2022))
    with pytest.warns(gapc.ForecastWarning, match=r"\[2020, 2021, 2022\]"):
        gapc.fit("lc", data).forecast(10)
    excluded = gapc.fit("lc", data.exclude(years=range(2020, 2023))).forecast(10).table("m")
    ended = gapc.fit("lc", data.select(years=(1970, 2019))).forecast(13).table("m")
    assert excluded.columns[0] == 2023
    assert excluded.to_numpy() == pytest.approx(ended.loc[:, 2023:].to_numpy(), rel=1e-9)


def test_a_placeholder_year_of_zeros_is_refused(data):
    blank = gapc.MortalityData(data.deaths * (data.years != 2012), data.exposures)
    with pytest.raises(gapc.DataError, match="no deaths at all in 2012"):
        gapc.fit("coda", blank)
    assert gapc.fit("lc", blank.exclude(years=[2012])).converged


def test_an_excluded_cohort_reaches_no_cohort_table_and_no_score(data):
    wrong = data.deaths * np.where(data.years - data.ages[:, None] == 1925, 3, 1)
    results = []
    for deaths in (data.deaths, wrong):
        one = gapc.MortalityData(deaths, data.exposures).exclude(cohorts=[1925])
        lived = gapc.fit("apc", one).forecast(50).cohort(1925, "e")
        scores = gapc.backtest(["lc"], one, horizon=5, origins=[2005]).scores()
        results.append([*lived, scores["mae"].item()])
    assert results[0] == pytest.approx(results[1])


def test_weights_that_a_model_cannot_use_are_warned_of(data):
    weights = data.weights
    weights.loc[weights.index[0], 1980] = 0.5
    with pytest.warns(gapc.DataWarning, match="weighs whole years"):
        gapc.fit("coda", gapc.MortalityData(data.deaths, data.exposures, weights=weights))


def test_a_single_age_is_no_reference_for_an_open_group():
    men, both = (gapc.datasets.denmark(sex) for sex in ("male", "total"))
    with pytest.raises(gapc.DataError, match="in the same groups"):
        gapc.fit("li-lee", men.close_at(90), reference=both.select(ages=(0, 90)))


def test_a_fan_that_does_not_widen_is_warned_of(data, recwarn):
    gapc.fit("lc", data).simulate(10, n_paths=50, seed=1)
    assert not recwarn
    with pytest.warns(gapc.ForecastWarning, match="does not widen"):
        gapc.fit("lc", data, period=gapc.LinearTrend()).simulate(10, seed=1)
