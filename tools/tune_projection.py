"""Choose the constants of the calibrated projection: ``python -m tools.tune_projection``.

Only the tuning countries are used, but over all their years. The centre minimises the errors of
`auto` and of three formulas, relative to Lee-Carter's. The spread then minimises interval scores
plus squared gaps in coverage, with each indicator taken as linear in log m so that no paths are
needed. ``gapc/families/calibrated/recipe.py`` holds the results, rounded.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

import gapc
from benchmarks import _protocol as protocol
from gapc._types import Array
from gapc.families.calibrated import spread
from gapc.families.calibrated.evidence import Evidence
from gapc.families.calibrated.recipe import Recipe
from gapc.families.calibrated.trends import Trends
from gapc.families.shared import sampling_variance
from gapc.lifetable import Request, compute

# Some bounds are judgement. A forecast should follow its own population and more than one bad
# winter, the oldest should improve no faster than they have, and long fans should stay wide.
CENTRE = {
    "halving_rate": (0.1, 0.23),
    "long_share": (0.25, 1.0),
    "recent_share": (0.3, 0.95),
    "recent_life": (3.0, 12.0),
    "age_drift": (0.0, 5.0),
    "cohort_life": (20.0, 50.0),
}
SPREAD = {
    "pace_error": (0.001, 0.02),
    "pace_change": (0.0027, 0.01),
    "walk": (0.002, 0.04),
    "usual_swing": (0.005, 0.05),
    "usual_lag": (0.004, 0.05),
    "disagreement": (0.3, 2.0),
    "common_share": (0.15, 0.95),
    "pattern_width": (5.0, 25.0),
    "young_scale": (0.5, 4.0),
}
COVERAGE_WEIGHT = 150
# Each target is a function of rates, and has a weight in the spread's cost.
OF_AUTO = {
    "e0": ("e", 0, 1),
    "e65": ("e", 65, 1),
    "e†0": ("e_dagger", 0, 0.5),
    "m30": ("m", 30, 0.2),
}
OF_FORMULAS = {"years lived": ("lived", 0, 1), "m75": ("m", 20, 1)}


@dataclass
class Case:
    """One model of one population at one origin. Rates are ages by years ahead."""

    country: str
    origin: int
    evidence: Evidence
    misfit: Array
    observed: Array
    baseline: Array

    def value(self, m: Array, indicator: str) -> Array:
        if indicator == "lived":
            return protocol.years_lived(m)[..., None, :]
        return compute(m, self.evidence.layout, Request(indicator))

    def centre(self, trends: Trends) -> tuple[Array, Array]:
        paces, apart = trends.paces(self.observed.shape[1])
        return trends.level[:, None] + paces.cumsum(axis=1), apart.cumsum(axis=2)


def cases(models: list[str], ages: tuple[int, int] | None, horizon: int) -> list[Case]:
    found = []
    for name, everyone in protocol.populations(protocol.TUNING).items():
        data = everyone.select(ages=ages)
        for origin in protocol.ORIGINS:
            train = protocol.training(data, origin)
            observed = data.table("m").reindex(columns=range(origin + 1, origin + horizon + 1))
            plain = (
                gapc.fit("lc", train) if ages else gapc.fit("lc-svd", train, **protocol.BASELINE)
            )
            rates = (
                np.maximum(observed.to_numpy(), 1e-6),
                plain.forecast(horizon).table("m").to_numpy(),
            )
            for model in models:
                options = {"projection": "calibrated"} if ages else {}
                outlook = gapc.fit(model, train, **options)._outlook
                found.append(
                    Case(name.split()[0], origin, outlook.evidence, outlook._misfit, *rates)
                )
    return found


def search(recipe: Recipe, bounds: dict, cost: Callable[[Recipe], float]) -> Recipe:
    """The recipe of least cost within the bounds."""
    low, high = np.array(list(bounds.values())).T

    def made(point: Array) -> Recipe:
        return replace(recipe, **dict(zip(bounds, low + point * (high - low), strict=True)))

    start = (np.array([getattr(recipe, name) for name in bounds]) - low) / (high - low)
    best = optimize.minimize(
        lambda point: cost(made(point)),
        start.clip(0, 1),
        bounds=[(0, 1)] * len(bounds),
        options={"maxiter": 6 if bounds is CENTRE else 40, "eps": 1e-4},
    )
    print({name: float(f"{getattr(made(best.x), name):.3g}") for name in bounds}, best.fun)
    return made(best.x)


def tune_centre(designs: dict[str, list[Case]], recipe: Recipe) -> Recipe:
    def error(case: Case, m: Array, indicator: str) -> float:
        both = case.value(np.stack([m, case.observed]), indicator)[:, :96]
        return np.nanmean(np.abs(both[0] - both[1]))

    def by_origin(every: list[Case], errors: list[float]) -> Array:
        return np.bincount(np.unique([c.origin for c in every], return_inverse=True)[1], errors)

    def cost(recipe: Recipe) -> float:
        total = 0.0
        for name, every in designs.items():
            errors = [
                error(c, np.exp(c.centre(Trends(c.evidence, recipe))[0]), name) for c in every
            ]
            total += (by_origin(every, errors) / baselines[name]).mean()
        return total

    baselines = {
        name: by_origin(every, [error(case, case.baseline, name) for case in every])
        for name, every in designs.items()
    }
    return search(recipe, CENTRE, cost)


class Linearised:
    """A design's relative errors, cases by targets by years ahead, and their gradients."""

    def __init__(self, every: list[Case], targets: dict, recipe: Recipe) -> None:
        self.cases, self.targets = every, targets
        self.trends = [Trends(case.evidence, recipe) for case in every]
        errors, gradients, apart, fixed = [], [], [], []
        for case, trends in zip(every, self.trends, strict=True):
            centre, members = case.centre(trends)
            nudged = np.exp(centre + 1e-6 * np.eye(len(centre) + 1, len(centre))[:, :, None])
            rates = np.concatenate([nudged, case.observed[None]])
            values = np.log([case.value(rates, name)[:, row] for name, row, _ in targets.values()])
            errors.append(values[:, -1] - values[:, -2])
            gradients.append(g := (values[:, :-2] - values[:, -2:-1]) / 1e-6)
            apart.append((np.einsum("kxh,jxh->kjh", g, members) ** 2).sum(axis=1))
            model = spread.Spread(case.evidence, trends, recipe)
            others = np.column_stack([model.passing, model.start, case.misfit])
            deaths = case.evidence.exposures.max(axis=1, keepdims=True) * np.exp(centre)
            fixed.append(
                ((others.T @ g) ** 2).sum(axis=1) + (g**2 * sampling_variance(deaths)).sum(axis=1)
            )
        self.errors, self.gradients = np.abs(errors), np.array(gradients)
        self.apart, self.fixed = np.array(apart), np.array(fixed)
        countries, origins = (
            np.array([getattr(c, n) for c in every]) for n in ("country", "origin")
        )
        # Poland stands for the many unsteady populations that the data lack.
        self.groups = {
            "Poland": countries == "POL",
            "others, to 1994": (countries != "POL") & (origins <= 1994),
            "others, later": (countries != "POL") & (origins > 1994),
        }

    def deviations(self, recipe: Recipe) -> Array:
        loadings = np.array(
            [
                spread.lasting_loadings(c.evidence, t, recipe)
                for c, t in zip(self.cases, self.trends, strict=True)
            ]
        )
        lasting = ((loadings.transpose(0, 2, 1)[:, None] @ self.gradients) ** 2).sum(axis=2)
        course = np.diag(spread.lasting_course(recipe, lasting.shape[2], 1))
        return np.sqrt(lasting * course + recipe.disagreement**2 * self.apart + self.fixed)

    def cost(self, recipe: Recipe) -> float:
        sd, total = self.deviations(recipe), 0.0
        weights = np.array([weight for *_, weight in self.targets.values()])
        for miss in (0.2, 0.05):
            half = quantile(miss / 2) * sd
            score = half + np.maximum(self.errors - half, 0) / (miss / 2)
            inside = special.expit((half - self.errors) / (0.04 * half))
            for group in self.groups.values():
                mean_score, size, share = (
                    np.nanmean(v[group], (0, 2)) for v in (score, self.errors, inside)
                )
                total += weights @ (mean_score / size + COVERAGE_WEIGHT * (share - 1 + miss) ** 2)
        return total

    def report(self, recipe: Recipe) -> None:
        ratios = self.errors / self.deviations(recipe)
        for name, group in self.groups.items():
            for place, target in enumerate(self.targets):
                seen = ratios[group, place][np.isfinite(ratios[group, place])]
                print(
                    f"{name}, {target}:",
                    *(f"{(seen < quantile(t)).mean():.0%}" for t in (0.1, 0.025)),
                )


def quantile(tail: float) -> float:
    """Of Student's t with variance 1, which the paths roughly follow."""
    degrees = spread.TAIL_DEGREES
    return stats.t.isf(tail, degrees) * np.sqrt(1 - 2 / degrees)


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore", gapc.GapcWarning)
    auto = cases(["auto"], None, protocol.HORIZON)
    formulas, recipe = cases(["lc", "plat", "m7"], protocol.PENSION_AGES, 15), Recipe()
    if "centre" in parts:
        recipe = tune_centre({"e": auto, "lived": formulas}, recipe)
    if "spread" in parts:
        both = Linearised(auto, OF_AUTO, recipe), Linearised(formulas, OF_FORMULAS, recipe)
        recipe = search(recipe, SPREAD, lambda trial: sum(one.cost(trial) for one in both))
        for one in both:
            one.report(recipe)


if __name__ == "__main__":
    main(sys.argv[1:] or ["centre", "spread"])
