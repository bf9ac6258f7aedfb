"""A book of lives against a reference population: M7 for the one, and M5 for the difference."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from gapc._checks import spans
from gapc._noise import Noise, branches
from gapc._types import Array
from gapc.core.options import changed, option
from gapc.core.populations import matched, placed, samples_of, timeline
from gapc.core.sample import WorkingSample
from gapc.data import MortalityData
from gapc.data.mortality import data_of, population_of
from gapc.dynamics import ARIMA, Dynamics, RandomWalk, autoregression
from gapc.dynamics.base import listed
from gapc.errors import DataError, OptionError
from gapc.families.formula import GapcPredictor
from gapc.families.formula.design import Design
from gapc.families.formula.future import Future
from gapc.families.formula.joint import LikelihoodFit
from gapc.families.joint.stages import Staged, Stages, warn_of_dynamics
from gapc.projection import State
from gapc.solver import identify

REFERENCE, BOOK = "reference", "book"
_M5 = "period(1) + period(x - xbar)"
_M7 = ("period(1)", "period(x - xbar)", "period((x - xbar)**2 - s2)", "cohort(1)")


@dataclass(frozen=True, kw_only=True, eq=False)
class BookAndReference(Staged):
    """`period` and `cohort` are the dynamics of the reference's indices.

    The reference may instead be the population named "reference" in a mapping.
    """

    reference: MortalityData | None = option(required=True, fitted_too=True)
    period: Dynamics = RandomWalk()
    cohort: Dynamics = ARIMA(1, 1, 0)

    equation = "logit q(x, t) = m7 of the reference + k1(t) + (x - xbar) k2(t)"
    source = "Haberman et al. (2014); Villegas et al. (2017)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reference is not None:
            population_of(self.reference, "reference")

    def as_formula(self) -> GapcPredictor:
        shared = " + ".join(f'{term[:-1]}, share="both")' for term in _M7)
        return self.stage(f"logit(q) ~ {shared} + {_M5}")

    def for_every_view(self) -> BookAndReference:
        return changed(self, reference=None)  # since it is one of the views

    def estimate(self, sample: WorkingSample) -> Any:
        return self._fitted({BOOK: sample})

    def estimate_jointly(self, data: Mapping[Any, MortalityData]) -> LikelihoodFit:
        return self._fitted(samples_of(data))

    def _fitted(self, books: dict[Any, WorkingSample]) -> LikelihoodFit:
        if (REFERENCE in books) == (self.reference is not None) or list(books) == [REFERENCE]:
            raise OptionError(
                "m7-m5 needs a book and one reference: either reference=, the data of the nation, "
                "or a mapping such as {'book': book, 'reference': nation}."
            )
        if self.reference is None:
            reference = books.pop(REFERENCE)
        else:
            nation = data_of(next(iter(books.values())).at_own_ages(self.reference))
            matched({name: book.data for name, book in books.items()} | {REFERENCE: nation})
            reference = samples_of({REFERENCE: nation})[REFERENCE]
        m7 = self.stage(f"logit(q) ~ {' + '.join(_M7)}", period=self.period, cohort=self.cohort)
        formulas = m7, self.stage(f"logit(q) ~ {_M5}"), self.as_formula()
        system = BookStages(
            formulas, {REFERENCE: reference}, books, dict.fromkeys(books, REFERENCE)
        )
        system.designs[REFERENCE] = system.references[REFERENCE]
        system.places[REFERENCE] = system.reference_places[REFERENCE]
        return LikelihoodFit(self, system)


class BookStages(Stages):
    """The reference is one of the populations."""

    def check(self, reference: Design, own: Design) -> None:
        rows, columns = np.nonzero(own.used)
        years, theirs = own.sample.years[columns], reference.problem.structure
        born, cohort = years - own.sample.ages[rows], theirs.products[-1].index.dimension
        for what, labels, known in (("in", years, theirs.year), ("for the cohorts", born, cohort)):
            if len(lacking := np.setdiff1d(labels, known.labels)):
                raise DataError(
                    f"The reference has no fitted rates {what} {spans(lacking)}, which the book "
                    "needs. Leave them out of the book too, with select or exclude."
                )

    @property
    def n_params(self) -> int:
        return sum(d.problem.n_params for d in (*self.references.values(), *self.second.values()))

    def constraints(self) -> list[str]:
        result = self.estimates[0][REFERENCE]
        return identify.in_words(result.problem, result.theta, result.gauge)

    def courses_of(self, theta: Array) -> BookCourses:
        return BookCourses(self, theta)


class BookCourses:
    """The reference's own dynamics, and apart from them a VAR(1) for each book's two indices."""

    def __init__(self, system: BookStages, theta: Array) -> None:
        self._system, self._theta, self._books = system, theta, list(system.second)
        whole = timeline(design.sample for design in system.second.values())
        columns, weights, self._ends = [], [], {}
        for name in self._books:
            design, sample = system.designs[name], system.designs[name].sample
            own = design.labels.parameters(theta[system.places[name]]).kappa[:, -2:]
            columns.append(placed(sample.regular(own), sample.years, whole.years))
            weights += [placed(sample.grid.year_weights, sample.years, whole.years, 0.0)] * 2
            self._ends[name] = whole.periods.position(sample.years[-1])
        lags = block_diag(*[np.ones((2, 2))] * len(columns)) > 0
        self._dynamics, self.main = autoregression.fit_layers(
            np.hstack(columns), lags, np.column_stack(weights), min(self._ends.values())
        )
        self._names = [f"k{term} of {name!r}" for name in self._books for term in (1, 2)]
        warn_of_dynamics(self.main, self._names, lags)

    @cached_property
    def _reference(self) -> Future:
        design = self._system.references[REFERENCE]
        theta = self._theta[self._system.reference_places[REFERENCE]]
        return Future(design.model, design.sample, design.labels.parameters(theta))

    def draw(self, name: Any, steps: int, cohorts: int, noise: Noise) -> State:
        of_nation, of_books = branches(noise, 0, 1)
        sample = self._system.designs[name].sample
        last_year = int(sample.years[-1] + steps * sample.step)
        state = self._reference.up_to(last_year, {"kappa": steps, "gamma": cohorts}, of_nation)
        if name == REFERENCE:
            return state
        lead, first = self._ends[name] - self.main.origin, 2 * self._books.index(name)
        own = self._dynamics.project(lead + steps, of_books)[:, lead:, first : first + 2]
        return state | {"kappa": np.concatenate([state["kappa"], own], axis=2)}

    def describe(self) -> dict[str, str]:
        fit, lines = self.main, []
        for row, name in enumerate(self._names):
            pair = fit.matrix[row, row // 2 * 2 :][:2]
            lines.append(
                f"{name}: intercept {fit.intercept[row]:.4g}; coefficients on k1 and k2 "
                f"{listed(pair)}; sd {np.linalg.norm(fit.factor[:, row]):.4g}"
            )
        return {
            "Period index": f"reference: {self._reference.period.describe()}",
            "Cohort index": f"reference: {self._reference.cohort.describe()}",
            "Difference": "\n".join(["VAR(1)", *lines]),
        }
