"""ARIMA of a given order."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from gapc._checks import flag, whole
from gapc._types import Array
from gapc.dynamics import arma
from gapc.dynamics.base import Dynamics, Separate

_HIGHEST_ORDER = 12


@dataclass(frozen=True)
class ARIMA(Dynamics):
    """ARIMA(p, d, q) for each index, by exact likelihood. Missing years stay missing.

    Parameters
    ----------
    p, d, q : int
        The orders of autoregression, differencing (at most 2) and moving average.
    constant : bool
        Estimate the mean of the differenced series: a level if d is 0, a drift if d is 1, and a
        steady acceleration if d is 2.
    lookback : int, optional
        Use only this many of the last years or cohorts.

    Examples
    --------
    >>> import gapc
    >>> reverting = gapc.model("m7", cohort=gapc.ARIMA(2, 0, 0, constant=False))
    """

    p: int
    d: int
    q: int
    _: KW_ONLY
    constant: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        flag("constant", self.constant)
        for name, most in (("p", _HIGHEST_ORDER), ("d", 2), ("q", _HIGHEST_ORDER)):
            object.__setattr__(
                self, name, whole(name, getattr(self, name), minimum=0, maximum=most)
            )

    @property
    def _fewest(self) -> int:
        return self.p + self.d + self.q + self.constant + 1

    def _estimate(self, times: Array, values: Array) -> Separate:
        return Separate([self._best(arma.Contrasts(times, column, self.d)) for column in values.T])

    def _best(self, series: arma.Contrasts) -> arma.Arima:
        starts = [np.zeros(self.p + self.q)]
        if self.q:  # nearly cancelling roots, and a unit MA root, make optima of their own
            for ar, ma in ((0.6, 0.0), (1.2, -0.8), (-1.2, 0.8), (0.0, -0.9)):
                start = np.zeros(self.p + self.q)
                start[0], start[self.p] = ar, ma
                starts.append(start)
        fits = [arma.estimate(series, self.p, self.q, self.constant, start) for start in starts]
        return max(fits, key=lambda fit: fit.loglik)

    def __repr__(self) -> str:
        options = f"constant={self.constant}, lookback={self.lookback}"
        return f"ARIMA({self.p}, {self.d}, {self.q}, {options})"
