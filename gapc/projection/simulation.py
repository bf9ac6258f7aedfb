"""Simulated paths, their quantiles and their fan charts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import number, path_count, tails, whole
from gapc._noise import Noise, entropy
from gapc._parallel import one_thread
from gapc._types import Array, Axes, Figure, Seed
from gapc.data.grid import frame, marked
from gapc.errors import ModelError, collected, merged
from gapc.lifetable import Request
from gapc.plots import notebook, style
from gapc.plots.fans import LEVELS, Chart, Fan, checked_levels, plot_chart, probabilities
from gapc.projection import charts
from gapc.projection.base import Projection
from gapc.projection.forecast import Forecast
from gapc.projection.horizon import Horizon, Labelled
from gapc.projection.paths import Paths, check_size
from gapc.projection.variants import variant

_SYMBOLS = {"kappa": "κ(t)", "gamma": "γ(t − x)"}


class Simulation(Labelled):
    """Random paths of a model. Get one from `gapc.Fit.simulate`.

    It keeps the paths of the indices, and makes rates from them when they are asked for.

    Examples
    --------
    >>> import gapc
    >>> paths = gapc.fit("lc", gapc.datasets.denmark("female")).simulate(10, seed=1)
    >>> list(paths.interval("e", age=65))
    ['lower', 'median', 'upper']
    """

    def __init__(
        self,
        projection: Projection,
        horizon: int,
        n_paths: int,
        seed: Seed,
        link: Callable[[Noise], Noise] | None = None,
    ) -> None:
        n_paths = path_count(n_paths)
        self._horizon = Horizon(projection, horizon)
        self._paths = Paths(self._horizon, n_paths, entropy(seed), link)

    @property
    def n_paths(self) -> int:
        """The number of paths."""
        return self._paths.n_paths

    @property
    def kappa(self) -> pd.DataFrame | None:
        """The period indices as in `Forecast.kappa`, with the rows (path, year). Or None."""
        return self._index("kappa")

    @property
    def gamma(self) -> pd.DataFrame | None:
        """The cohort index, paths by cohorts, or None. Several are laid out like `kappa`."""
        index = self._index("gamma")
        return index.iloc[:, 0].unstack() if index is not None and index.shape[1] == 1 else index

    def _index(self, name: str) -> pd.DataFrame | None:
        past = self._horizon.history.indices().get(name)
        if past is None:
            return None
        values = self._index_paths(name)[:, -len(self.years) if name == "kappa" else 0 :]
        labels = self._horizon.index_labels(name, values.shape[1])
        rows = pd.MultiIndex.from_product([pd.RangeIndex(self.n_paths, name="path"), labels])
        return pd.DataFrame(values.reshape(len(rows), -1), rows, past.columns)

    def _index_paths(self, name: str) -> Array:
        check_size((self.n_paths, *self._paths.state(0)[name].shape[1:]), "Use fewer paths.")
        return np.concatenate([self._paths.state(n)[name] for n in range(self._paths.n_blocks)])

    def quantile(
        self,
        indicator: str,
        probability: float,
        *,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
        to_age: int | None = None,
    ) -> pd.DataFrame:
        """Give one quantile over the paths in every cell.

        Each cell is ranked on its own, so quantiles of m or q do not make a life table with that
        quantile of life expectancy. For a high or a low variant, use `gapc.Simulation.variant`.

        Parameters
        ----------
        indicator : str
            Any indicator of `gapc.Forecast.table`, such as ``"q"`` or ``"e"``.
        probability : float
            The share of the paths that lie below, such as 0.005.
        basis, interest, history, to_age : optional
            As in `gapc.Forecast.table`.

        Returns
        -------
        DataFrame
            Ages down and years across.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(10, seed=1)
        >>> paths.quantile("q", 0.005).shape
        (100, 10)
        """
        request = Request(indicator, basis, interest, history, to_age)
        probability = number("probability", probability, above=0, below=1)
        rows = self._horizon.rows(request)
        values = self._paths.quantiles(request, rows, [probability])[0]
        labels = self._horizon.labels(request, rows), self._horizon.columns(request)
        return marked(frame(values, *labels), indicator)

    def variant(
        self, probability: float, indicator: str, *, age: int, interest: float | None = None
    ) -> Forecast:
        """Give the forecast in which a period indicator follows one of its quantiles.

        Its log m is the central one plus k(t) b(x, t). Here b is the regression, over the paths,
        of log m on the indicator, and k makes the indicator meet its quantile in each year. The
        quantile is first smoothed over the years, by no more than its standard error of simulation.
        Other ages and indicators, and the values of cohorts, need not be at that quantile.

        Parameters
        ----------
        probability : float
            The share of the paths that lie below, such as 0.9. Ten paths must lie on each side.
        indicator : str
            An indicator of `gapc.Forecast.table` other than ``"improvement"``, on the period basis.
        age : int
            The age, or the first age of a group.
        interest : float, optional
            As in `gapc.Forecast.table`.

        Returns
        -------
        Forecast
            It covers the same years as the paths. Its ``kappa`` and ``gamma`` are None.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(10, seed=1)
        >>> high = paths.variant(0.9, "e", age=0).life_table(2022)
        >>> print(round(high.loc[0, "e"] / paths.quantile("e", 0.9).loc[0, 2022], 3))
        1.0
        """
        request = Request(indicator, interest=interest)
        probability = number("probability", probability, above=0, below=1)
        rows = self._horizon.rows(request, whole("age", age))
        # The forecast and its tables give the warnings, and a search that overflows is refused.
        with one_thread(), collected(), np.errstate(all="ignore"):
            projection = variant(self._paths, probability, request, rows)
        return Forecast(projection, self._horizon.length)

    def interval(
        self,
        indicator: str,
        *,
        age: int,
        level: float = 0.95,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
        to_age: int | None = None,
    ) -> pd.DataFrame:
        """Give the central interval of an indicator at one age.

        Parameters
        ----------
        indicator : str
            Any indicator of `gapc.Forecast.table`, such as ``"q"`` or ``"e"``.
        age : int
            The age, or the first age of a group.
        level : float, default 0.95
            The probability that the interval covers.
        basis, interest, history, to_age : optional
            As in `gapc.Forecast.table`.

        Returns
        -------
        DataFrame
            A row for each year, with ``lower``, ``median`` and ``upper``.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(10, seed=1)
        >>> paths.interval("e", age=65).loc[2022].round().to_dict()
        {'lower': 17.0, 'median': 18.0, 'upper': 19.0}
        """
        request = Request(indicator, basis, interest, history, to_age)
        values = self._paths.quantiles(
            request, self._horizon.rows(request, whole("age", age)), tails(level)
        )
        names = ["lower", "median", "upper"]
        return pd.DataFrame(values[:, 0].T, index=self._horizon.columns(request), columns=names)

    def paths(
        self,
        indicator: str,
        *,
        age: int,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
        to_age: int | None = None,
    ) -> pd.DataFrame:
        """Give every path of an indicator at one age.

        Parameters
        ----------
        indicator : str
            Any indicator of `gapc.Forecast.table`, such as ``"q"`` or ``"e"``.
        age : int
            The age, or the first age of a group.
        basis, interest, history, to_age : optional
            As in `gapc.Forecast.table`.

        Returns
        -------
        DataFrame
            Paths down and years across.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(10, seed=1)
        >>> paths.paths("e", age=65).shape
        (1000, 10)
        """
        request = Request(indicator, basis, interest, history, to_age)
        values = self._paths.values(request, self._horizon.rows(request, whole("age", age)))[:, 0]
        index = pd.RangeIndex(self.n_paths, name="path")
        return pd.DataFrame(values, index=index, columns=self._horizon.columns(request), copy=False)

    def cohort(
        self,
        born: int,
        indicator: str = "m",
        *,
        interest: float | None = None,
        to_age: int | None = None,
    ) -> pd.DataFrame:
        """Follow one cohort through the fitted and simulated years, in every path.

        Parameters
        ----------
        born : int
            The year of birth, which is the year less the age.
        indicator, interest, to_age : optional
            As in `gapc.Forecast.cohort`.

        Returns
        -------
        DataFrame
            Paths down and ages across.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(10, seed=1)
        >>> paths.cohort(1950, "q").loc[:, 63:].shape
        (1000, 10)
        """
        request = Request(indicator, "cohort", interest, history=True, to_age=to_age)
        rows, columns = self._horizon.cohort_cells(request, born)
        check_size((self.n_paths, len(rows)))
        with merged():
            parts = [
                block[:, range(len(rows)), columns] for block in self._paths.blocks(request, rows)
            ]
        ages = pd.Index(self._horizon.labels(request, rows), name="age")
        return pd.DataFrame(np.concatenate(parts), columns=ages).rename_axis(index="path")

    def to_numpy(
        self,
        indicator: str,
        *,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
        to_age: int | None = None,
    ) -> Array:
        """Give every path at every age. This is refused if it needs over half of the memory.

        Parameters
        ----------
        indicator : str
            Any indicator of `gapc.Forecast.table`, such as ``"q"`` or ``"e"``.
        basis, interest, history, to_age : optional
            As in `gapc.Forecast.table`.

        Returns
        -------
        ndarray
            Paths by ages by years.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(10, seed=1)
        >>> paths.to_numpy("m").shape
        (1000, 100, 10)
        """
        request = Request(indicator, basis, interest, history, to_age)
        return self._paths.values(request, self._horizon.rows(request))

    def chunks(
        self,
        indicator: str,
        *,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
        to_age: int | None = None,
    ) -> Iterator[Array]:
        """Work through the array of `to_numpy` in order, without holding all of it.

        Parameters
        ----------
        indicator : str
            Any indicator of `gapc.Forecast.table`, such as ``"q"`` or ``"e"``.
        basis, interest, history, to_age : optional
            As in `gapc.Forecast.table`.

        Yields
        ------
        ndarray
            Up to 1,000 paths by ages by years.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(10, seed=1)
        >>> mean = sum(chunk.sum(axis=0) for chunk in paths.chunks("q")) / paths.n_paths
        """
        request = Request(indicator, basis, interest, history, to_age)
        return self._paths.blocks(request, self._horizon.rows(request))

    def to_xarray(
        self,
        indicator: str = "m",
        *,
        basis: str = "period",
        interest: float | None = None,
        history: bool = False,
        to_age: int | None = None,
    ) -> Any:
        """Give the array of `to_numpy` with labels. It needs the extra ``xarray``.

        Parameters
        ----------
        indicator : str
            Any indicator of `gapc.Forecast.table`, such as ``"q"`` or ``"e"``.
        basis, interest, history, to_age : optional
            As in `gapc.Forecast.table`.

        Returns
        -------
        xarray.DataArray
            Over path, age and year.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(10, seed=1)
        >>> paths.to_xarray("m").dims
        ('path', 'age', 'year')
        """
        try:
            import xarray
        except ImportError as error:
            raise ImportError("to_xarray needs xarray: install gapc's 'xarray' extra.") from error
        request = Request(indicator, basis, interest, history, to_age)
        rows = self._horizon.rows(request)
        values = self._paths.values(request, rows)
        years = self._horizon.columns(request).to_numpy()
        coords = {
            "path": np.arange(self.n_paths),
            "age": self._horizon.labels(request, rows),
            "year": years,
        }
        return xarray.DataArray(
            values, coords, dims=list(coords), name=indicator, attrs={"long_name": request.title}
        )

    def plot_fan(
        self,
        indicator: str,
        *,
        ages: int | Sequence[int],
        ax: Axes | None = None,
        basis: str = "period",
        interest: float | None = None,
        to_age: int | None = None,
        levels: float | Sequence[float] = LEVELS,
        color: Any = None,
        label: str | None = None,
        legend: bool = True,
    ) -> Axes:
        """A fan chart at each of these ages, with the fitted and observed history.

        On the cohort basis the fan opens in the past, for cohorts that are still alive.

        Parameters
        ----------
        indicator : str
            Any indicator of `gapc.Forecast.table`, such as ``"q"`` or ``"e"``.
        ages : int or list of int
            The ages to draw.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        basis, interest, to_age : optional
            As in `gapc.Forecast.table`.
        levels : float or list of float, default (0.5, 0.8, 0.95)
            The probability that each band covers.
        color : colour, optional
            Any colour that matplotlib knows. By default the next one of the axes.
        label : str, optional
            The entry in the legend. By default it says what sets this drawing apart from the
            others on the axes: its population, model or age.
        legend : bool, default True
            Whether to draw the legend.

        Returns
        -------
        matplotlib.axes.Axes
            Save the chart with ``ax.figure.savefig``.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(10, seed=1)
        >>> ax = paths.plot_fan("m", ages=[65, 75, 85])
        """
        request = Request(indicator, basis, interest, to_age=to_age)
        chart = charts.fan_chart(self._paths, request, ages, levels)
        return plot_chart(chart, ax, color=color, label=label, legend=legend)

    def plot_cohort(
        self,
        born: int,
        indicator: str = "m",
        *,
        ax: Axes | None = None,
        interest: float | None = None,
        to_age: int | None = None,
        levels: float | Sequence[float] = LEVELS,
        color: Any = None,
        label: str | None = None,
        legend: bool = True,
    ) -> Axes:
        """A fan chart by age for one year of birth, with what has been observed of it.

        Parameters
        ----------
        born, indicator, interest, to_age
            As in `gapc.Simulation.cohort`.
        ax, levels, color, label, legend : optional
            As in `gapc.Simulation.plot_fan`.

        Returns
        -------
        matplotlib.axes.Axes
            Save the chart with ``ax.figure.savefig``.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(30, seed=1)
        >>> ax = paths.plot_cohort(1960, "q")
        """
        request = Request(indicator, "cohort", interest, to_age=to_age)
        levels = checked_levels(levels)
        paths = self.cohort(born, indicator, interest=interest, to_age=to_age)
        chart = charts.cohort_chart(self._horizon, paths, born, request, levels)
        return plot_chart(chart, ax, color=color, label=label, legend=legend)

    def plot_indices(self) -> Figure:
        """A fan chart of each period and cohort index, after its estimated past.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> paths = gapc.fit("lc", gapc.datasets.denmark("male")).simulate(10, seed=1)
        >>> figure = paths.plot_indices()
        """
        fans = {}
        for name, past in self._horizon.history.indices().items():
            quantiles = np.quantile(self._index_paths(name), probabilities(), axis=0)
            labels = self._horizon.index_labels(name, quantiles.shape[1])
            for term, column in enumerate(past.columns):
                future = pd.DataFrame(quantiles[:, :, term].T, index=labels)
                title = _SYMBOLS.get(name, name) + f": {column}" * (past.shape[1] > 1)
                fans[title] = Fan("", future, fitted=past.iloc[:, term])
        if not fans:
            raise ModelError(
                f"{self._horizon.history.title} has no time index to plot. Use plot_fan."
            )
        figure, axes = style.panels(
            len(fans), f"{self._horizon.history.heading()} (50%, 80% and 95% bands)"
        )
        for ax, (title, fan) in zip(axes, fans.items(), strict=True):
            x = str(fan.quantiles.index.name).capitalize()
            plot_chart(Chart([fan], model=title, x=x), ax, legend=False)
        return figure

    def _repr_html_(self) -> str:
        title = f"Simulation of {self.n_paths:,} paths"
        return notebook.facts_table(title, charts.simulation_facts(self._paths))

    def __repr__(self) -> str:
        return f"<Simulation: {self._horizon.outline()}, {self.n_paths:,} paths>"


def paths_of(simulation: Simulation) -> Paths:
    """What stands behind a simulation, for work on many ages or quantiles at once."""
    return simulation._paths  # noqa: SLF001
