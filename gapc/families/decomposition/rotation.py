"""Lee-Carter whose age pattern of decline turns, as life expectancy rises, towards the old."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from gapc._checks import bounds, whole
from gapc._noise import Noise
from gapc._types import Array
from gapc.core.fit import history_of
from gapc.core.sample import WorkingSample
from gapc.dynamics import FittedDynamics
from gapc.errors import ModelError, warn
from gapc.families.decomposition.adjustments import expectancy, solve
from gapc.families.decomposition.lee_carter import LeeCarter
from gapc.families.decomposition.model import DecompositionFit, Parts
from gapc.families.shared import PiecewiseProjection
from gapc.projection import Projection, State

_FIRST_ADULT_AGE = 15
_PATHS_AT_ONCE = 40


@dataclass(frozen=True, kw_only=True)
class Rotated(LeeCarter):
    """The shape turns between the two life expectancies in `bounds`, to one flat below `pivot`."""

    jump_off: str = "observed"
    adjust: str = "none"
    bounds: tuple[float, float] = (80.0, 102.0)
    pivot: int = 65

    equation = "log m(x, t) = alpha(x) + ((1 - s) beta(x) + s u(x)) kappa(t)"
    source = "Li, Lee and Gerland (2013)"

    def __post_init__(self) -> None:
        super().__post_init__()
        example = "life expectancies, such as (80, 102)"
        object.__setattr__(self, "bounds", bounds(self.bounds, example))
        whole("pivot", self.pivot, minimum=_FIRST_ADULT_AGE + 1)

    def estimate(self, sample: WorkingSample) -> RotatedFit:
        if sample.ages[0] != 0 or sample.ages[-1] < self.pivot:
            raise ModelError(
                f"The rotation follows life expectancy at birth, so it needs ages from 0 to past "
                f"{self.pivot}, not {sample.layout.describe()}. Use 'lc-svd' on these."
            )
        sample = self._period_used(sample)
        return RotatedFit(self, sample, self._decomposed(sample))


class RotatedFit(DecompositionFit):
    """Lee-Carter's estimates, and the ultimate shape to which beta turns."""

    def __init__(self, predictor: Rotated, sample: WorkingSample, parts: Parts) -> None:
        super().__init__(predictor, sample, parts)
        self._bounds, beta, ages = predictor.bounds, self._beta[:, 0], sample.ages
        young = ages < predictor.pivot
        flat, joint = beta[young & (ages >= _FIRST_ADULT_AGE)].mean(), beta[~young][0]
        if not flat * joint > 0:
            raise ModelError(
                f"The rotation needs mortality to move the same way at {predictor.pivot} as at "
                f"15-{predictor.pivot - 1}, and here it does not. Try another pivot, or 'lc-svd'."
            )
        ultimate = np.where(young, flat, beta * flat / joint)
        self._ultimate = ultimate[:, None] / ultimate.sum()

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        shapes = self.beta.set_axis(["now"], axis=1).assign(ultimate=self._ultimate[:, 0])
        return super().components() | {"β(x)": shapes}

    def _with_kappa(self, central: State, kappa: Array) -> State:
        return cast(RotatedProjection, self._projection).along(kappa)

    def _make_projection(self) -> Projection:
        last = self._sample.at_jump_off(self._kappa.T)
        level = self._start[:, None] + self._beta * last
        shapes = np.hstack([self._beta, self._ultimate])
        return RotatedProjection(
            history_of(self), level, shapes, self._dynamics, last, self._bounds
        )


@dataclass(eq=False, repr=False)
class RotatedProjection(PiecewiseProjection):
    """From a `level` of log m and the `last` index, along `shapes`: today's and the ultimate one.

    The state also holds each year's share of the turn, and the index that keeps e0.
    """

    level: Array
    shapes: Array
    dynamics: FittedDynamics
    last: Array
    bounds: tuple[float, float]

    def draw(self, steps: int, noise: Noise) -> State:
        return self.along(self.dynamics.project(steps, noise))

    def along(self, kappa: Array) -> State:
        moves = kappa[:, :, 0] - self.last
        parts = [
            self._turn(moves[i : i + _PATHS_AT_ONCE]) for i in range(0, len(moves), _PATHS_AT_ONCE)
        ]
        share, move = np.concatenate(parts, axis=1)
        return {"kappa": kappa, "share": share, "move": move}

    def _turn(self, moves: Array) -> Array:
        layout, (low, high) = self.layout, self.bounds
        target = expectancy(self._rates(np.zeros(moves.shape), moves), layout)
        share = np.sin(np.pi / 2 * np.clip((target - low) / (high - low), 0, 1))
        turned, unsolved = solve(
            lambda trial: (expectancy(self._rates(share, trial), layout) - target) / 100,
            moves,
            1 / np.abs(self.shapes[:, 0]).max(),
        )
        warn("held-forecast", "In {count} year(s) the rotated rates cannot keep e0.", unsolved)
        return np.array([share, turned])

    def _rates(self, share: Array, move: Array, rows: slice = slice(None)) -> Array:
        indices = np.stack([(1 - share) * move, share * move], axis=1)
        return np.exp(np.clip(self.level[rows] + self.shapes[rows] @ indices, -60, 60))

    def rates_of(self, state: State, rows: slice) -> Array:
        return self._rates(state["share"], state["move"], rows)
