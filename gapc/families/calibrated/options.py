"""The user's own assumptions: the year of knowledge, the pandemic's course, and the long run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gapc._checks import number, whole
from gapc._types import Array
from gapc.core.options import option
from gapc.core.sample import WorkingSample
from gapc.data import axes
from gapc.errors import OptionError, warn
from gapc.families.calibrated.reference import bundled_years
from gapc.families.calibrated.system import PANDEMIC

TAPER = (85, 110)  # the ages over which one long-term rate falls to 0, as in the CMI's model
_FASTEST = 0.1
_HALF_LIFE, _CONVERGENCE = 1.0, 20.0  # years
_LONGEST = 200


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CalibratedOptions:
    """The options of the calibrated projection, for a predictor to inherit."""

    long_term_rate: Any = option(per_population=True)
    convergence: float | None = None
    as_of: int | None = option(dated=True)
    excess_half_life: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "long_term_rate", check_long_term_rate(self.long_term_rate))
        for name in ("convergence", "excess_half_life"):
            if getattr(self, name) is not None:
                number(f"{name} (in years)", getattr(self, name), above=0, below=_LONGEST)
        if self.as_of is not None and whole("as_of", self.as_of) < bundled_years()[0]:
            raise OptionError(
                f"as_of must be {bundled_years()[0]} or later, not {self.as_of}: no estimates are "
                "bundled for earlier years."
            )


class Assumptions(NamedTuple):
    """The options for one population, with their defaults."""

    long_term_rate: float | pd.Series | None = None
    convergence: float = _CONVERGENCE
    as_of: int | None = None
    half_life: float = _HALF_LIFE

    @classmethod
    def of(cls, options: CalibratedOptions, sample: WorkingSample) -> Assumptions:
        """Warns of any option that can have no effect."""
        warn(
            "unused-option",
            "convergence has no effect without long_term_rate.",
            options.convergence is not None and options.long_term_rate is None,
        )
        known = options.as_of or sample.years[-1] + sample.periods.widths[-1] - 1
        warn(
            "unused-option",
            f"excess_half_life has no effect, since the pandemic was unknown in {known}.",
            options.excess_half_life is not None and known < PANDEMIC[0],
        )
        return cls(
            own_rate(options.long_term_rate, sample),
            options.convergence or _CONVERGENCE,
            options.as_of and int(options.as_of),
            float(options.excess_half_life or _HALF_LIFE),
        )


def own_rate(rate: Any, sample: WorkingSample) -> float | pd.Series | None:
    """One population's long-term rate. Fitted alone, it has no name but its sex."""
    if not isinstance(rate, dict):
        return rate
    if sample.layout.sex not in rate:
        raise OptionError(
            f"long_term_rate names the populations {list(rate)}. Fit a mapping of populations "
            "with those names, or give one rate."
        )
    return rate[sample.layout.sex]


def check_long_term_rate(rate: Any) -> Any:
    """The option as a float or a Series of its own in the order of age, or those by population."""
    if isinstance(rate, Mapping):
        if not rate or any(one is None or isinstance(one, Mapping) for one in rate.values()):
            raise OptionError("long_term_rate needs a number or a Series for each population.")
        return {name: check_long_term_rate(one) for name, one in rate.items()}

    def checked(value: Any) -> float:
        name = "long_term_rate (a fraction: 0.015 is 1.5% a year)"
        return number(name, value, above=-_FASTEST, below=_FASTEST)

    if not isinstance(rate, pd.Series):
        return None if rate is None else checked(rate)
    ages = axes.parse("age", rate.index).starts
    if ages.max() > axes.OLDEST_AGE:
        raise OptionError(f"long_term_rate must be indexed by age, and {ages.max()} is no age.")
    return pd.Series([checked(value) for value in rate], ages).sort_index()


def long_term_paces(rate: float | pd.Series, ages: Array) -> Array:
    """The rate at these ages. After the last age that it names, it falls in a line to 0 at 110."""
    known = rate if isinstance(rate, pd.Series) else pd.Series({TAPER[0]: rate})
    if known.index[-1] < TAPER[1]:
        known = pd.concat([known, pd.Series({TAPER[1]: 0.0})])
    return np.interp(ages, known.index, known)
