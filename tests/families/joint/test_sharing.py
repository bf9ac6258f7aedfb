"""Formulas with shared terms, against statsmodels and against the rank of their Jacobian."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import gapc
from gapc.solver import problem as problems

FORMULAS = [
    'log(m) ~ age + period(free, share="both") + period(free)',
    'log(m) ~ age + period(free, 2, share="shape")',
    'log(m) ~ age + period(1) + cohort(1, share="index")',
    'log(m) ~ age + trend(free, share="both") + period(1) + cohort(1)',
    'logit(q) ~ period(1, share="index") + period(x - xbar, share="index")',
    'logit(q) ~ age + period(free, share="index") + period(1)',
    'log(m) ~ age + period(1) + period(x - xbar, share="index") + cohort(1, share="both")',
]


@pytest.fixture(scope="module")
def small(ragged):
    return {sex: data.select(ages=(70, 81)) for sex, data in ragged.items()}


@pytest.mark.parametrize("formula", FORMULAS)
def test_the_count_is_the_jacobians_rank_and_the_score_is_zero(small, formula):
    fit = gapc.fit(formula, small)
    problem, theta = fit._system._problem, fit._system.theta
    unit = np.eye(len(theta))
    jacobian = (problem.predictor(theta + unit) - problem.predictor(theta - unit)) / 2
    assert fit.converged
    assert fit.n_params == np.linalg.matrix_rank(jacobian, tol=1e-8)
    likelihood = problem.likelihood
    excess = likelihood.deaths - likelihood.expected(problem.predictor(theta))
    assert np.abs(jacobian @ excess).max() < 0.01


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        *((formula, {}) for formula in FORMULAS),
        ('log(m) ~ age + period(free, share="shape") + cohort(1)', {"approx_constraint": True}),
    ],
)
def test_solving_by_population_gives_the_same_fit(small, formula, options, monkeypatch):
    whole = gapc.fit(formula, small, **options)
    monkeypatch.setattr(problems, "LARGEST_DENSE", 0)
    parts = gapc.fit(formula, small, **options)
    assert (parts.loglik, parts.n_params) == pytest.approx((whole.loglik, whole.n_params), abs=1e-5)
    for sex in small:
        ours, wanted = (fit.forecast(10)[sex].table("m").to_numpy() for fit in (parts, whole))
        assert ours == pytest.approx(wanted, rel=1e-3)
    assert parts.bootstrap(2, seed=1).n_failed == 0


def test_a_linear_model_is_the_glm(small):
    cells = pd.concat(
        pd.DataFrame({"d": data.deaths.stack(), "e": data.exposures.stack(), "sex": sex})
        for sex, data in small.items()
    ).reset_index()
    columns = [cells["sex"] + cells["age"].astype(str), cells["year"]]
    design = pd.concat([pd.get_dummies(column, dtype=float) for column in columns], axis=1)
    glm = sm.GLM(cells["d"], design.to_numpy()[:, :-1], sm.families.Poisson(), exposure=cells["e"])
    fit, theirs = gapc.fit('log(m) ~ age + period(1, share="index")', small), glm.fit()
    assert (fit.loglik, fit.bic) == pytest.approx((theirs.llf, theirs.bic_llf), abs=1e-4)


@pytest.mark.parametrize("name", ["common-factor", "common-age-effect", "joint-kappa"])
def test_with_one_population_each_is_lee_carter(pensioners, name):
    wanted = gapc.fit("lc", pensioners).forecast(10).table("m").to_numpy()
    for fit in (gapc.fit(name, pensioners), gapc.fit(name, {"men": pensioners})["men"]):
        assert fit.forecast(10).table("m").to_numpy() == pytest.approx(wanted, rel=1e-5)


def test_the_views_are_ordinary_fits(both):
    fit = gapc.fit("common-age-effect", both)
    assert isinstance(fit["male"], gapc.Fit)
    assert isinstance(fit.forecast(2)["male"], gapc.Forecast)
    assert isinstance(fit.simulate(2)["male"], gapc.Simulation)
    pd.testing.assert_frame_equal(fit["male"].beta, fit["female"].beta)
    assert "sums to 0 in each population" in fit.summary()
    assert [len(ax.lines) for ax in fit.plot().axes] == [2, 1, 2, 1]
    with pytest.raises(AttributeError, match=r"result\['female'\].table"):
        fit.table("m")
    with pytest.raises(gapc.OptionError, match="Did you mean 'male'"):
        fit["mal"]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("lc", {"ages": (65, 89)}, "same ages, but 'female' has 60-89.*'male' has 65-89"),
        ("auto", {"years": (2010, 2012)}, "'female' has 1974-2012; 'male' has 2010-2012"),
        ("product-ratio", {"years": (1980, 2012)}, "'female' has 1974-2012 and 'male' 1980-2012"),
        ("li-lee-poisson", {"years": (1980, 2012)}, "'female' starts in 1974 and 'male' in 1980"),
    ],
)
def test_populations_that_do_not_match_are_named(both, name, change, message):
    with pytest.raises(gapc.DataError, match=message):
        gapc.fit(name, both | {"male": both["male"].select(**change)})


@pytest.mark.parametrize("term", ['age(share="both")', 'period(free, share="all")'])
def test_a_bad_share_is_refused(term):
    with pytest.raises(gapc.FormulaError):
        gapc.model(f"log(m) ~ period(1) + {term}")
