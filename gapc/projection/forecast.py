"""The central forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gapc._noise import Noise
from gapc._parallel import one_thread
from gapc._types import Array, Axes, Figure
from gapc.data import tables
from gapc.data.axes import Axis
from gapc.data.grid import frame, marked
from gapc.errors import merged
from gapc.lifetable import Request
from gapc.plots import fans, notebook, surfaces
from gapc.projection import charts
from gapc.projection.base import Projection
from gapc.projection.horizon import Horizon, Labelled
from gapc.projection.indicators import evaluate
from gapc.projection.states import State


class Forecast(Labelled):
    """The path that a model takes with no noise. Get one from `Fit.forecast`.

    Examples
    --------
    >>> import gapc
    >>> forecast = gapc.fit("lc", gapc.datasets.denmark("female")).forecast(10)
    >>> forecast.table("e").shape
    (100, 10)
    """

    def __init__(self, projection: Projection, horizon: int) -> None:
        self._projection, self._horizon = projection, Horizon(projection, horizon)
        with one_thread(), merged():
            self._state = self._horizon.draw(Noise())
        self._horizon.review(self._state)

    def table(
        self,
        indicator: str,
        *,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
        to_age: int | None = None,
    ) -> pd.DataFrame:
        """Tabulate a forecast indicator.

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
        history : bool, default False
            Put the data's years first, with fitted rates joined to the forecast ones.
        to_age : int, optional
            The age at which the rows end: at most 120, or the data's last age if that is higher.
            Past the data's last age, every row comes from the life table, carried on to 120.

        Returns
        -------
        DataFrame
            Ages down and years across.

        Examples
        --------
        >>> import gapc
        >>> forecast = gapc.fit("lc", gapc.datasets.denmark("male")).forecast(60)
        >>> values = forecast.table("annuity", basis="cohort", interest=0.02)
        >>> values.loc[[65, 75], 2013].round(2).tolist()
        [15.39, 9.87]
        """
        request = Request(indicator, basis, interest, history, to_age)
        rows = self._horizon.rows(request)
        labels = self._horizon.labels(request, rows), self._horizon.columns(request)
        return marked(frame(self._values(request, rows), *labels), indicator)

    def cohort(
        self,
        born: int,
        indicator: str = "m",
        *,
        interest: float | None = None,
        to_age: int | None = None,
    ) -> pd.Series:
        """Follow one cohort through the fitted and forecast years that it meets.

        Parameters
        ----------
        born : int
            The year of birth, which is the year less the age.
        indicator, interest : optional
            As in `gapc.Forecast.table`.
        to_age : int, optional
            The last age, at most 120. The horizon must be long enough for the cohort to reach it.

        Returns
        -------
        Series
            The indicator by age.

        Examples
        --------
        >>> import gapc
        >>> forecast = gapc.fit("lc", gapc.datasets.denmark("male")).forecast(60)
        >>> forecast.cohort(1950, "q", to_age=120).loc[[65, 100, 120]].round(3).tolist()
        [0.013, 0.328, 1.0]
        """
        request = Request(indicator, "cohort", interest, history=True, to_age=to_age)
        rows, columns = self._horizon.cohort_cells(request, born)
        values = self._values(request, rows)[range(len(rows)), columns]
        return pd.Series(
            values, index=pd.Index(self._horizon.labels(request, rows), name="age"), name=born
        )

    def life_table(self, year: int | tuple[int, int], *, to_age: int | None = None) -> pd.DataFrame:
        """Make the period life table of one year, or of many, from the forecast rates.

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
        >>> forecast = gapc.fit("lc", gapc.datasets.denmark("male")).forecast(60)
        >>> forecast.life_table(2030).loc[65, ["q", "e"]].round(3).tolist()
        [0.01, 18.941]
        """
        widths = self.years * 0 + self._horizon.history.grid.periods.step
        columns, years = Axis("year", self.years, widths).pick(year)
        table, rates = self._closed(to_age)
        return tables.life_table(rates[:, columns], table.layout, years, to_age)

    def cohort_life_table(self, born: int, *, to_age: int | None = None) -> pd.DataFrame:
        """Make one cohort's life table from the fitted and forecast rates that it meets.

        The table starts, with l = 1, at the cohort's first age in the data or the forecast. The
        horizon must be long enough for it to reach the end of the life table, whatever `to_age` is.

        Parameters
        ----------
        born : int
            The year of birth, which is the year less the age.
        to_age : int, optional
            As in `gapc.Forecast.life_table`.

        Returns
        -------
        DataFrame
            Ages down to an open group, with the columns m, q, a, l, d, L, T and e.

        Examples
        --------
        >>> import gapc
        >>> forecast = gapc.fit("lc", gapc.datasets.denmark("male")).forecast(70)
        >>> forecast.cohort_life_table(1960, to_age=110).index[[0, -1]].tolist()
        [14, 110]
        """
        request = Request("e", "cohort", history=True, to_age=to_age)
        rows, columns = self._horizon.cohort_cells(request, born)
        table, future = self._closed(to_age)
        with one_thread(), merged():
            rates = np.hstack([table.past(slice(None)), future])[rows[0] :, columns[0] :]
        layout = table.layout.take(slice(rows[0], None))
        return tables.life_table(rates.diagonal()[:, None], layout, np.array(born), to_age)

    def _closed(self, to_age: int | None) -> tuple[Projection, Array]:
        """The projection down to an open group, and its rates in the forecast years."""
        history, request = self._horizon.history, Request("m", to_age=to_age)
        history.check_indicator(request)
        table = self._projection.closed(split=request.extends(history.grid.layout))
        with one_thread(), merged():
            return table, table.rates(self._state, slice(None))[0, :, history.gap :]

    def plot(
        self,
        indicator: str,
        *,
        ages: int | Sequence[int],
        ax: Axes | None = None,
        basis: str = "period",
        interest: float | None = None,
        to_age: int | None = None,
        color: Any = None,
        label: str | None = None,
        legend: bool = True,
    ) -> Axes:
        """Plot the central forecast at each of these ages, after the fitted and observed history.

        Parameters
        ----------
        indicator, basis, interest, to_age
            As in `gapc.Forecast.table`.
        ages, ax, color, label, legend
            As in `gapc.Simulation.plot_fan`.

        Returns
        -------
        matplotlib.axes.Axes
            Save the chart with ``ax.figure.savefig``.

        Examples
        --------
        >>> import gapc
        >>> forecast = gapc.fit("lc", gapc.datasets.denmark("male")).forecast(30)
        >>> ax = forecast.plot("e", ages=[0, 65])
        """
        request = Request(indicator, basis, interest, to_age=to_age)
        chart = charts.chart_by_year(self._horizon, self._path, request, ages)
        return fans.plot_chart(chart, ax, color=color, label=label, legend=legend)

    def plot_improvements(self) -> Figure:
        """Plot the fitted and forecast yearly improvements as a heat map by age and year.

        Years and cells that the model left out show the observed ones.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> figure = gapc.fit("lc", data).forecast(30).plot_improvements()
        """
        table, title = self.table("improvement", history=True), self._horizon.history.heading()
        return surfaces.plot_improvements(table, title=title, future=int(self.years[0]))

    @property
    def kappa(self) -> pd.DataFrame | None:
        """The period indices, years by terms, on the scale of the fit's. None if there are none."""
        index = self._index("kappa")
        return None if index is None else index.loc[self.years]

    @property
    def gamma(self) -> pd.Series | pd.DataFrame | None:
        """The cohort index after the last one estimated. None if there is none."""
        index = self._index("gamma")
        return index.iloc[:, 0] if index is not None and index.shape[1] == 1 else index

    def _index(self, name: str) -> pd.DataFrame | None:
        past = self._horizon.history.indices().get(name)
        if past is None:
            return None
        values = self._state[name][0]
        labels = self._horizon.index_labels(name, len(values))
        return pd.DataFrame(values, index=labels, columns=past.columns, copy=True)

    def _values(self, request: Request, rows: Array) -> Array:
        with one_thread(), merged():
            return evaluate(self._projection, self._state, request, rows)[0]

    def _path(self, request: Request, rows: Array) -> Array:
        return self._values(request, rows)[None]

    def _repr_html_(self) -> str:
        return notebook.facts_table("Central forecast", facts_of(self))

    def __repr__(self) -> str:
        return f"<Forecast: {self._horizon.outline()}>"


def facts_of(forecast: Forecast) -> notebook.Facts:
    """What a notebook shows of a forecast."""
    return charts.facts(forecast._horizon, forecast._path)  # noqa: SLF001


def state_of(forecast: Forecast) -> tuple[Projection, State]:
    """What stands behind a forecast: its projection, and the state of its one path."""
    return forecast._projection, forecast._state  # noqa: SLF001
