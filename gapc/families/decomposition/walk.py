"""The naive benchmark: every age is an index of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gapc._noise import Noise
from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.data.counts import working_counts
from gapc.dynamics import Dynamics, RandomWalk
from gapc.families.shared import Extrapolation, RowwiseFit
from gapc.projection import Source, State
from gapc.projection.checks import warn_of_flat_fan

_FEW_DEATHS = 100


@dataclass(frozen=True, kw_only=True)
class RatesWalk(Extrapolation):
    """Its fitted rates are the observed ones, so the two jump-offs are the same."""

    period: Dynamics = RandomWalk()
    jump_off: str = "observed"

    equation = "log m(x, t) = log m(x, t - 1) + drift(x) + noise"
    source = "Bell (1997)"

    def estimate(self, sample: WorkingSample) -> RatesWalkFit:
        return RatesWalkFit(self, sample.positive())


class RatesWalkFit(RowwiseFit):
    def __init__(self, predictor: RatesWalk, sample: WorkingSample) -> None:
        super().__init__(predictor, sample)
        self._dynamics = sample.fit_index(predictor.period, np.log(sample.rates).T)
        deaths = working_counts(sample.grid)[0][:, sample.kept]
        steps = np.diff(np.log(sample.rates[:, sample.kept]), axis=1).var(axis=1)
        self._shares = deaths.sum(axis=1) / deaths.sum()
        self._sparse = np.flatnonzero(deaths.mean(axis=1) < _FEW_DEATHS)
        # Twice what sampling should give, since the steps' own variance is a noisy estimate.
        sampling = 4 * (1 / np.maximum(deaths, 0.5)).mean(axis=1) / np.maximum(steps, 1e-100)
        self._lasting = np.sqrt(np.maximum(1 - sampling[self._sparse, None], 0.0))
        self._passing = steps[self._sparse, None] * (1 - self._lasting**2)

    def fitted(self) -> Array:
        return self._sample.rates

    def draw(self, steps: int, noise: Noise) -> State:
        log_m = self._dynamics.project(steps, noise).transpose(0, 2, 1)
        if len(self._sparse):
            # With few deaths a step is mostly sampling noise, which passes. Summed like the rest,
            # it would soon give children the rates of centenarians.
            centre = self._dynamics.project(steps, Noise())[0].T[self._sparse]
            earlier = log_m[:, self._sparse, :-1] - centre[:, :-1]
            log_m[:, self._sparse, 1:] -= (1 - self._lasting) * earlier
            # Noise in a log raises the mean rate, which would drag every life table off centre.
            log_m[:, self._sparse] -= (noise.generator is not None) * self._passing / 2
        return {"log_m": log_m}

    def details(self) -> dict[str, str]:
        return {"Dynamics by age": self._dynamics.describe()}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        first, second = self._dynamics.project(2, Noise())[0]
        drift = pd.Series(second - first, pd.Index(self._sample.ages, name="age"))
        return super().components() | {"Drift": drift}

    def _source(self) -> Source:
        return replace(super()._source(), check_spread=self._check_spread)

    def _check_spread(self, state: State) -> None:
        cause = "With so few deaths at each age, rwd cannot tell lasting change from passing noise."
        if self._shares[self._sparse].sum() > 0.5:
            warn_of_flat_fan(self._shares @ state["log_m"], cause, "'lc'")

    def _project_rows(self, state: State, rows: slice) -> Array:
        return np.exp(np.clip(state["log_m"][:, rows], -60, 60))
