"""The predictor protocol: a specification with no data."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gapc._checks import suggest
from gapc._parallel import one_thread
from gapc.core.sample import Sample, sample_of
from gapc.data import MortalityData
from gapc.data.mortality import check_data
from gapc.errors import OptionError, combine, merged
from gapc.lifetable import INDICATORS

if TYPE_CHECKING:
    from gapc.core.fit import Fit


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Predictor(ABC):
    """A model and everything that decides its forecast, with no data.

    A new model is a frozen, keyword-only dataclass whose fields are its options, checked in
    ``__post_init__``. It implements `estimate`, and may override `equation`, `source` and `gives`
    with a plain class attribute or a property.

    Examples
    --------
    >>> import gapc
    >>> gapc.model("lc").equation
    'log(m) ~ age + period(free)'
    """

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

    def fit(self, data: MortalityData) -> Fit:
        """Fit the model. Each kind of warning is raised once, and kept in ``fit.warnings``."""
        check_data(data)
        with one_thread(), merged() as notices:
            fit = self.estimate(sample_of(data))
        fit._warnings = tuple(map(str, combine(notices)))
        return fit

    @abstractmethod
    def estimate(self, sample: Sample) -> Fit:
        """The model's own work, on arrays. `fit` calls it."""

    def _option_names(self) -> list[str]:
        """The options that this model has."""
        names = (field.name for field in dataclasses.fields(self) if field.init)
        return [name for name in names if name != "name" and not name.startswith("_")]

    def _check_options(self, names: Iterable[str]) -> None:
        known = self._option_names()
        for name in names:
            if name not in known:
                has = f"Its options are: {', '.join(known)}." if known else "It has none."
                raise OptionError(
                    f"{self._title()} has no option {name!r}.{suggest(name, known)} {has}"
                )

    def _with(self, **options: Any) -> Self:
        """A copy with some options changed."""
        self._check_options(options)
        return dataclasses.replace(self, **options) if options else self

    def _for_windows(self, data: MortalityData) -> Predictor:
        """The predictor with any option that leans on the whole of the data made fit for a part."""
        return self

    def _title(self) -> str:
        return self.name or self.equation or type(self).__name__

    def _shown_values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._option_names()}

    def _shown_options(self) -> str:
        values = self._shown_values()
        return ", ".join(f"{k}={_brief(v)}" for k, v in values.items() if v is not None)

    def __repr__(self) -> str:
        heading = ": ".join(dict.fromkeys(filter(None, [self._title(), self.equation])))
        return f"<Predictor {'; '.join(filter(None, [heading, self._shown_options()]))}>"


def _brief(value: Any) -> str:
    if isinstance(value, pd.DataFrame | pd.Series | np.ndarray):
        return f"<{' by '.join(map(str, value.shape))} values>"
    if isinstance(value, Predictor):
        return repr(value._title())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_brief, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_brief(item)}" for key, item in value.items()) + "}"
    return getattr(value, "__name__", repr(value)) if callable(value) else repr(value)
