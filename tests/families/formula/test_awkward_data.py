"""Offsets, groups, gaps and sparse data."""

import numpy as np
import pandas as pd
import pytest

import gapc


def changed(data, cells, value):
    deaths = data.deaths
    deaths.loc[cells] = value
    return gapc.MortalityData(deaths, data.exposures)


def grouped(data, width):
    def pooled(table):
        table = table.groupby(table.index // 5 * 5).sum()
        return table.T.groupby(table.columns // width * width).sum().T

    part = data.select(years=(1975, 2009))
    return gapc.MortalityData(pooled(part.deaths), pooled(part.exposures))


@pytest.mark.parametrize("formula", ["log(m) ~ age", "log(m) ~ age + cohort(1)"])
def test_models_without_a_period_term(pensioners, formula):
    fit = gapc.fit(formula, pensioners)
    forecast = fit.forecast(10)
    gamma = 0 if fit.gamma is None else fit.gamma[1940]
    assert forecast.table("m").loc[80, 2020] == pytest.approx(np.exp(fit.alpha[80] + gamma))
    assert fit.kappa.shape == (39, 0)
    assert np.isfinite(fit.simulate(10, n_paths=5, seed=1).to_numpy("e")).all()


def test_trend_terms_go_on_into_the_forecast(pensioners):
    for shape in ("free", "xmax + 10 - x"):
        fit = gapc.fit(f"log(m) ~ age + trend({shape})", pensioners)
        wanted = np.exp(fit.alpha + fit.trend * (2020 - 1993))
        assert fit.forecast(8).table("m")[2020].to_numpy() == pytest.approx(wanted)


def test_two_cohort_terms(pensioners):
    fit = gapc.fit("log(m) ~ age + period(1) + cohort(1) + cohort(x - xbar)", pensioners)
    forecast = fit.forecast(10)
    eta = fit.alpha[55] + forecast.kappa.loc[2020].sum() + forecast.gamma.loc[1965] @ [1, -17]
    assert forecast.table("m").loc[55, 2020] == pytest.approx(np.exp(eta))


def test_an_offset_reaches_into_the_forecast(pensioners):
    offset = pd.DataFrame(0.0, range(50, 100), range(1970, 2018))
    offset[2015] = np.log(2)
    plain = gapc.fit("lc", pensioners).forecast(5).table("m")
    for given in (offset, offset.loc[55:89, 1974:].to_numpy()):
        fit = gapc.fit("lc", pensioners, offset=given)
        assert (fit.forecast(5).table("m") / plain).mean().tolist() == pytest.approx(
            [1, 1, 2, 1, 1]
        )
        with pytest.raises(gapc.DataError, match="offset is missing.*2018"):
            fit.forecast(6)
    by_age = gapc.fit("lc", pensioners, offset=pd.Series(np.arange(100) / 100))
    assert by_age.forecast(5).table("m").to_numpy() == pytest.approx(plain.to_numpy())
    with pytest.raises(gapc.DataError, match="row for each"):
        gapc.fit("lc", pensioners, offset=np.zeros(39))


@pytest.mark.parametrize("name", ["lc", "m7"])
def test_a_simulation_jumps_off_where_the_forecast_does(pensioners, name):
    data = changed(pensioners, (60, 2012), 0)
    fits = [gapc.fit(name, data, link="log", jump_off=j) for j in ("observed", "fitted")]
    with pytest.warns(gapc.ForecastWarning, match="^1 age"):
        observed, fitted = (fit.simulate(3, n_paths=4, seed=1).to_numpy("m") for fit in fits)
    ratio = (data.table("m") / fits[1].table("m"))[2012].replace(0, 1).to_numpy()[3:]
    assert (observed / fitted)[2, 3:, 1] == pytest.approx(ratio)


def test_a_cell_with_no_deaths_counts_in_the_deviance(pensioners):
    fit = gapc.fit("lc", changed(pensioners, (60, 2000), 0))
    expected = fit.table("m").loc[60, 2000] * pensioners.exposures.loc[60, 2000]
    assert fit.residuals().loc[60, 2000] ** 2 == pytest.approx(2 * expected)
    assert (fit.residuals() ** 2).sum().sum() == pytest.approx(fit.deviance)


def test_deaths_above_initial_exposure(pensioners):
    with pytest.raises(gapc.DataError, match="exceed the initial exposure.*age 89 in 1980"):
        gapc.fit("cbd", changed(pensioners, (89, 1980), 1e6))


def test_too_few_years_fit_but_do_not_forecast(pensioners):
    fit = gapc.fit("cbd", pensioners.select(years=(2011, 2012)))
    assert "too few years" in fit.summary()
    with pytest.raises(gapc.ModelError, match="too few years"):
        fit.forecast(1)


def test_groups_fit_and_forecast_in_steps(pensioners):
    data = grouped(pensioners, 5)
    forecast = gapc.fit("apc", data, clip=0).forecast(12)
    assert list(forecast.years) == [2010, 2015, 2020]
    single = gapc.fit("apc", pensioners.select(years=(1975, 2009))).forecast(3).table("e")
    assert forecast.table("e").loc[65, 2010] == pytest.approx(single.loc[65, 2012], abs=0.4)
    with pytest.raises(gapc.ModelError, match="one width"):
        gapc.fit("apc", grouped(pensioners, 1))


def test_the_databases_five_by_five_table(data_dir):
    files = (data_dir / "hmd-layouts" / f"AUS.{q}_5x5.txt" for q in ("Deaths", "Exposures"))
    data = gapc.read(*files, sex="female")
    e = gapc.fit("lc", data).forecast(10).table("e")
    assert list(e.columns) == [2020, 2025]
    assert 0 < e.loc[0, 2025] - e.loc[0, 2020] < 1.5
    with pytest.raises(gapc.ModelError, match="one width"):
        gapc.fit("rh", data)


def test_belgiums_war_years_stay_missing(hmd):
    with pytest.warns(gapc.DataWarning, match="^450 cell"):
        fit = gapc.fit("lc", hmd("BEL", "male").select(ages=(0, 89), years=(1900, 1930)))
    kappa = fit.kappa.iloc[:, 0]
    assert list(kappa.index[kappa.isna()]) == list(range(1914, 1919))
    assert fit.forecast(1).kappa.iloc[0, 0] == pytest.approx(
        kappa[1930] + (kappa[1930] - kappa[1900]) / 30
    )


def test_an_excluded_cohort_is_bridged_with_a_warning(pensioners):
    fit = gapc.fit("apc", pensioners.exclude(cohorts=[1940]))
    assert np.isnan(fit.gamma[1940])
    with pytest.warns(gapc.ForecastWarning, match="^1 living cohort"):
        assert np.isfinite(fit.forecast(5).table("m")).all(axis=None)


def test_clipped_cells_take_observed_rates_in_a_life_table(pensioners):
    fit = gapc.fit("apc", pensioners)
    assert fit.table("m").isna().sum().sum() == 12
    with pytest.warns(gapc.DataWarning, match="^12 cell"):
        assert fit.table("e").to_numpy() == pytest.approx(pensioners.table("e").to_numpy(), abs=0.5)


def test_an_age_with_no_deaths_keeps_a_usable_rate(pensioners):
    with pytest.warns(gapc.DataWarning, match="1 age.*half a death each: 60"):
        fit = gapc.fit("apc", changed(pensioners, 60, 0))
    assert fit.table("m").loc[60] @ pensioners.exposures.loc[60] == pytest.approx(0.5, rel=0.01)


def test_rates_that_run_to_zero_are_held_and_reported(pensioners):
    with pytest.warns(gapc.ConvergenceWarning, match="falls to 0"):
        fit = gapc.fit("lc", changed(pensioners, (60, slice(1975, None)), 0))
    assert not fit.converged
    assert fit.table("m").to_numpy().min() > 1e-30


def test_undetermined_parameters_are_reported(pensioners):
    with pytest.warns(gapc.ConvergenceWarning, match="do not determine the fitted rate in 34"):
        gapc.fit("cbd", changed(pensioners, (slice(56, None), 2000), np.nan))


def test_an_age_with_no_cells_cannot_be_forecast(pensioners):
    fit = gapc.fit("lc", changed(pensioners, 89, np.nan))
    with pytest.raises(gapc.ModelError, match="Ages 89"):
        fit.forecast(1)


def test_a_converged_fit_that_forecasts_wildly_is_flagged(hmd):
    fit = gapc.fit("rh", hmd("SWE", "female").select(years=(1980, 2019)))
    assert fit.converged
    with pytest.warns(gapc.ForecastWarning, match="changes overall mortality by -4"):
        fit.forecast(20)


@pytest.mark.parametrize("name", ["lc", "apc", "plat"])
def test_ages_to_110_and_over(hmd, name):
    data = hmd("SWE", "female").select(years=(1980, 2019))
    e = gapc.fit(name, data).forecast(10).table("e")
    assert list(e.index) == list(range(111))
    assert 0 < e.loc[0, 2029] - data.table("e").loc[0, 2019] < 2.5


def test_an_empty_open_group_adds_no_centuries():
    data = gapc.datasets.denmark("male").extend(105).select(ages=(65, 105))
    deaths, exposures = data.deaths, data.exposures
    deaths.loc[105], exposures.loc[105] = 0.0, 50.0
    deaths.loc[105, [1975, 1978]] = 1.0
    with pytest.warns(gapc.DataWarning, match="too few deaths for a trend.*close_at"):
        fit = gapc.fit("lc", gapc.MortalityData(deaths, exposures, open_age=True))
    with pytest.warns(gapc.DataWarning, match="held there"):
        e = fit.forecast(30).table("e")
    assert e.loc[65, 2042] == pytest.approx(
        gapc.fit("lc", data).forecast(30).table("e").loc[65, 2042], abs=0.02
    )


def test_one_centenarian_does_not_stop_a_binomial_model():
    data = gapc.datasets.denmark("male").select(ages=(80, 98))
    deaths, exposures = data.deaths, data.exposures
    deaths.loc[98, 1980], exposures.loc[98, 1980] = 1, 0.3
    with pytest.warns(gapc.DataWarning, match="In 1 cell"):
        assert gapc.fit("cbd", gapc.MortalityData(deaths, exposures)).converged


def test_an_offset_may_not_vary_inside_a_group(pensioners):
    data, rates = grouped(pensioners, 5), np.log(pensioners.table("m")[2000])
    with pytest.raises(gapc.DataError, match="groups of ages that start at 55"):
        gapc.fit("lc", data, offset=rates)
    offset = pd.DataFrame(0.0, index=pensioners.ages, columns=range(1975, 2020))
    offset.loc[:, 2015:] = np.log(1.1)
    plain, moved = (gapc.fit("lc", data, offset=o).forecast(10).table("m") for o in (None, offset))
    assert (moved / plain).loc[65].tolist() == pytest.approx([1, 1.1])
    offset[2012] = 0.1
    with pytest.raises(gapc.DataError, match="groups of years that start at 2010"):
        gapc.fit("lc", data, offset=offset)


def test_a_large_open_group_is_warned_of_where_it_misleads():
    whole = gapc.datasets.denmark("male").select(ages=(55, None))
    data = whole.close_at(85)
    with pytest.warns(gapc.DataWarning, match=r"open group 85\+ holds \d\d% of the deaths"):
        gapc.fit("cbd", data)
    with pytest.warns(gapc.DataWarning, match="offset varies over the open group"):
        gapc.fit("lc", data, offset=np.log(whole.table("m")[2000]))
    assert not gapc.fit("lc", data).warnings + gapc.fit("cbd", whole).warnings


def test_an_offset_that_ends_before_the_only_year(pensioners):
    offset = pd.DataFrame(0.0, index=pensioners.ages, columns=range(1990, 1995))
    with pytest.raises(gapc.DataError, match="offset is missing"):
        gapc.fit("log(m) ~ age", pensioners.select(years=(2000, 2000)), offset=offset)


def test_a_fitted_life_table_crosses_an_excluded_cohort(pensioners):
    with pytest.warns(gapc.DataWarning, match="no fitted rate"):
        table = gapc.fit("apc", pensioners.exclude(cohorts=[1940])).table("e")
    np.testing.assert_allclose(table, gapc.fit("apc", pensioners).table("e"), atol=0.1)
