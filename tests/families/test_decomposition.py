import numpy as np
import pytest

import gapc


@pytest.fixture(scope="module")
def data():
    return gapc.datasets.denmark("total")


def test_each_adjustment_meets_its_equation(data):
    data = data.select(ages=(20, 99))

    def expected(adjust):
        return gapc.fit("lc-svd", data, adjust=adjust).table("m") * data.exposures

    assert expected("deaths").sum().to_numpy() == pytest.approx(data.deaths.sum())
    beta = gapc.fit("lc-svd", data).beta.iloc[:, 0]
    assert (beta @ expected("age-deaths")).to_numpy() == pytest.approx(beta @ data.deaths)
    e0 = gapc.fit("lc-svd", data, adjust="e0").table("e").loc[20]
    assert e0.to_numpy() == pytest.approx(data.table("e").loc[20])


def test_a_total_that_no_kappa_gives_takes_the_nearest():
    log_m = -4 + np.outer([1, -0.6, 0.5], np.linspace(1, -1, 9))
    log_m[:, 4] -= [0.2, 0.9, 0.2]
    exposures = np.full((3, 9), 1e5)
    data = gapc.MortalityData(
        np.exp(log_m) * exposures, exposures, ages=[60, 61, 62], years=range(9)
    )
    with pytest.warns(gapc.ConvergenceWarning, match="no kappa.*nearest"):
        fit = gapc.fit("lc-svd", data)
    beta, kappa = fit.beta.iloc[:, 0].to_numpy(), fit.kappa.iloc[4, 0]
    totals = np.exp(fit.alpha.to_numpy() + np.outer(kappa + np.array([0, -0.01, 0.01]), beta)).sum(
        axis=1
    )
    assert totals.argmin() == 0


@pytest.mark.parametrize(
    "name", ["lee-miller", "logit-q", "logit-l", "coda", "maxent", "rwd", "hu"]
)
def test_the_observed_jump_off_goes_there_and_back(data, name):
    fit = gapc.fit(name, data, period=gapc.RandomWalk(drift=False), jump_off="observed")
    assert fit.forecast(1).table("m")[2013].to_numpy() == pytest.approx(
        data.table("m")[2012], rel=1e-6
    )


def test_coda_is_the_svd_of_centred_log_deaths(data):
    data = data.select(ages=(20, 99))
    log_d = np.log(data.table("d").to_numpy())
    clr = log_d - log_d.mean(axis=0)
    mean = clr.mean(axis=1, keepdims=True)
    left, sizes, right = np.linalg.svd(clr - mean)
    d = np.exp(mean + sizes[0] * np.outer(left[:, 0], right[0]))
    assert gapc.fit("coda", data).table("d").to_numpy() == pytest.approx(d / d.sum(axis=0))


def test_logit_l_keeps_survivors_falling(data):
    with pytest.warns(gapc.ForecastWarning, match="Survivors would rise"):
        survivors = gapc.fit("logit-l", data).forecast(150).table("l")
    assert (survivors.diff().iloc[1:] < 0).all(axis=None)


def test_first_year():
    data = gapc.datasets.denmark("male")
    assert (
        gapc.fit("tlb", data, first_year=1990)
        .forecast(3)
        .table("m")
        .equals(gapc.fit("tlb", data.select(years=(1990, None))).forecast(3).table("m"))
    )


def test_rotation_keeps_e0_and_moves_gains_to_older_ages(data):
    fits = [
        gapc.fit(name, data, adjust="none", jump_off="observed")
        for name in ("lc-rotated", "lc-svd")
    ]
    rotated, plain = (fit.forecast(80) for fit in fits)
    assert rotated.table("e").loc[0].to_numpy() == pytest.approx(plain.table("e").loc[0], abs=1e-5)
    ratio = (rotated.table("m") / plain.table("m"))[2092]
    assert ratio[5] > 2 > 1 > ratio[75]
    rotated, plain = (fit.simulate(30, n_paths=50, seed=1).paths("e", age=0) for fit in fits)
    assert rotated.to_numpy() == pytest.approx(plain.to_numpy(), abs=1e-5)


def test_li_lee_stops_diverging(data):
    men = gapc.datasets.denmark("male")
    group = gapc.fit("lc-svd", data, adjust="none").forecast(300).table("m")

    def drift_apart(fit):
        gap = np.log(fit.forecast(300).table("m") / group)
        return (gap[2312] - gap[2262]).abs().max()

    assert drift_apart(gapc.fit("li-lee", men, reference=data)) < 0.01
    assert drift_apart(gapc.fit("lc-svd", men)) > 0.2


def test_rwd_drifts_by_age_with_correlated_steps(data):
    log_m = np.log(data.select(ages=(70, 90)).table("m"))
    fit = gapc.fit("rwd", data.select(ages=(70, 90)))
    wanted = log_m[2012] + 5 * (log_m[2012] - log_m[1974]) / 38
    assert np.log(fit.forecast(5).table("m")[2017]).to_numpy() == pytest.approx(wanted)
    steps = np.log(fit.simulate(1, n_paths=20_000, seed=1).to_numpy("m")[:, :, 0])
    assert np.cov(steps.T) == pytest.approx(np.cov(np.diff(log_m)), abs=1e-4)


def test_rwds_smoothed_drift_ignores_an_outlier_and_moves_the_paths_with_it():
    line, rng = np.linspace(-0.03, -0.01, 30), np.random.default_rng(1)
    drift = line + rng.normal(0, 1e-4, 30) + 0.02 * (np.arange(30) == 12)
    log_m = -4 + np.outer(drift, np.arange(20))
    log_m[:, 1:-1] += rng.normal(0, 0.01, (30, 18))
    data = gapc.MortalityData.from_rates(np.exp(log_m), ages=range(60, 90), years=range(20))
    fits = gapc.fit("rwd", data, drift_span=2 / 3), gapc.fit("rwd", data)
    smooth, plain = (np.log(fit.forecast(5).table("m").to_numpy()) for fit in fits)
    assert (smooth - log_m[:, -1:]) / np.arange(1, 6) - line[:, None] == pytest.approx(0, abs=1e-4)
    moved, paths = (np.log(fit.simulate(5, n_paths=20, seed=1).to_numpy("m")) for fit in fits)
    assert moved - smooth == pytest.approx(paths - plain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift_span": True}, "finite number"),
        ({"drift_span": 20}, "at most 1"),
        ({"drift_span": 0.01}, "fewer than the 4"),
        ({"drift_span": 0.5, "period": gapc.LinearTrend()}, "not a random walk"),
        ({"drift_span": 0.5, "period": gapc.RandomWalk(drift=False)}, "not a random walk"),
    ],
)
def test_a_span_that_cannot_smooth_is_refused(data, options, message):
    with pytest.raises(gapc.GapcError, match=message):
        gapc.fit("rwd", data, **options)


def test_rwd_does_not_pile_up_sampling_noise():
    deaths = np.random.default_rng(1).poisson([[8], [8000]], (2, 200))
    data = gapc.MortalityData(deaths, np.full(deaths.shape, 1e5), ages=[0, 1], years=range(200))
    spread = np.log(gapc.fit("rwd", data).simulate(25, seed=1).to_numpy("m")).std(axis=0)
    growth = spread[:, -1] / spread[:, 0]
    assert growth[0] < 2.5
    assert growth[1] == pytest.approx(5, rel=0.1)


def test_models_of_life_expectancy(data):
    e = data.table("e")
    assert gapc.fit("e-rw", data).forecast(3).table("e")[2015].to_numpy() == pytest.approx(e[2012])
    line = gapc.fit("e0-linear", data).forecast(3)
    assert line.table("e").loc[0, 2015] == pytest.approx(
        np.polyval(np.polyfit(e.columns, e.loc[0], 1), 2015)
    )
    with pytest.raises(gapc.ModelError, match="only period life expectancy"):
        line.table("m")
    with pytest.raises(gapc.ModelError, match="only up to age 0"):
        gapc.fit("e0-linear", data).simulate(3).interval("e", age=65)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("lc-svd", lambda d: gapc.MortalityData.from_rates(d.table("m")), "adjust='none'"),
        ("lc", lambda d: gapc.MortalityData.from_rates(d.table("m")), "needs deaths and exposures"),
        ("lc-rotated", lambda d: d.select(ages=(55, 89)), "ages from 0"),
        ("maxent", lambda d: d.select(ages=(20, 70)), "too few old ages"),
        ("li-lee", lambda d: d, "needs reference="),
        ("rwd", lambda d: d.select(years=(2011, 2012)), "too few years"),
    ],
)
def test_what_a_model_needs_is_named(data, name, change, message):
    with pytest.raises(gapc.GapcError, match=message):
        gapc.fit(name, change(data))


def test_rwds_fan_is_centred_on_its_forecast_where_deaths_are_few(hmd):
    fit = gapc.fit("rwd", hmd("ISL", "male").select(years=(1980, 2019)).close_at(100))
    median = fit.simulate(20, n_paths=400, seed=1).interval("e", age=0).loc[2039, "median"]
    assert median == pytest.approx(fit.forecast(20).table("e").loc[0, 2039], abs=0.25)
