"""What holds for every registered predictor."""

import numpy as np
import pytest

import gapc
from gapc.core.options import options_of
from gapc.core.predictor import is_joint

EVERY = list(gapc.models().index)
NAMES = [name for name in EVERY if not is_joint(gapc.model(name))]
FORMULAS = [name for name in NAMES if "~" in gapc.model(name).equation]
ONE_SERIES_AN_AGE = ["e-arima", "e-ets"]  # slow on all ages, and no different
# Here the model's own maximum-likelihood fit forecasts badly, so the library must warn.
MISLEADING = [("ISL", "rh-full"), ("USA", "m6"), ("USA", "m8")]


def fit(name, data, reference):
    options, offered = (
        options_of(gapc.model(name)),
        {"reference": reference, "long_term_rate": 0.015},
    )
    needed = {k: v for k, v in offered.items() if options.get(k, {}).get("required")}
    return gapc.fit(name, data, **needed)


@pytest.mark.parametrize("name", EVERY)
def test_contract(name):
    old = gapc.datasets.denmark("female").select(ages=(85, 99), years=(1983, 2012))
    options = {"n_draws": 100} if name == "bohk-rau" else {}  # it is fitted some twenty times
    gapc.testing.check_predictor(name, old if name in ONE_SERIES_AN_AGE else None, **options)


@pytest.mark.parametrize("name", NAMES)
def test_summary_and_plot_on_a_partial_age_range(name):
    first = 0 if name == "lc-rotated" else 65
    data, both = (
        gapc.datasets.denmark(sex).select(ages=(first, 89), years=(1985, 2012))
        for sex in ("male", "total")
    )
    result = fit(name, data, both)
    assert name in result.summary()
    assert name in repr(result)
    assert all(ax.lines for ax in result.plot().axes)
    last = data.table("e").loc[65, 2012]
    assert last - 1 < result.forecast(5).table("e").loc[65, 2017] < last + 2


@pytest.mark.parametrize("name", sorted(set(NAMES) - set(FORMULAS) - set(ONE_SERIES_AN_AGE)))
def test_grouped_bare_rates_work_or_say_what_is_needed(name):
    data = gapc.datasets.denmark("total")
    groups = [age if age < 2 else max(age // 5 * 5, 1) for age in data.ages]

    def pooled(table):
        return table.groupby(groups).sum().T.groupby(table.columns // 3 * 3).sum().T

    rates = gapc.MortalityData.from_rates(
        pooled(data.deaths) / pooled(data.exposures), open_age=True
    )
    if name in ("lc-svd", "bms", "relative"):
        with pytest.raises(gapc.GapcError, match="needs deaths and exposures"):
            fit(name, rates, rates)
        return
    e = fit(name, rates, rates).forecast(9).table("e")
    assert list(e.columns) == [2013, 2016, 2019]
    assert 79 < e.loc[0, 2019] < 83


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("population", ["ISL", "USA"])
def test_plausible_for_a_tiny_and_a_huge_population(hmd, population, name, recwarn):
    ages = (55, 89) if name in FORMULAS + ONE_SERIES_AN_AGE else (0, 100)
    data, both = (
        hmd(population, sex).select(ages=ages, years=(1980, 2019)) for sex in ("male", "total")
    )
    result = fit(name, data, both)
    recent = data.table("e").loc[ages[0], 2017:].mean()
    band = result.simulate(20, n_paths=200, seed=1).interval("e", age=ages[0], level=0.8).loc[2039]
    assert np.isfinite(band).all()
    plausible = (
        recent - 1.5 < band["median"] < recent + 8 and 0 < band["upper"] - band["lower"] < 20
    )
    assert plausible != ((population, name) in MISLEADING)
    assert plausible or any(w.category is gapc.ForecastWarning for w in recwarn)


@pytest.mark.parametrize("name", sorted(set(NAMES) - set(ONE_SERIES_AN_AGE)))
def test_all_ages_in_iceland_give_positive_rates_and_no_silent_nonsense(hmd, name, recwarn):
    data, both = (
        hmd("ISL", sex).select(ages=(0, 100), years=(1980, 2019)) for sex in ("female", "total")
    )
    forecast = fit(name, data, both).forecast(20)
    if "m" in gapc.model(name).gives:
        rates = forecast.table("m").to_numpy()
        assert (np.isfinite(rates) & (rates > 0)).all()
    warned = any(w.category is gapc.ForecastWarning for w in recwarn)
    assert warned or 83 < forecast.table("e").loc[0, 2039] < 92
