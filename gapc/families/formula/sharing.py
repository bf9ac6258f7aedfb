"""A formula whose terms are shared between populations, fitted by their joint likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gapc._checks import spans
from gapc._coupling import Coupling
from gapc._noise import Noise
from gapc._types import Array
from gapc.core.holdings import for_population
from gapc.core.populations import placed, timeline
from gapc.core.sample import WorkingSample, warn_of_few_deaths
from gapc.dynamics.several import of_some
from gapc.errors import ModelError, OptionError, naming, warn
from gapc.families.formula import covariates
from gapc.families.formula.design import (
    Design,
    restrictions,
    solve,
    warn_of_idle_parts,
    warn_of_undetermined_rates,
)
from gapc.families.formula.future import Future
from gapc.families.formula.joint import System
from gapc.families.formula.smoothing import smoothed
from gapc.families.formula.specification import Specification, resolve
from gapc.projection import State
from gapc.solver import identify
from gapc.solver.covariance import Covariance
from gapc.solver.problem import Problem
from gapc.solver.refits import Resampling, refit
from gapc.solver.smoothness import effective_dimension
from gapc.solver.stacking import end_to_end, stack

_MOST_ENTRIES = 10**8  # in all the populations' information matrices
_KINDS = {"kappa": "period", "gamma": "cohort"}


class Sharing(System):
    """The populations' problems, stacked into one and solved."""

    covariance: Covariance

    def __init__(self, model: Specification, samples: Mapping[Any, WorkingSample]) -> None:
        if model.constraints is not None:
            raise OptionError(
                "constraints= moves one population's parameters, and cannot be used with share=."
            )
        self.timeline = timeline(samples.values())
        self.designs, units = {}, None
        for name, sample in samples.items():
            with naming(name):
                warn_of_few_deaths(sample)
                own, centred = for_population(model, name), sample.centred_as(self.timeline)
                self.designs[name] = Design(own, centred, alone=False, units=units)
                units = self.designs[name].units
        warn_of_idle_parts(self.designs[name])
        problem = self._stacked(model)
        members = zip(samples, problem.structure.members, strict=True)
        self.places = {name: member.places for name, member in members}
        blocks = smoothed(model.smooth, problem.structure, self.timeline)
        self.estimate = solve(model, problem, blocks)
        self.theta, self.covariance = self.estimate.theta, Covariance(self.estimate)
        self._problem = self.estimate.problem.with_deaths(problem.likelihood.deaths)
        self._couplings: dict[int, Coupling] = {}

    def _stacked(self, model: Specification) -> Problem:
        designs = list(self.designs.values())
        own = [design.problem for design in designs]
        if sum(problem.structure.size**2 for problem in own) > _MOST_ENTRIES:
            raise ModelError(
                f"{len(own)} populations with up to {max(p.structure.size for p in own):,} "
                "parameters each are beyond the limit. Use fewer populations, terms, ages or years."
            )
        shares = [column.shared_factors for column in designs[0].columns]
        structure = stack([problem.structure for problem in own], shares)
        problem = Problem(
            structure,
            end_to_end([problem.likelihood for problem in own]),
            np.concatenate([problem.offset for problem in own]),
            restrictions(structure, model),
        )
        z = np.hstack([design.z[:, design.used] for design in designs])
        covariates.check_identified(resolve(model).formula, problem, z)
        if any(design.has_holes for design in designs):
            warn_of_undetermined_rates(problem, stack([d.estimable() for d in designs], shares))
        return problem

    @cached_property
    def n_params(self) -> Any:
        if not self._problem.penalties:
            return self._problem.n_params
        covariance = self.covariance.of(np.arange(len(self.theta)), constrained=False)
        return effective_dimension(self._problem, self.theta, covariance)

    def constraints(self) -> list[str]:
        return identify.in_words(self.estimate.problem, self.theta, self.estimate.gauge)

    def caution(self, name: Any) -> None:
        shared = self.is_shared("kappa")
        if not shared.any():
            return
        years = {key: design.problem.structure.year.labels for key, design in self.designs.items()}
        every, counts = np.unique(np.concatenate(list(years.values())), return_counts=True)
        later, lone = every[every > years[name][-1]], every[counts == 1]
        remedy = "Select the same years in every population, or pass projection='calibrated'."
        warn(
            "borrowed-index",
            f"The data end in {years[name][-1]}. In {spans(later)} the forecast takes the shared "
            "index from the other populations as if it were known, so its intervals are too "
            f"narrow. {remedy}",
            len(later) > 0,
        )
        warn(
            "borrowed-index",
            f"Only one population has data in {spans(lone)}, so the shared index can hardly be "
            "told from that population's own there, and every forecast may be far off. "
            f"{remedy}",
            len(lone) > 0 and len(years) > 1 and not shared.all(),
        )

    def refits(self, plan: Resampling) -> Array:
        return refit(self._problem, self.estimate, plan)

    def courses_of(self, theta: Array) -> SharedCourses:
        return SharedCourses(self, theta)

    def is_shared(self, index: str) -> Array:
        """For each column of kappa or of gamma."""
        products = self._problem.structure.of_kind(_KINDS[index])
        return np.array([not product.index.dimension.parts for product in products], dtype=bool)

    def coupling(self, last_year: int) -> Coupling:
        """What correlates the shared indices and each population's own, up to this year."""
        if last_year not in self._couplings:
            futures = self.courses_of(self.theta).futures
            draws = [partial(f.draw, max(f.steps_to(last_year), 1)) for f in futures]
            self._couplings[last_year] = Coupling(draws, np.eye(len(draws)))
        return self._couplings[last_year]


class SharedCourses:
    """The shared indices have dynamics over all the years, and each population's own over its own.

    With the same years everywhere, that is one multivariate model of all the indices.
    """

    def __init__(self, system: Sharing, theta: Array) -> None:
        self._system, self._theta = system, theta
        self._shared = {index: system.is_shared(index) for index in _KINDS}

    @cached_property
    def futures(self) -> list[Future]:
        """Each population's own indices, and then the shared ones."""
        system, futures = self._system, []
        cohorts = np.unique(np.concatenate([d.labels.cohorts for d in system.designs.values()]))
        kappa, gamma = self._shared.values()
        kappas, gammas = [], []
        for name, design in system.designs.items():
            whole = design.to_project(design.labels.parameters(self._theta[system.places[name]]))
            own = replace(whole, kappa=whole.kappa[:, ~kappa], gamma=whole.gamma[:, ~gamma])
            futures.append(Future(_moving(design.model, ~kappa, ~gamma), design.sample, own))
            kappas.append(placed(whole.kappa[:, kappa], design.sample.years, system.timeline.years))
            gammas.append(placed(whole.gamma[:, gamma], design.labels.cohorts, cohorts))
        shared = replace(whole, kappa=np.fmax.reduce(kappas), gamma=np.fmax.reduce(gammas))
        return [*futures, Future(_moving(design.model, kappa, gamma), system.timeline, shared)]

    def draw(self, name: Any, steps: int, cohorts: int, noise: Noise) -> State:
        number, lengths = list(self._system.designs).index(name), {"kappa": steps, "gamma": cohorts}
        sample = self.futures[number].sample
        last_year = int(sample.years[-1] + steps * sample.step)
        noises = [noise, noise]
        parties = number, len(self.futures) - 1
        if noise.generator is not None:
            noises = list(map(self._system.coupling(last_year).world(noise), parties))
        own, common = (
            self.futures[party].up_to(last_year, lengths, its)
            for party, its in zip(parties, noises, strict=True)
        )
        state = {}
        for index, shared in self._shared.items():
            state[index] = np.empty((noise.n_paths, lengths[index], len(shared)))
            state[index][:, :, shared], state[index][:, :, ~shared] = common[index], own[index]
        return state

    def describe(self) -> dict[str, str]:
        details = {}
        names = [*self._system.designs, "shared"]
        for index, kind in _KINDS.items():
            lines = [
                f"{name}: {getattr(future, kind).describe()}"
                for name, future in zip(names, self.futures, strict=True)
                if getattr(future.parameters, index).size
            ]
            details[f"{kind.title()} index"] = "\n".join(lines)
        return details


def _moving(model: Specification, kappa: Array, gamma: Array) -> Specification:
    """The model with the dynamics of some of its indices only."""
    return replace(model, period=of_some(model.period, kappa), cohort=of_some(model.cohort, gamma))
