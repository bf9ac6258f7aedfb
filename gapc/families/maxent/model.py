"""The maximum-entropy mortality model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from gapc._checks import whole
from gapc._noise import Noise
from gapc._types import Array
from gapc.core.fit import history_of
from gapc.core.sample import WorkingSample
from gapc.dynamics import Dynamics, FittedDynamics, RandomWalk, for_indices
from gapc.errors import ModelError, warn
from gapc.families.indexed import IndexedFit
from gapc.families.maxent.density import Rebuilder, moments_of
from gapc.families.shared import Extrapolation, PiecewiseProjection, require
from gapc.lifetable import AgeLayout, d_to_q, m_to_q, q_to_d, with_open_ratio
from gapc.projection import Projection, State

_TOP_AGE = 110
_NAMES = ("mean", "variance", "skewness", "kurtosis", "moment 5", "moment 6", "moment 7")
_MOMENTS, _MOMENTS_IF_CUT = 6, 3
_FIRST_AGE_OF_CUT = 5
_NEAR_ZERO = 0.2
_LARGEST_JUMP = 10.0
_PULLS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.35, 0.2)


@dataclass(frozen=True, kw_only=True)
class MaxEnt(Extrapolation):
    """The logs of `n_moments` moments of the age at death follow the dynamics in `period`.

    The default is 6, or 3 for data that start after early childhood.
    """

    n_moments: int | None = None
    period: Dynamics = RandomWalk()
    jump_off: str = "observed"

    equation = "d(x, t) has the greatest entropy given its moments; log |moments| are the indices"
    source = "Pascariu, Lenart and Canudas-Romo (2019)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_moments is not None:
            count = whole("n_moments", self.n_moments, minimum=2, maximum=len(_NAMES))
            object.__setattr__(self, "n_moments", count)

    def estimate(self, sample: WorkingSample) -> MaxEntFit:
        sample = sample.completed()
        count = self.n_moments or (_MOMENTS_IF_CUT if _is_cut(sample) else _MOMENTS)
        require(sample, years=2, ages=count + 2)
        return MaxEntFit(self, sample, count)


def _is_cut(sample: WorkingSample) -> bool:
    """Whether the distribution lacks its young tail.

    The higher moments then follow the distance to the cut, which is no straight line in time.
    Projected, they soon ask for a distribution with holes in it.
    """
    return bool(sample.ages[0] >= _FIRST_AGE_OF_CUT)


class MaxEntFit(IndexedFit):
    """A fitted maximum-entropy model, with its ``moments`` and its ``coverage``."""

    def __init__(self, predictor: MaxEnt, sample: WorkingSample, count: int) -> None:
        super().__init__(predictor, sample)
        layout, self._names = sample.layout, list(_NAMES[:count])
        q = m_to_q(sample.rates, layout)
        q[:-1] = np.minimum(q[:-1], 0.999)
        self._observed = q_to_d(q).T
        self._moments = moments_of(self._observed, layout.midpoints, count)
        # A choice cannot take a year in part, so these follow the years that count most.
        self._last = max(sample.last_years, key=sample.last_years.__getitem__)
        counted = self._moments[sample.grid.year_weights >= 0.5]
        last, kept = self._moments[self._last], self._moments[sample.kept]
        support = layout if layout.ages[-1] >= _TOP_AGE else layout.extended(_TOP_AGE)
        self._rebuilder = Rebuilder(support.midpoints, last)
        coefficients, found = self._rebuilder.solve(kept)
        if not found.all():
            year = sample.years[sample.kept][~found][0]
            raise ModelError(
                f"No distribution was found for the moments of {year}. "
                "Use fewer moments, or exclude that year."
            )
        self._last_coefficients = coefficients[sample.kept[: self._last].sum()]
        self._rebuilt = np.full(self._observed.shape, np.nan)
        self._rebuilt[sample.kept] = _pooled(self._rebuilder.densities(coefficients), layout)
        self._jump = np.ones(len(layout))
        if predictor.jump_off == "observed":
            self._jump = sample.at_jump_off(self._observed.T) / sample.at_jump_off(self._rebuilt.T)

        # The log of a moment that comes near 0 swings wildly, so such a one is taken as it is.
        signed = counted * np.sign(last)
        self._logged = signed.min(axis=0) > _NEAR_ZERO * signed.max(axis=0)
        self._logged[0] = self._logged[1::2] = True
        self._index = np.where(self._logged, np.log(np.abs(self._moments)), self._moments)
        period = for_indices(predictor, "period", self._names)
        self._dynamics = sample.fit_index(period, self._index)

    @property
    def moments(self) -> pd.DataFrame:
        """The observed moments of the age at death, years by moments."""
        return self._sample.by_year(self._moments, self._names)

    @property
    def coverage(self) -> pd.Series:
        """The share of each year's observed distribution of deaths that the rebuilt one covers."""
        shared = np.minimum(self._observed, self._rebuilt).sum(axis=1)
        return self._sample.by_year(shared, ["coverage"])["coverage"]

    def fitted(self) -> Array:
        return _rates(self._rebuilt, self._sample)

    def indices(self) -> dict[str, pd.DataFrame]:
        names = [
            f"log |{n}|" if log else n for n, log in zip(self._names, self._logged, strict=True)
        ]
        return {"kappa": self._sample.by_year(self._index, names)}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        ages = pd.Index(self._sample.ages, name="age")
        last = pd.DataFrame({"observed": self._observed[-1], "rebuilt": self._rebuilt[-1]}, ages)
        deaths = {f"Deaths in {self._sample.years[-1]}": last, "Coverage": self.coverage}
        return deaths | {name.capitalize(): self.moments[name] for name in self._names}

    def details(self) -> dict[str, str]:
        return {
            "Coverage": f"{self.coverage.mean():.1%} of the observed distribution, on average",
            "Indices": ", ".join(self.indices()["kappa"]),
            "Dynamics": self._dynamics.describe(),
        }

    def _index_dynamics(self) -> list[FittedDynamics]:
        return [self._dynamics]

    def _with_kappa(self, central: State, kappa: Array) -> State:
        return cast(MaxEntProjection, self._projection).along(central, kappa)

    def _make_projection(self) -> Projection:
        start = JumpOff(
            self._index[self._last],
            self._logged,
            np.sign(self._moments[self._last]),
            self._last_coefficients,
            self._sample.at_jump_off(self._observed.T),
            self._jump,
        )
        history = history_of(self)
        return MaxEntProjection(history, self._sample, self._rebuilder, self._dynamics, start)


class JumpOff(NamedTuple):
    """The last year's indices, which of them are logs of moments with these `signs`, and their
    solution. Then its observed deaths by age, and the factors that carry rebuilt ones to those."""

    indices: Array
    logged: Array
    signs: Array
    coefficients: Array
    observed: Array
    factors: Array


@dataclass(eq=False, repr=False)
class MaxEntProjection(PiecewiseProjection):
    """The moments follow the `dynamics`, and each set of them is rebuilt into a distribution."""

    sample: WorkingSample
    rebuilder: Rebuilder
    dynamics: FittedDynamics
    start: JumpOff

    def draw(self, steps: int, noise: Noise) -> State:
        centre = self.dynamics.project(steps, Noise())[0]
        coefficients, centre, moved = self._rebuild(
            centre, self.start.indices, self.start.coefficients
        )
        if noise.generator is None:
            index = np.repeat(centre[None], noise.n_paths, axis=0)
            return self._state(np.repeat(coefficients[None], noise.n_paths, axis=0), index, moved)
        paths = self.dynamics.project(steps, noise)
        return self.along({"kappa": centre, "coefficients": coefficients}, paths)

    def along(self, central: State, kappa: Array) -> State:
        return self._state(*self._rebuild(kappa, central["kappa"], central["coefficients"]))

    def _state(self, coefficients: Array, index: Array, moved: int) -> State:
        warn(
            "held-forecast",
            "{count} set(s) of projected moments belong to no distribution, and are pulled back "
            "until they do. Fewer moments or a shorter horizon would avoid this.",
            moved,
        )
        return {"kappa": index, "coefficients": coefficients}

    def rates_of(self, state: State, rows: slice) -> Array:
        d = _pooled(self.rebuilder.densities(state["coefficients"]), self.layout)
        # In the far tail the rebuilt d is all but 0 and the ratio enormous. Unchecked, it would
        # turn the faintest rise there into most of the deaths.
        d = np.minimum(d * self.start.factors, _LARGEST_JUMP * (d + self.start.observed))
        return _rates(d, self.sample)[:, rows]

    def forewarn(self) -> None:
        warn(
            "too-many-moments",
            f"On data that start at age {self.sample.ages[0]}, more than {_MOMENTS_IF_CUT} "
            "moments can distort the age pattern within a few years. Use fewer, or all ages.",
            _is_cut(self.sample) and len(self.start.indices) > _MOMENTS_IF_CUT,
        )
        super().forewarn()

    def _rebuild(self, index: Array, anchor: Array, start: Array) -> tuple[Array, Array, int]:
        """Coefficients, the indices used, and how many had to be pulled towards the anchor.

        `start` is the anchor's own solution.
        """
        shape, count = index.shape, index.shape[-1]
        wanted, anchor, start = (
            np.broadcast_to(v, shape).reshape(-1, count) for v in (index, anchor, start)
        )
        used, coefficients = anchor.copy(), start.copy()
        waiting, moved = np.arange(len(wanted)), 0
        for pull in _PULLS:
            trial = anchor[waiting] + pull * (wanted[waiting] - anchor[waiting])
            sizes = np.exp(np.minimum(trial, 30))
            moments = np.where(self.start.logged, self.start.signs * sizes, trial)
            good = np.flatnonzero(self.rebuilder.possible(moments))
            solved, found = self.rebuilder.solve(moments[good], start[waiting[good]])
            good = good[found]
            coefficients[waiting[good]], used[waiting[good]] = solved[found], trial[good]
            waiting = np.delete(waiting, good)
            moved = max(moved, len(waiting))
            if not len(waiting):
                break
        return coefficients.reshape(shape), used.reshape(shape), moved


def _pooled(density: Array, layout: AgeLayout) -> Array:
    """Deaths at these ages, with everything above in the open group."""
    top = len(layout) - 1
    return np.concatenate([density[..., :top], density[..., top:].sum(axis=-1, keepdims=True)], -1)


def _rates(d: Array, sample: WorkingSample) -> Array:
    q = np.maximum(d_to_q(np.swapaxes(d, -1, -2)), 1e-15)
    return with_open_ratio(q, sample.layout, sample.at_jump_off(sample.rates))
