"""Hyndman, Booth and Yasmeen's model: the populations' geometric mean, and their ratios to it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gapc._noise import Noise, branches
from gapc._types import Array
from gapc.core.fit import history_of
from gapc.core.joint import JointFit
from gapc.core.populations import samples_of
from gapc.core.predictor import JointPredictor
from gapc.core.sample import WorkingSample
from gapc.data import MortalityData, smoothing
from gapc.dynamics import FittedDynamics, for_indices
from gapc.dynamics.estimates import of_columns
from gapc.dynamics.search import StationaryARMA
from gapc.errors import DataError, OptionError, naming
from gapc.families.functional import components
from gapc.families.functional.model import FunctionalFit, HyndmanUllah, Scores
from gapc.families.functional.projection import Curves, FunctionalProjection
from gapc.families.shared import require
from gapc.projection import History, Projection, State


@dataclass(frozen=True, kw_only=True)
class ProductRatio(HyndmanUllah, JointPredictor):
    """`period` moves the scores of the product. Those of the ratios follow stationary ARMA."""

    equation = "smooth log m = log of the populations' geometric mean + log of a stationary ratio"
    source = "Hyndman, Booth and Yasmeen (2013)"

    def estimate(self, sample: WorkingSample) -> FunctionalFit:
        raise OptionError(
            "product-ratio needs a mapping of two populations or more, such as {'female': women, "
            "'male': men}. For one population, use 'hu'."
        )

    def estimate_jointly(self, data: Mapping[Any, MortalityData]) -> JointFit:
        samples = _on_the_same_years(samples_of(data))
        first, *others = samples.values()
        if not others:
            self.estimate(first)
        require(first, years=6)
        curves = {}
        for name, sample in samples.items():
            with naming(name):
                curves[name] = smoothing.curves(sample.grid, self.increasing_from)
        parts = _Parts(self, first, np.array([log_m for log_m, _ in curves.values()]))
        views = {
            name: RatioFit(self, samples[name], curves[name], parts, number)
            for number, name in enumerate(samples)
        }
        return JointFit(self, views, tied=True)


def _on_the_same_years(samples: dict[Any, WorkingSample]) -> dict[Any, WorkingSample]:
    """A ratio needs every population in every year, so their years must count alike."""
    (name, first), *others = samples.items()
    for other, sample in others:
        if not np.array_equal(first.years, sample.years):
            difference = f"has {first.periods.describe()} and {other!r} {sample.periods.describe()}"
        elif (apart := ~np.isclose(first.grid.year_weights, sample.grid.year_weights)).any():
            difference = f"and {other!r} differ in the weight of {first.years[apart][0]}"
        else:
            continue
        raise DataError(
            f"product-ratio needs the same years in every population, but {name!r} {difference}. "
            "Select, exclude and reweight them alike."
        )
    return samples


class _Parts:
    """The components of the product and of each ratio, and the dynamics of their scores."""

    def __init__(self, model: ProductRatio, sample: WorkingSample, log_m: Array) -> None:
        # Sorted, so that not even the rounding of the sum depends on the order of the populations.
        product = np.sort(log_m, axis=0).mean(axis=0)
        weights = sample.grid.year_weights[sample.kept]
        self.means, self.shapes, self.scores = [], [], []
        for table in (product, *(log_m - product)):
            curves = table.T[sample.kept]
            mean = np.average(curves, axis=0, weights=weights)
            shapes = components.principal(curves - mean, weights, model.n_components)
            self.means.append(mean)
            self.shapes.append(shapes)
            self.scores.append((table.T - mean) @ shapes)
        self.weights, self.count = weights, shapes.shape[1]
        period = for_indices(model, "period", [f"product {j + 1}" for j in range(self.count)])
        self.product = sample.fit_index(period, self.scores[0])
        # One process, for the ratios' logs sum to 0 and their shocks must offset each other.
        self.ratios = sample.fit_index(StationaryARMA(), np.hstack(self.scores[1:]))

    def of(self, number: int) -> Scores:
        """One population's shapes and scores: the product's, and then its own ratio's."""
        own = number + 1
        terms = [f"{part} {j + 1}" for part in ("product", "ratio") for j in range(self.count)]
        return Scores(
            self.means[0] + self.means[own],
            np.hstack([self.shapes[0], self.shapes[own]]),
            np.hstack([self.scores[0], self.scores[own]]),
            terms,
            self.weights,
        )

    def project(self, number: int, steps: int, noise: Noise) -> tuple[Array, Array]:
        """One population's scores, and by age and step what makes the ratios multiply to 1."""
        ratios = self.ratios.project(steps, noise)
        own = ratios[:, :, number * self.count :][:, :, : self.count]
        kappa = np.concatenate([self.product.project(steps, noise), own], axis=2)
        mean = np.hstack(self.shapes[1:]) / (len(self.shapes) - 1)
        return kappa, -mean @ ratios.transpose(0, 2, 1)


class RatioFit(FunctionalFit):
    """One population's view."""

    def __init__(
        self,
        predictor: ProductRatio,
        sample: WorkingSample,
        smooth: tuple[Array, Array],
        parts: _Parts,
        number: int,
    ) -> None:
        super().__init__(predictor, sample, *smooth, parts.of(number), parts.product)
        self._parts, self._number = parts, number

    def details(self) -> dict[str, str]:
        return super().details() | {"Scores of the ratios": self._index_dynamics()[1].describe()}

    def _index_dynamics(self) -> list[FittedDynamics]:
        first = self._number * self._parts.count
        own = of_columns(self._parts.ratios, slice(first, first + self._parts.count))
        return [self._dynamics, own]

    def _make_projection(self) -> Projection:
        return RatioProjection(history_of(self), self._curves, self._parts, self._number)


class RatioProjection(FunctionalProjection):
    """One population's part of the joint scores. The errors of its curves are its own."""

    def __init__(self, history: History, curves: Curves, parts: _Parts, number: int) -> None:
        super().__init__(history, curves, parts.product)
        self._parts, self._number = parts, number

    def draw(self, steps: int, noise: Noise) -> State:
        centre = self._parts.project(self._number, steps, Noise())[0][0]
        kappa, rescaling = self._parts.project(self._number, steps, noise)
        (own,) = branches(noise, self._number)
        error = self._errors(centre, own) + rescaling
        return {"kappa": kappa, "error": error.astype(np.float32)}
