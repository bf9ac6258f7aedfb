"""Agreement with StMoMo."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gapc

REFERENCE = Path(__file__).parents[2] / "reference"
DETAILS = json.loads((REFERENCE / "stmomo_details.json").read_text())
FITS = pd.read_csv(REFERENCE / "stmomo_fits.csv")


def cases(key):
    chosen = [case for case in DETAILS if key in case]
    return pytest.mark.parametrize("case", chosen, ids=lambda c: f"{c['data']}-{c['model']}")


@pytest.fixture
def fit(request, case):
    data = request.getfixturevalue("ew_male" if case["data"] == "ew_male" else "pensioners")
    return gapc.fit(case["model"], data.select(ages=case["ages"]), link=case["link"], clip=3)


def test_bic_is_as_the_paper_prints_it(ew_male):
    printed = {"m7": 22661, "plat2": 22780, "rh": 22859, "apc": 25357, "lc": 30518, "cbd": 35257}
    table = gapc.compare(sorted(printed), ew_male.select(ages=(55, 89)), link="logit")
    assert list(table["bic"].round().items()) == list(printed.items())


@cases("loglik")
def test_statistics(fit, case):
    assert fit.converged
    assert (fit.n_params, fit.n_obs) == (case["n_params"], case["n_obs"])
    assert fit.loglik >= case["loglik"] - 0.01
    if case["converged"]:
        assert fit.loglik == pytest.approx(case["loglik"], abs=0.01)
        for name in ("deviance", "aic", "bic"):
            assert getattr(fit, name) == pytest.approx(case[name], abs=0.02)


@cases("kappa")
def test_parameters_and_dynamics(fit, case):
    for name in ("alpha", "beta", "kappa", "gamma"):
        if name not in case:
            assert getattr(fit, name) is None
            continue
        theirs = pd.Series(case[name]).dropna() if name == "gamma" else case[name]
        ours = np.atleast_2d(getattr(fit, name).dropna().T)
        for mine, wanted in zip(ours, np.atleast_2d(theirs), strict=True):
            assert mine == pytest.approx(wanted, abs=1e-5 * np.ptp(wanted) + 1e-12)
    walk = fit._future.period.process
    assert walk.drift == pytest.approx(case["drift"], rel=1e-4)
    assert walk.factor.T @ walk.factor == pytest.approx(np.array(case["covariance"]), rel=1e-4)
    if "cohort_arima" in case:
        arima, theirs = fit._future.cohort.process.models[0], case["cohort_arima"]
        assert arima.ar[0] == pytest.approx(theirs["ar1"], abs=1e-3)
        assert arima.variance == pytest.approx(theirs["sigma2"], rel=1e-3)


@cases("forecast")
@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_forecasts(fit, case, jump_off):
    theirs = case["forecast"]
    forecast = gapc.fit(fit.predictor, fit.data, jump_off=jump_off).forecast(30)
    ours = forecast.table(theirs["indicator"]).loc[theirs["ages"], theirs["years"]]
    assert ours.to_numpy() == pytest.approx(np.array(theirs[jump_off]), rel=1e-3)


@cases("simulation")
def test_simulated_quantiles(fit, case):
    theirs, indicator = case["simulation"], case["forecast"]["indicator"]
    simulation = fit.simulate(30, n_paths=10_000, seed=1)
    for age, wanted in zip(theirs["ages"], np.log(theirs["quantiles"]), strict=True):
        values = np.log(simulation.paths(indicator, age=age)[theirs["year"]])
        # Four standard errors of the difference between two estimates of a 2.5% point.
        error = 4 * 2.67 * values.std() * np.sqrt(1 / theirs["n_paths"] + 1 / 10_000)
        assert np.quantile(values, theirs["probabilities"]) == pytest.approx(wanted, abs=error)


@cases("bootstrap")
def test_bootstrap_deviations(fit, case):
    boot = fit.bootstrap(1000, seed=1)
    error = np.sqrt(1 / (2 * case["bootstrap"]["n_samples"]) + 1 / 2000)
    for name in ("beta", "kappa"):
        ratios = boot.std(name).iloc[:, 0] / case["bootstrap"][f"{name}_sd"]
        assert ratios.to_numpy() == pytest.approx(1, abs=4 * error)
        assert ratios.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("population", "sex"), sorted(set(zip(FITS.population, FITS.sex, strict=True)))
)
def test_fits_to_many_populations(hmd, population, sex):
    for row in FITS[(FITS.population == population) & (FITS.sex == sex)].itertuples():
        ages, years = (row.age_from, row.age_to), (row.year_from, row.year_to)
        data = hmd(population, sex).select(ages=ages, years=years)
        fit = gapc.fit(row.model, data, link=row.link, clip=row.clip)
        assert (fit.n_params, fit.n_obs, fit.converged) == (row.n_params, row.n_obs, True)
        if row.model == "rh":
            assert fit.loglik >= row.loglik - 0.05
        else:
            assert fit.loglik == pytest.approx(row.loglik, abs=0.01)
