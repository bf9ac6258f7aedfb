"""The fitted model: three methods on arrays give every table, fan and backtest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import singledispatch
from typing import Generic, cast

import numpy as np
import pandas as pd

from gapc import plots
from gapc._checks import choice
from gapc._noise import Noise
from gapc._types import Array, Figure, Seed
from gapc.core.options import D, title
from gapc.core.sample import Sample, WorkingSample
from gapc.core.views import fit_facts, summary_of
from gapc.data import MortalityData, tables
from gapc.data.grid import marked
from gapc.lifetable import Request
from gapc.plots import notebook, surfaces
from gapc.projection import Forecast, History, Projection, Simulation, State
from gapc.projection.indicators import ages_given, fitted_table
from gapc.projection.sampling import sampled
from gapc.projection.simulation import paths_of
from gapc.projection.states import gathered
from gapc.solver.likelihood import Poisson
from gapc.solver.links import Log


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
        """For plugins to write: the fitted rates.

        Returns
        -------
        ndarray
            The sample's ages by its years. NaN where the model has none.

        Examples
        --------
        In a plugin::

            def fitted(self):
                return self.last * np.exp(self.kappa)
        """

    @abstractmethod
    def draw(self, steps: int, noise: Noise) -> State:
        """For plugins to write: draw everything that is random about the future.

        Parameters
        ----------
        steps : int
            The number of periods after the sample's last year.
        noise : Noise
            The source of all randomness.

        Returns
        -------
        dict of ndarray
            The state. Each array's first axis has length ``noise.n_paths``. It is kept, so it
            should hold paths of indices and not of rates.

        Examples
        --------
        In a plugin::

            def draw(self, steps, noise):
                return {"kappa": self.walk.project(steps, noise)}
        """

    @abstractmethod
    def project(self, state: State) -> Array:
        """For plugins to write: turn a state into rates.

        Parameters
        ----------
        state : dict of ndarray
            Any slice of the paths that `draw` gave.

        Returns
        -------
        ndarray
            Central death rates, paths by ages by steps.

        Examples
        --------
        In a plugin::

            def project(self, state):
                return self.last * np.exp(state["kappa"].transpose(0, 2, 1))
        """

    def details(self) -> dict[str, str]:
        """Give what `summary` says of this model. A plugin may override it.

        Returns
        -------
        dict of str
            A piece of text under each heading.

        Examples
        --------
        In a plugin::

            def details(self):
                return {"Dynamics": self.walk.describe()}
        """
        return {}

    def indices(self) -> dict[str, pd.DataFrame]:
        """Give the past of each time index, for `gapc.Simulation.plot_indices`.

        A plugin may override it. The state then holds each index's future under the same name, as
        paths by times by columns, from just after the last row that is not NaN. ``"kappa"`` and
        ``"gamma"`` reach the forecast too.

        Returns
        -------
        dict of DataFrame
            Each index, by year or cohort.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> fit.indices()["kappa"].shape
        (39, 1)
        """
        return {}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        """Give the series that `plot` draws. A plugin may override it.

        Returns
        -------
        dict of Series or DataFrame
            A series under each title. The name of its index labels the horizontal axis.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> len(fit.components())
        3
        """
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
        """Tabulate a fitted indicator.

        Where a life table crosses a cell with no fitted rate, such as that of a clipped cohort,
        it takes the observed one and warns.

        Parameters
        ----------
        indicator : {"m", "q", "l", "d", "e", "e_dagger", "improvement", "annuity"}
            The death rate, the probability of death, survivors, life-table deaths, life expectancy,
            lifespan disparity, the yearly improvement, or the value of 1 a year for life.
        basis : {"period", "cohort"}, default "period"
            Whether to use one year's rates at every age, or to follow the people of that age in
            that year as they grow older. A cohort value is NaN if it needs years beyond the last.
        interest : float, optional
            The yearly rate of interest, which an annuity needs. 0.03 is 3%.
        to_age : int, optional
            The age at which the rows end: at most 120, or the data's last age if that is higher.
            Past the data's last age, every row comes from the life table, carried on to 120.

        Returns
        -------
        DataFrame
            Ages down and years across. Years that the model left out are NaN.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> fit.table("m").loc[[65, 85], 2012].round(4).tolist()
        [0.0142, 0.1198]
        """
        request = Request(indicator, basis, interest, to_age=to_age)
        return marked(fitted_table(projection_of(self), request), indicator)

    def life_table(self, year: int | tuple[int, int], *, to_age: int | None = None) -> pd.DataFrame:
        """Make the period life table of one year, or of many, from the fitted rates.

        Parameters
        ----------
        year : int or (int, int)
            The calendar year, or the first and the last.
        to_age : int, optional
            The age of the last row, at most 120. That row holds everyone older too, so its q is 1,
            and life expectancy is the same wherever the table ends.

        Returns
        -------
        DataFrame
            Ages down to an open group, with the columns m, q, a, l, d, L, T and e. For a pair
            of years, the rows are (year, age).

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> fit.life_table(2012).loc[65, ["q", "e"]].round(3).tolist()
        [0.014, 17.321]
        """
        history = projection_of(self).history
        history.check_indicator(Request("m"))
        columns, years = history.grid.periods.pick(year)
        split = Request("m", to_age=to_age).extends(history.grid.layout)
        closed = tables.model_rates(history.patched(columns), history.seen.layout, split=split)
        return tables.life_table(*closed, years, to_age)

    def forecast(self, horizon: int) -> Forecast:
        """Project the model, with no noise.

        Parameters
        ----------
        horizon : int
            The number of years after the data end.

        Returns
        -------
        Forecast
            The central forecast of every indicator.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> fit.forecast(10).table("e").loc[65, [2013, 2022]].round(1).tolist()
        [17.4, 18.2]
        """
        return Forecast(projection_of(self), horizon)

    def simulate(
        self, horizon: int, *, n_paths: int = 1000, seed: Seed = None, sampling: bool | None = None
    ) -> Simulation:
        """Draw random paths of the model's future.

        Parameters
        ----------
        horizon : int
            The number of years after the data end.
        n_paths : int, default 1000
            The number of paths.
        seed : int or numpy.random.Generator, optional
            The same whole number gives the same result again. By default each call differs.
        sampling : bool, optional
            With False, the paths are the population's true rates. With True, they are the rates
            that will be observed, on the last year's exposures. For one seed, both have the same
            true rates. By default only ``hu`` and its kin have this noise, as published.

        Returns
        -------
        Simulation
            The paths, from which to take intervals and fan charts.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> fit.simulate(30, n_paths=500, seed=1).paths("e", age=65).shape
        (500, 30)
        """
        return Simulation(sampled(projection_of(self), sampling), horizon, n_paths, seed)

    def residuals(self, kind: str = "deviance") -> pd.DataFrame:
        """Compute the residuals of the deaths.

        They are Poisson residuals, unless the model has a random component of its own.

        Parameters
        ----------
        kind : {"deviance", "pearson"}, default "deviance"
            The kind of residual. Neither is scaled by the dispersion.

        Returns
        -------
        DataFrame
            Ages down and years across. Cells that were not fitted are NaN.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> round((fit.residuals() ** 2).to_numpy().sum()) == round(fit.deviance)
        True
        """
        choice("kind", kind, ("deviance", "pearson"))
        projection = projection_of(self)
        history, n_ages = projection.history, ages_given(projection, Request("m"))
        history.grid.counts()
        return history.grid.frame(history.padded(self._residuals(kind))[:n_ages])

    def summary(self) -> str:
        """Describe the model, the data, the estimates and any warnings.

        Returns
        -------
        str
            Text to print.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> "BIC" in fit.summary()
        True
        """
        population, years = self._sample.population, self._sample.periods.describe()
        fitted = years if years != population.grid.periods.describe() else ""
        return summary_of(self, {"Data": population.outline, "Years fitted": fitted})

    def plot(self) -> Figure:
        """Plot the model's components, one to a panel. A formula's have 95% bands.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> figure = fit.plot()
        """
        bands, note = self._bands()
        heading = projection_of(self).history.heading() + note
        return plots.plot_components(self.components(), title=heading, bands=bands)

    def plot_residuals(self, kind: str = "heatmap") -> Figure:
        """Plot the deviance residuals.

        Parameters
        ----------
        kind : {"heatmap", "age", "year", "cohort", "scatter"}, default "heatmap"
            A map over ages and years, or the residuals against one of the three. ``"scatter"``
            shows all three side by side.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> figure = fit.plot_residuals("cohort")
        """
        return plots.plot_residuals(
            self.residuals(),
            kind,
            title=projection_of(self).history.heading(),
            label="Deviance residual",
        )

    def plot_improvements(self) -> Figure:
        """Plot the fitted yearly improvements as a heat map by age and year.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> figure = gapc.fit("m6", data).plot_improvements()
        """
        return surfaces.plot_improvements(
            self.table("improvement"), title=projection_of(self).history.heading()
        )

    def _bands(self) -> tuple[plots.Bands, str]:
        """Any bounds to draw around the components, and what the title says of them."""
        return {}, ""

    def _residuals(self, kind: str) -> Array:
        """Residuals on the sample's grid."""
        sample = self._sample
        poisson = Poisson(sample.deaths, sample.exposures, sample.weights, Log())
        return poisson.residuals(sample.exposures * self.fitted(), kind)

    def _repr_html_(self) -> str:
        facts = {"Model": title(self.predictor), "Data": self._sample.population.outline}
        return notebook.facts_table("Fit", facts | fit_facts(self))

    def __repr__(self) -> str:
        trouble = "" if self.converged else ", NOT CONVERGED"
        return f"<Fit: {title(self.predictor)}, {self._sample.population.outline}{trouble}>"


def history_of(fit: Fit) -> History:
    """A fit's data and fitted rates, for its projection to carry on."""
    sample = fit._sample  # noqa: SLF001
    return History(
        title=title(fit.predictor),
        population=sample.population,
        seen=sample.grid,
        fitted=fit.fitted,
        gives=fit.predictor.gives,
        indices=fit.indices,
        converged=fit.converged,
    )


class PluginProjection(Projection):
    """The projection that a plugin's `Fit.draw` and `Fit.project` describe."""

    thread_safe = False  # nobody has promised that its code is

    def __init__(self, fit: Fit) -> None:
        super().__init__(history_of(fit))
        self._fit = fit

    def draw(self, steps: int, noise: Noise) -> State:
        return self._fit.draw(steps, noise)

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        return gathered(lambda some, ages: self._fit.project(some)[:, ages], state, rows)


@singledispatch
def projection_of(fit: Fit) -> Projection:
    """What a fit's forecasts are made from. It is no method, whose name a plugin might use."""
    return PluginProjection(fit)


def simulate_through(
    fit: Fit, layer: Callable[[Projection], Projection], horizon: int, n_paths: int, seed: int
) -> Simulation:
    """A fit's paths under a layer. A plugin's own `simulate` is given only what it has known."""
    if type(fit).simulate is Fit.simulate:
        return Simulation(layer(projection_of(fit)), horizon, n_paths, seed)
    theirs = paths_of(fit.simulate(horizon, n_paths=n_paths, seed=seed))
    projection, length = layer(theirs.horizon.projection), theirs.horizon.length
    return Simulation(projection, length, theirs.n_paths, theirs.root)
