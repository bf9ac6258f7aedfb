"""The fitted model: three methods on arrays give every table, fan and backtest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gapc import plots
from gapc._checks import choice
from gapc._noise import Noise
from gapc._parallel import one_thread
from gapc._types import Array, Seed
from gapc.core.plausibility import (
    warn_of_final_shock,
    warn_of_flat_fan,
    warn_of_long_lives,
    warn_of_runaway_rates,
)
from gapc.core.sample import Sample
from gapc.data import MortalityData, tables
from gapc.data.grid import frame
from gapc.errors import ModelError, collected, warn
from gapc.lifetable import AgeLayout, Request, compute, kannisto
from gapc.projection import Forecast, Simulation, State

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gapc.core.predictor import Predictor

_REVIEWED = 80  # paths that are checked for runaway rates
_CHUNK_CELLS = 2**17  # rates made at a time, so that the arrays stay in the processor's cache


class Summary(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


class Fit(ABC):
    """A model fitted to data. Get one from `Predictor.fit` or `gapc.fit`.

    A new model implements `fitted`, `draw` and `project` on the ages and years of the `Sample`
    that it hands to this class. They deal in central death rates, or in life expectancy if the
    predictor `gives` only that. `details`, `components` and `indices` are optional.

    Examples
    --------
    >>> import gapc
    >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
    >>> fit.table("e").shape
    (35, 39)
    """

    def __init__(self, predictor: Predictor, sample: Sample) -> None:
        self._predictor = predictor
        self._sample = sample
        self._warnings: tuple[str, ...] = ()

    @abstractmethod
    def fitted(self) -> Array:
        """Fitted rates, the sample's ages by its years. NaN where the model has none."""

    @abstractmethod
    def draw(self, steps: int, noise: Noise) -> State:
        """Everything random about this many periods after the sample's last year.

        Returns a dict of arrays whose first axis has length ``noise.n_paths``. Keep it small:
        paths of indices, not rates. All randomness must come from `noise`.
        """

    @abstractmethod
    def project(self, state: State) -> Array:
        """Rates, paths by ages by steps, for any slice of the paths in a state."""

    def details(self) -> dict[str, str]:
        """What `summary` says of this model: a heading for each piece of text."""
        return {}

    def indices(self) -> dict[str, pd.DataFrame]:
        """The past of each time index, by year or cohort, for `Simulation.plot_indices`.

        The state holds its future under the same name, as paths by times by columns, from just
        after the last row that is not NaN. ``"kappa"`` and ``"gamma"`` reach `Forecast` too.
        """
        return {}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        """What `plot` draws: a title for each series. The name of its index labels the x axis."""
        table = self.table("m" if "m" in self.predictor.gives else "e").dropna(how="all", axis=1)
        ends = table.iloc[:, [0, -1]]
        if "m" in self.predictor.gives:
            return {"Fitted log m": np.log(ends.where(ends > 0)), **self.indices()}
        return {"Fitted life expectancy": table.iloc[0], **self.indices()}

    @property
    def predictor(self) -> Predictor:
        """The specification that was fitted."""
        return self._predictor

    @property
    def data(self) -> MortalityData:
        """The data that were fitted."""
        return self._sample._data

    @property
    def converged(self) -> bool:
        """Whether the estimation reached its solution."""
        return True

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that fitting raised."""
        return self._warnings

    def table(
        self, indicator: str, *, basis: str = "period", interest: float | None = None
    ) -> pd.DataFrame:
        """A fitted indicator, ages by years; NaN in years that the model left out.

        The arguments are those of `MortalityData.table`. Where a life table crosses a cell with
        no fitted rate, such as that of a clipped cohort, it takes the observed one and warns.
        """
        return self._fitted_table(Request(indicator, basis, interest))

    def life_table(self, year: int) -> pd.DataFrame:
        """One year's fitted period table: m, q, a, l, d, L, T and e, down to an open group."""
        self._ages_given(Request("m"))
        column = self.data._grid.periods.position(year)
        rates = tables.model_rates(self._patched(slice(column, column + 1)), self._sample._layout)
        return tables.life_table(*kannisto.close(rates, self._sample._layout), year)

    def forecast(self, horizon: int) -> Forecast:
        """The central forecast for this many years after the data end."""
        self._before_projecting()
        forecast = Forecast(self, horizon)
        self._review(forecast.years, forecast._state)
        return forecast

    def simulate(self, horizon: int, *, n_paths: int = 1000, seed: Seed = None) -> Simulation:
        """Random paths for this many years after the data end.

        `seed` is a whole number or a ``numpy.random.Generator``.
        """
        self._before_projecting()
        simulation = Simulation(self, horizon, n_paths, seed)
        first = simulation._paths.state(0)
        self._review(simulation.years, first, _REVIEWED)
        self._review_spread(first)
        return simulation

    def residuals(self, kind: str = "deviance") -> pd.DataFrame:
        """``"deviance"`` or ``"pearson"`` residuals of the deaths, ages by years.

        They are Poisson residuals unless the model has a random component of its own. Cells that
        were not fitted are NaN.
        """
        choice("kind", kind, ("deviance", "pearson"))
        self._ages_given(Request("m"))
        self.data._counts()
        return self.data._frame(self._padded(self._residuals(kind))[: len(self.data.ages)])

    def summary(self) -> str:
        """The model, the data, the estimates and any warnings, as text."""
        predictor, years = self.predictor, self._sample._grid.periods.describe()
        sections = {
            "Model": predictor.name,
            "Equation": predictor.equation,
            "Source": predictor.source,
            "Options": predictor._shown_options(),
            "Data": self.data._outline(),
            "Years fitted": years if years != self.data._grid.periods.describe() else "",
            **self.details(),
            "Warnings": "\n".join(self.warnings),
        }
        width = max(len(heading) for heading, text in sections.items() if text) + 2
        return Summary(
            "\n".join(
                f"{heading + ':' if number == 0 else '':<{width}}{line}"
                for heading, text in sections.items()
                for number, line in enumerate(text.splitlines())
            )
        )

    def plot(self) -> Figure:
        """The model's components, one panel each."""
        return plots.plot_components(self.components(), title=self._heading())

    def plot_residuals(self, kind: str = "heatmap") -> Figure:
        """Deviance residuals.

        `kind` is ``"heatmap"``, ``"age"``, ``"year"``, ``"cohort"``, or ``"scatter"`` for the
        last three side by side.
        """
        return plots.plot_residuals(
            self.residuals(), kind, title=self._heading(), label="Deviance residual"
        )

    def _before_projecting(self) -> None:
        """Warn of what would make a forecast misleading."""
        if not self.converged:
            warn("unconverged-forecast", "This forecast comes from a fit that did not converge.")
        warn_of_final_shock(self._sample)

    def _review(self, years: Array, state: State, most: int | None = None) -> None:
        """Check the first `most` paths at every age, and all of them where the table is closed."""
        if "m" not in self.predictor.gives:
            return
        layout, rows = self._sample._layout, np.arange(len(self.data.ages))
        with one_thread(), collected():
            some = {name: part[:most] for name, part in state.items()}
            rates = self._evaluate(some, Request("m"), rows)
        warn_of_runaway_rates(self._sample, years, rates)
        if not layout.open_age and kannisto.can_fit(layout):
            rows = rows[layout.ages >= kannisto.FIRST_AGE]
            rates = np.empty((max(map(len, state.values()), default=1), len(rows), len(years)))
            with one_thread(), collected():
                self._fill(rates, state, Request("m"), rows)
            warn_of_long_lives(layout.take(slice(rows[0], None)), years, rates)

    def _review_spread(self, state: State) -> None:
        if "kappa" in state and state["kappa"].ndim == 3 and state["kappa"].size:
            warn_of_flat_fan(
                state["kappa"][:, :, 0],
                "The dynamics of the leading period index came out as a fixed course plus passing "
                "noise.",
                "period=gapc.RandomWalk()",
            )

    def _residuals(self, kind: str) -> Array:
        """Residuals on the sample's grid."""
        sample = self._sample
        deaths, expected = sample.deaths, sample.exposures * self.fitted()
        if kind == "pearson":
            return (deaths - expected) * np.sqrt(sample.weights / expected)
        ratio = np.where(deaths > 0, deaths / expected, 1.0)
        deviance = 2 * sample.weights * (deaths * np.log(ratio) - deaths + expected)
        return np.sign(deaths - expected) * np.sqrt(np.maximum(deviance, 0.0))

    def _project_rows(self, state: State, rows: slice) -> Array:
        """`project` at some ages. A model overrides it where fewer ages cost less."""
        return self.project(state)[:, rows]

    def _title(self) -> str:
        return self.predictor._title()

    def _heading(self) -> str:
        return ": ".join(filter(None, [self.data._name(), self._title()]))

    @property
    def _gap(self) -> int:
        """The excluded periods at the end of the data, which every path must cross."""
        return (
            int(self.data._grid.periods.starts[-1] - self._sample.years[-1]) // self._sample._step
        )

    def _padded(self, values: Array) -> Array:
        """Values on the sample's years, placed among all the data's years."""
        before = len(self.data.years) - len(self._sample.years) - self._gap
        values = np.where(self._sample._kept, values, np.nan)
        return np.pad(values, ((0, 0), (before, self._gap)), constant_values=np.nan)

    def _patched(self, columns: slice = slice(None)) -> Array:
        """Fitted rates by the data's years, with observed ones where a fitted year has holes."""
        rates = self._padded(self.fitted())[:, columns]
        holes = np.isnan(rates) & ~np.isnan(rates).all(axis=0)
        if not holes.any():
            return rates
        observed = self._past()[:, columns]
        holes &= ~np.isnan(observed)
        warn(
            "unfitted-cells",
            "{count} cell(s) have no fitted rate, so the life table takes the observed one "
            "(interpolated, if the cell is excluded).",
            holes.sum(),
        )
        return np.where(holes, observed, rates)

    def _fitted_table(self, request: Request) -> pd.DataFrame:
        n_ages, periods = self._ages_given(request), self.data._grid.periods
        if "m" not in self.predictor.gives:
            values = self._padded(self.fitted())[:n_ages]
            return frame(values, self.data.ages[:n_ages], periods.starts)
        whole_table = request.looks_up or request.looks_down
        rates = self._patched() if whole_table else self._padded(self.fitted())
        if request.looks_up:
            rates = tables.model_rates(rates, self._sample._layout)
        return tables.past_table(rates, self._sample._layout, periods, request, n_ages)

    def _past(self) -> Array:
        """What a path joins on to: fitted values, or observed rates where there are none.

        Excluded years come back here, for a cohort did live through them. Other excluded cells
        do not, since they may be errors.
        """
        if "_joined_past" not in self.__dict__:
            past = self._padded(self.fitted())
            if "m" in self.predictor.gives and np.isnan(past).any():
                with collected():
                    grid = self.data._grid.bridged().repaired()
                    observed = grid.closed()[0] if len(past) > len(grid.rates) else grid.rates
                past = np.where(np.isnan(past), observed[: len(past)], past)
            self._joined_past = past
        return self._joined_past

    def _draw(self, steps: int, noise: Noise) -> State:
        return self.draw(self._gap + steps, noise)

    def _ages_given(self, request: Request) -> int:
        gives = self.predictor.gives
        if "m" in gives:
            return len(self.data.ages)
        if request.indicator not in gives or request.diagonal:
            raise ModelError(
                f"{self._title()} gives only period life expectancy ('e'), and has no death rates "
                f"to make {request.title.lower()} from. Use a model of rates, such as 'lc'."
            )
        return min(len(self.fitted()), len(self.data.ages))

    def _years_spanned(self, request: Request, rows: Array) -> int:
        return request.years_spanned(self._sample._layout, rows)

    def _evaluate(self, state: State, request: Request, rows: Array) -> Array:
        layout, from_rates = self._sample._layout, "m" in self.predictor.gives
        part = (request if from_rates else Request("m")).rows_needed(layout, rows)
        values = self._project_rows(state, part)[..., self._gap :]
        first = 0
        if request.history or (request.diagonal and request.looks_down):
            past = self._past()[part]
            first = 0 if request.history else past.shape[1]
            past = np.broadcast_to(past, (len(values), *past.shape))
            values = np.concatenate([past, values], axis=-1)
        if from_rates:
            if request.looks_up:
                values = tables.model_rates(values, layout.take(part))
            values = compute(values, layout.take(part), request, self._sample._step)
            if request.history and request.indicator == "improvement":
                tables.retime(values, self.data._grid.periods)
        wanted = rows - part.start
        if len(wanted) == values.shape[1] and (wanted == np.arange(len(wanted))).all():
            return values[..., first:]  # no copy in the commonest case
        return values[:, wanted, first:]

    def _fill(self, out: Array, state: State, request: Request, rows: Array) -> None:
        length = max(_CHUNK_CELLS // (len(self.data.ages) * out.shape[2]), 8)
        for start in range(0, len(out), length):
            chunk = slice(start, start + length)
            part = {name: values[chunk] for name, values in state.items()}
            out[chunk] = self._evaluate(part, request, rows)

    def _surfaces(self, state: State) -> list[tuple[float, Array, AgeLayout | None]]:
        """The first path in little space, as weighted parts: rates with a layout, or bare e."""
        layout = self._sample._layout if "m" in self.predictor.gives else None
        return [(1.0, np.array(self.project(state)[0, :, self._gap :]), layout)]

    def _full_rates(self, state: State) -> tuple[Array, AgeLayout]:
        self._ages_given(Request("m"))
        return self.project(state)[0, :, self._gap :], self._sample._layout

    def __repr__(self) -> str:
        trouble = "" if self.converged else ", NOT CONVERGED"
        return f"<Fit: {self._title()}, {self.data._outline()}{trouble}>"
