"""The naive benchmark: every age is an index of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gapc._checks import number
from gapc._noise import Noise
from gapc._types import Array
from gapc.core.builtin import BuiltInFit
from gapc.core.fit import history_of
from gapc.core.sample import WorkingSample
from gapc.data.counts import unweighted_counts
from gapc.dynamics import Dynamics, FittedDynamics, RandomWalk, for_indices
from gapc.errors import ModelError, OptionError
from gapc.families.shared import Extrapolation, PiecewiseProjection
from gapc.projection import History, Projection, Sampling, State
from gapc.projection.checks import warn_of_flat_fan
from gapc.projection.states import chunks

_FEW_DEATHS = 100
# Lowess gives the farthest age no weight, and a line through two ages smooths nothing.
_FEWEST_IN_SPAN = 4


@dataclass(frozen=True, kw_only=True)
class RatesWalk(Extrapolation):
    """Its fitted rates are the observed ones, so the jump-off matters only to `LinearTrend`.

    With `drift_span`, lowess smooths the drift over age, each local line using that share of ages.
    """

    period: Dynamics = RandomWalk()
    jump_off: str = "observed"
    drift_span: float | None = None

    equation = "log m(x, t) = log m(x, t - 1) + drift(x) + noise"
    source = "Bell (1997)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.drift_span is None:
            return
        span = number("drift_span", self.drift_span, above=0)
        if span > 1:
            raise OptionError(f"drift_span is a share of the ages, at most 1, not {span:g}.")
        if not isinstance(self.period, RandomWalk) or not self.period.drift:
            raise OptionError(
                f"drift_span smooths the drift of a random walk, and period={self.period!r} is "
                "not a random walk with drift. Leave one of the two out."
            )
        object.__setattr__(self, "drift_span", span)

    def estimate(self, sample: WorkingSample) -> RatesWalkFit:
        return RatesWalkFit(self, sample.positive())


def _smoothed(drift: Array, ages: Array, span: float) -> Array:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    if span * len(ages) < _FEWEST_IN_SPAN - 1e-10:
        raise ModelError(
            f"drift_span={span:g} of {len(ages)} age(s) is fewer than the {_FEWEST_IN_SPAN} that "
            "smoothing needs. Raise it, fit more ages, or leave it out."
        )
    return np.asarray(lowess(drift, ages, frac=span, it=3, return_sorted=False))


class RatesWalkFit(BuiltInFit):
    def __init__(self, predictor: RatesWalk, sample: WorkingSample) -> None:
        super().__init__(predictor, sample)
        period = for_indices(predictor, "period", sample.ages.tolist())
        self._dynamics = sample.fit_index(period, np.log(sample.rates).T)
        first, second = self._dynamics.project(2, Noise())[0]
        self._drift = self._own_drift = second - first
        if predictor.drift_span is not None:
            self._drift = _smoothed(self._drift, sample.ages, predictor.drift_span)

    def fitted(self) -> Array:
        return self._sample.rates

    def details(self) -> dict[str, str]:
        return {"Dynamics by age": self._dynamics.describe()}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        drift = pd.Series(self._drift, pd.Index(self._sample.ages, name="age"), copy=True)
        return super().components() | {"Drift": drift}

    def _make_projection(self) -> Projection:
        return RatesWalkProjection(history_of(self), self._dynamics, self._drift - self._own_drift)


class RatesWalkProjection(PiecewiseProjection):
    """Each age's log rate follows the `dynamics`, with `smoothing` added to its drift."""

    sampling = Sampling.INSEPARABLE

    def __init__(self, history: History, dynamics: FittedDynamics, smoothing: Array) -> None:
        super().__init__(history)
        self._dynamics, self._smoothing, seen = dynamics, smoothing, history.seen
        deaths, inverse, steps = np.zeros((3, len(seen.layout)))
        for share, years, counts, _ in unweighted_counts(seen):
            deaths += share * counts[:, years].mean(axis=1)
            inverse += share * (1 / np.maximum(counts[:, years], 0.5)).mean(axis=1)
            steps += share * np.diff(np.log(seen.rates[:, years]), axis=1).var(axis=1)
        self._shares = deaths / deaths.sum()
        self._sparse = np.flatnonzero(deaths < _FEW_DEATHS)
        # Twice what sampling should give, since the steps' own variance is a noisy estimate.
        sampling = 4 * inverse / np.maximum(steps, 1e-100)
        self._lasting = np.sqrt(np.maximum(1 - sampling[self._sparse, None], 0.0))
        self._passing = steps[self._sparse, None] * (1 - self._lasting**2)

    def draw(self, steps: int, noise: Noise) -> State:
        state = {"log_m": self._dynamics.project(steps, noise).transpose(0, 2, 1)}
        centre = self._dynamics.project(steps, Noise())[0].T[self._sparse]
        for _, some in chunks(state, len(self._shares) * steps):
            log_m = some["log_m"]
            # With few deaths a step is mostly sampling noise, which passes. Summed like the rest,
            # it would soon give children the rates of centenarians.
            earlier = log_m[:, self._sparse, :-1] - centre[:, :-1]
            log_m[:, self._sparse, 1:] -= (1 - self._lasting) * earlier
            if noise.generator is not None:
                # Noise in a log raises the mean rate, which would drag every life table off centre.
                log_m[:, self._sparse] -= self._passing / 2
            log_m += np.outer(self._smoothing, np.arange(1, steps + 1))
        return state

    def check_spread(self, state: State) -> None:
        cause = "With so few deaths at each age, rwd cannot tell lasting change from passing noise."
        if self._shares[self._sparse].sum() > 0.5:
            log_m = state["log_m"]
            warn_of_flat_fan(self._shares.astype(log_m.dtype) @ log_m, cause, "'lc'")

    def rates_of(self, state: State, rows: slice) -> Array:
        return np.exp(np.clip(state["log_m"][:, rows], -60, 60), dtype=float)
