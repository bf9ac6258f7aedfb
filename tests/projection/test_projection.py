import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gapc
from gapc.projection import paths as paths_module


@pytest.fixture(scope="module")
def fit():
    return gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))


@pytest.fixture(scope="module")
def simulation(fit):
    return fit.simulate(8, n_paths=2500, seed=1)


def test_quantiles_follow_the_random_walk(fit):
    steps = np.diff(fit.kappa.iloc[:, 0])
    kappa = stats.norm(fit.kappa.iloc[-1, 0] + 20 * steps.mean(), np.sqrt(20) * steps.std(ddof=1))
    wanted = np.exp(fit.alpha[70] + fit.beta.loc[70].iloc[0] * kappa.ppf([0.1, 0.5, 0.9]))
    band = fit.simulate(20, n_paths=20_000, seed=1).interval("m", age=70, level=0.8)
    assert band.loc[2032].to_numpy() == pytest.approx(wanted, rel=0.005)


@pytest.mark.parametrize(
    "indicator", ["m", "q", "l", "d", "e", "e_dagger", "improvement", "annuity"]
)
def test_every_view_of_a_simulation_agrees_with_a_table_of_its_rates(fit, indicator):
    options = {"interest": 0.02} if indicator == "annuity" else {}
    simulation = fit.simulate(4, n_paths=30, seed=2)
    everything = simulation.to_numpy(indicator, **options)
    rates = simulation.to_numpy("m", to_age=120)[7]
    alone = gapc.MortalityData.from_rates(
        rates, ages=range(55, 121), years=simulation.years, open_age=True
    )
    np.testing.assert_allclose(everything[7], alone.table(indicator, **options).loc[:89])
    for age in (55, 70, 89):
        at_age = everything[:, age - 55]
        np.testing.assert_allclose(simulation.paths(indicator, age=age, **options), at_age)
        band = simulation.interval(indicator, age=age, level=0.9, **options)
        np.testing.assert_allclose(band["lower"], np.quantile(at_age, 0.05, axis=0))
    median = simulation.quantile(indicator, 0.5, **options)
    np.testing.assert_allclose(median, np.median(everything, axis=0))


@pytest.mark.parametrize("name", ["m7", "rh-full"])
@pytest.mark.filterwarnings("ignore::gapc.GapcWarning")
def test_rates_made_in_place_are_those_made_in_chunks(fit, name):
    offset = pd.DataFrame(np.linspace(0, 0.2, 35 * 80).reshape(35, 80), fit.data.ages)
    offset.columns += 1974
    shifted = gapc.fit(name, fit.data, offset=offset, jump_off="observed")
    simulation = shifted.simulate(30, n_paths=1100, seed=1)
    in_chunks = simulation.to_numpy("m", history=True)[:, :, -30:]
    np.testing.assert_allclose(simulation.to_numpy("m"), in_chunks, rtol=1e-13)
    np.testing.assert_allclose(simulation.paths("m", age=70), in_chunks[:, 15], rtol=1e-13)


def test_chunks_and_xarray_are_the_array(simulation):
    everything = simulation.to_numpy("q")
    chunks = list(simulation.chunks("q"))
    assert [len(chunk) for chunk in chunks] == [1000, 1000, 500]
    np.testing.assert_array_equal(np.concatenate(chunks), everything)
    assert not np.array_equal(chunks[0], chunks[1])
    labelled = simulation.to_xarray("q")
    assert labelled.sel(path=3, age=60, year=2015) == everything[3, 5, 2]


def test_paths_beyond_the_memory_budget_are_drawn_again_alike(fit, simulation, monkeypatch):
    monkeypatch.setattr(paths_module, "_KEPT_BYTES", 1)
    monkeypatch.setattr("gapc.projection.paths._QUANTILE_BYTES", 2_000_000)
    lean = fit.simulate(8, n_paths=2500, seed=1)
    np.testing.assert_array_equal(lean.to_numpy("m"), simulation.to_numpy("m"))
    np.testing.assert_allclose(
        lean.quantile("e", 0.3), np.quantile(simulation.to_numpy("e"), 0.3, axis=0)
    )


def test_too_large_an_array_is_refused_with_its_size(fit, monkeypatch):
    monkeypatch.setattr(paths_module, "_KEPT_BYTES", 1)
    with pytest.raises(gapc.GapcError, match=r"2,800\.0 GB.*chunks"):
        fit.simulate(1000, n_paths=10**7, seed=1).to_numpy("m")


def test_a_generator_is_a_seed(fit):
    first, second = (
        fit.simulate(3, n_paths=5, seed=np.random.default_rng(4)).to_numpy("m") for _ in range(2)
    )
    np.testing.assert_array_equal(first, second)


def test_a_cohort_joins_past_and_forecast_with_no_gap_or_repeat(fit):
    forecast = fit.forecast(60)
    rates = forecast.cohort(1945)
    past, future = fit.table("m"), forecast.table("m")
    assert list(rates.index) == list(range(55, 90))
    assert rates.tolist() == pytest.approx(
        [(past if age <= 67 else future).loc[age, 1945 + age] for age in rates.index]
    )
    p = (1 - rates / 2) / (1 + rates / 2)
    assert forecast.table("l", basis="cohort").loc[75, 2020] == pytest.approx(p.loc[:74].prod())
    paths = fit.simulate(60, n_paths=20, seed=1).cohort(1945)
    assert paths[67].to_numpy() == pytest.approx(rates[67])
    assert paths[68].nunique() == 20


def test_cohort_life_expectancy_follows_the_closed_diagonal(fit):
    forecast = fit.forecast(56)
    m = [forecast.life_table(2013 + k).loc[65 + k, "m"] for k in range(56)]
    diagonal = gapc.MortalityData.from_rates(
        np.c_[m], ages=range(65, 121), years=[0], open_age=True
    )
    table = forecast.table("e", basis="cohort")
    assert table.loc[65, 2013] == pytest.approx(diagonal.table("e").loc[65, 0])
    assert np.isnan(table.loc[65, 2014])
    joined = forecast.table("e", basis="cohort", history=True)
    assert joined.loc[:, 2013:].equals(table)
    assert joined.loc[65, 2000] > fit.table("e").loc[65, 2000]


def test_indices_go_on_from_the_fitted_ones():
    fit = gapc.fit("apc", gapc.datasets.denmark("male").select(ages=(55, 89)))
    forecast = fit.forecast(10)
    drift = fit.kappa.diff().mean()
    assert forecast.kappa.loc[2013].to_numpy() == pytest.approx(fit.kappa.loc[2012] + drift)
    assert forecast.gamma.index[0] == fit.gamma.last_valid_index() + 1
    assert np.log(forecast.table("m").loc[55, 2022]) == pytest.approx(
        fit.alpha[55] + forecast.kappa.loc[2022].iloc[0] + forecast.gamma[1967]
    )


def test_fan_shows_the_interval_and_the_history(fit, simulation):
    ax = simulation.plot_fan("m", ages=[65, 85])
    band = simulation.interval("m", age=65)
    outline = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (outline.min(), outline.max()) == pytest.approx((band.min().min(), band.max().max()))
    observed = fit.data.table("m").loc[85].to_numpy()
    assert any(np.array_equal(line.get_ydata(), observed) for line in ax.lines)
    assert simulation.plot_fan("e", ages=65, ax=ax) is ax
    assert simulation.plot_indices().axes[0].get_xlabel() == "Year"


def test_labels_are_not_read_as_mathematics():
    data = gapc.datasets.denmark("male").select(ages=(80, 89))
    data = gapc.MortalityData(data.deaths, data.exposures, label=r"$\nonsense$ 5$")
    fit = gapc.fit("lc", data)
    figures = [fit.plot(), fit.plot_residuals("scatter"), fit.plot_residuals()]
    for figure in [*figures, fit.simulate(1, n_paths=5).plot_fan("q", ages=85).figure]:
        figure.canvas.draw()
    assert [len(figure.axes) for figure in figures] == [3, 3, 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(0), "at least 1"),
        (lambda fit: fit.forecast(2050), "at most"),
        (lambda fit: fit.simulate(5, n_paths=2.5), "whole number"),
        (lambda fit: fit.simulate(5, seed="one"), "seed"),
        (lambda fit: fit.simulate(5).interval("m", age=40), "outside"),
        (lambda fit: fit.simulate(5).interval("m", age=60, level=95), "0.95"),
        (lambda fit: fit.simulate(5).plot_fan("m", ages=[]), "at least one"),
        (lambda fit: fit.simulate(20).interval("e", age=65, basis="cohort"), "horizon of 56"),
        (lambda fit: fit.forecast(20).table("e", basis="cohort"), "horizon of 32"),
        (lambda fit: fit.forecast(5).cohort(2000), "Cohort 2000"),
        (lambda fit: fit.forecast(40).cohort(1950, "e"), "horizon of 58"),
        (lambda fit: fit.forecast(40).cohort(1900, "l"), "already past"),
        (lambda fit: fit.forecast(1).table("improvement"), "longer horizon"),
        (lambda fit: fit.plot_residuals("heat"), "Did you mean 'heatmap'"),
    ],
)
def test_bad_requests(fit, call, message):
    with pytest.raises(gapc.GapcError, match=message):
        call(fit)
