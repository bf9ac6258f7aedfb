"""A weighted average of models."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import choice, few, number, whole
from gapc._types import Array
from gapc.core import Fit, Predictor, WorkingSample
from gapc.core.builtin import BuiltInFit, HeldPaths, Refit, refit_of
from gapc.core.fit import history_of, projection_of
from gapc.core.options import changed, for_windows, option
from gapc.core.predictor import is_joint
from gapc.core.sample import sample_of
from gapc.data import MortalityData
from gapc.data.grid import Grid
from gapc.ensemble.weights import RULES, from_validation
from gapc.errors import GapcError, OptionError, collected, deduplicated
from gapc.families.registry import labelled
from gapc.lifetable import INDICATORS, Request
from gapc.projection import Projection, State
from gapc.projection.indicators import ages_given
from gapc.projection.mixture import Mixture


def _windowed(models: dict[Any, Predictor], grid: Grid) -> dict[Any, Predictor]:
    return {label: for_windows(predictor, grid) for label, predictor in models.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class Average(Predictor):
    """The weighted mean of the members' tables, and the mixture of their paths.

    `models` is a list of specs or a mapping from label to spec. `weights` is a rule or numbers.
    A rule is judged on forecasts `validation_horizon` years ahead in the last `validation` years.
    """

    models: Any = option(("lee-miller", "coda", "maxent"), windowed=_windowed)
    weights: Any = "equal"
    validation: int = 10
    validation_horizon: int = 1

    equation = "the weighted mean of several models"
    source = "Shang (2012)"

    def __post_init__(self) -> None:
        object.__setattr__(self, "models", labelled(self.models))
        for label in filter(lambda label: is_joint(self.models[label]), self.models):
            raise OptionError(
                f"An average fits each population alone, so it cannot hold {label!r}."
            )
        whole("validation", self.validation, minimum=1)
        whole("validation_horizon", self.validation_horizon, minimum=1, maximum=self.validation)
        given = self.weights
        if isinstance(given, str) or not isinstance(given, Iterable):
            choice("weights", given, RULES)
            return
        if isinstance(given, Mapping | pd.Series):
            given = [given[k] for k in self.models] if set(given.keys()) == set(self.models) else []
        numbers = tuple(number("each weight", weight) for weight in few("weights", given))
        if len(numbers) != len(self.models) or min(numbers) < 0 or not sum(numbers):
            raise OptionError(
                f"weights needs a number for each of {list(self.models)}, none negative, not all 0."
            )
        object.__setattr__(self, "weights", numbers)

    @property
    def gives(self) -> tuple[str, ...]:
        return tuple(i for i in INDICATORS if all(i in p.gives for p in self.models.values()))

    def _sample_of(self, data: MortalityData) -> WorkingSample:
        with collected():  # each member warns of what matters to it
            return sample_of(data)

    def estimate(self, sample: WorkingSample) -> AverageFit:
        fits = {}
        with deduplicated():
            for label, predictor in self.models.items():
                try:
                    fits[label] = predictor.fit(sample.data)
                except GapcError as error:
                    raise type(error)(f"{label}: {error}") from None
        if not isinstance(self.weights, str):
            weights = np.array(self.weights)
        elif self.weights == "equal":
            weights = np.ones(len(fits))
        else:
            weights = from_validation(
                self.weights, fits, sample, self.validation, self.validation_horizon
            )
        return AverageFit(self, sample, fits, weights / weights.sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class _AverageRefit(Refit):
    """The `members` are those of the `mixture`, in its order."""

    mixture: Mixture
    members: list[Refit]

    def held(self, state: State) -> Iterator[HeldPaths]:
        for place, paths, own in self.mixture.states(state):
            for held in self.members[place].held(own):
                yield held._replace(paths=paths[held.paths])


class AverageFit(BuiltInFit):
    """A fitted average, with its ``weights``."""

    def __init__(
        self, predictor: Average, sample: WorkingSample, fits: dict[Any, Fit], weights: Array
    ) -> None:
        super().__init__(predictor, sample)
        self._weights = pd.Series(weights, pd.Index(list(fits), name="model", tupleize_cols=False))
        self._fits = fits
        self._members = [(w, fit) for w, fit in zip(weights, fits.values(), strict=True) if w > 0]

    @property
    def weights(self) -> pd.Series:
        """Each member's weight."""
        return self._weights.rename("weight").copy()

    @property
    def converged(self) -> bool:
        return all(fit.converged for _, fit in self._members)

    def fitted(self) -> Array:
        return self.table(self.predictor.gives[0])[self._sample.years].to_numpy()

    def details(self) -> dict[str, str]:
        return {"Weights": "\n".join(f"{w:.1%} {label}" for label, w in self._weights.items())}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        request, used = Request(self.predictor.gives[0]), self._weights[self._weights > 0]
        row = min(len(self.data.ages) // 2, ages_given(self._projection, request) - 1)
        series = {
            f"{label} ({weight:.0%})": fit.table(request.indicator).iloc[row]
            for label, (weight, fit) in zip(used.index, self._members, strict=True)
        }
        return {f"Fitted {request.indicator} at {self.data.ages[row]}": pd.DataFrame(series)}

    def _mixture(self) -> Mixture:
        return Mixture(history_of(self), [(w, projection_of(fit)) for w, fit in self._members])

    def _make_projection(self) -> Projection:
        """An average of one model is that model, down to its random numbers."""
        return self._mixture() if len(self._fits) > 1 else projection_of(self._members[0][1])

    def _refit(self) -> Refit:
        members = [refit_of(fit) for _, fit in self._members]
        if len(self._fits) == 1:
            return members[0]
        models = {label: refit_of(fit).predictor for label, fit in self._fits.items()}
        predictor = changed(self.predictor, models=models)
        return _AverageRefit(predictor, mixture=self._mixture(), members=members)
