"""Discount factors, from one rate of interest or from spot rates by term."""

from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import number
from gapc._types import Array
from gapc.errors import OptionError


class Curve:
    """Log discount factors are interpolated, and the last forward rate holds beyond them."""

    def __init__(self, interest: Any) -> None:
        spots = interest if isinstance(interest, pd.Series) else {1.0: interest}
        name = "interest (a fraction: 0.03 is 3%)"
        points = sorted(
            (
                number("A term of interest, in years,", term, above=0, below=200),
                number(name, rate, above=-1, below=1),
            )
            for term, rate in spots.items()
        )
        if not points or len(dict(points)) < len(points):
            raise OptionError("interest must give one spot rate for each of some terms.")
        terms, rates = np.array([(0.0, 0.0), *points]).T
        self._terms, self._logs = terms, -terms * np.log1p(rates)

    def discount(self, times: Array) -> Array:
        forward = (self._logs[-1] - self._logs[-2]) / (self._terms[-1] - self._terms[-2])
        beyond = np.maximum(times - self._terms[-1], 0)
        return np.exp(np.interp(times, self._terms, self._logs) + forward * beyond)

    @property
    def never_negative(self) -> bool:
        """Whether a later payment is never worth more than an earlier one."""
        return bool((np.diff(self._logs) <= 0).all())
