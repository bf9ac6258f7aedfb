"""Smooth each year, take principal components, and forecast each score."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gapc._checks import number, spans, whole
from gapc._types import Array
from gapc.core.fit import history_of
from gapc.core.sample import WorkingSample
from gapc.data import smoothing
from gapc.data.counts import recent_exposures
from gapc.dynamics import AutoARIMA, Dynamics, FittedDynamics, for_indices
from gapc.dynamics.base import root
from gapc.families.functional import components
from gapc.families.functional.projection import Curves, FunctionalProjection
from gapc.families.shared import ComponentFit, Extrapolation, require
from gapc.projection import Projection

Centre = tuple[Array, Array, dict[str, str]]


class Scores(NamedTuple):
    """A central curve, shapes and their scores by year, with each kept year's weight in them."""

    alpha: Array
    beta: Array
    kappa: Array
    terms: list[str]
    weights: Array
    notes: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, kw_only=True)
class HyndmanUllah(Extrapolation):
    """`n_components` scores of curves that rise from the age `increasing_from`."""

    n_components: int = 6
    increasing_from: int | None = 65
    period: Dynamics = AutoARIMA()
    jump_off: str = "fitted"

    equation = "smooth log m(x, t) = alpha(x) + sum of beta_j(x) kappa_j(t)"
    source = "Hyndman and Ullah (2007)"

    def __post_init__(self) -> None:
        super().__post_init__()
        count = whole("n_components", self.n_components, minimum=1)
        object.__setattr__(self, "n_components", count)
        if self.increasing_from is not None:
            whole("increasing_from", self.increasing_from, minimum=0)

    def estimate(self, sample: WorkingSample) -> FunctionalFit:
        require(sample, years=6)
        log_m, variance = smoothing.curves(sample.grid, self.increasing_from)
        curves = log_m.T[sample.kept]
        alpha, weights, notes = self._centre(curves, sample.grid.year_weights[sample.kept], sample)
        beta = components.principal(curves - alpha, weights, self.n_components)
        kappa = (log_m.T - alpha) @ beta
        terms = [f"component {j + 1}" for j in range(beta.shape[1])]
        scores = Scores(alpha, beta, kappa, terms, weights, tuple(notes.items()))
        dynamics = sample.fit_index(for_indices(self, "period", terms), kappa)
        return FunctionalFit(self, sample, log_m, variance, scores, dynamics)

    def _centre(self, curves: Array, given: Array, sample: WorkingSample) -> Centre:
        """The central curve, each kept year's weight, and what the summary should say of them.

        `given` are the weights that those years have in the data.
        """
        return np.average(curves, axis=0, weights=given), given, {}


@dataclass(frozen=True, kw_only=True)
class Robust(HyndmanUllah):
    """Outlying years have no say in the shapes."""

    def _centre(self, curves: Array, given: Array, sample: WorkingSample) -> Centre:
        centre = components.spatial_median(curves, given)
        weights = given * components.ordinary_years(
            curves - centre, sample.layout.widths, self.n_components, given
        )
        outliers = spans(sample.years[sample.kept][weights == 0], sample.step, most=20)
        return centre, weights, {"Years of weight 0": outliers or "none"}


@dataclass(frozen=True, kw_only=True)
class Weighted(HyndmanUllah):
    """Each year back has the share `decay` less weight. None chooses it on the last ten years."""

    decay: float | None = None
    source = "Hyndman and Shang (2009)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decay is not None:
            number("decay", self.decay, above=0, below=1)

    def _centre(self, curves: Array, given: Array, sample: WorkingSample) -> Centre:
        steps = np.flatnonzero(sample.kept)
        counted = given >= 0.5  # a choice cannot take a year in part
        decay = self.decay or components.best_decay(
            curves[counted], steps[counted], self.n_components
        )
        weights = components.geometric(steps, decay, given)
        return weights @ curves, weights, {"Decay": f"{decay:g}" + " (chosen)" * (not self.decay)}


class FunctionalFit(ComponentFit):
    """The central curve, the shapes and their scores, and the sizes of what they leave out."""

    def __init__(
        self,
        predictor: HyndmanUllah,
        sample: WorkingSample,
        log_m: Array,
        variance: Array,
        scores: Scores,
        dynamics: FittedDynamics,
    ) -> None:
        super().__init__(predictor, sample)
        curves = log_m.T[sample.kept]
        self._alpha, self._beta, self._kappa, self._terms, weights, self._notes = scores
        self._component_ages, self._dynamics = sample.ages, dynamics

        shares = weights / weights.sum()
        left = curves - self._alpha - self._kappa[sample.kept] @ self._beta.T
        residual_root = root(left * np.sqrt(shares)[:, None])
        mean_sd = np.sqrt(variance[:, sample.kept] @ shares**2)
        exposures = recent_exposures(sample.grid)
        given = sample.grid.year_weights[sample.kept]
        total = (given @ (curves - self._alpha) ** 2).sum()
        self._explained = 1 - (given @ left**2).sum() / total if total else 1.0
        start = self._alpha
        if predictor.jump_off == "observed":
            ratios = np.where(sample.rates > 0, sample.rates / self.fitted(), 1.0)
            start = self._alpha + sample.at_jump_off(np.log(ratios))
        self._curves = Curves(start, self._beta, residual_root, mean_sd, exposures)

    def fitted(self) -> Array:
        return np.exp(self._alpha[:, None] + self._beta @ self._kappa.T)

    def details(self) -> dict[str, str]:
        explained = f"{self._explained:.1%} of the variation of the smooth curves"
        return {**dict(self._notes), "Explained": explained, "Scores": self._dynamics.describe()}

    def _make_projection(self) -> Projection:
        return FunctionalProjection(history_of(self), self._curves, self._dynamics)
