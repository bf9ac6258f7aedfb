"""A model's description: its name, its equation and its options, which are its fields."""

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gapc._checks import suggest
from gapc.data.grid import Grid
from gapc.errors import OptionError
from gapc.lifetable import INDICATORS


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Description:
    """All that a `Predictor` is, but for the fitting."""

    name: str = ""
    """The name under which the model was asked for. It is no option."""

    def __init_subclass__(cls) -> None:
        # The repr that a dataclass writes would print whole tables. It yields to one in place.
        if "__repr__" not in cls.__dict__:
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    @property
    def equation(self) -> str:
        """The model in one line."""
        return ""

    @property
    def source(self) -> str:
        """Where the model was published."""
        return ""

    @property
    def gives(self) -> tuple[str, ...]:
        """The indicators that its results offer: all of them, or ``("e",)``."""
        return INDICATORS

    def __repr__(self) -> str:
        heading = ": ".join(dict.fromkeys(filter(None, [title(self), self.equation])))
        return f"<Predictor {'; '.join(filter(None, [heading, shown(self)]))}>"


D = TypeVar("D", bound=Description)


def never(predictor: Any) -> bool:
    """`applies` for a field that the model settles for itself."""
    return False


def option(default: Any = None, **traits: Any) -> Any:
    """A field with traits, all optional.

    ``applies(model)`` says whether this model has the option. ``shown(model)`` is the value that
    summaries print. ``windowed(value, grid)`` is the value made fit for any part of these data.
    ``required`` marks an option without which nothing can be fitted, and ``by_population`` one
    that may be a mapping with a value for each population. ``fitted_too`` marks data that are
    fitted as one of the populations, so that the command line chooses their years alike.
    ``from_ends(model)`` says that the option counts from the first or last year with any weight,
    so that a weight near 0 on such a year cannot give the result of 0.
    ``per_population`` marks one whose mapping gives each population that is fitted its own value,
    and ``dated`` a year whose knowledge the model uses, which no backtest's origin may precede.
    """
    return dataclasses.field(default=default, metadata=traits)


def title(model: Description) -> str:
    """What to call a model in a message."""
    return model.name or model.equation or type(model).__name__


def options_of(model: Description) -> dict[str, Any]:
    """The traits of each option that a model has, by name."""
    return {
        field.name: field.metadata
        for field in dataclasses.fields(model)
        if field.init and field.name != "name" and not field.name.startswith("_")
        if "applies" not in field.metadata or field.metadata["applies"](model)
    }


def check_options(model: Description, names: Iterable[str]) -> None:
    """Refuse an option that the model does not have."""
    for name in names:
        if name not in (known := options_of(model)):
            has = f"Its options are: {', '.join(known)}." if known else "It has none."
            raise OptionError(f"{title(model)} has no option {name!r}.{suggest(name, known)} {has}")


def changed(model: D, /, **values: Any) -> D:
    """A copy with some options changed."""
    check_options(model, values)
    return dataclasses.replace(model, **values) if values else model


def for_windows(model: D, grid: Grid) -> D:
    """The model with any option that leans on the whole of the data made fit for a part."""
    leaning = {name: t["windowed"] for name, t in options_of(model).items() if "windowed" in t}
    return changed(model, **{name: f(getattr(model, name), grid) for name, f in leaning.items()})


def shown(model: Description) -> str:
    """The options in one line."""
    values = {
        name: traits["shown"](model) if "shown" in traits else getattr(model, name)
        for name, traits in options_of(model).items()
    }
    return ", ".join(f"{k}={_brief(v)}" for k, v in values.items() if v is not None)


def _brief(value: Any) -> str:
    if isinstance(value, pd.DataFrame | pd.Series | np.ndarray):
        return f"<{' by '.join(map(str, value.shape))} values>"
    if isinstance(getattr(value, "predictor", None), Description):
        return f"<fit of {title(value.predictor)}>"
    if isinstance(value, Description):
        return repr(title(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_brief, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_brief(item)}" for key, item in value.items()) + "}"
    return getattr(value, "__name__", repr(value)) if callable(value) else repr(value)
