"""The predictor `auto`: the calibrated projection of the data themselves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.core import Predictor, WorkingSample
from gapc.core.builtin import BuiltInFit
from gapc.core.fit import history_of
from gapc.families.calibrated import CalibratedProjection, Outlook, check_long_term_rate
from gapc.families.calibrated.recipe import Recipe
from gapc.projection import Projection


@dataclass(frozen=True, kw_only=True)
class Auto(Predictor):
    """The default forecast: today's pace of improvement, fading into a long-run one.

    Examples
    --------
    >>> import gapc
    >>> fit = gapc.fit("auto", gapc.datasets.denmark("female"))
    >>> fit.simulate(20, seed=1).interval("e", age=65).shape
    (20, 3)
    """

    long_term_rate: Any = None

    equation = "log m(x, T + h) = smoothed log m(x, T) + a blend of three trends + cohort effects"
    source = "gapc"
    _recipe: ClassVar[Recipe] = Recipe()

    def __post_init__(self) -> None:
        object.__setattr__(self, "long_term_rate", check_long_term_rate(self.long_term_rate))

    def estimate(self, sample: WorkingSample) -> AutoFit:
        outlook = Outlook(sample.grid, sample.step, self._recipe, self.long_term_rate)
        outlook.warn_of_shocks()
        return AutoFit(self, sample.since(outlook.evidence.years[0]), outlook)


class AutoFit(BuiltInFit):
    """The blend and its spread for one population."""

    def __init__(self, predictor: Auto, sample: WorkingSample, outlook: Outlook) -> None:
        super().__init__(predictor, sample)
        self._outlook = outlook

    def fitted(self) -> Array:
        """The starting age pattern, moved to each year's level at the ages around."""
        outlook, rates = self._outlook, np.full(self._sample.rates.shape, np.nan)
        rates[:, self._sample.kept] = outlook.evidence.smoothed(np.exp(outlook.trends.level))
        return rates

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        return self._outlook.components()

    def details(self) -> dict[str, str]:
        return self._outlook.details()

    def _make_projection(self) -> Projection:
        return CalibratedProjection(history_of(self), self._outlook)
