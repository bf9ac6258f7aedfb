"""Paces of improvement from outside the population: the typical one, and the user's own."""

from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import number
from gapc._types import Array
from gapc.data import axes
from gapc.errors import OptionError

TAPER = (85, 110)
_FASTEST = 0.1


def typical_pace(year: int) -> tuple[int, float]:
    """The nearest year that has one, and the pace of 14 countries as it could be known then."""
    years, paces = _table()
    place = np.abs(years - year).argmin()
    return int(years[place]), float(paces[place])


@cache
def _table() -> Array:
    with resources.files(__package__).joinpath("pace.csv").open() as file:
        return np.loadtxt(file, delimiter=",", skiprows=1).T


def check_long_term_rate(rate: Any) -> float | pd.Series | None:
    """The option as a float, or as a Series of its own in the order of age."""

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
