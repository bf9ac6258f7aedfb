"""The user's own assumptions, in each kind of fit."""

import numpy as np
import pandas as pd
import pytest

import gapc
from gapc.core.fit import projection_of
from tests.families.calibrated.populations import (
    EACH_MODEL,
    codes_of,
    gompertz,
    log_forecast,
    remade,
)

RATES = {"female": 0.01, "male": 0.02}


@pytest.fixture(scope="module")
def both():
    return {sex: gapc.datasets.denmark(sex).select(ages=(55, 89)) for sex in RATES}


def falls(fit, horizon=30):
    return -np.log(fit.forecast(horizon).table("m", to_age=120)).diff(axis=1)


@EACH_MODEL
def test_the_pace_tends_to_a_long_term_rate_that_tapers_to_110(pensioners, model):
    fit = gapc.fit(model, pensioners, long_term_rate=0.015)
    last = falls(fit).loc[[55, 85, 100, 110, 119], 2042]
    assert last.to_numpy() == pytest.approx([0.015, 0.015, 0.006, 0, 0], abs=1e-9)
    own = log_forecast(model.fit(pensioners), 1)
    np.testing.assert_allclose(log_forecast(fit, 1), own, atol=1e-3)


def test_a_long_term_rate_by_age_is_interpolated(pensioners):
    fit = gapc.fit("auto", pensioners, long_term_rate=pd.Series({80: 0.01, 60: 0.02}))
    assert falls(fit).loc[[55, 70, 95], 2042].to_numpy() == pytest.approx([0.02, 0.015, 0.005])


def test_a_long_term_rate_moves_the_paths_and_not_their_spread(pensioners):
    plain, other = (
        np.log(fit.simulate(30, n_paths=20, seed=1).to_numpy("m")) - log_forecast(fit)
        for fit in (gapc.fit("auto", pensioners, long_term_rate=rate) for rate in (None, 0.0))
    )
    np.testing.assert_allclose(plain, other, atol=1e-6)


@EACH_MODEL
@pytest.mark.parametrize("years", [None, 1, 10, 40])
def test_the_rate_is_reached_after_the_years_of_convergence(pensioners, model, years):
    own = falls(model.fit(pensioners), 45).loc[70]
    fit = gapc.fit(model, pensioners, long_term_rate=0.05, convergence=years)
    paces, years = falls(fit, 45).loc[70], years or 20
    np.testing.assert_allclose(paces.loc[2013 + years :], 0.05)
    if years > 1:
        halfway = 2012 + years // 2
        assert paces[halfway] == pytest.approx((own[halfway] + 0.05) / 2, abs=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        gapc.model("auto"),
        gapc.model("m6", projection="calibrated"),
        gapc.model("common-age-effect", projection="calibrated"),
        gapc.model("cmi-style"),
    ],
    ids=["auto", "formula", "shared", "cmi-style"],
)
def test_each_population_has_its_own_rate(both, model):
    fits = gapc.fit(model, both, long_term_rate=RATES)
    for sex, rate in RATES.items():
        assert falls(fits[sex], 60).loc[60, 2072] == pytest.approx(rate)
    with pytest.raises(gapc.OptionError, match="names the populations .'female'., and not 'male'"):
        gapc.fit(model, both, long_term_rate={"female": 0.01}).forecast(1)


@pytest.mark.parametrize("name", ["auto", "cmi-style"])
def test_one_population_takes_the_rate_of_its_sex(pensioners, name):
    fit = gapc.fit(name, pensioners, long_term_rate=RATES)
    assert falls(fit, 60).loc[60, 2072] == pytest.approx(0.02)
    with pytest.raises(gapc.OptionError, match="names the populations"):
        gapc.fit(name, gompertz(), long_term_rate=RATES).forecast(1)


def test_an_average_hands_each_population_its_rate(both):
    named = {"nurses": both["female"], "miners": both["male"]}

    def average(rate):
        members = [gapc.model("auto", long_term_rate=rate, convergence=5), "lc"]
        return gapc.model("average", models=members, weights="equal")

    fits = average({"nurses": 0.01, "miners": 0.03}).fit(named)
    for name, rate in (("nurses", 0.01), ("miners", 0.03)):
        alone = average(rate).fit(named[name])
        np.testing.assert_allclose(log_forecast(fits[name]), log_forecast(alone))


def test_a_backtest_hands_each_population_its_rate(both):
    def error(data, rate):
        model = gapc.model("auto", long_term_rate=rate, convergence=2)
        result = gapc.backtest([model], data, horizon=5, origins=[2005], n_paths=20, seed=1)
        return result.scores("e", benchmark=None)["mae"].item()

    named = {"nurses": both["female"], "miners": both["male"]}
    apart = error(both["female"], 0.0), error(both["male"], 0.05)
    assert error(named, {"nurses": 0.0, "miners": 0.05}) == pytest.approx(np.mean(apart))


@EACH_MODEL
def test_as_of_is_the_last_year_with_weight_unless_given(pensioners, model):
    assert "as of 2012" in model.fit(pensioners).summary()
    assert "as of 2010" in model.fit(pensioners.exclude(years=[2011, 2012])).summary()
    own, same, earlier = (gapc.fit(model, pensioners, as_of=year) for year in (None, 2012, 2000))
    assert "as of 2000" in earlier.summary()
    np.testing.assert_array_equal(log_forecast(own), log_forecast(same))
    assert np.abs(log_forecast(own) - log_forecast(earlier)).max() > 0.01


def test_as_of_and_the_half_life_reach_every_population_of_a_shared_fit(both):
    options = {"projection": "calibrated", "as_of": 2021, "excess_half_life": 3}
    for fit in gapc.fit("common-age-effect", both, **options).values():
        assert "as of 2021" in fit.summary()
        assert "halves in 3 years" in fit.summary()


@pytest.mark.parametrize("inside", ["alone", "average", "reference"])
def test_a_backtest_refuses_knowledge_from_after_an_origin(pensioners, inside):
    def backtest(year):
        model = gapc.model("auto", as_of=year)
        if inside == "average":
            model = gapc.model("average", models=[model, "lc"], weights="equal")
        if inside == "reference":
            model = gapc.model("relative", reference=model.fit(pensioners))
        return gapc.backtest([model], pensioners, horizon=3, origins=[2000, 2005], n_paths=20)

    assert backtest(2000).failures.empty
    with pytest.raises(gapc.OptionError, match="as of 2001, which is after the origin 2000"):
        backtest(2001)


@EACH_MODEL
def test_the_pandemics_excess_fades_at_its_half_life(model):
    years = np.arange(1993, 2023)
    trend = -0.02 * (years - 2022)

    def excess(life):
        calm, hit = (
            log_forecast(gapc.fit(model, gompertz(course, years=years), excess_half_life=life))
            for course in (trend, trend + 0.15 * (years >= 2020))
        )
        return (hit - calm).mean(axis=0)

    usual, slow = excess(None), excess(4)
    assert usual[5] < 0.6 * 0.15
    assert slow[0] > usual[0] + 0.01
    np.testing.assert_array_equal(usual, excess(1))


@pytest.mark.parametrize("options", [{"convergence": 10}, {"excess_half_life": 2}])
@EACH_MODEL
def test_an_option_with_no_effect_warns(pensioners, model, options):
    assert "unused-option" in codes_of(lambda: gapc.fit(model, pensioners, **options).forecast(1))
    used = {"long_term_rate": 0.01, **options}
    recent = remade(pensioners, later=10)
    assert "unused-option" not in codes_of(lambda: gapc.fit(model, recent, **used).forecast(1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"long_term_rate": 1.5}, "0.015 is 1.5%"),
        ({"long_term_rate": {"male": 1.5}}, "0.015 is 1.5%"),
        ({"long_term_rate": {}}, "for each population"),
        ({"long_term_rate": pd.Series({2030: 0.01})}, "by age"),
        ({"convergence": 0}, "convergence .in years"),
        ({"excess_half_life": -1}, "excess_half_life .in years"),
        ({"as_of": 1900}, "or later, not 1900"),
        ({"as_of": 2010.5}, "as_of"),
        ({"jump_off": "observed"}, "classical projection only"),
        ({"period": gapc.ETS()}, "classical projection only"),
        ({"offset": np.eye(3)}, "changes by year"),
        ({"projection": "calibrate"}, "Did you mean 'calibrated'"),
        *(
            ({"projection": "classical", name: value}, "needs projection='calibrated'")
            for name, value in (
                ("long_term_rate", 0.015),
                ("convergence", 10),
                ("as_of", 2000),
                ("excess_half_life", 2),
            )
        ),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(gapc.OptionError, match=message):
        gapc.model("lc", **{"projection": "calibrated"} | options)


def test_light_weights_do_not_make_a_population_seem_steady(pensioners):
    light = gapc.MortalityData(
        pensioners.deaths, pensioners.exposures, weights=0.01 + 0 * pensioners.deaths, sex="male"
    )
    posterior = projection_of(gapc.fit("auto", light)).main.posterior
    assert posterior.unsteadiness == pytest.approx(1, abs=0.1)
