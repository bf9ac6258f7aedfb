"""Choose the constants of `auto` on the tuning countries: ``python -m benchmarks._tune_auto``.

The centre minimises the errors of life expectancy and disparity, relative to the baseline. The
spread then minimises interval scores plus squared gaps in coverage, with each indicator taken as
linear in log m so that no paths are needed. ``gapc/ensemble/auto/recipe.py`` holds the results,
rounded.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

import gapc
from benchmarks._auto_protocol import BASELINE, DESIGNS, TUNING, populations, training
from gapc._types import Array
from gapc.core.sample import sample_of
from gapc.families.auto import spread
from gapc.families.auto.evidence import Evidence
from gapc.families.auto.recipe import Recipe
from gapc.families.auto.trends import Trends
from gapc.families.shared import sampling_variance
from gapc.lifetable import Request, compute

HORIZON = 20
# The lower bounds on the long trend's share and on the recent trend's memory are judgement: the
# fit prefers less, but a forecast should follow its own population, and more than one bad winter.
CENTRE = {
    "typical_pace": (0.01, 0.04),
    "halving_rate": (0.05, 0.6),
    "long_share": (0.3, 1.0),
    "recent_share": (0.0, 1.0),
    "recent_memory": (2.0, 10.0),
    "recent_life": (2.0, 20.0),
    "age_drift": (0.0, 5.0),
    "cohort_share": (0.0, 1.0),
}
# The lower bounds on the errors of pace and on disagreement are judgement too: they keep the fan
# wide at long horizons, and for a population unlike these.
SPREAD = {
    "pace_error": (0.002, 0.03),
    "pace_change": (0.001, 0.01),
    "walk": (0.001, 0.04),
    "shock_scale": (0.5, 2.0),
    "disagreement": (0.3, 2.0),
    "common_share": (0.0, 0.95),
    "pattern_width": (5.0, 25.0),
    "young_scale": (0.5, 4.0),
}
DISPARITY_WEIGHT = 0.5
COVERAGE_WEIGHT = 150
TARGETS = [("e", 0), ("e", 65), ("e_dagger", 0), ("m", 30), ("m", 60), ("m", 85)]


@dataclass
class Case:
    """One population at one origin. Observed values are ages by years ahead."""

    origin: int
    evidence: Evidence
    observed: dict[str, Array]
    baseline: Array


def cases() -> list[Case]:
    found = []
    for data in populations(TUNING).values():
        tables = {name: data.table(name) for name in ("e", "e_dagger", "m")}
        for origin in sorted({origin for design in DESIGNS.values() for origin in design[0]}):
            if (train := training(data, origin)) is not None:
                years = range(origin + 1, origin + HORIZON + 1)
                observed = {k: t.reindex(columns=years).to_numpy() for k, t in tables.items()}
                baseline = gapc.fit("lc-svd", train, **BASELINE).forecast(HORIZON).table("m")
                evidence = Evidence(sample_of(train))
                found.append(Case(origin, evidence, observed, baseline.to_numpy()))
    return found


def by_design(every: list[Case], values: Array) -> Array:
    """The mean in each design of values that are cases by years ahead."""
    origins = np.array([case.origin for case in every])
    return np.array([values[np.isin(origins, o), :h].mean() for o, h, _ in DESIGNS.values()])


def search(recipe: Recipe, bounds: dict, cost: Callable[[Recipe], Array]) -> Recipe:
    """The recipe, within the bounds, of least weighted cost over the designs."""
    low, high = np.array(list(bounds.values())).T
    weights = np.array([design[2] for design in DESIGNS.values()])

    def made(point: Array) -> Recipe:
        return replace(recipe, **dict(zip(bounds, low + point * (high - low), strict=True)))

    start = (np.array([getattr(recipe, name) for name in bounds]) - low) / (high - low)
    best = optimize.minimize(
        lambda point: weights @ cost(made(point)),
        start.clip(0, 1),
        bounds=[(0, 1)] * len(bounds),
        options={"maxfun": 250, "eps": 1e-4},
    )
    print({name: float(f"{getattr(made(best.x), name):.3g}") for name in bounds})
    print("cost by design:", cost(made(best.x)).round(3))
    return made(best.x)


def tune_centre(every: list[Case], recipe: Recipe) -> Recipe:
    observed = {
        name: np.array([case.observed[name] for case in every]) for name in ("e", "e_dagger")
    }

    def errors(m: Array) -> Array:
        """Of e at ages 0-95 and of disparity at birth, by design. The sex hardly matters here."""
        sizes = {
            name: np.abs(compute(m, every[0].evidence.layout, Request(name)) - values)
            for name, values in observed.items()
        }
        means = sizes["e"][:, :96].mean(axis=1), sizes["e_dagger"][:, 0]
        return np.array([by_design(every, values) for values in means])

    def cost(recipe: Recipe) -> Array:
        log_m = [Trends(case.evidence, recipe).changes(HORIZON)[0] for case in every]
        return np.array([1, DISPARITY_WEIGHT]) @ (errors(np.exp(log_m)) / baseline)

    baseline = errors(np.array([case.baseline for case in every]))
    return search(recipe, CENTRE, cost)


def linearised(case: Case, centre: Array) -> tuple[Array, Array]:
    """Each target's relative error by year, and its gradient: targets by ages by years."""
    nudged = np.exp(centre + 1e-6 * np.eye(len(centre) + 1, len(centre))[:, :, None])
    errors, gradients = [], []
    for indicator, age in TARGETS:
        values = np.log(compute(nudged, case.evidence.layout, Request(indicator))[:, age])
        errors.append(np.log(case.observed[indicator][age]) - values[-1])
        gradients.append((values[:-1] - values[-1]) / 1e-6)
    return np.array(errors), np.array(gradients)


def quantile(tail: float) -> float:
    """Of Student's t with variance 1, which the paths roughly follow."""
    degrees = spread.TAIL_DEGREES
    return stats.t.isf(tail, degrees) * np.sqrt(1 - 2 / degrees)


def tune_spread(every: list[Case], recipe: Recipe) -> Recipe:
    trends = [Trends(case.evidence, recipe) for case in every]
    changes = [trend.changes(HORIZON) for trend in trends]
    lines = [linearised(case, centre) for case, (centre, _) in zip(every, changes, strict=True)]
    errors = np.abs([error for error, _ in lines])

    def deviations(recipe: Recipe) -> Array:
        variances = []
        for case, trend, (centre, apart), (_, g) in zip(every, trends, changes, lines, strict=True):
            model = spread.Spread(case.evidence, trend, recipe)
            lasting, passing, start = (
                ((patterns.T @ g) ** 2).sum(axis=1)
                for patterns in (model.lasting, model.passing, model.start)
            )
            variances.append(
                lasting * np.diag(model.lasting_course(HORIZON))
                + recipe.disagreement**2 * (np.einsum("kxh,jxh->kjh", g, apart) ** 2).sum(axis=1)
                + passing * (1 + spread.START_SHARE**2)
                + start
                + (g**2 * sampling_variance(model.exposures[:, None] * np.exp(centre))).sum(axis=1)
            )
        return np.sqrt(variances)

    def cost(recipe: Recipe) -> Array:
        sd, total = deviations(recipe), np.zeros(len(DESIGNS))
        for miss in (0.2, 0.05):
            half = quantile(miss / 2) * sd
            score = half + np.maximum(errors - half, 0) / (miss / 2)
            for target, (indicator, _) in enumerate(TARGETS):
                relative = by_design(every, score[:, target]) / by_design(every, errors[:, target])
                inside = special.expit((half - errors)[:, target] / (0.1 * half[:, target]))
                gap = by_design(every, inside) - (1 - miss)
                total += (relative + COVERAGE_WEIGHT * gap**2) * (0.3 if indicator == "m" else 1.0)
        return total

    best = search(recipe, SPREAD, cost)
    inside = errors < quantile(0.1) * deviations(best)
    for target, name in enumerate(TARGETS):
        print(name, "80% coverage by design:", by_design(every, inside[:, target]).round(2))
    return best


if __name__ == "__main__":
    warnings.simplefilter("ignore", gapc.GapcWarning)
    all_cases = cases()
    tune_spread(all_cases, tune_centre(all_cases, Recipe()))
