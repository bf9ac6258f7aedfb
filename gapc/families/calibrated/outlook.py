"""A calibrated projection of one table of deaths."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._coupling import in_common, in_parts
from gapc._noise import Noise
from gapc._types import Array
from gapc.data.grid import Grid
from gapc.dynamics.layers import layers
from gapc.errors import warn
from gapc.families.calibrated.evidence import FEWEST_PERIODS, Evidence
from gapc.families.calibrated.paces import long_term_paces
from gapc.families.calibrated.recipe import Recipe
from gapc.families.calibrated.spread import TAIL_DEGREES, Spread, lasting_course
from gapc.families.calibrated.trends import MEMBERS, Trends
from gapc.lifetable import kannisto
from gapc.projection import History, Projection, Sampling, State, shared

_CONVERGENCE = 20.0  # years in which the pace reaches a long-term rate
_TOP_YEARS = 5
_CACHED_CELLS = 2**15
_HORIZONS_SHOWN = np.array([1.0, 10.0, 30.0])


@dataclass(frozen=True)
class _Layer:
    """The years of at least some weight, which end `lead` periods before the grid does."""

    share: float
    lead: int
    evidence: Evidence
    trends: Trends
    spread: Spread


class Outlook:
    """The future of the deaths in a grid whose periods are `step` years long.

    If they are a model's fitted deaths, `observed` has the real ones. Where the grid's last age is
    closed, the projection goes on to 120.
    """

    def __init__(
        self,
        grid: Grid,
        step: int,
        recipe: Recipe,
        long_term_rate: Any = None,
        observed: Grid | None = None,
    ) -> None:
        self._step, self._recipe, self._long_term_rate = step, recipe, long_term_rate
        self._layers = [
            self._layer(grid, *one) for one in layers(grid.year_weights, FEWEST_PERIODS)
        ]
        self.evidence, self.trends = self._layers[0].evidence, self._layers[0].trends
        level, self._layout = self._mean(lambda layer: layer.trends.level), grid.layout
        if not grid.layout.open_age and kannisto.can_fit(grid.layout):
            rates, self._layout = kannisto.close(np.exp(level)[:, None], grid.layout)
            level = np.log(rates[:, 0])
        self._level = level
        self._carry, self._carry_errors = self._closure(grid)
        self._misfit = np.zeros(len(grid.layout))
        if observed is not None:
            self._misfit = self._mean(lambda layer: layer.evidence.misfit(observed))

    def _layer(self, grid: Grid, share: float, years: Array) -> _Layer:
        lead = int(years[::-1].argmax())
        weights = grid.weights * years / np.where(years, grid.year_weights, 1.0)
        own = replace(grid, weights=weights).take(slice(None), slice(len(years) - lead))
        evidence = Evidence(own, self._step)
        trends = Trends(evidence, self._recipe)
        return _Layer(share, lead, evidence, trends, Spread(evidence, trends, self._recipe))

    def _mean(self, part: Callable[..., Any]) -> Array:
        return np.sum([layer.share * part(layer) for layer in self._layers], axis=0)

    def _closure(self, grid: Grid) -> tuple[Array, Array]:
        """Matrices that carry changes, and errors, from the grid's ages to all ages.

        Each added age follows the top ages, by less the higher its rate. A line refitted to each
        projected year would tilt instead, and make the oldest worse off as the old improve.
        """
        layout, n_ages = grid.layout, len(grid.layout)
        top = layout.ages > layout.ages[-1] - _TOP_YEARS
        room = self._recipe.room(np.exp(self._level))
        taper = np.minimum(room[n_ages:] / room[:n_ages][top].mean(), 1.0)
        carry, errors = (
            np.vstack([np.eye(n_ages), np.outer(share, top / top.sum())])
            for share in (taper, (1 + taper) / 2)
        )
        return carry, errors

    def centre(self, steps: int) -> tuple[Array, Array]:
        """Log m at all ages by steps, and each member's distance from it at the grid's ages."""
        changes, aparts = [], []
        for layer in self._layers:
            paces, apart = layer.trends.paces((layer.lead + steps) * self._step)
            paces = self._carry @ paces
            if self._long_term_rate is not None:
                s = np.minimum(np.arange(1, paces.shape[1] + 1) / _CONVERGENCE, 1.0)
                target = long_term_paces(self._long_term_rate, self._layout.midpoints - 0.5)
                paces += s**2 * (3 - 2 * s) * (-target[:, None] - paces)
            ends = slice((layer.lead + 1) * self._step - 1, None, self._step)
            changes.append(layer.share * paces.cumsum(axis=-1)[..., ends])
            aparts.append(layer.share * apart.cumsum(axis=-1)[..., ends])
        return self._level[:, None] + np.sum(changes, axis=0), np.sum(aparts, axis=0)

    @cached_property
    def loadings(self) -> tuple[Array, Array, Array]:
        """Of the lasting errors, the passing shocks and the start: all ages by patterns."""
        lasting, passing, start = (
            self._carry_errors @ self._mean(lambda layer, name=name: getattr(layer.spread, name))
            for name in ("lasting", "passing", "start")
        )
        return lasting, passing, np.column_stack([start, self._carry_errors @ self._misfit])

    def draw(self, steps: int, noise: Noise) -> State:
        """The coefficients of the patterns. The large ones are in single precision."""
        (centre, apart), (lasting, passing, start) = self.centre(steps), self.loadings
        course = self._mean(
            lambda layer: lasting_course(self._recipe, layer.lead + steps, self._step)[
                layer.lead :, layer.lead :
            ]
        )
        root, count = np.linalg.cholesky(course).T, lasting.shape[1]
        courses = np.empty((noise.n_paths, count + passing.shape[1], steps), dtype=np.float32)
        wander = courses[:, :count]
        for paths, normals in in_parts(noise, count, steps):
            wander[paths] = (normals.reshape(-1, steps) @ root).reshape(normals.shape)
        mix = self._recipe.disagreement * noise.normal(len(apart))
        if noise.generator is not None:
            # Some futures are calm and some are not, which gives the tails of Student's t.
            calm = in_common(noise, lambda source, n: source.chisquare(TAIL_DEGREES, n))
            rough = np.sqrt((TAIL_DEGREES - 2) / calm)
            wander *= rough.astype(np.float32)[:, None, None]
            mix *= rough[:, None]
        for paths, normals in in_parts(noise, passing.shape[1], steps):
            courses[paths, count:] = normals
        return {
            "centre": shared(noise, centre),
            "apart": shared(noise, self._carry_errors @ apart),
            "courses": courses,
            "mix": mix,
            "start": noise.normal(start.shape[1]),
        }

    def project(self, state: State, rows: slice) -> Array:
        lasting, passing, start = self.loadings
        courses, centre = state["courses"], state["centre"][0, rows]
        by_pattern = courses.transpose(1, 0, 2).astype(float, order="C")
        log_m = np.tensordot(np.hstack([lasting[rows], passing[rows]]), by_pattern, 1)
        apart, starts = state["apart"][0, :, rows], start[rows] @ state["start"].T
        # A few ages at a time, which stay in the processor's cache.
        length = math.ceil(_CACHED_CELLS / log_m[0].size)
        for ages in (slice(first, first + length) for first in range(0, len(log_m), length)):
            part = log_m[ages]
            part += state["mix"] @ apart[:, ages].swapaxes(0, 1)
            part += starts[ages, :, None]
            part += centre[ages, None]
            np.exp(part, out=part)
        return log_m.swapaxes(0, 1)  # each age's rates lie together

    def warn_of_shocks(self) -> None:
        """Name the years of full weight that are taken for a passing shock."""
        evidence = self._layers[-1].evidence
        shocks = evidence.years[evidence.year_weights < 0.5]
        warn(
            "passing-shock",
            f"The projection takes {{count}} year(s) for a passing shock, and gives them less than "
            f"half weight: {spans(shocks)}.",
            len(shocks),
        )

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        trends, ages = self.trends, pd.Index(self.evidence.layout.ages, name="age")
        ahead = pd.Index(np.arange(1, 41), name="years ahead")
        paces = -100 * np.column_stack([trends.recent, trends.long, trends.typical])
        born = pd.Index(self.evidence.years[-1] - ages, name="cohort")
        return {
            "Starting log m": pd.Series(trends.level, ages),
            "Improvement, % a year": pd.DataFrame(paces, ages, MEMBERS),
            "Weight": pd.DataFrame(trends.weights(ahead.to_numpy()).T, ahead, MEMBERS),
            "Cohort's extra improvement, % a year": pd.Series(-100 * trends.cohorts, born),
        }

    def details(self) -> dict[str, str]:
        trends, recipe, spread = self.trends, self._recipe, self._layers[0].spread
        shares = self.evidence.deaths.sum(axis=1) / self.evidence.deaths.sum()
        paces = [-shares @ slope for slope in (trends.recent, trends.long, trends.typical)]
        combined = [
            "improvement averaged over the deaths, and weights 1, 10 and 30 years ahead",
            *(
                f"{name}: {pace:.2%} a year; weight {', '.join(f'{w:.0%}' for w in weights)}"
                for name, pace, weights in zip(
                    MEMBERS, paces, trends.weights(_HORIZONS_SHOWN), strict=True
                )
            ),
            f"The typical pace is that of 14 countries, as it was known in {trends.known_in}.",
        ]
        if self._long_term_rate is not None:
            combined.append(f"The blend gives way to long_term_rate over {_CONVERGENCE:g} years.")
        size = shares @ np.linalg.norm(spread.lasting, axis=1)
        errors = [
            f"error in the pace: {size * recipe.pace_error:.2%} a year, changing by "
            f"{size * recipe.pace_change:.2%} a year",
            f"lasting shifts in level: {size * recipe.walk:.2%} a year",
            "both are tuned by backtest, and raised for the swings in these data",
            f"disagreement: {recipe.disagreement:.0%} of the trends' distance from the blend",
            f"passing shocks: {shares @ spread.shock_sd:.2%} (from these data)",
        ]
        return {"Combined": "\n".join(combined), "Spread": "\n".join(errors)}


class CalibratedProjection(Projection):
    """An outlook's true rates, at the outlook's own ages."""

    has_parameter_error = True
    sampling = Sampling.LEFT_OUT

    def __init__(self, history: History, outlook: Outlook) -> None:
        layout, own = history.seen.layout, replace(history, indices=dict)
        if not layout.open_age and kannisto.can_fit(layout):
            seen = history.seen.continued(layout.extended(kannisto.CLOSING_AGE))
            own = replace(own, seen=seen, fitted=partial(_closed_past, history))
        super().__init__(own)
        self._outlook = outlook

    def draw(self, steps: int, noise: Noise) -> State:
        return self._outlook.draw(steps, noise)

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        return self._outlook.project(state, rows)

    def forewarn(self) -> None:
        self._outlook.warn_of_shocks()
        super().forewarn()

    def details(self) -> dict[str, str]:
        return {f"Projection: {k.lower()}": text for k, text in self._outlook.details().items()}


def _closed_past(plain: History) -> Array:
    """The fitted rates, with Kannisto's at the added ages."""
    fitted = plain.fitted()
    years = np.isin(plain.grid.periods.starts, plain.seen.periods.starts)
    closed = kannisto.close(plain.past[:, years], plain.seen.layout)[0]
    return np.vstack([fitted, closed[len(fitted) :]])
