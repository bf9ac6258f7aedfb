"""Models of life expectancy itself, which give nothing else."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from gapc._noise import Noise
from gapc._types import Array
from gapc.core.builtin import BuiltInFit
from gapc.core.fit import history_of
from gapc.core.predictor import Predictor
from gapc.core.sample import WorkingSample
from gapc.data.repairs import filled
from gapc.dynamics import (
    ETS,
    AutoARIMA,
    Dynamics,
    FittedDynamics,
    LinearTrend,
    RandomWalk,
    for_indices,
)
from gapc.dynamics.several import EachIndex
from gapc.errors import warn
from gapc.families.shared import Extrapolation
from gapc.lifetable import Request, compute
from gapc.projection import History, Projection, Sampling, State

_SHORTEST_LIFE = 0.1


@dataclass(frozen=True, kw_only=True)
class Expectancies(Extrapolation):
    """The dynamics in `period`, on each age's life expectancy."""

    period: Dynamics = RandomWalk()

    source = "Shang (2012)"
    gives = ("e",)

    @property
    def equation(self) -> str:
        kind = (
            "its own dynamics" if isinstance(self.period, EachIndex) else type(self.period).__name__
        )
        return f"e(x, t) follows {kind} at each age"

    def estimate(self, sample: WorkingSample) -> ExpectancyFit:
        e = _observed(sample)
        period = for_indices(self, "period", sample.ages.tolist())
        return ExpectancyFit(self, sample, sample.fit_index(period, e.T), e, e)


@dataclass(frozen=True, kw_only=True)
class Line(Extrapolation):
    """A regression line through life expectancy at the first age."""

    jump_off: str = "fitted"

    equation = "e(first age, t) = a + b t"
    source = "White (2002); Bergeron-Boucher et al. (2019), model E"
    gives = ("e",)

    def estimate(self, sample: WorkingSample) -> ExpectancyFit:
        e, kept, middles = _observed(sample)[:1], sample.kept, sample.periods.midpoints
        dynamics = sample.fit_index(LinearTrend(), e.T)
        roots = np.sqrt(sample.grid.year_weights[kept])
        line = np.polyval(np.polyfit(middles[kept], e[0, kept], 1, w=roots), middles)[None]
        shift = float(sample.at_jump_off(e[0] - line[0])) if self.jump_off == "observed" else 0.0
        return ExpectancyFit(self, sample, dynamics, e, line, shift)


def _observed(sample: WorkingSample) -> Array:
    return compute(*filled(sample.grid, zeros=False).closed(), Request("e"))[: len(sample.ages)]


class ExpectancyFit(BuiltInFit):
    def __init__(
        self,
        predictor: Predictor,
        sample: WorkingSample,
        dynamics: FittedDynamics,
        observed: Array,
        fitted: Array,
        shift: float = 0.0,
    ) -> None:
        super().__init__(predictor, sample)
        self._dynamics, self._shift = dynamics, shift
        self._observed, self._fitted = observed, fitted

    def fitted(self) -> Array:
        return self._fitted

    def _make_projection(self) -> Projection:
        return ExpectancyProjection(history_of(self), self._dynamics, self._shift)

    def details(self) -> dict[str, str]:
        return {"Dynamics by age": self._dynamics.describe()}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        first = np.column_stack([self._observed[0], self._fitted[0]])
        table = self._sample.by_year(first, ["observed", "fitted"])
        title = f"Life expectancy at {self.data.ages[0]}"
        return {title: table["observed"] if self._fitted is self._observed else table}


class ExpectancyProjection(Projection):
    """Its "rates" are life expectancies, which follow the `dynamics` but for a `shift`."""

    sampling = Sampling.INSEPARABLE

    def __init__(self, history: History, dynamics: FittedDynamics, shift: float) -> None:
        super().__init__(history)
        self._dynamics, self._shift = dynamics, shift

    def draw(self, steps: int, noise: Noise) -> State:
        e = self._dynamics.project(steps, noise).transpose(0, 2, 1)
        e += self._shift
        warn(
            "held-forecast",
            f"{{count}} life expectancies would fall below {_SHORTEST_LIFE}, and are held there.",
            sum(int((at_age < _SHORTEST_LIFE).sum()) for at_age in e.swapaxes(0, 1)),
        )
        return {"e": np.maximum(e, _SHORTEST_LIFE, out=e)}

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        return state["e"][:, rows].astype(float, copy=False)


PRESETS = {
    "e0-linear": Line,
    "e-rw": partial(Expectancies, period=RandomWalk(drift=False)),
    "e-rwd": Expectancies,
    "e-arima": partial(Expectancies, period=AutoARIMA()),
    "e-ets": partial(Expectancies, period=ETS()),
}
