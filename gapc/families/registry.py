"""Models by name: the built-in ones, those registered at run time, and installed plugins."""

from __future__ import annotations

import dataclasses
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeAlias, overload

import pandas as pd

from gapc._checks import few, suggest
from gapc.core.fit import Fit
from gapc.core.joint import JointFit
from gapc.core.options import changed, check_options, title
from gapc.core.predictor import Predictor
from gapc.data import MortalityData
from gapc.errors import ModelError, OptionError, warn
from gapc.families.formula import GapcPredictor
from gapc.lifetable import INDICATORS

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

Factory: TypeAlias = Callable[..., Predictor]
Spec: TypeAlias = str | Predictor

ENTRY_POINT_GROUP = "gapc.predictors"
_NAME = re.compile(r"\w[\w.-]*")
_factories: dict[str, Factory] = {}


def register(name: str, factory: Factory) -> None:
    """Make a model available by name.

    Parameters
    ----------
    name : str
        Letters, digits, ``_``, ``-`` and ``.``. A name that is taken is an error.
    factory : callable
        A `Predictor` subclass, or any function that returns a predictor when called with no
        arguments. An installed package can offer one in the entry-point group
        ``gapc.predictors`` instead.

    Examples
    --------
    >>> import gapc
    >>> gapc.register("cbd-log", lambda: gapc.model("cbd", link="log"))  # doctest: +SKIP
    """
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise OptionError(f"A model's name has only letters, digits, _, - and ., unlike {name!r}.")
    if not callable(factory):
        raise OptionError(
            f"factory must be a class or function that makes a predictor: {factory!r}"
        )
    if _factories.setdefault(name, factory) is not factory:
        raise OptionError(f"The name {name!r} is taken. Register the model under another.")


def model(spec: Spec, **options: Any) -> Predictor:
    """Specify a model and its options, without fitting it.

    Parameters
    ----------
    spec : str or Predictor
        A name from `gapc.models`, a formula, or a predictor to copy with changes.
    **options
        The model's options, such as ``link``, ``period`` or ``projection``. The manual's page on
        each model describes them. One that the model lacks is an error that lists those it has.

    Returns
    -------
    Predictor
        The model, which can stand wherever a name can.

    Examples
    --------
    >>> import gapc
    >>> gapc.model("cbd", link="log").equation
    'log(m) ~ period(1) + period(x - xbar)'
    """
    if isinstance(spec, Predictor):
        return changed(spec, **options)
    if not isinstance(spec, str):
        raise OptionError(
            f"A model is a name, a formula or a predictor, not {type(spec).__name__}."
        )
    if any(mark in spec for mark in "~(+"):
        return _build(GapcPredictor, {"formula": spec}, options, "")
    return _build(_factory(spec), {}, options, spec)


@overload
def fit(spec: Spec, data: MortalityData, **options: Any) -> Fit: ...


@overload
def fit(spec: Spec, data: Mapping[Any, MortalityData], **options: Any) -> JointFit: ...


def fit(
    spec: Spec, data: MortalityData | Mapping[Any, MortalityData], **options: Any
) -> Fit | JointFit:
    """Fit a model to data.

    Parameters
    ----------
    spec : str or Predictor
        A name from `gapc.models`, a formula, or a predictor to copy with changes.
    data : MortalityData or mapping
        The population. Choose its ages and years first, with `gapc.MortalityData.select`. A mapping
        from names to several populations, with the same ages, fits them together.
    **options
        The model's options, such as ``link``, ``period`` or ``projection``. The manual's page on
        each model describes them. One that the model lacks is an error that lists those it has.

    Returns
    -------
    Fit or JointFit
        The fitted model, from which to forecast or simulate. A joint fit holds a `Fit` for each
        population, by name.

    Examples
    --------
    >>> import gapc
    >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
    >>> gapc.fit("log(m) ~ age + period(free)", data).n_params
    107
    """
    return model(spec, **options).fit(data)


def models() -> pd.DataFrame:
    """List every model that has a name.

    Returns
    -------
    DataFrame
        A row for each name, with its ``equation``, its ``source`` and what it ``gives``.

    Examples
    --------
    >>> import gapc
    >>> gapc.models().loc["apc", "equation"]
    'log(m) ~ age + period(1) + cohort(1)'
    """
    rows = {}
    for name in _names():
        try:
            predictor = model(name)
        except Exception as error:  # one broken plugin must not hide the other models
            warn("broken-plugin", f"The model {name!r} is not listed: {error}")
            continue
        gives = "every indicator" if predictor.gives == INDICATORS else ", ".join(predictor.gives)
        rows[name] = {"equation": predictor.equation, "source": predictor.source, "gives": gives}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")


def labelled(specs: Iterable[Spec] | Mapping[Any, Spec] | Spec) -> dict[Any, Predictor]:
    """Predictors by label, from a list of specs or a mapping from label to spec."""
    if isinstance(specs, Mapping):
        predictors = {label: model(spec) for label, spec in specs.items()}
    else:
        listed = few("models", specs)
        predictors = {}
        for spec in listed:
            predictor = model(spec)
            label = spec if isinstance(spec, str) else title(predictor)
            if label in predictors:
                raise OptionError(
                    f"Two models have the label {label!r}. Pass a mapping from label to model."
                )
            predictors[label] = predictor
    if not predictors:
        raise OptionError("No models were given.")
    return predictors


def _build(
    factory: Factory, fixed: dict[str, Any], options: dict[str, Any], name: str
) -> Predictor:
    """Options that the factory names go to it; the others change the predictor that it makes."""
    named = _parameters(factory) - fixed.keys() - {"name"}
    direct = {key: value for key, value in options.items() if key in named}
    predictor = factory(**fixed, **direct)
    if not isinstance(predictor, Predictor):
        raise ModelError(
            f"The factory of {name!r} returned {type(predictor).__name__}, not a gapc.Predictor."
        )
    made, predictor = predictor, object.__new__(type(predictor))
    vars(predictor).update(vars(made), name=name)  # a copy, since a factory may reuse its own
    check_options(predictor, (key for key in direct if hasattr(predictor, key)))
    return changed(predictor, **{key: value for key, value in options.items() if key not in direct})


def _parameters(factory: Factory) -> set[str]:
    maker = factory.func if isinstance(factory, partial) else factory
    if dataclasses.is_dataclass(maker):  # reading a signature takes a tenth of a small fit
        return {field.name for field in dataclasses.fields(maker)}
    return set(inspect.signature(factory).parameters)


def _names() -> list[str]:
    return list(dict.fromkeys([*_factories, *_plugins()]))


def _factory(name: str) -> Factory:
    if name in _factories:
        return _factories[name]
    if name not in _plugins():
        raise OptionError(
            f"There is no model {name!r}.{suggest(name, _names())} gapc.models() lists the names; "
            "a formula looks like 'log(m) ~ age + period(free)'."
        )
    plugin = _plugins()[name]
    try:
        return plugin.load()
    except Exception as error:
        raise ModelError(f"The plugin {plugin.value} failed to load: {error!r}") from error


@cache
def _plugins() -> dict[str, EntryPoint]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}
