"""The stored forecasts of a backtest, set against what was observed."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from operator import call
from typing import Any

import numpy as np

from gapc._checks import few
from gapc._parallel import run
from gapc._types import Array
from gapc.core import Predictor
from gapc.core.holdings import for_population
from gapc.core.options import for_windows
from gapc.core.predictor import is_joint
from gapc.errors import GapcError, ModelError, Notice, OptionError, collected, reissue, warn
from gapc.evaluation.measures import logarithm
from gapc.evaluation.plan import Plan
from gapc.evaluation.store import Store
from gapc.evaluation.trials import Trial, point_forecast, run_trial, summarise_paths
from gapc.lifetable import Request


@dataclass(frozen=True)
class Scored:
    """One origin. Arrays are the chosen ages by steps, NaN in every model where one has a hole."""

    population: Any
    origin: int
    ages: Array
    horizons: Array
    observed: Array
    forecasts: dict[Any, Array]
    rows: Array
    log: bool


class Runs:
    """Every model at every origin of a plan."""

    def __init__(self, plan: Plan, predictors: dict[Any, Predictor], n_jobs: int) -> None:
        self.plan, self.predictors, self.n_jobs = plan, predictors, n_jobs
        self.failures: list[tuple[Any, int, Any, str]] = []
        self.warnings: list[tuple[Any, int, Any, str]] = []
        self.unconverged = 0
        self._store = Store()
        joint = {label: p for label, p in predictors.items() if is_joint(p)}
        alone = {label: p for label, p in predictors.items() if label not in joint}
        origins = sorted({origin for _, origin in plan.cases})
        trials = chain(self._alone(alone), self._together(joint, origins))
        total = len(plan.cases) * bool(alone) + len(origins) * bool(joint)
        for outcomes in run(run_trial, trials, total=total, n_jobs=n_jobs, label="Backtest"):
            for key, outcome in outcomes.items():
                for name, content in outcome.kept.items():
                    self._store.put((*key, name), content)
                if outcome.reason is not None:
                    self.failures.append((*key, outcome.reason))
                self.warnings += [(*key, text) for text in outcome.warnings]
                self.unconverged += not outcome.converged

    def succeeded(self, case: tuple[Any, int], label: Any) -> bool:
        return (*case, label, "surfaces") in self._store

    def forecast(self, case: tuple[Any, int], label: Any, request: Request) -> Array:
        grid = self.plan.populations[case[0]].grid
        surfaces = self._store[*case, label, "surfaces"]
        return point_forecast(surfaces, request, grid.periods.step, len(grid.layout))

    def summary(self, scored: Scored, label: Any, request: Request) -> Array:
        """The summary of a model's paths, once `simulate` has made it."""
        key = scored.population, scored.origin, label, (request, scored.log)
        return self._store[key][:, scored.rows]

    def comparable(self, request: Request) -> tuple[list[Any], list[tuple[Any, int]]]:
        """The models that can be scored, and the origins at which all of those succeeded."""
        cases = self.plan.cases
        labels = [
            label
            for label, predictor in self.predictors.items()
            if request.indicator in predictor.gives
            and any(self.succeeded(case, label) for case in cases)
        ]
        common = [case for case in cases if all(self.succeeded(case, label) for label in labels)]
        if not labels or not common:
            first = f" The first failure: {self.failures[0][3]}" if self.failures else ""
            raise ModelError(f"At no origin did the models all give {request.indicator!r}.{first}")
        others = [repr(label) for label in self.predictors if label not in labels]
        warn(
            "unscored",
            f"{{count}} model(s) gave no {request.indicator!r}, and have no scores: "
            f"{', '.join(others)}.",
            len(others),
        )
        return labels, common

    def scored(
        self,
        request: Request,
        ages: Any,
        labels: list[Any],
        cases: list[tuple[Any, int]],
        log: bool = False,
    ) -> Iterator[Scored]:
        """The cases one at a time, so that memory does not grow with their number."""
        repairs: list[Notice] = []
        zeros = 0
        for case, observed in self._observations(request, cases, repairs):
            grid = self.plan.populations[case[0]].grid
            forecasts = {label: self.forecast(case, label, request) for label in labels}
            rows = _rows(grid.age_axis, ages, {k: len(v) for k, v in forecasts.items()})
            forecasts = {label: values[rows] for label, values in forecasts.items()}
            observed = observed[rows] + 0 * np.sum(list(forecasts.values()), axis=0)
            if log:
                known = ~np.isnan(observed)
                forecasts = {label: logarithm(values) for label, values in forecasts.items()}
                observed = logarithm(observed) + 0 * np.sum(list(forecasts.values()), axis=0)
                zeros += np.isnan(observed[known]).sum()
            horizons = grid.periods.step * np.arange(1, observed.shape[1] + 1)
            yield Scored(*case, grid.layout.ages[rows], horizons, observed, forecasts, rows, log)
        reissue(repairs)
        warn(
            "unscored",
            "{count} cell(s), over all origins, are observed or forecast as 0 and have no log, so "
            "no model is scored there. That favours forecasts that are too high: score ages with "
            "more deaths, or do without the log.",
            zeros,
        )

    def simulate(
        self, request: Request, labels: list[Any], cases: list[tuple[Any, int]], log: bool = False
    ) -> None:
        """Summarise the paths of an indicator, unless that has been done."""
        plan, name = self.plan, (request, log)
        cases = [c for c in cases if any((*c, label, name) not in self._store for label in labels)]
        keys = [(*case, label) for case in cases for label in labels]
        tasks = (
            partial(
                summarise_paths,
                self._store[*case, label, "fit"],
                request,
                observed,
                plan.horizon,
                plan.n_paths,
                plan.seed(*case, label),
                plan.sampling,
                log,
            )
            for case, observed in self._observations(request, cases, repairs=[])
            for label in labels
        )
        results = run(call, tasks, total=len(keys), n_jobs=self.n_jobs, label="Paths")
        for content, key in zip(results, keys, strict=True) if keys else ():
            self._store.put((*key, name), content)

    def _observations(
        self, request: Request, cases: list[tuple[Any, int]], repairs: list[Notice]
    ) -> Iterator[tuple[tuple[Any, int], Array]]:
        for population in dict.fromkeys(name for name, _ in cases):
            with collected() as notices:
                observed = self.plan.observed(population, request)
            repairs += notices
            yield from ((case, observed[case[1]]) for case in cases if case[0] == population)

    def _alone(self, predictors: dict[Any, Predictor]) -> Iterator[Trial]:
        for name in self.plan.populations if predictors else ():
            later = self._later_e(name)
            own = {
                k: for_population(p, name) if self.plan.named else p for k, p in predictors.items()
            }
            for origin in self.plan.origins[name]:
                data = self.plan.training(name, origin)
                yield self._trial(origin, data, own, {name: later.get(origin)})

    def _together(self, predictors: dict[Any, Predictor], origins: list[int]) -> Iterator[Trial]:
        if not predictors:
            return
        later = {name: self._later_e(name) for name in self.plan.populations}
        for origin in origins:
            scored = {k: v.get(origin) for k, v in later.items() if origin in self.plan.origins[k]}
            yield self._trial(origin, self.plan.all_training(origin), predictors, scored)

    def _trial(
        self, origin: int, data: Any, predictors: dict[Any, Predictor], later_e: dict[Any, Any]
    ) -> Trial:
        plan = self.plan
        grid = plan.populations[next(iter(later_e))].grid
        predictors = {label: for_windows(p, grid) for label, p in predictors.items()}
        seeds = {(k, label): plan.seed(k, origin, label) for k in later_e for label in predictors}
        return Trial(
            origin, data, predictors, seeds, plan.horizon, plan.n_paths, plan.sampling, later_e
        )

    def _later_e(self, population: Any) -> dict[int, Array]:
        if self.plan.n_paths:
            with collected(), suppress(GapcError):  # there may be too few old ages for e
                return self.plan.observed(population, Request("e"))
        return {}


def _rows(axis: Any, ages: Any, given: dict[Any, int]) -> Array:
    """The rows to score, given how many ages each model has."""
    label = min(given, key=lambda name: given[name])
    if ages is None:
        warn(
            "unscored",
            f"{label!r} gives only the first {given[label]} age(s), so all are scored there.",
            given[label] < len(axis.starts),
        )
        return np.arange(given[label])
    if isinstance(ages, tuple) and len(ages) == 2:
        rows = np.arange(len(axis.starts))[axis.between(ages)]
    else:
        rows = np.unique([axis.position(age) for age in few("ages", ages)]).astype(int)
    if not len(rows):
        raise OptionError("ages is empty: name at least one.")
    if rows[-1] >= given[label]:
        raise ModelError(f"{label!r} gives no value above age {axis.starts[given[label] - 1]}.")
    return rows
