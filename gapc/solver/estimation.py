"""Reaching an estimate that can be used, and saying what stood in the way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gapc._checks import spans
from gapc._types import Array
from gapc.errors import ModelError, warn
from gapc.solver.identify import Gauge, identify
from gapc.solver.newton import Climb
from gapc.solver.problem import Problem
from gapc.solver.starts import maximise
from gapc.solver.structure import Structure

_VANISHING = 1e-4
_PSEUDO_SHARE = 0.25
_OFFSETTING = 3.0
_ON_RIDGE = 15.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """Identified parameters. `problem` is the one that was solved, with any pseudo-deaths."""

    problem: Problem
    theta: Array
    gauge: Gauge
    converged: bool
    iterations: int


def estimate(
    problem: Problem, start: Array | None = None, tune: Callable[[Climb], Climb] | None = None
) -> Estimate:
    """Maximise the likelihood, from the deterministic starts or from a given one.

    `tune` goes on from the optimum to that of a better likelihood or better penalties.
    """

    def solve(problem: Problem) -> Climb:
        climb = maximise(problem) if start is None else Climb(problem, start).run()
        return climb if tune is None or not np.isfinite(climb.value) else tune(climb)

    zero = problem.likelihood.deaths == 0
    baseline = _baseline(problem) if zero.any() else problem.likelihood.deaths
    climb = solve(_with_empty_lines_filled(problem, baseline) if zero.any() else problem)
    solved = climb.problem.likelihood
    vanishing = (solved.deaths == 0) & (solved.expected(climb.eta) < _VANISHING * baseline)
    if vanishing.any():
        # No finite optimum. A few deaths in every empty cell act as a barrier against rates of 0.
        extra = zero * _PSEUDO_SHARE * baseline / (1 + baseline)
        climb = solve(problem.with_deaths(problem.likelihood.deaths + extra))
        warn(
            "not-converged",
            "The fit has not converged: the likelihood rises as the rate in {count} cell(s) with "
            "no deaths falls to 0. The estimate gives each empty cell a fraction of a death "
            "instead. Use a simpler model or fewer ages, or pool the top ones with close_at.",
            vanishing.sum(),
        )
    if not np.isfinite(climb.value):
        raise ModelError("The fit overflowed. Is the offset on the scale of the link?")
    theta, gauge = identify(climb.problem, climb.theta)
    converged = _diagnose(climb, theta) and not vanishing.any()
    return Estimate(climb.problem, theta, gauge, converged, climb.iterations)


def undetermined(problem: Problem, wider: Structure) -> int:
    """How many cells of a wider structure, with the same parameters, the data leave open."""
    theta, factor = problem.generic
    null = factor.null_space()
    moved = np.abs(wider.change(theta, null / np.abs(null).max(axis=1, keepdims=True)))
    return int((moved.max(axis=0) > 1e-5).sum())


def _baseline(problem: Problem) -> Array:
    """Expected deaths from each age's mean rate and each year's overall level."""
    structure, likelihood = problem.structure, problem.likelihood
    age, year = structure.age, structure.year
    deaths = age.total(likelihood.deaths)
    some = deaths > 0
    if not some.any():
        raise ModelError("There are no deaths in the cells to be fitted.")
    rates = deaths[some] / age.total(likelihood.exposures)[some]
    rates = np.exp(np.interp(age.labels, age.labels[some], np.log(rates)))
    expected = likelihood.exposures * rates[age.of_cell]
    level = (year.total(likelihood.deaths) + 1) / (year.total(expected) + 1)
    return np.minimum(expected * level[year.of_cell], 0.9 * likelihood.most_deaths)


def _with_empty_lines_filled(problem: Problem, baseline: Array) -> Problem:
    """An age, year or cohort with a parameter and no deaths would send it to minus infinity."""
    extra, blocks = np.zeros(len(baseline)), problem.structure.blocks
    smoothed = [penalty.place for penalty in problem.penalties]
    for dimension in dict.fromkeys(own.dimension for own, _ in blocks if own.place not in smoothed):
        empty = dimension.total(problem.likelihood.deaths) == 0
        share = empty * 0.5 / (0.5 + dimension.total(baseline))
        extra = np.maximum(extra, baseline * share[dimension.of_cell])
        warn(
            "zero-deaths",
            f"{{count}} {dimension.name}(s) have no deaths at all, and are fitted with up to half "
            f"a death each: {spans(dimension.labels[empty])}.",
            empty.sum(),
        )
    return problem.with_deaths(problem.likelihood.deaths + extra)


def _diagnose(climb: Climb, theta: Array) -> bool:
    """Warn of any trouble, and say whether the climb reached an optimum."""
    structure, size = climb.problem.structure, _offsetting_trends(climb.problem, theta)
    remedy = "Pass approx_constraint=True, or use 'apci'."
    # Far enough along the ridge its direction is lost to rounding, and the climb seems to end.
    on_ridge = size > _ON_RIDGE and (climb.singular or not climb.converged)
    if on_ridge:
        warn(
            "not-converged",
            "The fit has not converged: the optimum lies at infinity, where ever larger trends in "
            "the period and cohort indices offset each other (the usual limit is APCI). Do not "
            f"rely on its parameters or forecast. {remedy}",
        )
    elif climb.singular and structure.bilinear and structure.coefficients:
        on_ridge = True
        warn(
            "not-converged",
            "The fit has not converged: a covariate and an index grow without limit, and offset "
            "each other. Do not rely on its parameters or forecast. Give the covariate by=free.",
        )
    elif not climb.converged:
        warn(
            "not-converged",
            f"The fit has not converged after {climb.iterations} steps (Newton decrement "
            f"{climb.decrement:.2g}). The data may be too thin: try fewer terms, or fewer ages.",
        )
    elif size > _OFFSETTING:
        warn(
            "offsetting-trends",
            f"The period and cohort indices carry opposite trends, {size:.0f} times the trend in "
            f"mortality, that offset each other. The classical projection of such a fit is "
            f"unreliable. {remedy}",
        )
    return climb.converged and not on_ridge


def _offsetting_trends(problem: Problem, theta: Array) -> float:
    """The smaller of two opposite trends in the period and cohort terms, over the net trend."""
    structure = problem.structure
    if not structure.bilinear or not structure.of_kind("cohort"):
        return 0.0
    age, elapsed = structure.age, structure.elapsed[structure.year.of_cell]
    elapsed = elapsed - age.mean(elapsed, np.ones(len(elapsed)))[age.of_cell]
    period, cohort, net = (
        age.total(elapsed * structure.predictor(theta, products))
        for products in (structure.of_kind("period"), structure.of_kind("cohort"), None)
    )
    opposed = np.minimum(np.abs(period), np.abs(cohort)) @ (period * cohort < 0)
    return float(opposed / max(np.abs(net).sum(), 1e-300))
