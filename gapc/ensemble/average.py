"""A weighted average of models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import choice, few, number, whole
from gapc._coupling import in_common, part_of
from gapc._noise import Noise
from gapc._types import Array
from gapc.core import Fit, Predictor, WorkingSample
from gapc.core.fit import source_of
from gapc.core.options import for_windows, option
from gapc.core.predictor import is_joint
from gapc.data.grid import Grid
from gapc.ensemble.weights import RULES, from_validation
from gapc.errors import GapcError, OptionError, deduplicated
from gapc.families.registry import labelled
from gapc.lifetable import INDICATORS, Request
from gapc.projection import State
from gapc.projection.mixture import EVERY_MEMBER, Mixture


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

    def estimate(self, sample: WorkingSample) -> AverageFit:
        fits = {}
        with deduplicated():
            for label, predictor in self.models.items():
                try:
                    fits[label] = predictor.estimate(sample)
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


class AverageFit(Fit):
    """A fitted average, with its ``weights``."""

    def __init__(
        self, predictor: Average, sample: WorkingSample, fits: dict[Any, Fit], weights: Array
    ) -> None:
        super().__init__(predictor, sample)
        self._weights = pd.Series(weights, pd.Index(list(fits), name="model", tupleize_cols=False))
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

    def draw(self, steps: int, noise: Noise) -> State:
        chosen = np.full(noise.n_paths, EVERY_MEMBER)
        if noise.generator is not None:
            # Evenly spaced, so that each member gets its share of the paths to within one.
            places = in_common(
                noise, lambda source, n: (source.permutation(n) + source.random()) / n
            )
            chosen = np.searchsorted(np.cumsum([w for w, _ in self._members])[:-1], places)
        state = {"member": chosen}
        for place, (_, fit) in enumerate(self._members):
            rows = (chosen == place) | (chosen == EVERY_MEMBER)
            if rows.any():
                for name, values in fit.draw(steps, part_of(noise, np.flatnonzero(rows))).items():
                    if len(values) > 1 and not values.strides[0]:  # shared by every path
                        spread = np.broadcast_to(values[0], (len(rows), *values.shape[1:]))
                    else:
                        spread = np.zeros((len(rows), *values.shape[1:]), values.dtype)
                        spread[rows] = values
                    state[f"{place}/{name}"] = spread
        return state

    def project(self, state: State) -> Array:
        request, source = Request(self.predictor.gives[0]), self._source()
        values = source.evaluate(state, request, np.arange(source.ages_given(request)))
        return np.pad(values, ((0, 0), (0, 0), (source.gap, 0)), constant_values=np.nan)

    def details(self) -> dict[str, str]:
        return {"Weights": "\n".join(f"{w:.1%} {label}" for label, w in self._weights.items())}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        request, used = Request(self.predictor.gives[0]), self._weights[self._weights > 0]
        row = min(len(self.data.ages) // 2, self._source().ages_given(request) - 1)
        series = {
            f"{label} ({weight:.0%})": fit.table(request.indicator).iloc[row]
            for label, (weight, fit) in zip(used.index, self._members, strict=True)
        }
        return {f"Fitted {request.indicator} at {self.data.ages[row]}": pd.DataFrame(series)}

    def _source(self) -> Mixture:
        members = tuple((weight, source_of(fit)) for weight, fit in self._members)
        threads = all(member.threads for _, member in members)
        return Mixture(**vars(replace(super()._source(), threads=threads)), members=members)
