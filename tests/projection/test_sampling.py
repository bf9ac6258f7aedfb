"""True rates, and the rates that will be observed."""

import numpy as np
import pytest

import gapc


@pytest.fixture(scope="module")
def small(pensioners):
    """Danish men's rates in a population of a fiftieth of the size."""
    exposures = pensioners.exposures / 50
    deaths = np.random.default_rng(1).poisson(pensioners.deaths / 50)
    return gapc.MortalityData(
        deaths, exposures.to_numpy(), ages=pensioners.ages, years=pensioners.years
    )


def standardised(make, data):
    """The noise in deaths over its Poisson deviation, if both sets of paths share true rates."""
    true, observed = (make(sampling).to_numpy("m") for sampling in (False, True))
    exposures = data.exposures.iloc[:, -1].to_numpy()[:, None]
    return (observed - true) * exposures / np.sqrt(true * exposures)


@pytest.mark.parametrize("name", ["lc", "m7", "auto", "hu", "relative", "average", "bootstrap"])
def test_one_seed_gives_the_same_true_rates_and_poisson_noise_about_them(name, pensioners):
    options = {
        "relative": {"reference": gapc.fit("hu", pensioners)},
        "average": {"models": ["lc", "auto", "hu"]},
    }.get(name, {})
    data = pensioners.reweight(years={2000: 0.5})  # whose paths take a stream of their own too
    fit = gapc.fit("lc" if name == "bootstrap" else name, data, **options)
    model = fit.bootstrap(5, seed=1) if name == "bootstrap" else fit
    noise = standardised(lambda s: model.simulate(20, n_paths=100, seed=1, sampling=s), data)
    assert noise.mean() == pytest.approx(0, abs=0.02)
    assert noise.std() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("name", ["lc", "common-factor", "product-ratio"])
def test_each_population_has_its_own_luck(name, pensioners):
    women = gapc.datasets.denmark("female").select(ages=(55, 89))
    fit = gapc.fit(name, {"female": women, "male": pensioners})
    noises = [
        standardised(lambda s, k=k: fit.simulate(9, n_paths=99, seed=1, sampling=s)[k], fit[k].data)
        for k in fit
    ]
    assert [noise.std() for noise in noises] == pytest.approx([1, 1], abs=0.05)
    assert np.corrcoef(*(noise.ravel() for noise in noises))[0, 1] == pytest.approx(0, abs=0.02)


def test_the_negative_binomial_draws_its_own_deaths(pensioners):
    deaths = pensioners.deaths * np.random.default_rng(1).gamma(100, 0.01, pensioners.deaths.shape)
    data = gapc.MortalityData(deaths, pensioners.exposures)
    fit = gapc.fit("lc", data, family="negative-binomial")
    noise = standardised(lambda s: fit.simulate(1, n_paths=500, seed=1, sampling=s), data)
    expected = fit.forecast(1).table("m")[2013] * data.exposures[2012]
    assert noise.var() == pytest.approx(1 + expected.mean() / fit.theta, rel=0.05)


@pytest.mark.parametrize(("name", "default"), [("auto", False), ("lc", False), ("hu", True)])
def test_the_default(name, default, pensioners):
    fit = gapc.fit(name, pensioners)
    unsaid, said = (fit.simulate(3, n_paths=9, seed=1, sampling=s) for s in (None, default))
    np.testing.assert_array_equal(unsaid.to_numpy("m"), said.to_numpy("m"))


def test_an_open_group_with_no_deaths_does_not_live_for_ever(small):
    data = gapc.MortalityData(small.deaths / 30, small.exposures / 30, open_age=True)
    paths = gapc.fit("cbd", data).simulate(3, n_paths=200, seed=1, sampling=True)
    assert (paths.paths("m", age=89) == 0).any(axis=None)
    assert (paths.to_numpy("e", to_age=110) < 60).all()
    np.testing.assert_array_less(paths.to_numpy("e"), 60)


def test_a_model_that_cannot_part_them_warns_and_bare_rates_are_refused(pensioners):
    fit = gapc.fit("rwd", pensioners)
    for sampling in (False, True):
        with pytest.warns(gapc.ForecastWarning, match="cannot tell its errors"):
            paths = fit.simulate(3, n_paths=9, seed=1, sampling=sampling).to_numpy("m")
        np.testing.assert_array_equal(paths, fit.simulate(3, n_paths=9, seed=1).to_numpy("m"))
    rates = gapc.MortalityData.from_rates(pensioners.table("m"))
    with pytest.raises(gapc.DataError, match="needs exposures"):
        gapc.fit("auto", rates).simulate(3, sampling=True)
    with pytest.raises(gapc.DataError, match="needs exposures"):
        gapc.backtest(["auto"], rates, horizon=3, n_paths=9, sampling=True)
    with pytest.raises(gapc.OptionError, match="True or False"):
        fit.simulate(3, sampling="yes")
    with pytest.warns(gapc.GapcWarning, match="no effect"):
        gapc.backtest(["lc"], pensioners, horizon=3, origins=2005, sampling=True)


def test_a_backtest_of_a_scheme_has_its_own_noise(small, pensioners):
    model = gapc.model("relative", reference=pensioners)

    def coverage(sampling):
        result = gapc.backtest(
            [model],
            small,
            horizon=5,
            origins=[1995, 2000, 2005],
            n_paths=200,
            seed=1,
            sampling=sampling,
        )
        return result.scores("m", benchmark=None)["coverage_95"].iloc[0]

    assert 0.90 <= coverage(None) <= 0.99
    assert coverage(False) < 0.6


@pytest.mark.parametrize("name", ["auto", "hu"])
def test_capital_does_not_see_the_nations_luck(name, hmd):
    data = hmd("ISL", "male").select(ages=(55, 89), years=(1980, 2019))
    contract, fit = gapc.Assurance(60, term=1), gapc.fit(name, data)
    capital = gapc.capital(contract, fit, interest=0.03, method="run-off", seed=1)
    true = fit.simulate(1, seed=1, sampling=False).quantile("q", 0.995).loc[60, 2020]
    assert capital["stressed"] == pytest.approx(true / 1.03)
    assert name == "hu" or capital["capital"] == pytest.approx(0.16, abs=0.05)


def test_the_ratio_of_the_sexes_settles_without_the_noise():
    both = {sex: gapc.datasets.denmark(sex).select(ages=(55, 89)) for sex in ("female", "male")}
    paths = gapc.fit("product-ratio", both).simulate(400, n_paths=150, seed=1, sampling=False)
    spread = np.log(paths["male"].paths("m", age=60) / paths["female"].paths("m", age=60)).std()
    assert spread.iloc[-50:].mean() < 1.2 * spread.iloc[150:200].mean()
