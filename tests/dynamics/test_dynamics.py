import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA as StateSpaceArima
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.stattools import kpss

import gapc
from gapc.dynamics import ets, search

SERIES = json.loads((Path(__file__).parents[1] / "reference" / "time_series.json").read_text())
KAPPA = np.array(SERIES[0]["series"])
ALL = [gapc.RandomWalk(), gapc.ARIMA(1, 1, 1), gapc.AutoARIMA(), gapc.ETS(), gapc.LinearTrend()]


def model(dynamics, values):
    return dynamics.fit(np.array(values)).process.models[0]


def central(dynamics, values, steps=10):
    return dynamics.fit(np.array(values)).project(steps, gapc.Noise())[0]


def paths(dynamics, values, steps=10):
    return dynamics.fit(values).project(steps, gapc.Noise(40_000, np.random.default_rng(1)))


def with_gaps(values):
    values = np.array(values)
    values[[1, 9, 10, 11, -2]] = np.nan
    return values


@pytest.mark.parametrize("case", SERIES, ids=lambda case: case["name"])
def test_fixed_order_reaches_the_likelihood_of_r(case):
    fit = model(gapc.ARIMA(1, 1, 1), case["series"])
    assert fit.loglik >= case["arima_111_drift"]["loglik"] - 0.01


def test_the_search_finds_what_r_finds():
    agreed = 0
    for case in SERIES:
        fit, theirs = model(gapc.AutoARIMA(), case["series"]), case["auto_arima"]
        same = [fit.p, fit.series.d, fit.q, fit.has_constant] == [
            *theirs["order"],
            theirs["constant"],
        ]
        agreed += fit.series.d == theirs["order"][1] and (same or fit.aicc < theirs["aicc"])
        if same:
            half_width = 1.28155 * np.linalg.norm(fit.future(10)[1][-1])
            assert half_width == pytest.approx(theirs["halfwidth_80_at_10"], rel=0.005)
            assert fit.future(10)[0][-1] == pytest.approx(theirs["mean_10"], abs=0.02 * half_width)
    assert agreed >= 14


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("order", [(1, 1, 1), (2, 0, 1), (0, 2, 1), (3, 1, 0)])
@pytest.mark.parametrize("form", ["whole", "gaps"])
def test_likelihood_and_forecast_agree_with_a_kalman_filter(order, form):
    values = with_gaps(KAPPA) if form == "gaps" else KAPPA
    d = order[1]
    fit = model(gapc.ARIMA(*order, constant=d < 2), values)
    kalman = StateSpaceArima(values, order=order, trend="ctn"[d])
    coefficients = [fit.constant] * (d < 2) + [*fit.ar, *fit.ma]
    theirs = kalman.smooth([*coefficients, fit.variance]).get_forecast(8)
    mean, response = fit.future(8)
    assert mean == pytest.approx(theirs.predicted_mean, abs=0.01)
    assert np.linalg.norm(response, axis=1) == pytest.approx(theirs.se_mean, rel=1e-3)
    ours = kalman.loglike([*coefficients, (fit.residuals**2).mean()])
    assert ours >= kalman.fit().llf - 0.02


def test_kpss_is_that_of_statsmodels():
    with warnings.catch_warnings(action="ignore"):
        assert search.kpss(KAPPA) == pytest.approx(kpss(KAPPA, nlags=1)[0])


@pytest.mark.parametrize("case", SERIES, ids=lambda case: case["name"])
def test_ets_chooses_the_trend_that_r_does(case):
    fit, theirs = model(gapc.ETS(), case["series"]), case["ets"]
    assert fit.describe().startswith(theirs["method"])
    assert fit.future(10)[0][-1] == pytest.approx(
        theirs["mean_10"], abs=1.28155 * np.linalg.norm(fit.future(10)[1][-1]) / 3
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", SERIES[::4], ids=lambda case: case["name"])
def test_ets_fits_no_worse_than_statsmodels(case):
    values = np.array(case["series"])
    theirs = ETSModel(values, trend="add", damped_trend=True).fit(disp=False)
    ours = ets.estimate(np.arange(len(values)), values, "Ad")
    assert (ours.residuals**2).sum() <= theirs.sse * 1.001


def test_a_random_walk_keeps_missing_years_missing():
    values = np.array([[0, 1], [1, 0], [np.nan, np.nan], [5, 2], [6, 5], [np.nan, np.nan]])
    drift = np.array([1.5, 1.0])
    errors = np.array([[-0.5, -2], np.array([1, 0]) / np.sqrt(2), [-0.5, 2]])
    assert central(gapc.RandomWalk(), values, 1)[0] == pytest.approx(values[4] + 2 * drift)
    first = paths(gapc.RandomWalk(), values, 1)[:, 0]
    assert np.cov(first.T) == pytest.approx(2 * errors.T @ errors / 2, rel=0.03, abs=0.05)


def test_drift_options():
    variance = np.diff(KAPPA).var(ddof=1)
    last = paths(gapc.RandomWalk(drift_uncertainty=True), KAPPA, 20)[:, -1]
    assert last.var() == pytest.approx(variance * (20 + 400 / 33), rel=0.03)
    assert central(gapc.RandomWalk(drift=False), KAPPA)[-1] == KAPPA[-1]


@pytest.mark.parametrize("kind", [gapc.RandomWalk, gapc.AutoARIMA, gapc.ETS, gapc.LinearTrend])
def test_lookback_is_the_last_years(kind):
    assert central(kind(lookback=15), KAPPA) == pytest.approx(central(kind(), KAPPA[-15:]))


def test_linear_trend_has_the_regression_prediction_variance():
    t = np.arange(len(KAPPA))
    line = np.polyfit(t, KAPPA, 1)
    variance = (KAPPA - np.polyval(line, t)).var(ddof=2)
    last = paths(gapc.LinearTrend(), KAPPA, 30)[:, -1]
    assert central(gapc.LinearTrend(), KAPPA, 30)[-1] == pytest.approx(np.polyval(line, 63))
    leverage = 1 / 34 + (63 - t.mean()) ** 2 / (34 * t.var())
    assert last.var() == pytest.approx(variance * (1 + leverage), rel=0.03)


@pytest.mark.parametrize("dynamics", ALL, ids=repr)
def test_paths_centre_on_the_forecast_and_keep_indices_correlated(dynamics):
    noise = np.random.default_rng(2).normal(size=len(KAPPA))
    values = with_gaps(np.column_stack([KAPPA, -KAPPA + 0.3 * noise]))
    drawn = paths(dynamics, values)
    assert drawn.mean(axis=0) == pytest.approx(central(dynamics, values), abs=0.3)
    assert np.corrcoef(drawn[:, 0].T)[0, 1] < -0.9


@pytest.mark.parametrize("dynamics", ALL, ids=repr)
@pytest.mark.parametrize("slope", [0, -0.5])
def test_a_series_without_noise_is_continued(dynamics, slope):
    values = 3 + slope * np.arange(20.0)
    assert central(dynamics, values, 5)[-1] == pytest.approx(3 + slope * 24, abs=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gapc.RandomWalk().fit(KAPPA[:2]), "too few years.*needs 3"),
        (lambda: gapc.ARIMA(2, 1, 2, lookback=5).fit(KAPPA), "too few years"),
        (lambda: gapc.ARIMA(1, 3, 0), "d must be at most 2"),
        (lambda: gapc.RandomWalk(lookback=1), "at least 2"),
        (lambda: gapc.RandomWalk(drift=False, drift_uncertainty=True), "needs drift"),
        (lambda: gapc.model("lc", period=gapc.RandomWalk), r"gapc.RandomWalk\(\)"),
    ],
)
def test_bad_dynamics(call, message):
    with pytest.raises(gapc.GapcError, match=message):
        call()
