"""Penalties, against their limits and a general optimiser, and the CMI-style projection."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import gapc
from gapc import Smooth


@pytest.fixture(scope="module")
def small(pensioners):
    return pensioners.select(ages=(70, 79), years=(2001, 2012))


@pytest.mark.parametrize("log_lambda", [14, 16])
def test_a_huge_lambda_leaves_a_polynomial(pensioners, log_lambda):
    smooth = {"kappa": Smooth(log_lambda)}
    fit = gapc.fit("log(m) ~ age + period(1)", pensioners, smooth=smooth)
    line = gapc.fit("log(m) ~ age + trend(1)", pensioners)
    assert fit.converged
    assert (fit.loglik, fit.n_params) == pytest.approx((line.loglik, line.n_params), abs=0.01)


@pytest.mark.parametrize("name", ["lc", "lc2", "m7", "rh", "common-factor"])
def test_a_tiny_lambda_changes_nothing(name):
    both = {s: gapc.datasets.denmark(s).select(ages=(70, 89)) for s in ("female", "male")}
    options = {"approx_constraint": True} if name == "rh" else {}
    plain = gapc.fit(name, both, **options)
    fit = gapc.fit(name, both, smooth={"kappa": Smooth(-6)}, **options)
    assert (fit.loglik, fit.n_params) == pytest.approx((plain.loglik, plain.n_params), abs=0.01)
    pd.testing.assert_frame_equal(fit["male"].kappa, plain["male"].kappa, atol=1e-3)
    pd.testing.assert_frame_equal(
        fit["male"].std_error("kappa"), plain["male"].std_error("kappa"), rtol=1e-3
    )


def test_lee_carter_with_a_gap_reaches_the_constrained_optimum(small):
    data = small.reweight(years={2005: 0, 2006: 0, 2007: 0.25})
    fit = gapc.fit("lc", data, smooth={"beta": Smooth(5), "kappa": Smooth(1, order=3)})
    deaths, exposures, weights = (t.to_numpy() for t in (data.deaths, data.exposures, data.weights))
    seen = weights[0] > 0

    def unpacked(free):
        beta, kappa = np.r_[free[10:19], 1 - free[10:19].sum()], free[19:]
        return free[:10], beta, kappa - kappa[seen].mean()

    def residuals(free):
        alpha, beta, kappa = unpacked(free)
        mean = exposures * np.exp(alpha[:, None] + np.outer(beta, kappa))
        deviance = 2 * weights * (deaths * np.log(deaths / mean) - deaths + mean)
        cells = np.sign(deaths - mean) * np.sqrt(np.maximum(deviance, 0))
        return np.r_[cells.ravel(), 10**2.5 * np.diff(beta, 2), 10**0.5 * np.diff(kappa, 3)]

    start = np.r_[np.full(10, -3.0), np.full(9, 0.1), np.linspace(1, -1, 12)]
    _, beta, kappa = unpacked(optimize.least_squares(residuals, start, ftol=1e-14).x)
    assert fit.beta.squeeze().to_numpy() == pytest.approx(beta, abs=1e-5)
    assert fit.kappa.squeeze().to_numpy() == pytest.approx(kappa, abs=1e-4)
    errors = fit.std_error("kappa").squeeze()
    assert errors[2005] > errors[2004]


def test_curved_constraints_hold_in_a_smoothed_fit(pensioners):
    fit = gapc.fit("lc2", pensioners, smooth={"beta": Smooth(5)})
    assert fit.converged
    for table in (fit.beta, fit.kappa):
        assert (table.T @ table).iloc[0, 1] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
def test_the_chosen_lambda_has_the_lowest_bic(pensioners, family):
    def bic(log_lambda):
        return gapc.fit("lc", pensioners, family=family, smooth={"beta": Smooth(log_lambda)}).bic

    assert bic(None) <= min(map(bic, np.arange(0, 12, 0.5))) + 0.02


def test_uneven_groups_and_the_open_one_do_not_bend_a_line():
    ages, years = np.array([30, 31, 35, 40, 50, 60, 70]), np.arange(2000, 2006)
    rates = np.exp(-9 + 0.08 * (ages + np.diff(ages, append=80) / 2)) * np.r_[np.ones(6), 3]
    exposures = pd.DataFrame(1e5, ages, years)
    data = gapc.MortalityData(exposures.mul(rates, axis=0), exposures, open_age=True)
    fit = gapc.fit("log(m) ~ age", data, smooth={"alpha": Smooth(12)})
    assert fit.alpha.to_numpy() == pytest.approx(np.log(rates))


def test_a_smoothed_index_warns_of_its_narrow_fan_and_can_be_bootstrapped(small):
    fit = gapc.fit("lc", small, smooth={"kappa": Smooth(2)})
    with pytest.warns(gapc.ForecastWarning, match="taken the shocks out of kappa"):
        fit.forecast(5)
    samples = fit.bootstrap(20, seed=1).samples("beta")
    assert samples.sum(axis=1) == pytest.approx(np.ones((20, 1)))


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda d: gapc.fit("apci", d, smooth={"beta": Smooth()}), "alpha, trend, kappa, gamma"),
        (lambda d: gapc.fit("lc", d, smooth={"beta": 3}), "must map names to penalties"),
        (lambda d: gapc.fit("lc", d, smooth={"beta": Smooth()}, constraints=dict), "Leave one"),
        (lambda d: gapc.fit("lc", d.select(ages=(70, 71)), smooth={"alpha": Smooth()}), "least 3"),
        (lambda d: Smooth(1e7), "logarithm"),
        (lambda d: Smooth(order=0), "at least 1"),
        (lambda d: gapc.fit("cmi-style", d), "no default"),
        (lambda d: gapc.model("cmi-style", midpoint=2), "from 0 to 1"),
        (lambda d: gapc.model("cmi-style", jump_off="observed"), "no option 'jump_off'"),
    ],
)
def test_refusals(small, work, message):
    with pytest.raises(gapc.GapcError, match=message):
        work(small)


def test_cmi_style_follows_its_settings(pensioners):
    def improvements(**options):
        fit = gapc.fit("cmi-style", pensioners, long_term_rate=0.02, **options)
        return -np.log(fit.forecast(60).table("m", to_age=120)).diff(axis=1)

    usual = improvements()
    assert usual.loc[[60, 85, 100, 110, 119], 2072].tolist() == pytest.approx(
        [0.02, 0.02, 0.008, 0, 0]
    )
    at_once = improvements(period_convergence=0, cohort_convergence=0)
    assert at_once.loc[70, 2014] == pytest.approx(0.02)
    halves = [
        improvements(midpoint=p, period_convergence=10, cohort_convergence=0).loc[70, 2017] - 0.02
        for p in (0.25, 0.75)
    ]
    assert halves[1] == pytest.approx(3 * halves[0])
    assert improvements(smooth={"kappa": Smooth(4)}).loc[70, 2014] != usual.loc[70, 2014]


def test_cmi_style_bridges_years_without_weight(pensioners):
    weights = {2010: 0, 2011: 0, 2012: 0.25}
    shocked = gapc.MortalityData(
        pensioners.deaths * np.where(np.isin(pensioners.years, [2010, 2011]), 1.2, 1),
        pensioners.exposures,
    )
    fits = [
        gapc.fit("cmi-style", data.reweight(years=weights), long_term_rate=0.015)
        for data in (pensioners, shocked)
    ]
    assert fits[0].kappa.notna().all(axis=None)
    first, second = (fit.forecast(5).table("m").to_numpy() for fit in fits)
    assert first == pytest.approx(second)
