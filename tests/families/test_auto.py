import numpy as np
import pytest

import gapc
from gapc.families.calibrated.paces import typical_pace
from gapc.families.calibrated.recipe import Recipe

HELD_OUT = ["AUS", "CAN", "DNK", "FRATNP", "ITA", "NLD", "SWE"]
RECIPE = Recipe()
AGES, YEARS = np.arange(40, 100), np.arange(1990, 2020)


def steady(pace, exposure=1e6, shock=1.0):
    rates = np.exp(-10.5 + 0.1 * AGES)[:, None] * np.exp(-pace * (YEARS - 2019))
    rates[:, -1] *= shock
    deaths = np.random.default_rng(1).poisson(rates * exposure)
    return gapc.MortalityData(
        deaths, np.full(rates.shape, exposure), ages=AGES, years=YEARS, open_age=True
    )


@pytest.mark.parametrize("pace", [0.0, 0.04])
def test_a_populations_own_pace_fades_towards_the_typical_one(pace):
    forecast = gapc.fit("auto", steady(pace)).forecast(60)
    assert forecast.table("m").loc[60, 2020] == pytest.approx(np.exp(-4.5 - pace), rel=0.02)
    paces = -np.log(forecast.table("m").loc[60]).diff()
    room = 1 / (1 + (np.exp(-4.5) / RECIPE.halving_rate) ** 2.5)
    lasting = RECIPE.long_share * pace + (1 - RECIPE.long_share) * room * typical_pace(2019)[1]
    for year in (2021, 2079):
        recent = RECIPE.recent_share * np.exp((2019 - year) / RECIPE.recent_life)
        assert paces[year] == pytest.approx(recent * pace + (1 - recent) * lasting, abs=0.001)


def test_a_final_shock_is_not_taken_for_a_trend():
    with pytest.warns(gapc.DataWarning, match="passing shock.*2019"):
        shocked = gapc.fit("auto", steady(0.02, shock=1.15)).forecast(10).table("e")
    calm = gapc.fit("auto", steady(0.02)).forecast(10).table("e")
    assert shocked.loc[65, 2029] == pytest.approx(calm.loc[65, 2029], abs=0.1)


def test_a_small_population_has_a_wider_fan():
    small, large = (
        gapc.fit("auto", steady(0.02, size)).simulate(1, seed=1).paths("e", age=40).std().item()
        for size in (100, 1e6)
    )
    assert small > 3 * large


def test_a_cohort_keeps_its_mark():
    data = steady(0.02)
    marked = data.deaths * np.where(YEARS - AGES[:, None] >= 1955, 0.9, 1.0)
    plain, cohort = (
        gapc.fit("auto", d).forecast(10).table("m")[2029]
        for d in (data, gapc.MortalityData(marked, data.exposures, open_age=True))
    )
    ratio = cohort / plain
    assert ratio[70] / ratio[79] < 0.96


def test_the_summary_says_what_was_combined_and_cohort_values_work(pensioners):
    fit = gapc.fit("auto", pensioners.select(years=(1993, 2012)).exclude(years=[2009, 2010]))
    assert all(word in fit.summary() for word in ("recent trend", "typical pace"))
    paths = fit.simulate(56, n_paths=200, seed=1)
    cohort, period = (
        paths.interval("annuity", age=65, interest=0.02, basis=b).loc[2013]
        for b in ("cohort", "period")
    )
    assert period["median"] < cohort["median"] < cohort["upper"] < period["median"] + 3


def test_too_short_a_series(pensioners):
    with pytest.raises(gapc.ModelError, match="at least 5"):
        gapc.fit("auto", pensioners.select(years=(2009, 2012)))


def test_it_beats_lee_carter_and_its_intervals_hold_on_held_out_countries(hmd):
    data = {
        (c, s): hmd(c, s).select(years=(1950, 2019)).close_at(100)
        for c in HELD_OUT
        for s in ("female", "male")
    }
    models = ["auto", gapc.model("lc-svd", adjust="none", jump_off="observed")]
    result = gapc.backtest(
        models, data, horizon=20, train=30, origins=range(1984, 2000, 5), n_paths=200, seed=1
    )
    auto, baseline = result.scores("e", ages=(0, 95), benchmark=None)["mae"]
    assert auto / baseline <= 0.85
    for indicator, age in (("e", 0), ("e", 65), ("e_dagger", 0)):
        scores = result.scores(indicator, ages=age, benchmark=None)
        assert 0.73 <= scores.loc["auto", "coverage_80"] <= 0.87
        assert 0.90 <= scores.loc["auto", "coverage_95"] <= 0.99
        assert (
            scores["interval_score_95"].idxmin() == scores["interval_score_80"].idxmin() == "auto"
        )


def test_the_closure_does_not_magnify_noise_at_the_last_ages():
    def upper_margin(data):
        paths = gapc.fit("auto", data).simulate(56, n_paths=2000, seed=1)
        band = paths.interval("e", age=65, basis="cohort", level=0.99).iloc[0]
        return band["upper"] - band["median"]

    data = steady(0.02)
    assert upper_margin(data.select(ages=(55, 84))) < 2 * upper_margin(data.select(ages=(55, 99)))
