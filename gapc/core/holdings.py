"""The data and the fits that a model holds in its options, and the model as it was in a past year.

They are found by their types, at any depth. So no model, and no plugin, can forget to declare a
reference, and one inside an average is found like any other.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import pandas as pd

from gapc.core.builtin import refit_of
from gapc.core.fit import Fit
from gapc.core.joint import JointFit
from gapc.core.options import D, Description, changed, options_of
from gapc.data import MortalityData
from gapc.data.mortality import data_of, population_of
from gapc.errors import DataError, OptionError
from gapc.projection import Forecast, Simulation

Held: TypeAlias = MortalityData | Fit | JointFit

_YEARS = range(1700, 2500)  # no age is among them, so they tell a series by year from one by age


def with_held(model: D, change: Callable[[Held], Any]) -> D:
    """A model with all the data and fits that it holds changed."""
    return _replaced(model, Held, change)


def with_members(model: D, change: Callable[[Any], Description]) -> D:
    """A model with each of the models in its options changed."""
    return _replaced(model, Description, change)


def _replaced(value: Any, kind: Any, change: Callable[[Any], Any]) -> Any:
    """What is held twice is changed once, since models tell their groups apart by identity."""
    done: dict[int, Any] = {}

    def walk(item: Any) -> Any:
        if isinstance(item, kind) and item is not value:
            if id(item) not in done:
                done[id(item)] = change(item)
            return done[id(item)]
        own = _contents(item)
        new = {key: after for key, before in own.items() if (after := walk(before)) is not before}
        return _rebuilt(item, new) if new else item

    return walk(value)


def _contents(item: Any) -> dict[Any, Any]:
    if isinstance(item, Description):
        return {name: getattr(item, name) for name in options_of(item)}
    if dataclasses.is_dataclass(type(item)):
        return {f.name: getattr(item, f.name) for f in dataclasses.fields(item) if f.init}
    if isinstance(item, list | tuple):
        return dict(enumerate(item))
    return dict(item) if isinstance(item, Mapping) else {}


def _rebuilt(item: Any, new: dict[Any, Any]) -> Any:
    """A copy with some contents changed. A plugin's own records keep their types."""
    if isinstance(item, Description):
        return changed(item, **new)
    if dataclasses.is_dataclass(type(item)):
        return dataclasses.replace(item, **new)
    contents = _contents(item) | new
    if isinstance(item, Mapping):
        return contents
    if hasattr(item, "_fields"):  # a named tuple
        return type(item)(*contents.values())
    return (tuple if isinstance(item, tuple) else list)(contents.values())


def for_population(model: D, name: Any) -> D:
    """The model with each option that has a value for each population set to this one's."""
    own = {}
    for option, traits in options_of(model).items():
        values = getattr(model, option)
        if traits.get("per_population") and isinstance(values, Mapping):
            if name not in values:
                raise OptionError(
                    f"{option} names the populations {list(values)}, and not {name!r}."
                )
            own[option] = values[name]
    return with_members(changed(model, **own), lambda member: for_population(member, name))


def latest_knowledge(model: Description) -> int | None:
    """The last year whose knowledge a model, or any that it holds, was told to use."""
    years = (getattr(one, option) for one, option, _ in options_with(model, "dated"))
    return max(filter(None, years), default=None)


def options_with(model: Description, trait: str) -> Iterator[tuple[Description, str, Any]]:
    """Each option with a trait, at any depth: its model, its name, and the trait's value."""
    for one in everything_in(model):
        if isinstance(one, Description):
            for option, traits in options_of(one).items():
                if traits.get(trait):
                    yield one, option, traits[trait]


def everything_in(value: Any) -> list[Any]:
    """A model or an option, and all that lies within it, down into the models of its fits."""
    inside = [value.predictor] if isinstance(value, Fit | JointFit) else _contents(value).values()
    return [value, *(found for item in inside for found in everything_in(item))]


def as_known_in(model: D, year: int) -> D:
    """The model with all that it holds cut at a year, and any fit among that made again."""

    def cut(held: Held) -> Any:
        if isinstance(held, MortalityData):
            return _up_to(held, year)
        views = list(held.values()) if isinstance(held, JointFit) else [held]
        refit = refit_of(views[0])
        if refit.whole is None:
            own = held.data
            data = {k: cut(v) for k, v in own.items()} if isinstance(own, dict) else cut(own)
            return as_known_in(held.predictor, year).fit(data)
        data = {name: _up_to(view.data, year) for name, view in refit.whole.items()}
        again = as_known_in(refit.predictor, year).fit(data)
        return next((again[name] for name, view in refit.whole.items() if view is held), again)

    return with_held(model, cut)


def _up_to(data: MortalityData, year: int) -> MortalityData:
    population = population_of(data)
    count = int((population.grid.periods.starts <= year).sum())
    if not count:
        raise DataError(f"The reference ({population.outline}) has no data up to {year}.")
    if count == len(population.grid.periods.starts):
        return data
    return data_of(population.take(slice(None), slice(count)))


def tables_by_year(model: Description) -> list[Any]:
    """What a model holds that changes by year and cannot be cut: a table or a series, whose later
    years a forecast needs, or a forecast that was made from all the data."""
    return [item for item in everything_in(model) if _changes_by_year(item)]


def _changes_by_year(item: Any) -> bool:
    if isinstance(item, pd.DataFrame):
        # Years may also run down the rows, as in a table of covariates.
        down = _is_by_year(item) and item.nunique().max() > 1
        return bool(down or item.nunique(axis=1).max() > 1)
    if isinstance(item, pd.Series):
        return bool(_is_by_year(item) and item.nunique() > 1)
    return isinstance(item, Forecast | Simulation)


def _is_by_year(table: pd.Series | pd.DataFrame) -> bool:
    return bool(table.index.get_level_values(-1).isin(_YEARS).any())
