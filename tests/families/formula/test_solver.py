"""The solver and its constraints, against mathematics and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special

import gapc
from gapc.solver import identify, newton, starts

TERMS = [
    "age", "period(1)", "period(x - xbar)", "period((x - xbar)**2 - s2)", "period(free)",
    "period(free)", "period(maximum(xbar - x, 0))", "period(x)", "cohort(1)", "cohort(free)",
    "cohort(xmax + 5 - x)", "trend(free)", "trend(1)", "period(bs(x, df=3))",
]  # fmt: skip
HMD = "AUS BEL CAN CHE DNK ESP FRATNP GBRTENW ISL ITA JPN NLD POL SWE USA".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def small():
    """Twelve ages by ten years, with uneven weights and a hole."""
    data = gapc.datasets.denmark("total").select(ages=(70, 81), years=(1995, 2004))
    weights = np.random.default_rng(0).uniform(0.5, 2, (12, 10))
    weights[5, 5] = 0
    return gapc.MortalityData(data.deaths, data.exposures, weights=weights)


def design(fit):
    """A linear model's design matrix, from the shapes that the fit shows."""
    cells = fit.residuals().stack().dropna().index
    age, year = (cells.get_level_values(level).to_numpy() for level in (0, 1))

    def dummies(labels, by=1.0):
        return pd.get_dummies(labels).to_numpy(float) * np.reshape(by, (-1, 1))

    parts = [dummies(year, fit.beta[term][age]) for term in fit.beta]
    parts += [dummies(age)] * (fit.alpha is not None)
    parts += [dummies(age, year - 2000.0)] * (fit.trend is not None)
    if fit.gamma is not None:
        parts.append(dummies(year - age, fit.cohort_beta[age]))
    left, sizes, _ = np.linalg.svd(np.hstack(parts), full_matrices=False)
    return cells, left[:, sizes > 1e-9 * sizes[0]]


@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize("name", ["cbd", "apc", "m6", "m7", "m8", "plat", "apci"])
def test_linear_models_agree_with_a_glm(small, name, link):
    offset = pd.DataFrame(
        np.random.default_rng(1).normal(0, 0.05, (12, 10)), small.ages, small.years
    )
    fit = gapc.fit(name, small, link=link, clip=1, offset=offset)
    cells, matrix = design(fit)
    exposures = (small.to_initial() if link == "logit" else small).exposures
    deaths, exposures, weights, offset = (
        table.stack()[cells].to_numpy()
        for table in (small.deaths, exposures, small.weights, offset)
    )
    family = sm.families.Binomial() if link == "logit" else sm.families.Poisson()
    glm = sm.GLM(deaths / exposures, matrix, family, offset, var_weights=weights * exposures).fit()
    ours = fit.table("q" if link == "logit" else "m").stack()[cells]
    assert ours.to_numpy() == pytest.approx(glm.mu, rel=1e-7)
    assert fit.deviance == pytest.approx(glm.deviance)
    assert fit.n_params == matrix.shape[1]
    assert fit.residuals("pearson").stack()[cells].to_numpy() == pytest.approx(
        glm.resid_pearson, abs=1e-5
    )
    assert fit.residuals().stack()[cells].to_numpy() == pytest.approx(glm.resid_deviance, abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_random_formulas(small, seed):
    rng = np.random.default_rng(seed)
    terms = rng.choice(TERMS, rng.integers(1, 5), replace=False)
    left = rng.choice(["log(m)", "logit(q)"])
    fit = gapc.fit(f"{left} ~ {' + '.join(terms)}", small, clip=rng.integers(3))
    problem = fit._design.problem
    theta = rng.normal(size=problem.structure.size)

    # Central differences are exact, for the predictor is at most quadratic.
    unit = np.eye(len(theta))
    jacobian = (problem.predictor(theta + unit) - problem.predictor(theta - unit)) / 2
    assert fit.n_params == np.linalg.matrix_rank(jacobian, tol=1e-8)
    assert problem.information(theta, np.ones(fit.n_obs)).matrix == pytest.approx(
        jacobian @ jacobian.T, abs=1e-9
    )
    constrained, _ = identify.identify(problem, theta)
    assert problem.predictor(constrained) == pytest.approx(problem.predictor(theta), abs=1e-7)
    assert identify.identify(problem, constrained)[0] == pytest.approx(constrained, abs=1e-6)
    assert fit.converged or fit.warnings


def test_lee_carter_is_at_the_optimum_that_a_general_optimiser_finds(small):
    deaths, exposures, weights = (
        t.to_numpy() for t in (small.deaths, small.exposures, small.weights)
    )

    def residuals(theta):
        mean = exposures * np.exp(theta[:12, None] + np.outer(theta[12:24], theta[24:]))
        deviance = 2 * weights * (deaths * np.log(deaths / mean) - deaths + mean)
        return (np.sign(deaths - mean) * np.sqrt(deviance)).ravel()

    start = np.r_[np.log(deaths / exposures).mean(axis=1), np.full(12, 0.1), np.linspace(1, -1, 10)]
    assert gapc.fit("lc", small).deviance == pytest.approx(
        2 * optimize.least_squares(residuals, start).cost
    )


def test_constraints_are_stated_in_words(pensioners):
    assert (
        "sums to 0, and has no linear trend, and has no quadratic trend"
        in gapc.fit("m7", pensioners).summary()
    )
    assert "beta of period(free) sums to 1" in gapc.fit("lc", pensioners).summary()
    assert "none are needed" in gapc.fit("cbd", pensioners).summary()


def test_two_estimated_shapes_are_orthogonal(pensioners):
    fit = gapc.fit("log(m) ~ age + period(free) + period(free)", pensioners)
    assert fit.loglik == gapc.fit("lc2", pensioners).loglik
    assert fit.n_params == 35 + 2 * (35 + 39) - 6
    for table in (fit.beta.to_numpy(), fit.kappa.to_numpy()):
        assert table[:, 0] @ table[:, 1] == pytest.approx(0, abs=1e-9)
    assert fit.kappa.sum().to_numpy() == pytest.approx(0, abs=1e-9)


def test_a_users_constraints_are_applied_and_checked(pensioners):
    def end_at_zero(p):
        last = p["kappa"].iloc[-1]
        return {"kappa": p["kappa"] - last, "alpha": p["alpha"] + p["beta"] @ last}

    fit = gapc.fit("lc", pensioners, constraints=end_at_zero)
    assert fit.kappa.iloc[-1, 0] == 0
    assert fit.forecast(5).table("m").to_numpy() == pytest.approx(
        gapc.fit("lc", pensioners).forecast(5).table("m").to_numpy()
    )
    assert fit.bootstrap(5, seed=1).std("kappa").iloc[-1, 0] == 0
    for function, message in [
        (lambda p: {"kappa": p["kappa"] + 1}, "changes the fitted rates"),
        (lambda p: {"alpha": p["alpha"] * np.nan}, "changes the fitted rates"),
        (lambda p: {"alpha": p["alpha"][:3]}, "shape"),
        (lambda p: None, "must return a dict"),
        (lambda a, b: a, "takes one dict"),
    ]:
        with pytest.raises(gapc.OptionError, match=message):
            gapc.fit("lc", pensioners, constraints=function)


@pytest.mark.parametrize("name", ["rh", "rh-full"])
def test_the_approximate_constraint_costs_one_parameter(pensioners, name):
    free, tied = (gapc.fit(name, pensioners, approx_constraint=flag) for flag in (False, True))
    gamma = tied.gamma.dropna()
    assert np.polyfit(gamma.index, gamma, 1)[0] == pytest.approx(0, abs=1e-10)
    assert tied.converged
    assert tied.n_params == free.n_params - 1
    assert gapc.fit("lc", pensioners, clip=3).loglik < tied.loglik < free.loglik


def test_offsetting_trends_are_diagnosed(pensioners):
    with pytest.warns(gapc.ForecastWarning, match="opposite trends.*approx_constraint"):
        assert gapc.fit("rh", pensioners).converged


def test_an_optimum_at_infinity_is_diagnosed():
    """Noiseless APCI data, which Renshaw-Haberman reaches only in the limit."""
    x, t = np.arange(60, 75)[:, None], np.arange(20)
    eta = (
        -5
        + 0.1 * (x - 60)
        - (0.02 + 0.01 * np.sin(x)) * t
        + 0.05 * np.sin(t)
        + 0.05 * np.cos(t - x)
    )
    exposures = np.full(eta.shape, 1e6)
    data = gapc.MortalityData(exposures * np.exp(eta), exposures, ages=x[:, 0], years=2000 + t)
    with pytest.warns(gapc.ConvergenceWarning, match="rh: .*infinity"):
        table = gapc.compare(["rh", "apci"], data)
    assert table["converged"].to_dict() == {"apci": True, "rh": False}
    assert table.loc["rh", "loglik"] == pytest.approx(table.loc["apci", "loglik"], abs=0.05)


def test_running_out_of_steps_is_said_everywhere(pensioners, monkeypatch):
    monkeypatch.setattr(newton, "MOST_ITERATIONS", 1)
    with pytest.warns(gapc.ConvergenceWarning, match="after 1 steps"):
        fit = gapc.fit("lc", pensioners)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)
    with pytest.warns(gapc.ForecastWarning, match="did not converge"):
        fit.forecast(1)


def test_rh_full_ends_no_lower_than_rh(pensioners):
    assert gapc.fit("rh-full", pensioners).loglik > gapc.fit("rh", pensioners).loglik


def test_the_race_keeps_a_start_that_trails_the_ridge(hmd):
    fit = gapc.fit("rh", hmd("FRATNP", "female").select(ages=(0, 100), years=(1960, None)))
    alone = newton.Climb(fit._design.problem, starts._start(fit._design.problem, 4.0)).run()
    assert fit.converged
    assert fit._design.problem.likelihood.kernel(fit._inference.eta) >= alone.value - 1e-3


@pytest.mark.parametrize("population", HMD)
@pytest.mark.parametrize("sex", ["female", "male"])
def test_rh_ends_no_lower_than_the_models_inside_it(hmd, population, sex):
    data = hmd(population, sex).select(ages=(0, 100), years=(1960, None))
    assert gapc.compare(["lc", "apc", "rh"], data)["loglik"].idxmax() == "rh"


@pytest.mark.parametrize(
    "spec", ["lc", "m7", "apci", "rh-full", "log(m) ~ age + trend(x) + period(x**2)"]
)
def test_the_parameters_that_a_fit_shows_add_up_to_its_rates(pensioners, spec):
    fit = gapc.fit(spec, pensioners.exclude(years=[1990]))
    ages, years = np.array(pensioners.ages), np.array(pensioners.years)
    eta = fit.beta.to_numpy() @ fit.kappa.to_numpy().T
    if fit.alpha is not None:
        eta += fit.alpha.to_numpy()[:, None]
    if fit.trend is not None:
        eta += np.outer(fit.trend, years - years[years != 1990].mean())
    if fit.gamma is not None:
        eta += [fit.cohort_beta[age] * fit.gamma[years - age].to_numpy() for age in ages]
    shown = special.logit(fit.table("q")) if spec == "m7" else np.log(fit.table("m"))
    np.testing.assert_allclose(eta, shown)


def test_noiseless_data_are_forecast_along_their_own_drift(pensioners):
    alpha = pd.Series(np.linspace(-5, -2, 35), pensioners.ages)
    kappa = pd.Series(-0.02 * np.arange(39) + 0.01 * (-1) ** np.arange(39), pensioners.years)
    exposures = pensioners.exposures
    deaths = exposures * np.exp(np.add.outer(alpha.to_numpy(), kappa.to_numpy()))
    fit = gapc.fit("log(m) ~ age + period(1)", gapc.MortalityData(deaths, exposures))
    ahead = np.log(fit.forecast(10).table("m")[2022])
    np.testing.assert_allclose(ahead, alpha + kappa[2012] - 0.2)
