"""Models fitted in two stages: first a reference, then each population with it as an offset."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gapc._noise import stream
from gapc._types import Array
from gapc.core.options import option
from gapc.core.sample import WorkingSample
from gapc.dynamics.autoregression import Autoregression
from gapc.errors import GapcError, collected, naming, warn
from gapc.families.formula import GapcPredictor
from gapc.families.formula.design import Design
from gapc.families.formula.joint import System
from gapc.families.formula.predictor import FormulaBased
from gapc.solver.estimation import Estimate, estimate
from gapc.solver.problem import Problem
from gapc.solver.refits import Resampling, replicates
from gapc.solver.structure import Factor


@dataclass(frozen=True, kw_only=True, eq=False)
class Staged(FormulaBased):
    """The options that both two-stage models have."""

    reference: Any = None
    clip: int | None = option(
        shown=lambda model: model.clip or 0, from_ends=lambda model: bool(model.clip)
    )
    jump_off: str = "fitted"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.as_formula()  # which checks the options

    @abstractmethod
    def as_formula(self) -> GapcPredictor:
        """Both stages as one formula, with the reference's terms first."""

    def stage(self, formula: str, **options: Any) -> GapcPredictor:
        """One stage's formula. No cohort is clipped by default, for the stages must meet."""
        clip = 0 if self.clip is None else self.clip
        return GapcPredictor(formula=formula, clip=clip, jump_off=self.jump_off, **options)


class Stages(System):
    """The parameters are those of each reference, and then all the terms of each population.

    `references` has the first stage's samples, and `follows` names each population's.
    """

    def __init__(
        self,
        formulas: tuple[GapcPredictor, GapcPredictor, GapcPredictor],
        references: Mapping[Any, WorkingSample],
        samples: Mapping[Any, WorkingSample],
        follows: Mapping[Any, Any],
    ) -> None:
        """`formulas` are those of the first stage, of the second, and of both."""
        self.follows = dict(follows)
        self.references, self.second, self.designs = {}, {}, {}
        for key, sample in references.items():
            with naming(key):
                self.references[key] = Design(formulas[0], sample)
        for name, sample in samples.items():
            with naming(name):
                self.second[name] = Design(formulas[1], sample)
                self.check(self.references[follows[name]], self.second[name])
            with collected():
                self.designs[name] = Design(formulas[2], sample, alone=False)
        sizes = [
            d.problem.structure.size for d in (*self.references.values(), *self.designs.values())
        ]
        places = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self.reference_places = dict(zip(references, places, strict=False))
        self.places = dict(zip(samples, places[len(references) :], strict=True))
        self._members = {name: design.problem for name, design in self.designs.items()}
        self.theta, self.estimates = self._solved({}, {})
        every = [*self.estimates[0].values(), *self.estimates[1].values()]
        self.estimate = replace(
            every[0],
            converged=all(one.converged for one in every),
            iterations=sum(one.iterations for one in every),
        )

    @abstractmethod
    def check(self, reference: Design, own: Design) -> None:
        """Refuse, or warn of, cells for which the reference has no fitted value."""

    def stands_alone(self, name: Any) -> bool:
        return name not in self.second

    def scaled(self, design: Design, theta: Array) -> Array:
        """A stage's parameters, on the model's own scale."""
        return theta

    def inherited(self, name: Any, source: Factor, theta: Array, target: Factor) -> Array:
        """A block of the reference's parameters, at the labels that one population needs."""
        return carried(source.dimension.labels, source.values(theta), target.dimension.labels)

    def reference_deaths(self, deaths: Mapping[Any, Array]) -> dict[Any, Array]:
        """The deaths of any references that are made from the populations' own."""
        return {}

    def _solved(
        self, of_references: Mapping[Any, Array], deaths: Mapping[Any, Array]
    ) -> tuple[Array, tuple[dict[Any, Estimate], dict[Any, Estimate]]]:
        """Both stages, with any of the deaths replaced."""
        first, second, thetas = {}, {}, {}
        for key, design in self.references.items():
            with naming(key):
                first[key] = estimate(_with(design.problem, of_references.get(key)))
            thetas[key] = self.scaled(design, first[key].theta)
        parts = list(thetas.values())
        for name, design in self.second.items():
            structure, key = self._members[name].structure, self.follows[name]
            theta, blocks = np.zeros(structure.size), [own for own, _ in structure.blocks]
            inherited = [own for own, _ in self.references[key].problem.structure.blocks]
            for source, target in zip(inherited, blocks, strict=False):
                theta[target.place] = self.inherited(name, source, thetas[key], target)
            problem = replace(design.problem, offset=structure.predictor(theta))
            with naming(name):
                second[name] = estimate(_with(problem, deaths.get(name)))
            values, own = self.scaled(design, second[name].theta), problem.structure
            # The two stages' age terms add up to one. The other terms follow the reference's.
            targets = blocks[: len(own.of_kind("age"))] + blocks[len(inherited) :]
            for (source, _), target in zip(own.blocks, targets, strict=True):
                theta[target.place] += source.values(values)
            parts.append(theta)
        return np.concatenate(parts), (first, second)

    def refits(self, plan: Resampling) -> Array:
        return replicates(partial(self._batch, plan), plan)

    def _batch(self, plan: Resampling, task: tuple[int, int]) -> Array:
        generator, rows = stream(plan.root, task[0]), []

        def redrawn(design: Design, solved: Estimate) -> Array:
            eta = solved.problem.predictor(solved.theta)
            return plan.deaths(design.problem.likelihood, eta, 1, generator)[0]

        for _ in range(task[1]):
            deaths = {k: redrawn(d, self.estimates[1][k]) for k, d in self.second.items()}
            of_references = self.reference_deaths(deaths) or {
                key: redrawn(d, self.estimates[0][key]) for key, d in self.references.items()
            }
            with collected():  # failures are counted once, by the caller
                try:
                    theta, stages = self._solved(of_references, deaths)
                except GapcError:
                    continue
            if all(one.converged for stage in stages for one in stage.values()):
                rows.append(self.aligned(theta))
        return np.reshape(rows, (-1, len(self.theta)))

    def aligned(self, theta: Array) -> Array:
        """A replicate whose estimated shapes have the signs of the fit's."""
        for name, problem in self._members.items():
            own, fitted = theta[self.places[name]], self.theta[self.places[name]]
            for product in problem.structure.bilinear[1:]:
                if product.shape.values(own) @ product.shape.values(fitted) < 0:
                    own[product.shape.place] *= -1
                    own[product.index.place] *= -1
            theta[self.places[name]] = own
        return theta


def _with(problem: Problem, deaths: Array | None) -> Problem:
    return problem if deaths is None else problem.with_deaths(deaths)


def carried(known: Array, values: Array, labels: Array) -> Array:
    """Values at other labels: interpolated, and carried on by their drift after the last known."""
    drift = (values[-1] - values[0]) / max(known[-1] - known[0], 1)
    return np.interp(labels, known, values) + drift * np.maximum(labels - known[-1], 0)


def warn_of_dynamics(fit: Autoregression, names: list[str], lags: Array) -> None:
    """Say where the estimate is not the one that the model asks for."""
    warn(
        "separate-dynamics",
        f"The {len(names)} indices are too many or too alike for their dynamics to be estimated "
        "jointly from these years. Each is estimated by least squares, and their shocks are still "
        "correlated as in the data.",
        not fit.together,
    )
    held = np.flatnonzero((fit.matrix != fit.estimated).any(axis=1))
    sizes = [np.abs(np.linalg.eigvals(fit.estimated[np.ix_(row, row)])).max() for row in lags[held]]
    listed = "; ".join(
        f"{names[i]} has {size:.3f}, and now {fit.matrix[i, i]:.3f}"
        for i, size in zip(held, sizes, strict=True)
    )
    warn(
        "unit-root",
        "{count} index(es) have an AR coefficient of 1 or more, so the data show no sign that the "
        "population returns to its reference. Each is estimated again by the exact likelihood, "
        f"which keeps it below 1: {listed}. The forecast is then coherent by assumption. Try a "
        "later first year.",
        len(held),
    )
