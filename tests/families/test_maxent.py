import numpy as np
import pytest
from scipy import stats

import gapc
from gapc.families.maxent.density import Rebuilder


def moments(d, count):
    ages = stats.rv_discrete(values=(d.index.to_numpy(), d.to_numpy() / d.sum()))
    higher = [
        ages.expect(lambda x, k=k: ((x - ages.mean()) / ages.std()) ** k)
        for k in range(3, count + 1)
    ]
    return [ages.mean() + 0.5, ages.var(), *higher]


@pytest.fixture(scope="module")
def data():
    return gapc.datasets.denmark("male").extend(110)


@pytest.mark.parametrize("count", range(2, 8))
def test_the_moments_given_come_back(data, count):
    fit = gapc.fit("maxent", data, n_moments=count, jump_off="fitted")
    assert fit.moments.loc[1990].tolist() == pytest.approx(moments(data.table("d")[1990], count))
    assert moments(fit.table("d")[1990], count) == pytest.approx(
        fit.moments.loc[1990].tolist(), rel=1e-5
    )
    first, last = fit.moments.loc[1974], fit.moments.loc[2012]
    assert moments(fit.forecast(10).table("d")[2022], count) == pytest.approx(
        (last * (last / first) ** (10 / 38)).tolist(), rel=1e-5
    )


def test_two_moments_give_the_normal_distribution():
    ages = np.arange(120) + 0.5
    rebuilder = Rebuilder(ages, np.array([70, 100.0]))
    coefficients, found = rebuilder.solve(np.array([[60, 64.0]]))
    assert found.all()
    assert rebuilder.densities(coefficients)[0] == pytest.approx(
        stats.norm(60, 8).pdf(ages), abs=1e-8
    )


def test_coverage_grows_with_the_moments(data):
    two, six = (gapc.fit("maxent", data, n_moments=count).coverage.mean() for count in (2, 6))
    assert 0.75 < two < 0.9 < 0.95 < six < 1


def test_impossible_moments_are_counted_once(data):
    fit = gapc.fit("maxent", data.select(years=(1974, 1985)), period=gapc.ARIMA(0, 2, 0))
    with pytest.warns(gapc.ForecastWarning) as caught:
        simulation = fit.simulate(100, n_paths=40, seed=1)
    assert sum("belong to no distribution" in str(w.message) for w in caught) == 1
    assert np.isfinite(simulation.to_numpy("e")).all()


@pytest.mark.parametrize("first", [30, 55])
@pytest.mark.parametrize("sex", ["female", "male"])
def test_adult_ages_alone_keep_their_age_pattern(hmd, sex, first):
    data = hmd("GBRTENW", sex).select(ages=(first, 89), years=(1970, 2019))
    change = gapc.fit("maxent", data).forecast(20).table("m")[2039] / data.table("m")[2019]
    assert change.loc[60:].between(0.4, 1).all()
    assert change.loc[55:59].between(0.4, 1.5).all()  # the ages next to a cut stay rough
    with pytest.warns(gapc.ForecastWarning, match="distort the age pattern"):
        gapc.fit("maxent", data, n_moments=6).forecast(1)


def test_a_moment_that_changes_sign_is_not_logged(data):
    fit = gapc.fit("maxent", data.select(ages=(65, 110)))
    assert fit.moments["skewness"].min() < 0 < fit.moments["skewness"].max()
    band = fit.simulate(20, n_paths=200, seed=1).interval("e", age=65).loc[2032]
    assert 16 < band["lower"] < band["upper"] < 23


def test_a_rise_next_to_the_cut_is_warned_of(hmd):
    fit = gapc.fit("maxent", hmd("CAN", "male").select(ages=(55, 89), years=(1990, 2019)))
    with pytest.warns(gapc.ForecastWarning, match="ages 55.* forecast to rise"):
        assert fit.forecast(20).table("m").loc[55, 2039] > 2 * fit.data.table("m").loc[55, 2019]
