"""One decomposition for every transform: a mean by age, and the first singular vectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from gapc._noise import Noise
from gapc._types import Array
from gapc.core.fit import history_of
from gapc.core.sample import WorkingSample
from gapc.dynamics import Dynamics, FittedDynamics, RandomWalk, for_indices
from gapc.errors import collected
from gapc.families.decomposition.transforms import ClrOfD, LogitOfL, LogitOfQ, Transform
from gapc.families.shared import ComponentFit, Extrapolation, PiecewiseProjection, require
from gapc.projection import Projection, State

_NEAR_ZERO_SUM = 0.05


class Parts(NamedTuple):
    """A table of transformed rates, its estimates, and the share of its variation they explain."""

    transform: Transform
    values: Array
    alpha: Array
    beta: Array
    kappa: Array
    explained: float


@dataclass(frozen=True, kw_only=True)
class Decomposition(Extrapolation):
    """transform(x, t) = alpha(x) + beta(x) kappa(t), by singular value decomposition."""

    period: Dynamics = RandomWalk(drift_uncertainty=True)
    jump_off: str = "observed"
    _transform: ClassVar[type[Transform]] = Transform

    def estimate(self, sample: WorkingSample) -> DecompositionFit:
        sample = self._period_used(sample)
        return DecompositionFit(self, sample, self._decomposed(sample))

    def _period_used(self, sample: WorkingSample) -> WorkingSample:
        return sample.positive()

    def _decomposed(self, sample: WorkingSample) -> Parts:
        require(sample, years=2, ages=1 if self._transform.by_age else 2)
        transform = self._transform(sample.layout, sample.at_jump_off(sample.rates))
        values = transform.forward(sample.rates)
        weights = sample.grid.year_weights
        alpha, beta, kappa = decompose(values, weights)
        variation = np.nansum(weights * (values - alpha[:, None]) ** 2)
        explained = beta @ beta * np.nansum(weights * kappa**2) / variation if variation else 1.0
        return Parts(transform, values, alpha, beta, kappa, explained)


@dataclass(frozen=True, kw_only=True)
class LogitQ(Decomposition):
    equation = "logit q(x, t) = alpha(x) + beta(x) kappa(t)"
    source = "Bergeron-Boucher et al. (2019), model Q"
    _transform = LogitOfQ


@dataclass(frozen=True, kw_only=True)
class LogitL(Decomposition):
    equation = "logit l(x, t) = alpha(x) + beta(x) kappa(t)"
    source = "Brass (1971); Bergeron-Boucher et al. (2019), model L"
    _transform = LogitOfL


@dataclass(frozen=True, kw_only=True)
class Coda(Decomposition):
    equation = "clr d(x, t) = alpha(x) + beta(x) kappa(t)"
    source = "Oeppen (2008)"
    _transform = ClrOfD


def decompose(values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Alpha, beta and kappa of a table whose columns are either whole or all NaN, and weighted.

    Beta sums to 1. Where its sum is near 0, its sizes sum to 1 and kappa falls.
    """
    kept = ~np.isnan(values[0])
    alpha = np.average(values[:, kept], axis=1, weights=weights[kept])
    centred = values[:, kept] - alpha[:, None]
    scaled = centred * np.sqrt(weights[kept])
    beta = scaled @ np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
    if not beta.any():
        beta = np.ones(len(alpha))
    if abs(beta.sum()) > _NEAR_ZERO_SUM * np.abs(beta).sum():
        beta = beta / beta.sum()
    else:
        beta = beta / np.copysign(np.abs(beta).sum(), beta @ (centred[:, 0] - centred[:, -1]))
    return alpha, beta, beta @ (values - alpha[:, None]) / (beta @ beta)


class DecompositionFit(ComponentFit):
    """A fitted decomposition. Its ``alpha`` and ``beta`` are on the scale of the transform."""

    def __init__(self, predictor: Decomposition, sample: WorkingSample, parts: Parts) -> None:
        super().__init__(predictor, sample)
        self._transform, values, alpha, beta, kappa, self._explained = parts
        self._alpha, self._beta, self._kappa = alpha, beta[:, None], kappa[:, None]
        self._terms, self._component_ages = ["period"], self._transform.ages
        observed = sample.at_jump_off(values - self._beta * kappa)
        self._start = alpha if predictor.jump_off == "fitted" else observed
        period = for_indices(predictor, "period", self._terms)
        self._dynamics = sample.fit_index(period, kappa)

    @property
    def first_year(self) -> int:
        """The first year that the model used."""
        return int(self._sample.years[0])

    def fitted(self) -> Array:
        with collected():
            return self._transform.back(self._alpha[:, None] + self._beta @ self._kappa.T)

    def details(self) -> dict[str, str]:
        return {
            "Explained": f"{self._explained:.1%} of the variation about the mean",
            "Period index": self._dynamics.describe(),
        }

    def _make_projection(self) -> Projection:
        return DecompositionProjection(
            history_of(self), self._transform, self._start, self._beta, self._index_dynamics()
        )


@dataclass(eq=False, repr=False)
class DecompositionProjection(PiecewiseProjection):
    """`start` plus `beta` times indices that follow the `dynamics`, on the transform's scale."""

    transform: Transform
    start: Array
    beta: Array
    dynamics: Sequence[FittedDynamics]

    def draw(self, steps: int, noise: Noise) -> State:
        paths = [dynamics.project(steps, noise) for dynamics in self.dynamics]
        return {"kappa": np.concatenate(paths, axis=2)}

    def rates_of(self, state: State, rows: slice) -> Array:
        before, after = (rows, slice(None)) if self.transform.by_age else (slice(None), rows)
        values = self.start[before, None] + self.beta[before] @ state["kappa"].transpose(0, 2, 1)
        return self.transform.back(values)[:, after]
