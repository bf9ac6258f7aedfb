import numpy as np
import pytest

import gapc


@pytest.fixture(scope="module")
def data():
    return gapc.datasets.denmark("female").select(ages=(40, 99))


def test_the_robust_model_gives_a_war_no_weight(data):
    deaths = data.deaths
    deaths.loc[:55, 1990] *= np.linspace(8, 1, 16)
    war = gapc.MortalityData(deaths, data.exposures, open_age=True)
    options = {"n_components": 2, "period": gapc.RandomWalk()}
    robust, plain, peace = (
        gapc.fit(n, d, **options) for n, d in [("hu-robust", war), ("hu", war), ("hu", data)]
    )
    assert "1990" in robust.details()["Years of weight 0"]
    assert (
        (robust.beta.iloc[:, 0] @ peace.beta.iloc[:, 0])
        > 0.99
        > plain.beta.iloc[:, 0] @ peace.beta.iloc[:, 0]
    )


def test_robust_on_japan_after_the_war(hmd):
    fit = gapc.fit("hu-robust", hmd("JPN", "female").select(years=(1947, 2004)).close_at(100))
    assert 86 < fit.forecast(10).table("e").loc[0, 2014] < 89


def test_robust_finds_the_world_wars(hmd):
    data = hmd("FRATNP", "male").select(years=(1900, 2000)).close_at(100)
    outliers = gapc.fit("hu-robust", data, n_components=2).details()["Years of weight 0"]
    assert "1914-191" in outliers
    assert "194" in outliers


def test_geometric_weights_make_the_mean(data):
    fit = gapc.fit("hu-weighted", data, decay=0.2, period=gapc.RandomWalk())
    wanted = np.average(
        np.log(data.smooth().table("m")), axis=1, weights=0.8 ** np.arange(39)[::-1]
    )
    assert fit.alpha.to_numpy() == pytest.approx(wanted, abs=1e-3)
    assert "(chosen)" in gapc.fit("hu-weighted", data, period=gapc.RandomWalk()).summary()


def test_paths_carry_scores_residuals_and_sampling(data):
    fit = gapc.fit("hu", data, n_components=1, period=gapc.RandomWalk())
    smooth = np.log(data.smooth().table("m"))
    scores = fit.beta.iloc[:, 0] ** 2 * fit.kappa.diff().var().item()
    residuals = ((smooth - np.log(fit.table("m"))) ** 2).mean(axis=1)
    sampling = 1 / (fit.forecast(1).table("m")[2013] * data.exposures[2012])
    variance = np.log(fit.simulate(1, n_paths=10_000, seed=1).to_numpy("m")[:, :, 0]).var(axis=0)
    assert variance == pytest.approx(scores + residuals + sampling, rel=0.08)
