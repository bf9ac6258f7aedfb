"""Refitting a model to many sets of resampled deaths at once.

The replicates lie close to the original fit, so its information matrix serves them all: each step
is a few array operations on the whole batch. A replicate that this does not settle goes to the
full solver.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from gapc._checks import choice, whole
from gapc._noise import entropy, stream
from gapc._parallel import check_n_jobs, one_thread, run
from gapc._types import Array, Seed
from gapc.errors import GapcError, ModelError, OptionError, collected, warn
from gapc.solver.estimation import Estimate, estimate
from gapc.solver.likelihood import Likelihood
from gapc.solver.linear import Factorisation, Factors
from gapc.solver.newton import Climb
from gapc.solver.problem import Problem
from gapc.solver.shapes import tidy_shapes

BATCH = 50  # part of what a seed means: changing it changes every bootstrap
_MOST_SAMPLES = 1_000_000
_MOST_STEPS = 25
_DECREMENT = 1e-3  # before the last step: a thirtieth of a standard error, over all parameters


@dataclass(frozen=True)
class Resampling:
    """The arguments of a bootstrap."""

    wanted: int
    method: str
    around: str
    root: int
    n_jobs: int

    @classmethod
    def checked(cls, n_samples: int, method: str, around: str, seed: Seed, n_jobs: int) -> Self:
        wanted = whole("n_samples", n_samples, minimum=2, maximum=_MOST_SAMPLES)
        choice("method", method, ("semiparametric", "residual"))
        if choice("around", around, ("observed", "fitted")) == "fitted" and method == "residual":
            raise OptionError("around applies to the semiparametric method only.")
        return cls(wanted, method, around, entropy(seed), check_n_jobs(n_jobs))

    def deaths(
        self, likelihood: Likelihood, eta: Array, count: int, generator: np.random.Generator
    ) -> Array:
        """Resampled deaths, replicates by cells, given the fitted predictor."""
        expected = likelihood.expected(eta)
        if self.method == "semiparametric":
            mean = likelihood.deaths if self.around == "observed" else expected
            return likelihood.redraw(mean, count, generator)
        residuals = generator.choice(likelihood.residuals(expected, "deviance"), (count, len(eta)))
        return with_residuals(likelihood, expected, residuals / np.sqrt(likelihood.weights))


def refit(problem: Problem, fit: Estimate, plan: Resampling) -> Array:
    """The parameters of each replicate that converged, as rows."""
    with one_thread():
        refitter = Refitter.of(problem, fit)
    return replicates(partial(refitter.resampled, plan), plan)


def replicates(batch: Callable[[tuple[int, int]], Array], plan: Resampling) -> Array:
    """The rows from every batch, given by its number and size. Warns of any that are lacking."""
    wanted = plan.wanted
    tasks = [(i, min(BATCH, wanted - start)) for i, start in enumerate(range(0, wanted, BATCH))]
    batches = run(batch, tasks, total=len(tasks), n_jobs=plan.n_jobs, label="Bootstrap")
    thetas = np.vstack(list(batches))
    if len(thetas) < 2:
        raise ModelError(
            f"{wanted - len(thetas)} of {wanted} refits did not converge, which leaves too "
            "few. Use a simpler model, or approx_constraint=True where the model has it."
        )
    warn(
        "failed-refits",
        f"{{count}} of {wanted:,} refits did not converge and are left out, so the intervals "
        "may be too narrow.",
        wanted - len(thetas),
    )
    return thetas


@dataclass(frozen=True, eq=False)
class Refitter:
    """Everything that a worker needs. `step` turns gradients into constrained steps."""

    problem: Problem
    theta: Array
    step: Callable[[Array], Array]

    @classmethod
    def of(cls, problem: Problem, fit: Estimate) -> Refitter:
        factor = Climb(fit.problem, fit.theta).final_factor()
        step: Callable[[Array], Array] = partial(_settled_step, fit, factor)
        if isinstance(factor, Factorisation):  # small enough to invert, which is faster to apply
            step = partial(_times, step(np.eye(len(fit.theta))))
        return cls(problem, fit.theta, step)

    def resampled(self, plan: Resampling, task: tuple[int, int]) -> Array:
        """The parameters of each replicate in a batch that converged."""
        number, count = task
        generator, eta = stream(plan.root, number), self.problem.predictor(self.theta)
        deaths = plan.deaths(self.problem.likelihood, eta, count, generator)
        thetas, settled = self.together(deaths)
        for row in np.flatnonzero(~settled):
            thetas[row], settled[row] = self._alone(deaths[row])
        structure = self.problem.structure
        if structure.bilinear:
            for row in np.flatnonzero(settled):
                thetas[row] = tidy_shapes(structure, thetas[row], like=self.theta)
        return thetas[settled]

    def together(self, deaths: Array) -> tuple[Array, Array]:
        """The parameters for each row of deaths, and whether they have settled."""
        problem, likelihood = self.problem, self.problem.likelihood
        thetas = np.tile(self.theta, (len(deaths), 1))
        settled = np.zeros(len(deaths), dtype=bool)
        active, before = np.arange(len(deaths)), np.full(len(deaths), np.inf)
        for number in range(_MOST_STEPS):
            theta = thetas[active] if number else self.theta  # all start from the same place
            expected = likelihood.expected(problem.predictor(theta))
            scores = replace(likelihood, deaths=deaths[active]).score(expected)
            gradient = problem.gradient(theta, scores)
            step = self.step(gradient)
            decrement = np.abs((gradient * step).sum(axis=1))
            thetas[active] += step
            settled[active] = decrement < _DECREMENT * likelihood.weights.mean()
            going = ~settled[active] & (decrement < before)
            active, before = active[going], decrement[going]
            if not len(active):
                break
        return thetas, settled

    def _alone(self, deaths: Array) -> tuple[Array, bool]:
        problem = self.problem.with_deaths(deaths)
        with collected():  # failures are counted once, by the caller
            try:
                result = estimate(problem, self.theta)
                if not result.converged and problem.structure.bilinear and not problem.penalties:
                    result = estimate(problem)  # the optimum may have crossed the ridge
            except GapcError:
                return self.theta, False
        return result.theta, result.converged


def _settled_step(fit: Estimate, factor: Factors, gradient: Array) -> Array:
    return fit.gauge.settle(fit.problem.step(factor, gradient))


def _times(inverse: Array, gradient: Array) -> Array:
    return gradient @ inverse


def with_residuals(likelihood: Likelihood, expected: Array, residuals: Array) -> Array:
    """The deaths that have these deviance residuals, or the nearest possible."""
    variance, most = likelihood.variance(expected), likelihood.most_deaths
    lowest, highest = 1e-12 * expected, most * (1 - 1e-12)
    deaths = expected + residuals * np.sqrt(variance) + residuals**2 / 6 * (residuals > 0)
    deaths = np.clip(deaths, lowest, highest)
    centre = likelihood.natural(expected)
    # The deviance is convex in the deaths, so Newton's method closes in from one side.
    for _ in range(50):
        slope = 2 * (likelihood.natural(deaths) - centre)
        excess = replace(likelihood, deaths=deaths).unit_deviance(expected) - residuals**2
        step = np.divide(excess, slope, out=np.zeros(deaths.shape), where=np.abs(residuals) > 1e-4)
        deaths, before = np.clip(deaths - step, lowest, highest), deaths
        if (np.abs(deaths - before) < 1e-4 * np.sqrt(variance)).all():
            break
    return np.where(deaths <= lowest, 0.0, deaths)
