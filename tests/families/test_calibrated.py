"""The calibrated projection, of formulas and of `auto`."""

import numpy as np
import pandas as pd
import pytest

import gapc
from benchmarks import _protocol as protocol
from benchmarks import projection as benchmark
from gapc.families.calibrated.paces import typical_pace
from tools import typical_pace as script

AGES, YEARS = np.arange(55, 90), np.arange(1990, 2020)
CALIBRATED = [gapc.model(name, projection="calibrated") for name in ("lc", "m7")]
BOTH = pytest.mark.parametrize("model", [gapc.model("auto"), *CALIBRATED], ids=repr)


def population(course=-0.02 * (YEARS - 2019), marks=1.0):
    rates = np.exp(-10.5 + 0.1 * AGES[:, None] + course) * marks
    return gapc.MortalityData(1e6 * rates, np.full(rates.shape, 1e6), ages=AGES, years=YEARS)


@pytest.mark.parametrize("name", ["lc", "cbd", "apc", "m7", "rh"])
def test_it_keeps_the_contract(pensioners, name):
    gapc.testing.check_predictor(name, pensioners, projection="calibrated")


def test_it_leaves_the_fit_alone(pensioners):
    plain, calibrated = (
        gapc.fit("m7", pensioners, projection=p) for p in ("classical", "calibrated")
    )
    assert plain.bic == calibrated.bic
    for indicator in ("m", "e"):
        np.testing.assert_allclose(calibrated.table(indicator), plain.table(indicator))
    assert calibrated.forecast(5).kappa is None


def test_other_constraints_and_another_spelling_give_the_same_paths(pensioners):
    def tilted(p):
        born, year, age = (pd.Series(p[n].index, p[n].index) for n in ("gamma", "kappa", "alpha"))
        return {
            "gamma": p["gamma"] + 0.01 * born,
            "kappa": p["kappa"].sub(0.01 * year, axis=0),
            "alpha": p["alpha"] + 0.01 * age,
        }

    def paths(spec, **options):
        fit = gapc.fit(spec, pensioners, projection="calibrated", **options)
        return fit.simulate(30, n_paths=20, seed=1).to_numpy("m")

    np.testing.assert_allclose(paths("apc", constraints=tilted), paths("apc"), rtol=1e-6)
    respelt = paths("logit(q) ~ cohort(1) + period(x**2) + period(x) + period(1)")
    np.testing.assert_allclose(respelt, paths("m7"), rtol=1e-6)


def test_a_models_cohort_effect_moves_along_its_diagonal():
    marked = population(marks=np.where(YEARS - AGES[:, None] >= 1952, 0.9, 1.0))
    plain, cohort = (
        gapc.fit("apc", data, projection="calibrated").forecast(10).table("m")[2029]
        for data in (population(), marked)
    )
    assert (cohort / plain)[72] / (cohort / plain)[84] < 0.95


@BOTH
def test_the_pace_tends_to_a_long_term_rate_that_tapers_to_110(pensioners, model):
    m = gapc.fit(model, pensioners, long_term_rate=0.015).forecast(30).table("m", to_age=120)
    falls = np.log(m[2041] / m[2042])[[55, 85, 100, 110, 119]]
    assert falls.to_numpy() == pytest.approx([0.015, 0.015, 0.006, 0, 0], abs=1e-9)
    own = model.fit(pensioners).forecast(1).table("m")
    np.testing.assert_allclose(m.loc[:89, 2013], own[2013], rtol=1e-3)


def test_a_long_term_rate_by_age_is_interpolated(pensioners):
    fit = gapc.fit("auto", pensioners, long_term_rate=pd.Series({80: 0.01, 60: 0.02}))
    m = fit.forecast(30).table("m", to_age=120)
    falls = np.log(m[2041] / m[2042])[[55, 70, 95]]
    assert falls.to_numpy() == pytest.approx([0.02, 0.015, 0.005])


@BOTH
def test_closed_ages_improve_with_the_fitted_ones_and_rise_with_age(model):
    m = model.fit(population()).forecast(80).table("m", to_age=120).to_numpy()
    assert (np.diff(m, axis=1) < 0).all()
    assert (np.diff(m, axis=0) > 0).all()


@BOTH
@pytest.mark.parametrize("years", [[2011, 2012], [2009, 2010]])
def test_a_years_weight_moves_the_forecast_in_proportion(pensioners, model, years):
    deaths = pensioners.deaths
    deaths[years] *= 1.06
    data = gapc.MortalityData(deaths, pensioners.exposures)

    def e65(weight):
        fit = model.fit(data.reweight(years=dict.fromkeys(years, weight)))
        return fit.forecast(10).table("e").loc[65, 2022]

    none, faint, half, full = map(e65, (0, 1e-4, 0.5, 1))
    gap = abs(none - full)
    assert gap > 0.03
    assert faint == pytest.approx(none, abs=0.1 * gap)
    assert half == pytest.approx((none + full) / 2, abs=0.1 * gap)


@BOTH
@pytest.mark.parametrize("course", [0 * YEARS, -0.02 * (YEARS - 2019) + 0.1 * np.sin(YEARS / 4)])
def test_a_population_that_stalled_or_swung_gets_a_wider_fan(model, course):
    steady, other = (
        np.log(model.fit(data).simulate(20, seed=1).paths("m", age=70)[2039]).std()
        for data in (population(), population(course))
    )
    assert other > 1.15 * steady


def test_sampling_noise_is_poissons_and_independent_between_cells():
    small = population()
    small = gapc.MortalityData(small.deaths / 500, small.exposures / 500)
    fit = gapc.fit("auto", small)
    noise = np.diff(
        np.log(fit.simulate(1, n_paths=4000, seed=1, sampling=True).to_numpy("m")[:, 9:12, 0]), 2
    )
    deaths = 2000 * fit.forecast(1).table("m").loc[65, 2020]
    assert noise.var() == pytest.approx(6 / deaths, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"long_term_rate": 0.015}, "needs projection='calibrated'"),
        ({"projection": "calibrated", "long_term_rate": 1.5}, "0.015 is 1.5%"),
        ({"projection": "calibrated", "long_term_rate": pd.Series({2030: 0.01})}, "by age"),
        ({"projection": "calibrated", "jump_off": "observed"}, "classical projection only"),
        ({"projection": "calibrated", "period": gapc.ETS()}, "classical projection only"),
        ({"projection": "calibrated", "offset": np.eye(3)}, "changes by year"),
        ({"projection": "calibrate"}, "Did you mean 'calibrated'"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(options, message):
    with pytest.raises(gapc.OptionError, match=message):
        gapc.model("lc", **options)


def test_the_typical_pace_is_the_scripts_and_knows_nothing_of_later_years(data_dir):
    levels = script.levels()
    for year in (1974, 1999, 2023):
        assert typical_pace(year) == (
            year,
            pytest.approx(script.pace(levels.loc[:year], year), abs=1e-5),
        )
    assert typical_pace(2100) == typical_pace(2023)


def test_the_best_bic_forecasts_well_in_held_out_countries(data_dir):
    data = protocol.populations(protocol.HELD_OUT)
    found = benchmark.scores(benchmark.formula_case, data, protocol.PENSION_HORIZONS)
    means = found.groupby(["target", "model"])[["error", 95]].mean()
    for name in (*protocol.PRESETS, "best BIC"):
        lived, m75 = (
            means.loc[target].loc[[(name, "calibrated")]].iloc[0] for target in ("lived", "m75")
        )
        baseline = means.loc["lived"].loc[[("lc", "classical")], "error"].iloc[0]
        assert lived["error"] / baseline <= (0.85 if name == "best BIC" else 1)
        assert min(lived[95], m75[95]) >= 0.90
    assert max(lived[95], m75[95]) <= 0.99  # of the best BIC
