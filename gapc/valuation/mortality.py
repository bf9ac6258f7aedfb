"""Probabilities of death for a book's lives, from a table, a forecast or paths."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import spans, suggest
from gapc._types import Array
from gapc.data import axes
from gapc.data.grid import is_timeless, marked_as
from gapc.errors import DataError, ModelError, OptionError, warn
from gapc.io.meanings.phrases import parse_sexes
from gapc.lifetable import Request, kannisto
from gapc.projection import Forecast, Projection, Simulation, State
from gapc.projection.forecast import state_of
from gapc.projection.indicators import evaluate
from gapc.projection.joint import JointSimulation
from gapc.projection.multiplying import Multiplied
from gapc.projection.simulation import paths_of
from gapc.valuation.book import NO_SPOUSE, Book
from gapc.valuation.flows import Need

ONLY = ""  # the name of a population that has no other beside it
_OUTLIVING = 1e-4
_CUT_SHORT = 0.01


class Basis(ABC):
    """One population's mortality, from the ages `first_age` to `last_age`, at which all die."""

    first_age: int
    last_age: int
    first_year: int | None  # that is valued by default; None if time makes no difference
    sex: str | None = None

    @abstractmethod
    def check(self, need: Need, year: int) -> None:
        """Refuse lives that cannot be followed from the start of this year."""

    @abstractmethod
    def chances(self, need: Need, year: int, state: State | None = None) -> Array:
        """q, as paths by ages from the youngest by years from `year`."""

    @abstractmethod
    def multiplied(self, factor: float) -> Basis:
        """The same with every q times a factor of at most 1. It still ends where it did."""

    def _check_ages(self, need: Need) -> None:
        if need.ages[0] < self.first_age:
            raise DataError(
                f"A life is aged {need.ages[0]}, and the mortality starts at age {self.first_age}. "
                "Fit younger ages too, or value that life on another basis."
            )


class Table(Basis):
    """q by age, or by age and year. Anyone who outlives it is given one year more."""

    def __init__(self, table: pd.Series | pd.DataFrame) -> None:
        frame = pd.DataFrame(table)
        if frame.empty:
            raise DataError("The table of mortality is empty.")
        ages = _consecutive("age", frame.index)
        self._years = None if is_timeless(table) else _consecutive("year", frame.columns)
        try:
            q = frame.to_numpy(float, na_value=np.nan)[ages.argsort()]
        except (TypeError, ValueError):
            raise DataError("The table of mortality must hold numbers.") from None
        if ((q < 0) | (q > 1)).any() or marked_as(table) == "m":
            raise DataError(
                "The table of mortality must hold probabilities of death, from 0 to 1. Pass "
                "table('q'), and not rates m or values per 1,000."
            )
        self._closed = bool((q[-1] == 1).all())
        self.q = q if self._closed else np.vstack([q, np.ones(q.shape[1])])
        self.first_age, self.last_age = int(ages.min()), int(ages.min()) + len(self.q) - 1
        self.first_year = None
        if self._years is not None:
            self.q, self.first_year = self.q[:, self._years.argsort()], int(self._years.min())

    def check(self, need: Need, year: int) -> None:
        self._check_ages(need)
        if self._years is not None:
            given = self.last_age - (not self._closed)
            count = int(np.minimum(need.years, given + 1 - need.ages).max())
            if year < self._years.min() or year + count - 1 > self._years.max():
                raise DataError(
                    f"The table covers {spans(self._years)}, and this value needs {year}-"
                    f"{year + count - 1}: a horizon of {count} years."
                )
        q, left = self.chances(need, year)[0], 0.0
        for age, count in zip(*need, strict=True):
            met = q[age - need.ages[0] :].diagonal()[:count]
            if np.isnan(met).any():
                raise DataError(f"The table has no value at age {age + np.isnan(met).argmax()}.")
            if age + count > self.last_age:
                left = max(left, float(np.prod(1 - met[:-1])))
        remedy = "Use a table that runs to 120, such as table('q', to_age=120)"
        if left > _OUTLIVING and not self._closed:
            raise DataError(
                f"The table ends at age {self.last_age - 1}, which up to {left:.2%} of these lives "
                f"outlive. {remedy}, or one whose last q is 1."
            )
        warn(
            "table-ends-early",
            f"Up to {left:.0%} of these lives reach {self.last_age}, where the table ends all of "
            f"them within a year. If that age is an open group, annuities are too low. {remedy}.",
            left > _CUT_SHORT and self.last_age < 110,
        )

    def chances(self, need: Need, year: int, state: State | None = None) -> Array:
        q = self.q[need.ages[0] - self.first_age : need.oldest + 1 - self.first_age]
        columns = np.arange(need.years.max()) + (year - (self.first_year or year))
        return q[None, :, np.minimum(columns, q.shape[1] - 1)]

    def multiplied(self, factor: float) -> Table:
        other = copy(self)
        other.q = np.vstack([factor * self.q[:-1], self.q[-1:]])
        return other


def _consecutive(axis: str, labels: pd.Index) -> Array:
    starts = axes.parse(axis, labels).starts
    if (np.diff(np.sort(starts)) != 1).any():
        raise DataError(
            f"The table of mortality needs every single {axis}, and has {spans(starts)}."
        )
    return starts


class Projected(Basis):
    """A projection up to `last_year`, with the `state` of its forecast if it has only one path.

    A horizon counts from `latest`, which in a joint model is the last year of any population.
    """

    first_year: int

    def __init__(self, projection: Projection, last_year: int, state: State | None = None) -> None:
        self._grid = projection.history.grid
        layout, periods = self._grid.layout, self._grid.periods
        projection.history.check_indicator(Request("q"))
        if periods.step != 1 or (layout.widths != 1).any():
            raise ModelError(
                "A valuation needs single ages and single years, and these data are in groups. For "
                "a yearly annuity, use the indicator 'annuity'."
            )
        self._projection, self.last_year, self._state = projection, last_year, state
        self.first_age = int(layout.ages[0])
        self.last_age = max(kannisto.CLOSING_AGE, int(layout.ages[-1]))
        self.latest, self.sex = int(periods.starts[-1]), layout.sex
        self.first_year = self.latest + 1

    def check(self, need: Need, year: int) -> None:
        self._check_ages(need)
        if year < self._grid.periods.starts[0]:
            raise OptionError(f"The data start in {self._grid.periods.starts[0]}, after {year}.")
        end = year + int(need.years.max()) - 1
        if end > self.last_year:
            raise ModelError(
                f"The life aged {need.ages[need.years.argmax()]} in {year} must be followed to "
                f"{end}, which needs a horizon of {end - self.latest} years, not "
                f"{self.last_year - self.latest}."
            )

    def chances(self, need: Need, year: int, state: State | None = None) -> Array:
        layout, years = self._grid.layout, self._grid.periods.starts
        within = need.oldest <= layout.ages[layout.closed][-1]
        past = year <= years[-1]
        request = Request("q", history=bool(past), to_age=None if within else self.last_age)
        rows = np.arange(need.ages[0], need.oldest + 1) - self.first_age
        state = self._state if state is None else state
        assert state is not None
        q = evaluate(self._projection, state, request, rows)
        return q[..., year - (years[0] if past else years[-1] + 1) :][..., : need.years.max()]

    def multiplied(self, factor: float) -> Projected:
        layered = self._projection.map(lambda one: Multiplied(one, factor))
        return Projected(layered, self.last_year, self._state)


def bases_of(mortality: Any) -> dict[Any, Basis]:
    """Each population's mortality by name."""
    several = mortality if isinstance(mortality, Mapping) else {ONLY: mortality}
    bases: dict[Any, Basis] = {}
    for name, one in several.items():
        if isinstance(one, pd.Series | pd.DataFrame):
            bases[name] = Table(one)
        elif isinstance(one, Forecast):
            bases[name] = Projected(state_of(one)[0], int(one.years[-1]), state_of(one)[1])
        elif not isinstance(one, Simulation):
            raise OptionError(
                "mortality must be a table of q by age, or by age and year, a forecast or a "
                f"simulation, not {type(one).__name__}. From a fit, pass fit.forecast(horizon)."
            )
        elif len(several) == 1 or isinstance(mortality, JointSimulation):
            bases[name] = Projected(paths_of(one).horizon.projection, int(one.years[-1]))
        else:
            raise OptionError(
                "Separate simulations do not share their paths, and would misstate the spread. Fit "
                "a mapping of the populations, and simulate that fit."
            )
    if not bases:
        raise OptionError("mortality is an empty mapping.")
    # Every horizon is counted from the latest data.
    projected = [basis for basis in bases.values() if isinstance(basis, Projected)]
    for basis in projected:
        basis.latest = max(one.latest for one in projected)
    return bases


def assigned(book: Book, bases: Mapping[Any, Basis]) -> Book:
    """The book with every life's population as one of the bases' names."""
    married = book.spouse != NO_SPOUSE
    unsaid = pd.isna(book.spouse_population)
    warn(
        "assumed-quantity",
        "{count} spouse(s) have no population, and are taken to be of the first life's. If they "
        "are not, give the spouse as (population, age), or add the column spouse_population.",
        (married & unsaid).sum() * (len(bases) > 1),
    )
    book = replace(
        book, spouse_population=np.where(unsaid, book.population, book.spouse_population)
    )
    given = np.r_[book.population, book.spouse_population[married]]
    names = pd.unique(given[~pd.isna(given)]).tolist()
    listed = ", ".join(map(repr, bases))
    if list(bases) == [ONLY]:
        sexes = parse_sexes(map(str, names)).values()
        if len(names) > 1 or {*sexes, bases[ONLY].sex} == {"female", "male"}:
            raise OptionError(
                f"The contracts name the population(s) {names[:6]}, but the mortality is of one"
                f"{f', which is {bases[ONLY].sex}' if bases[ONLY].sex else ''}. Fit a mapping of "
                "the populations."
            )
    elif unknown := [name for name in names if name not in bases]:
        raise OptionError(
            f"There is no population {unknown[0]!r}.{suggest(unknown[0], bases)} The names are: "
            f"{listed}."
        )
    if len(bases) > 1:
        if pd.isna(given).any():
            raise OptionError(f"Every contract needs a population, which is one of {listed}.")
        return book
    only = np.empty(len(book), object)
    only.fill(next(iter(bases)))
    return replace(book, population=only, spouse_population=only)
