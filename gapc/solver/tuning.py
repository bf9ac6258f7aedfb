"""Estimating what the Newton steps hold fixed: a negative binomial's size, and each lambda."""

from dataclasses import replace
from functools import partial

import numpy as np

from gapc._types import Array
from gapc.errors import collected, warn
from gapc.solver.estimation import Estimate, estimate
from gapc.solver.identify import every_constraint, identify
from gapc.solver.likelihood import NegativeBinomial, Poisson
from gapc.solver.newton import Climb
from gapc.solver.overdispersion import best_fitting
from gapc.solver.penalties import Penalty
from gapc.solver.problem import Problem
from gapc.solver.smoothness import best_lambdas
from gapc.solver.starts import maximise

_MOST_ROUNDS = 200
_MOST_ALTERNATIONS = 6
_SAME_SIZE = 0.01


def tuned(problem: Problem, *, overdispersed: bool, penalties: tuple[Penalty, ...]) -> Estimate:
    """The estimate under penalties, if any, and a negative binomial if `overdispersed`."""
    start, smoothed = None, problem
    if penalties:
        theta = np.zeros(problem.structure.size)
        if problem.structure.bilinear:
            with collected():  # it only lends its constraints, and the start
                start = theta = estimate(problem).theta
        smoothed = replace(problem, restrictions=_constrained(problem, theta)[1])
        smoothed = replace(smoothed, penalties=penalties)
    result = estimate(smoothed, start, partial(_tune, problem, overdispersed))
    warn(
        "no-overdispersion",
        "The deaths vary no more than Poisson counts do, so theta is infinite, and the fit is the "
        "Poisson one.",
        overdispersed and not isinstance(result.problem.likelihood, NegativeBinomial),
    )
    return result


def _constrained(plain: Problem, theta: Array) -> tuple[Array, Array]:
    """Parameters with the same rates that meet the constraints, and their gradients there."""
    theta, gauge = identify(plain, theta)
    return theta, every_constraint(plain, theta, gauge)


def _tune(plain: Problem, overdispersed: bool, climb: Climb) -> Climb:
    free = any(penalty.free for penalty in climb.problem.penalties)
    for _ in range(_MOST_ALTERNATIONS):
        before = climb.problem.likelihood.theta
        if free:
            climb = best_lambdas(climb)
        if overdispersed:
            climb = _with_size(climb)
        after = climb.problem.likelihood.theta
        if not free or np.isclose(before, after, rtol=_SAME_SIZE):
            break
    if climb.problem.penalties and plain.structure.bilinear:
        climb = _on_constraints(plain, climb)
    return climb


def _with_size(climb: Climb) -> Climb:
    """Take turns at the size and the other parameters, which are nearly independent."""
    structure, steps = climb.problem.structure, climb.iterations
    ridged = structure.has_ridge
    for number in range(_MOST_ROUNDS):
        likelihood = best_fitting(climb.problem.likelihood, climb.eta)
        problem = climb.problem.changed(likelihood=likelihood)
        if isinstance(likelihood, Poisson) and isinstance(climb.problem.likelihood, Poisson):
            return climb.run()
        climb = Climb(problem, climb.theta)
        if ridged and not number and not problem.penalties:
            climb = maximise(problem)  # the optimum may now lie on the other side of the ridge
        elif structure.bilinear and (ridged or number > 10):
            climb.run()
        else:
            climb.advance()
        steps += climb.iterations
        if climb.stopped and (climb.iterations == 1 or not climb.converged):
            break
    else:
        climb.converged = False
    climb.iterations = steps
    return climb


def _on_constraints(plain: Problem, climb: Climb) -> Climb:
    """Shapes at right angles are a curved constraint, of which a climb follows the tangent."""
    for _ in range(_MOST_ROUNDS):
        if not climb.converged:
            return climb
        theta, rows = _constrained(plain, climb.theta)
        if np.abs(theta - climb.theta).max() < 1e-9 * np.abs(theta).max():
            return climb
        climb = Climb(replace(climb.problem, restrictions=rows), theta).run()
    climb.converged = False
    return climb
