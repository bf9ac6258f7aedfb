"""The small Poisson fits that stand outside the solver."""

import numpy as np
import pytest
import statsmodels.api as sm

import gapc
from gapc._poisson import fit_poisson, log_link
from gapc.errors import collected

DESIGN = np.column_stack([np.ones(20), np.linspace(-1, 1, 20)])
EXPOSURES = np.linspace(900, 100, 20)
DEATHS = np.random.default_rng(1).poisson(EXPOSURES * np.exp(DESIGN @ [-3, 1.5])).astype(float)


def fitted(deaths=DEATHS, penalty=0.0, start=-3.0, most_steps=50, **options):
    def regress(weights, working):
        gram = DESIGN.T * weights @ DESIGN + penalty * np.eye(2)
        coefficients = np.linalg.solve(gram, DESIGN.T @ (weights * working))
        return DESIGN @ coefficients, coefficients

    options |= {"subject": "a line", "tolerance": 1e-10, "most_steps": most_steps}
    with collected() as notices:
        _, found = fit_poisson(log_link(deaths, EXPOSURES), regress, np.full(20, start), **options)
    return found, notices


@pytest.mark.parametrize("start", [-15.0, -3.0, 5.0])
def test_the_optimum_is_that_of_statsmodels_from_any_start(start):
    expected = sm.GLM(DEATHS, DESIGN, sm.families.Poisson(), exposure=EXPOSURES).fit().params
    found, notices = fitted(start=start)
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    assert not notices


def test_the_score_balances_the_penalty():
    found, _ = fitted(penalty=40.0)
    score = DESIGN.T @ (DEATHS - EXPOSURES * np.exp(DESIGN @ found))
    np.testing.assert_allclose(score, 40 * found, rtol=1e-8)


def test_a_fit_without_an_optimum_warns():
    _, (notice,) = fitted(deaths=np.zeros(20))
    assert notice.code == "not-converged"
    assert "1 Poisson fit(s) of a line did not converge in 50 steps" in str(notice)


def test_only_a_small_last_step_is_negligible():
    assert fitted(most_steps=5)[1]
    assert not fitted(most_steps=5, negligible=1.0)[1]
    assert fitted(most_steps=1, negligible=1.0)[1]


def test_smoothing_warns_of_years_that_do_not_settle(hmd):
    data = hmd("ISL", "female").select(years=(1970, 2019))
    with pytest.warns(gapc.ConvergenceWarning, match="a smooth curve to a year's rates"):
        data.smooth()
    with collected() as notices:
        data.close_at(100).smooth()
    assert "not-converged" not in {notice.code for notice in notices}
