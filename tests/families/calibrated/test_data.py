"""How the forecast responds to its data, and data of every shape."""

import numpy as np
import pytest

import gapc
from tests.families.calibrated.populations import (
    AGES,
    EACH_MODEL,
    YEARS,
    annuity,
    codes_of,
    gompertz,
    log_forecast,
    remade,
)

MEN = gapc.datasets.denmark("male")
TREND = -0.02 * (YEARS - 2019)


def spread(fit, horizon):
    return np.log(fit.simulate(horizon, seed=1).paths("m", age=70)).iloc[:, -1].std()


def grouped(ages, step=1):
    years = np.arange(0, 39, step)
    deaths, exposures = (
        np.add.reduceat(np.add.reduceat(table.to_numpy(), ages), years, axis=1)
        for table in (MEN.deaths, MEN.exposures)
    )
    labels = [f"{1974 + year}-{min(1973 + year + step, 2012)}" for year in years]
    return gapc.MortalityData(
        deaths,
        exposures,
        ages=ages,
        years=labels if step > 1 else MEN.years,
        open_age=True,
        sex="male",
    )


def test_a_populations_own_pace_fades_towards_the_common_one():
    fast = remade(MEN, MEN.deaths * np.exp(-0.02 * np.maximum(MEN.years - 2002, 0)))
    ratio = log_forecast(gapc.fit("auto", fast), 80) - log_forecast(gapc.fit("auto", MEN), 80)
    lead = -np.diff(ratio[55:90].mean(axis=0))
    assert 0.002 < lead[0] < 0.02
    assert abs(lead[-1]) < 0.002


@pytest.mark.parametrize("model", [gapc.model("auto"), gapc.model("apc", projection="calibrated")])
def test_a_cohort_keeps_its_mark(model):
    marks = np.where(YEARS - AGES[:, None] >= 1952, np.log(0.9), 0.0)
    plain, marked = (log_forecast(model.fit(gompertz(c)), 10) for c in (TREND, TREND + marks))
    change = dict(zip(AGES, (marked - plain)[:, -1], strict=True))
    assert change[72] < change[84] - 0.03


@EACH_MODEL
def test_closed_ages_rise_with_age(model, pensioners):
    for data in (pensioners, gompertz()):
        m = model.fit(data).forecast(80).table("m", to_age=120).to_numpy()
        assert (np.diff(m, axis=0) > 0).all()


@EACH_MODEL
@pytest.mark.parametrize(
    "data",
    [
        pytest.param(MEN.select(ages=(55, 89)), id="Danish men"),
        pytest.param(gompertz(), id="a gap that narrows with age"),
    ],
)
def test_closed_ages_improve_with_the_fitted_ones(model, data):
    m = model.fit(data).forecast(80).table("m", to_age=120).to_numpy()
    assert (m[:, -1] < m[:, 0]).all()


def test_the_closure_does_not_magnify_noise_at_the_last_ages():
    def upper_margin(last):
        fit = gapc.fit("auto", gompertz(ages=np.arange(55, last + 1), seed=1))
        band = fit.simulate(56, seed=1).interval("e", age=65, basis="cohort", level=0.99).iloc[0]
        return band["upper"] - band["median"]

    assert upper_margin(84) < 2 * upper_margin(99)


@EACH_MODEL
@pytest.mark.parametrize("years", [[2011, 2012], [2009, 2010]])
def test_a_years_weight_moves_the_forecast_in_proportion(pensioners, model, years):
    deaths = pensioners.deaths
    deaths[years] *= 1.15
    data = remade(pensioners, deaths)

    def e65(weight):
        fit = model.fit(data.reweight(years=dict.fromkeys(years, weight)))
        return fit.forecast(10).table("e").loc[65, 2022]

    none, faint, half, full = map(e65, (0, 1e-4, 0.5, 1))
    gap = abs(none - full)
    assert gap > 0.03
    assert faint == pytest.approx(none, abs=0.1 * gap)
    assert half == pytest.approx((none + full) / 2, abs=0.1 * gap)


@pytest.mark.parametrize("name", ["auto", "hu"])
@pytest.mark.parametrize("weight", [0.01, 5])
def test_weights_multiply_the_counts(pensioners, name, weight):
    weighted = remade(pensioners, weights=weight)
    scaled = remade(pensioners, pensioners.deaths * weight, pensioners.exposures * weight)
    plain, weighted, scaled = (
        log_forecast(gapc.fit(name, data)) for data in (pensioners, weighted, scaled)
    )
    np.testing.assert_allclose(weighted, scaled, atol=1e-6)
    assert np.abs(weighted - plain).max() > 1e-3


@EACH_MODEL
def test_a_population_that_swung_gets_a_wider_fan(model):
    swings = 0.06 * np.sin(2.0 * YEARS)
    steady, other = (spread(model.fit(gompertz(c)), 20) for c in (TREND, TREND + swings))
    assert other > 1.15 * steady


def test_a_small_population_has_a_wider_fan():
    small, large = (spread(gapc.fit("auto", gompertz(exposure=n, seed=1)), 1) for n in (30, 1e6))
    assert small > 2 * large


def test_sampling_noise_is_poissons_and_independent_between_cells():
    fit = gapc.fit("auto", gompertz(exposure=2000))
    paths = fit.simulate(1, n_paths=4000, seed=1, sampling=True).to_numpy("m")
    deaths = 2000 * fit.forecast(1).table("m").loc[65, 2020]
    assert np.diff(np.log(paths[:, 9:12, 0]), 2).var() == pytest.approx(6 / deaths, rel=0.1)


SHAPES = {
    "five-year groups": lambda: grouped([0, 1, *range(5, 100, 5)]),
    "ten-year groups": lambda: grouped(list(range(0, 100, 10))),
    "periods, the last short": lambda: grouped(list(range(100)), 5),
    "open at 90": lambda: MEN.close_at(90),
    "closed at 89": lambda: MEN.select(ages=(0, 89)),
    "to 120": lambda: MEN.extend(120),
    "bare rates": lambda: gapc.MortalityData.from_rates(MEN.table("m"), open_age=True, sex="male"),
    "q with no open rate": lambda: gapc.MortalityData.from_rates(
        MEN.table("q"), quantity="q", open_age=True, sex="male"
    ),
    "exclusions": lambda: MEN.exclude(years=[1990, 2011], cohorts=[1930, 1950]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_same_people_in_another_shape_get_nearly_the_same_forecast(shape):
    fit = gapc.fit("auto", SHAPES[shape]())
    found = fit.forecast(10).table("e").loc[0]
    step = found.index[1] - found.index[0]
    expected = gapc.fit("auto", MEN).forecast(15).table("e").loc[0]
    assert found.iloc[-1] == pytest.approx(expected.loc[found.index[-1] :][:step].mean(), abs=0.4)
    band = fit.simulate(10, n_paths=100, seed=1).interval("e", age=0).iloc[-1]
    assert 0.5 < band["upper"] - found.iloc[-1] < 3
    assert "nan" not in fit.summary()


def test_five_years_give_a_forecast_inside_the_fan_of_all_the_years():
    short = gapc.fit("auto", MEN.select(years=(2008, 2012))).forecast(30).table("e").loc[0]
    band = gapc.fit("auto", MEN).simulate(30, seed=1).interval("e", age=0)
    assert short.between(band["lower"], band["upper"]).all()


def test_a_population_with_two_deaths_a_year_is_not_biased(pensioners):
    def thinned(seed, share=1e-4):
        deaths = np.random.default_rng(seed).poisson(pensioners.deaths * share)
        return remade(pensioners, deaths, pensioners.exposures * share)

    values = [annuity(gapc.fit("auto", thinned(seed))) for seed in range(20)]
    assert np.mean(values) == pytest.approx(annuity(gapc.fit("auto", pensioners)), rel=0.03)


@pytest.mark.parametrize(("later", "factor"), [(-150, 1), (-1973, 1), (0, 4), (-150, 4), (100, 4)])
def test_a_population_unlike_the_reference_gets_a_sane_forecast_and_a_warning(later, factor):
    fit = gapc.fit("auto", remade(MEN, MEN.deaths * factor, later=later))
    assert "unlike-reference" in codes_of(lambda: fit.forecast(30))
    change = fit.forecast(30).table("e").loc[0] - fit.data.table("e").iloc[0, -1]
    assert abs(change.iloc[0]) < 0.7
    assert 0 < change.iloc[-1] < 12


@EACH_MODEL
def test_ordinary_data_raise_no_warning(pensioners, model):
    def work():
        model.fit(pensioners).simulate(56, seed=1).interval("e", age=65, basis="cohort")

    assert not codes_of(work)


def test_a_final_shock_is_named_and_a_good_year_is_not():
    with pytest.warns(gapc.ForecastWarning, match=r"exclude\(years=\[2019\]\)"):
        gapc.fit("auto", gompertz(TREND + 0.25 * (YEARS == 2019))).forecast(10)
    good = gapc.fit("auto", gompertz(TREND - 0.25 * (YEARS == 2019)))
    assert "final-shock" not in codes_of(lambda: good.forecast(10))


def test_the_parts_of_the_improvement_add_up_to_the_forecasts(pensioners):
    fit = gapc.fit("auto", pensioners, as_of=2005)
    parts = fit.components()
    fall = np.log(fit.table("m")[2012] / fit.forecast(1).table("m")[2013])
    total = sum(
        parts[name].sum(axis=1)
        for name in ("Improvement in 2013, %", "Passing mortality in 2012, %")
    )
    np.testing.assert_allclose(total, 100 * fall, atol=1e-6)


def test_too_short_a_series(pensioners):
    with pytest.raises(gapc.ModelError, match="at least 5"):
        gapc.fit("auto", pensioners.select(years=(2009, 2012)))
