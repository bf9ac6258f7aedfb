"""The predictor `auto` and its fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._noise import Noise
from gapc._types import Array
from gapc.core import Predictor, WorkingSample
from gapc.errors import warn
from gapc.families.auto.evidence import Evidence
from gapc.families.auto.recipe import Recipe
from gapc.families.auto.spread import Spread
from gapc.families.auto.trends import MEMBERS, Trends
from gapc.families.shared import RowwiseFit
from gapc.projection import State, shared

_HORIZONS_SHOWN = np.array([1.0, 10.0, 30.0])


@dataclass(frozen=True, kw_only=True)
class Auto(Predictor):
    """The default forecast: today's pace of improvement, fading into a long-run one.

    Examples
    --------
    >>> import gapc
    >>> fit = gapc.fit("auto", gapc.datasets.denmark("female"))
    >>> fit.simulate(20, seed=1).interval("e", age=65).shape
    (20, 3)
    """

    equation = "log m(x, T + h) = smoothed log m(x, T) + a blend of three trends + cohort effects"
    source = "gapc"
    _recipe: ClassVar[Recipe] = Recipe()

    def estimate(self, sample: WorkingSample) -> AutoFit:
        return AutoFit(self, sample, self._recipe)


class AutoFit(RowwiseFit):
    """The blend and its spread for one population."""

    def __init__(self, predictor: Auto, sample: WorkingSample, recipe: Recipe) -> None:
        evidence = Evidence(sample)
        super().__init__(predictor, sample.since(evidence.years[0]))
        self._recipe, self._evidence = recipe, evidence
        self._trends = Trends(evidence, self._recipe)
        self._spread = Spread(evidence, self._trends, self._recipe)
        shocks = evidence.years[evidence.year_weights < 0.5]
        warn(
            "passing-shock",
            f"auto takes {{count}} year(s) for a passing shock, and gives them less than half "
            f"weight: {spans(shocks)}.",
            len(shocks),
        )

    def fitted(self) -> Array:
        """The starting age pattern, moved to each year's level at the ages around."""
        evidence, rates = self._evidence, np.full(self._sample.rates.shape, np.nan)
        rates[:, self._sample.kept] = evidence.smoothed(np.exp(self._trends.level))
        return rates

    def draw(self, steps: int, noise: Noise) -> State:
        centre, apart = self._trends.changes(steps)
        state = self._spread.draw(centre, apart, noise)
        return state | {"centre": shared(noise, centre)}

    def _project_rows(self, state: State, rows: slice) -> Array:
        return np.exp(state["centre"][:, rows] + state["departure"][:, rows])

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        trends, ages = self._trends, pd.Index(self._sample.ages, name="age")
        ahead = pd.Index(np.arange(1, 41), name="years ahead")
        paces = -100 * np.column_stack([trends.recent, trends.long, trends.typical])
        born = pd.Index(self._sample.years[-1] - ages, name="cohort")
        return {
            "Starting log m": pd.Series(trends.level, ages),
            "Improvement, % a year": pd.DataFrame(paces, ages, MEMBERS),
            "Weight": pd.DataFrame(trends.weights(ahead.to_numpy()).T, ahead, MEMBERS),
            "Cohort's extra improvement, % a year": pd.Series(-100 * trends.cohorts, born),
        }

    def details(self) -> dict[str, str]:
        trends, recipe, spread = self._trends, self._recipe, self._spread
        shares = self._evidence.deaths.sum(axis=1) / self._evidence.deaths.sum()
        paces = [-shares @ slope for slope in (trends.recent, trends.long, trends.typical)]
        members = [
            f"{name}: {pace:.2%} a year; weight {', '.join(f'{w:.0%}' for w in weights)}"
            for name, pace, weights in zip(
                MEMBERS, paces, trends.weights(_HORIZONS_SHOWN), strict=True
            )
        ]
        return {
            "Combined": "\n".join(
                [
                    "improvement averaged over the deaths, and weights 1, 10 and 30 years ahead",
                    *members,
                    "The typical pace is a constant, tuned on rich countries since the 1960s.",
                ]
            ),
            "Spread": "\n".join(
                [
                    f"error in the pace: {recipe.pace_error:.2%} a year, changing by "
                    f"{recipe.pace_change:.2%} a year (tuned by backtest)",
                    f"lasting shifts in level: {recipe.walk:.2%} a year (tuned by backtest)",
                    f"disagreement: {recipe.disagreement:.0%} of the members' distance from the "
                    "blend",
                    f"passing shocks: {shares @ spread.shock_sd:.2%} (from these data)",
                    f"sampling noise: that of {spread.exposures @ np.exp(trends.level):,.0f} "
                    "deaths a period (from these data)",
                ]
            ),
        }
