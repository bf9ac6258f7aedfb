"""The solver on bare arrays: two populations, any link with any distribution, and penalties."""

import subprocess
import sys

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize

from gapc.solver.estimation import estimate
from gapc.solver.likelihood import Binomial, Poisson
from gapc.solver.links import Log, Logit
from gapc.solver.penalties import Penalty, Roughness
from gapc.solver.problem import Problem
from gapc.solver.structure import Dimension, Factor, Product, Structure
from gapc.solver.tuning import tuned

GROUP, X, T = (axis.ravel() for axis in np.indices((2, 8, 10)))
AGE, YEAR = Dimension.of("age", X), Dimension.of("year", T)
GROUP_AGE = Dimension.of("population and age", 100 * GROUP + X)
GROUP_YEAR = Dimension.of("population and year", 100 * GROUP + T)
EXPOSURES = np.full(len(X), 2000.0)
ETA = -3.5 + 0.15 * X + 0.3 * GROUP - (0.03 + 0.004 * X) * (T + np.sin(T))
DEATHS = np.random.default_rng(0).poisson(EXPOSURES * np.exp(ETA)).astype(float)
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, len(X))
LEVELS = Product("age", "age", Factor(GROUP_AGE), Factor(YEAR, np.ones(10)))
DUMMIES = np.hstack([np.eye(16)[GROUP_AGE.of_cell], np.eye(10)[T]])


def problem_of(period, likelihood):
    structure = Structure(
        [LEVELS, Product("period", "period", *period)], AGE, YEAR, np.arange(10.0) - 4.5
    )
    return Problem(structure, likelihood, np.zeros(len(X)), np.zeros((0, structure.size)))


def test_the_solver_loads_no_pandas():
    code = "import sys, gapc.solver.refits; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize("link", [Log(), Logit()])
@pytest.mark.parametrize("kind", [Poisson, Binomial])
def test_any_link_pairs_with_any_distribution(kind, link):
    problem = problem_of(
        (Factor(AGE, np.ones(8)), Factor(YEAR)), kind(DEATHS, EXPOSURES, WEIGHTS, link)
    )
    result = estimate(problem)
    family = getattr(sm.families, kind.__name__)(
        getattr(sm.families.links, type(link).__name__)(), check_link=False
    )
    glm = sm.GLM(DEATHS / EXPOSURES, DUMMIES[:, :-1], family, var_weights=WEIGHTS * EXPOSURES).fit()
    eta = problem.predictor(result.theta)
    assert result.converged
    assert link.rate(eta) == pytest.approx(glm.mu, rel=1e-5)
    assert problem.n_params == 25
    information = problem.likelihood.information(problem.likelihood.expected(eta))
    assert information == pytest.approx(WEIGHTS * EXPOSURES * family.weights(glm.mu), rel=1e-4)


@pytest.mark.parametrize("link", [Log(), Logit()])
@pytest.mark.parametrize("kind", [Poisson, Binomial])
def test_the_score_is_the_slope_of_the_likelihood(kind, link):
    likelihood, nudges = kind(DEATHS, EXPOSURES, WEIGHTS, link), 1e-5 * np.eye(len(X))
    slopes = [(likelihood.kernel(ETA + n) - likelihood.kernel(ETA - n)) / 2e-5 for n in nudges]
    assert likelihood.score(likelihood.expected(ETA)) == pytest.approx(slopes, abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "index", "count"),
    [
        (AGE, YEAR, 16 + 8 + 10 - 2),
        (AGE, GROUP_YEAR, 16 + 8 + 18 - 1),
        (GROUP_AGE, YEAR, 32 + 10 - 2),
    ],
)
def test_a_block_may_run_along_populations(shape, index, count):
    exact = Poisson(EXPOSURES * np.exp(ETA), EXPOSURES, WEIGHTS, Log())
    problem = problem_of((Factor(shape), Factor(index)), exact)
    assert problem.predictor(estimate(problem).theta) == pytest.approx(ETA, abs=1e-6)
    assert problem.n_params == count


def test_a_penalised_block_reaches_the_optimum_of_a_general_optimiser():
    bends = 100 * np.diff(np.eye(10), 2, axis=0)
    period = Factor(AGE, np.ones(8)), Factor(YEAR)
    problem = problem_of(period, Poisson(DEATHS, EXPOSURES, WEIGHTS, Log()))
    penalty = Penalty.of(slice(16, 26), [Roughness(np.arange(10), np.ones(10, bool), 2)], 4)
    theta = tuned(problem, overdispersed=False, penalties=(penalty,)).theta

    def residuals(theta):
        mean = EXPOSURES * np.exp(DUMMIES @ theta)
        deviance = 2 * WEIGHTS * (DEATHS * np.log(DEATHS / mean) - DEATHS + mean)
        return np.r_[np.sign(DEATHS - mean) * np.sqrt(deviance), bends @ theta[16:]]

    best = optimize.least_squares(residuals, np.r_[np.full(16, -3.0), np.zeros(10)], ftol=1e-14).x
    assert problem.predictor(theta) == pytest.approx(DUMMIES @ best, abs=1e-5)
