"""`value`: the expected present value of contracts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import whole
from gapc._parallel import on_threads, one_thread
from gapc._types import Array
from gapc.core.populations import by_name
from gapc.errors import ModelError, merged, naming
from gapc.projection import Simulation, State
from gapc.projection.simulation import paths_of
from gapc.projection.states import chunks
from gapc.valuation.book import Book, book_of
from gapc.valuation.flows import Flows
from gapc.valuation.interest import Curve
from gapc.valuation.mortality import Basis, assigned, bases_of

_PATHS_AT_ONCE = 125


def value(contracts: Any, mortality: Any, *, interest: Any, year: int | None = None) -> Any:
    """Value annuities and assurances, singly or as a book.

    Each life follows its own cohort through the rates, and deaths are uniform within a year of age.

    Parameters
    ----------
    contracts : Annuity, Assurance, list or DataFrame
        A list or a DataFrame is a book, whose total is given. A DataFrame has a row for each
        annuity, and a column for any of the fields of `gapc.Annuity`.
    mortality : Series, DataFrame, Forecast, Simulation or mapping
        Probabilities of death q by age, or by age and year, or a projection. For several
        populations, a joint forecast or simulation, or a mapping from names to tables.
    interest : float or Series
        The yearly rate, where 0.03 is 3%, or yearly spot rates by term in years.
    year : int, optional
        The valuation is at the start of this year. By default it is the first year after the data,
        or a table's first year.

    Returns
    -------
    float or Series
        The present value. For a simulation, one for each path.

    Examples
    --------
    >>> import gapc
    >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
    >>> round(gapc.value(gapc.Annuity(65, frequency=12), fit.forecast(56), interest=0.03), 2)
    13.54
    """
    valuation = Valuation(book_of(contracts), Curve(interest), bases_of(mortality), year)
    if not isinstance(next(iter(by_name(mortality).values())), Simulation):
        return valuation.central()
    return pd.Series(on_simulation(valuation, mortality), name="value").rename_axis("path")


def on_simulation(valuation: Valuation, simulation: Any) -> Array:
    """The value on each path. The valuation's bases give the ages, years and model."""
    paths = {name: paths_of(by_name(simulation)[name]) for name in valuation.flows.needs}
    blocks = range(next(iter(paths.values())).n_blocks)

    def block(number: int) -> Array:
        return valuation.on_paths({name: one.state(number) for name, one in paths.items()})

    most = min(one.threads for one in paths.values())
    return np.concatenate(on_threads(block, blocks, label="Values", most=most))


class Valuation:
    """A book on some mortality, checked and ready to value."""

    def __init__(
        self, book: Book, curve: Curve, bases: Mapping[Any, Basis], year: int | None = None
    ) -> None:
        self.book, self.curve, self.bases = assigned(book, bases), curve, bases
        first = max((basis.first_year or 0) for basis in bases.values())
        self.year = first if year is None else whole("year", year)
        self.flows = Flows(self.book, curve, {k: basis.last_age for k, basis in bases.items()})
        # The longest first, so that an error gives a horizon that serves every population.
        for name, need in sorted(self.flows.needs.items(), key=lambda item: -item[1].years.max()):
            with naming(name):
                bases[name].check(need, self.year)

    def chances(self, states: Mapping[Any, State] | None = None) -> dict[Any, Array]:
        return {
            name: self.bases[name].chances(need, self.year, states[name] if states else None)
            for name, need in self.flows.needs.items()
        }

    def central(self) -> float:
        with one_thread(), merged():
            return float(_finite(self.flows.value(self.chances()))[0])

    def on_paths(self, states: Mapping[Any, State]) -> Array:
        """The value on each path of a block."""
        pieces = zip(*(chunks(state, 1, _PATHS_AT_ONCE) for state in states.values()), strict=True)
        values = []
        for piece in pieces:
            some = {name: state for name, (_, state) in zip(states, piece, strict=True)}
            values.append(self.flows.value(self.chances(some)))
        return _finite(np.concatenate(values))


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ModelError(
            "The model has no rate at some age and year that these lives pass through."
        )
    return values
