"""A weighted average of models."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import choice, number, whole
from gapc._noise import Noise
from gapc._types import Array
from gapc.core import Fit, Predictor, Sample
from gapc.data import MortalityData
from gapc.ensemble.weights import RULES, from_validation
from gapc.errors import GapcError, OptionError, deduplicated
from gapc.families.registry import labelled
from gapc.lifetable import INDICATORS, AgeLayout, Request
from gapc.projection import State

_EVERY_MEMBER = -1


@dataclass(frozen=True, kw_only=True, eq=False)
class Average(Predictor):
    """The weighted mean of the members' tables, and the mixture of their paths.

    `models` is a list of specs or a mapping from label to spec. `weights` is a rule or numbers.
    A rule is judged on forecasts `validation_horizon` years ahead in the last `validation` years.
    """

    models: Any = ("lee-miller", "coda", "maxent")
    weights: Any = "equal"
    validation: int = 10
    validation_horizon: int = 1

    equation = "the weighted mean of several models"
    source = "Shang (2012)"

    def __post_init__(self) -> None:
        object.__setattr__(self, "models", labelled(self.models))
        whole("validation", self.validation, minimum=1)
        whole("validation_horizon", self.validation_horizon, minimum=1, maximum=self.validation)
        given = self.weights
        if isinstance(given, str) or not isinstance(given, Iterable):
            choice("weights", given, RULES)
            return
        if isinstance(given, Mapping | pd.Series):
            given = [given[k] for k in self.models] if set(given.keys()) == set(self.models) else []
        numbers = tuple(number("each weight", weight) for weight in given)
        if len(numbers) != len(self.models) or min(numbers) < 0 or not sum(numbers):
            raise OptionError(
                f"weights needs a number for each of {list(self.models)}, none negative, not all 0."
            )
        object.__setattr__(self, "weights", numbers)

    @property
    def gives(self) -> tuple[str, ...]:
        return tuple(i for i in INDICATORS if all(i in p.gives for p in self.models.values()))

    def estimate(self, sample: Sample) -> AverageFit:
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

    def _for_windows(self, data: MortalityData) -> Average:
        return self._with(models={label: p._for_windows(data) for label, p in self.models.items()})


class AverageFit(Fit):
    """A fitted average, with its ``weights``.

    A state names each path's member and holds that member's own state in that path's rows. With no
    noise every member has every row.
    """

    def __init__(
        self, predictor: Average, sample: Sample, fits: dict[Any, Fit], weights: Array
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
        table = self._fitted_table(Request(self.predictor.gives[0]))
        return table[self._sample.years].to_numpy()

    def draw(self, steps: int, noise: Noise) -> State:
        chosen = np.full(noise.n_paths, _EVERY_MEMBER)
        if noise.generator is not None:
            # Evenly spaced, so that each member gets its share of the paths to within one.
            places = (
                noise.generator.permutation(noise.n_paths) + noise.generator.random()
            ) / noise.n_paths
            chosen = np.searchsorted(np.cumsum([w for w, _ in self._members])[:-1], places)
        state = {"member": chosen}
        for place, (_, fit) in enumerate(self._members):
            rows = (chosen == place) | (chosen == _EVERY_MEMBER)
            if rows.any():
                for name, values in fit.draw(
                    steps, Noise(int(rows.sum()), noise.generator)
                ).items():
                    if len(values) > 1 and not values.strides[0]:  # shared by every path
                        spread = np.broadcast_to(values[0], (len(rows), *values.shape[1:]))
                    else:
                        spread = np.zeros((len(rows), *values.shape[1:]), values.dtype)
                        spread[rows] = values
                    state[f"{place}/{name}"] = spread
        return state

    def project(self, state: State) -> Array:
        request = Request(self.predictor.gives[0])
        values = self._evaluate(state, request, np.arange(self._ages_given(request)))
        return np.pad(values, ((0, 0), (0, 0), (self._gap, 0)), constant_values=np.nan)

    def details(self) -> dict[str, str]:
        return {"Weights": "\n".join(f"{w:.1%} {label}" for label, w in self._weights.items())}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        request, used = Request(self.predictor.gives[0]), self._weights[self._weights > 0]
        row = min(len(self.data.ages) // 2, self._ages_given(request) - 1)
        series = {
            f"{label} ({weight:.0%})": fit._fitted_table(request).iloc[row]
            for label, (weight, fit) in zip(used.index, self._members, strict=True)
        }
        return {f"Fitted {request.indicator} at {self.data.ages[row]}": pd.DataFrame(series)}

    def _parts(self, state: State) -> Iterator[tuple[Fit, Array, Array, State]]:
        """Each member that has paths here: its rows, their weights, and its own state."""
        chosen = state["member"]
        for place, (weight, fit) in enumerate(self._members):
            rows = np.flatnonzero((chosen == place) | (chosen == _EVERY_MEMBER))
            if len(rows):
                prefix = f"{place}/"
                own = {
                    k.removeprefix(prefix): v[rows]
                    for k, v in state.items()
                    if k.startswith(prefix)
                }
                yield fit, rows, np.where(chosen[rows] == place, 1.0, weight), own

    def _evaluate(self, state: State, request: Request, rows: Array) -> Array:
        total = np.zeros(0)
        for fit, paths, weights, own in self._parts(state):
            values = fit._evaluate(own, request, rows)
            if not total.size:
                total = np.zeros((len(state["member"]), *values.shape[1:]))
            total[paths] += weights[:, None, None] * values
        return total

    def _surfaces(self, state: State) -> list[tuple[float, Array, AgeLayout | None]]:
        return [
            (weights[0] * weight, values, layout)
            for fit, _, weights, own in self._parts(state)
            for weight, values, layout in fit._surfaces(own)
        ]

    def _fitted_table(self, request: Request) -> pd.DataFrame:
        count = self._ages_given(request)
        return sum(
            weight * fit._fitted_table(request).iloc[:count] for weight, fit in self._members
        )

    def _ages_given(self, request: Request) -> int:
        if "m" not in self.predictor.gives and (request.indicator != "e" or request.diagonal):
            return super()._ages_given(request)  # which refuses
        return min(fit._ages_given(request) for _, fit in self._members)

    def _before_projecting(self) -> None:
        with deduplicated():
            for _, fit in self._members:
                fit._before_projecting()
