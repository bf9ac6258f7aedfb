"""Choosing each lambda by BIC, in which the effective dimension counts the parameters."""

from dataclasses import replace

import numpy as np

from gapc._types import Array
from gapc.solver.covariance import of_predictor
from gapc.solver.newton import Climb
from gapc.solver.penalties import LOG_LAMBDAS
from gapc.solver.problem import Problem

_SHIFTS = (-2.0, 0.0, 2.0, 4.0, 6.0)
_LEAPS = (-3.0, 3.0, 6.0)
_MOST_RESTARTS = 3
_GAIN = 0.05
_NUDGES = 1e-4, -1e-4


def best_lambdas(climb: Climb) -> Climb:
    """The climb at the lambdas with the lowest BIC.

    BIC is flat at both ends and can have several dips. So a scan finds the start, and leaps from
    each minimum look for a lower one.
    """
    from scipy.optimize import minimize

    search = _Search(climb)
    count = len(search.free)
    for shift in _SHIFTS:
        search.bic(search.balanced + shift)
    for _ in range(_MOST_RESTARTS):
        minimize(
            search.bic,
            search.best_logs,
            jac=True,
            bounds=[LOG_LAMBDAS] * count,
            options={"ftol": 1e-9, "gtol": 0.01, "maxfun": 80},
        )
        lowest, logs = search.lowest, search.best_logs
        for leap in np.kron(np.eye(count), np.array(_LEAPS)[:, None]):
            search.bic(logs + leap)
        if search.lowest > lowest - _GAIN:
            break
    return search.best


def _information(problem: Problem, theta: Array) -> tuple[Array, Array]:
    """The cells' weights, and the data's own information matrix."""
    weights = problem.weights(problem.predictor(theta))
    return weights, problem.structure.information(theta, weights)


def effective_dimension(problem: Problem, theta: Array, covariance: Array) -> float:
    """The trace of the covariance times the information in this problem's cells."""
    return float(np.vdot(covariance, _information(problem, theta)[1]))


class _Search:
    """BIC as a function of the free log lambdas, which remembers its lowest point."""

    def __init__(self, climb: Climb) -> None:
        problem = climb.problem
        self.free = [i for i, penalty in enumerate(problem.penalties) if penalty.free]
        sizes = _information(problem, climb.theta)[1].diagonal()
        # Here a penalty halves about half of its block's dimensions.
        self.balanced = np.log10(
            [
                sizes[one.place].mean() / np.median(one.roughness[one.roughness > 0])
                for one in problem.penalties
                if one.free
            ]
        )
        self._origin = problem.likelihood.kernel(climb.eta)
        self.best, self.best_logs, self.lowest = climb, self.balanced, np.inf

    def bic(self, logs: Array) -> tuple[float, Array]:
        """BIC less a constant, and its gradient."""
        logs, penalties = np.clip(logs, *LOG_LAMBDAS), list(self.best.problem.penalties)
        for number, value in zip(self.free, logs, strict=True):
            penalties[number] = replace(penalties[number], log_lambda=float(value))
        problem = self.best.problem.changed(penalties=tuple(penalties))
        climb = Climb(problem, self.best.theta).run()
        theta, price = climb.theta, np.log(len(problem.offset))
        weights, information = _information(problem, theta)
        covariance = problem.step(
            problem.information(theta, weights).factorise(), np.eye(len(theta))
        )
        gained = problem.likelihood.kernel(climb.eta) - self._origin
        value = price * np.vdot(covariance, information) - 2 * gained
        if value < self.lowest and (climb.converged or not self.best.converged):
            self.best, self.best_logs, self.lowest = climb, logs, value
        return float(value), np.log(10) * self._slopes(climb, covariance, information, price)

    def _slopes(self, climb: Climb, covariance: Array, information: Array, price: float) -> Array:
        """A larger lambda moves the deviance, and the dimension directly and by the weights."""
        problem, theta, likelihood = climb.problem, climb.theta, climb.problem.likelihood
        lost = covariance @ information @ covariance
        above, below = (problem.weights(climb.eta + h) for h in _NUDGES)
        leverage = of_predictor(problem.structure, theta, covariance - lost)
        by_cell = price * leverage * (above - below) / np.subtract(*_NUDGES)
        by_cell -= 2 * likelihood.score(likelihood.expected(climb.eta))
        moves = problem.structure.gradient(theta, by_cell) @ covariance
        slopes = []
        for penalty in (problem.penalties[number] for number in self.free):
            place, basis = penalty.place, penalty.basis
            direct = penalty.costs @ (basis.T @ lost[place, place] * basis.T).sum(axis=1)
            slopes.append(-moves[place] @ penalty.pull(theta) - price * direct)
        return np.array(slopes)
