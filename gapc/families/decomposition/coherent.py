"""Li and Lee's forecast of a population that stays close to a group."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gapc.core.options import option
from gapc.core.sample import WorkingSample
from gapc.data import MortalityData
from gapc.data.mortality import population_of
from gapc.dynamics import ARIMA, Dynamics, FittedDynamics, for_indices
from gapc.errors import OptionError
from gapc.families.decomposition.model import Decomposition, DecompositionFit, Parts, decompose


@dataclass(frozen=True, kw_only=True)
class LiLee(Decomposition):
    """`period` moves the `reference` group's index, and `deviation` the population's own."""

    reference: MortalityData | None = option(required=True)
    deviation: Dynamics = ARIMA(1, 0, 0)

    equation = "log m(x, t) = alpha(x) + B(x) K(t) of the group + beta(x) kappa(t)"
    source = "Li and Lee (2005)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reference is not None:
            population_of(self.reference, "reference")

    def estimate(self, sample: WorkingSample) -> LiLeeFit:
        if self.reference is None:
            raise OptionError("li-lee needs reference=, the data of the group to stay close to.")
        own, group = sample.positive(), sample.matching(self.reference).positive()
        return LiLeeFit(self, own, group, self._decomposed(group))


class LiLeeFit(DecompositionFit):
    """The group's decomposition, with a second term for what it leaves of the population."""

    def __init__(
        self, predictor: LiLee, sample: WorkingSample, group: WorkingSample, parts: Parts
    ) -> None:
        super().__init__(predictor, group, parts)
        self._sample, log_m = sample, np.log(sample.rates)
        self._alpha, beta, kappa = decompose(
            log_m - self._beta @ self._kappa.T, sample.grid.year_weights
        )
        self._beta = np.column_stack([self._beta, beta])
        self._kappa = np.column_stack([self._kappa, kappa])
        self._terms = ["group", "own"]
        observed = sample.at_jump_off(log_m - self._beta @ self._kappa.T)
        self._start = self._alpha if predictor.jump_off == "fitted" else observed
        deviation = for_indices(predictor, "deviation", ["own"])
        self._deviation = sample.fit_index(deviation, kappa)

    def _index_dynamics(self) -> list[FittedDynamics]:
        return [self._dynamics, self._deviation]

    def details(self) -> dict[str, str]:
        return {"Group's index": self._dynamics.describe(), "Own index": self._deviation.describe()}
