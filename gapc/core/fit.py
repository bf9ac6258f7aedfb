"""The fitted model: three methods on arrays give every table, fan and backtest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, cast

import numpy as np
import pandas as pd

from gapc import plots
from gapc._checks import choice
from gapc._noise import Noise
from gapc._types import Array, Figure, Seed
from gapc.core.options import D, shown, title
from gapc.core.sample import Sample, WorkingSample
from gapc.data import MortalityData, tables
from gapc.lifetable import Request
from gapc.projection import Forecast, Simulation, Source, State
from gapc.solver.likelihood import Poisson
from gapc.solver.links import Log


class Summary(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


class Fit(ABC, Generic[D]):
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

    def __init__(self, predictor: D, sample: Sample) -> None:
        self._predictor = predictor
        self._sample = cast(WorkingSample, sample)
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
    def predictor(self) -> D:
        """The specification that was fitted."""
        return self._predictor

    @property
    def data(self) -> MortalityData:
        """The data that were fitted."""
        return self._sample.data

    @property
    def converged(self) -> bool:
        """Whether the estimation reached its solution."""
        return True

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that fitting raised."""
        return self._warnings

    def table(
        self,
        indicator: str,
        *,
        basis: str = "period",
        interest: float | None = None,
        to_age: int | None = None,
    ) -> pd.DataFrame:
        """A fitted indicator, ages by years; NaN in years that the model left out.

        The arguments are those of `MortalityData.table`. Where a life table crosses a cell with
        no fitted rate, such as that of a clipped cohort, it takes the observed one and warns.
        """
        return self._source().fitted_table(Request(indicator, basis, interest, to_age=to_age))

    def life_table(self, year: int) -> pd.DataFrame:
        """One year's fitted period table: m, q, a, l, d, L, T and e, down to an open group."""
        source = self._source()
        source.ages_given(Request("m"))
        column = source.grid.periods.position(year)
        rates = source.patched(slice(column, column + 1))
        return tables.life_table(*tables.model_rates(rates, self._sample.layout), year)

    def forecast(self, horizon: int) -> Forecast:
        """The central forecast for this many years after the data end."""
        return Forecast(self._source(), horizon)

    def simulate(self, horizon: int, *, n_paths: int = 1000, seed: Seed = None) -> Simulation:
        """Random paths for this many years after the data end.

        `seed` is a whole number or a ``numpy.random.Generator``.
        """
        return Simulation(self._source(), horizon, n_paths, seed)

    def residuals(self, kind: str = "deviance") -> pd.DataFrame:
        """``"deviance"`` or ``"pearson"`` residuals of the deaths, ages by years.

        They are Poisson residuals unless the model has a random component of its own. Cells that
        were not fitted are NaN.
        """
        choice("kind", kind, ("deviance", "pearson"))
        source = self._source()
        n_ages = source.ages_given(Request("m"))
        source.grid.counts()
        return source.grid.frame(source.padded(self._residuals(kind))[:n_ages])

    def summary(self) -> str:
        """The model, the data, the estimates and any warnings, as text."""
        predictor, years = self.predictor, self._sample.periods.describe()
        population = self._sample.population
        sections = {
            "Model": predictor.name,
            "Equation": predictor.equation,
            "Source": predictor.source,
            "Options": shown(predictor),
            "Data": population.outline,
            "Years fitted": years if years != population.grid.periods.describe() else "",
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
        return plots.plot_components(self.components(), title=self._source().heading())

    def plot_residuals(self, kind: str = "heatmap") -> Figure:
        """Deviance residuals.

        `kind` is ``"heatmap"``, ``"age"``, ``"year"``, ``"cohort"``, or ``"scatter"`` for the
        last three side by side.
        """
        return plots.plot_residuals(
            self.residuals(), kind, title=self._source().heading(), label="Deviance residual"
        )

    def _source(self) -> Source:
        """What forecasts are made from. A model with checks or shortcuts of its own adds them."""
        return Source(
            title=title(self.predictor),
            population=self._sample.population,
            seen=self._sample.grid,
            fitted=self.fitted,
            draw=self.draw,
            project=self._project_rows,
            gives=self.predictor.gives,
            indices=self.indices,
            converged=self.converged,
        )

    def _project_rows(self, state: State, rows: slice) -> Array:
        """`project` at some ages. A model overrides it where fewer ages cost less."""
        return self.project(state)[:, rows]

    def _residuals(self, kind: str) -> Array:
        """Residuals on the sample's grid."""
        sample = self._sample
        poisson = Poisson(sample.deaths, sample.exposures, sample.weights, Log())
        return poisson.residuals(sample.exposures * self.fitted(), kind)

    def __repr__(self) -> str:
        trouble = "" if self.converged else ", NOT CONVERGED"
        return f"<Fit: {title(self.predictor)}, {self._sample.population.outline}{trouble}>"


def source_of(fit: Fit) -> Source:
    """What a fit's forecasts are made from."""
    return fit._source()  # noqa: SLF001
