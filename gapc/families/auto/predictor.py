"""The predictor `auto`: the calibrated projection of the data themselves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.core import Predictor, WorkingSample
from gapc.core.builtin import BuiltInFit, Refit
from gapc.core.fit import history_of
from gapc.families.auto.updates import AutoRefit
from gapc.families.calibrated import Assumptions, CalibratedProjection, description
from gapc.families.calibrated.evidence import Evidence, evidence_of
from gapc.families.calibrated.options import CalibratedOptions


@dataclass(frozen=True, kw_only=True, eq=False)
class Auto(CalibratedOptions, Predictor):
    """The default forecast: the trend of 13 countries, and the population's own gap from it."""

    equation = "log m(x, t) = common(x, t) + gap(x, t), as a state-space model"
    source = "gapc"

    def estimate(self, sample: WorkingSample) -> AutoFit:
        assumptions = Assumptions.of(self, sample)
        evidence = evidence_of(sample, assumptions, sample.rates)
        first = min(one.posterior.periods[0][0] for one in evidence)
        return AutoFit(self, sample.since(first), evidence, assumptions)


class AutoFit(BuiltInFit):
    """The state of the model, given one population's data."""

    _projection: CalibratedProjection

    def __init__(
        self,
        predictor: Auto,
        sample: WorkingSample,
        evidence: list[Evidence],
        assumptions: Assumptions,
    ) -> None:
        super().__init__(predictor, sample)
        self._evidence, self._assumptions = evidence, assumptions

    def fitted(self) -> Array:
        """Each year's true rates, as estimated from the data up to that year."""
        rates, sample = np.full(self._sample.rates.shape, np.nan), self._sample
        for one in reversed(self._evidence):  # the widest set of years has the last word
            columns = sample.years.searchsorted([years[0] for years in one.posterior.periods])
            rates[:, columns] = np.exp(one.posterior.fitted + one.closure[:, None])[: len(rates)]
        return rates

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        return description.components(self._projection.main.posterior, len(self._sample.ages))

    def details(self) -> dict[str, str]:
        return self._projection.details()

    def _make_projection(self) -> CalibratedProjection:
        return CalibratedProjection(history_of(self), self._evidence, self._assumptions)

    def _refit(self) -> Refit:
        return AutoRefit(self.predictor, projection=self._projection)
