"""The forecasts and the paths of several populations, which all end in the same year."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gapc._checks import LONGEST_HORIZON, path_count, suggest, whole
from gapc._noise import entropy
from gapc._types import Figure, Seed
from gapc.data import tables
from gapc.errors import GapcError, OptionError, collected, naming
from gapc.lifetable import Request
from gapc.plots import notebook, style
from gapc.plots.fans import LEVELS, Chart, Fan, plot_chart, probabilities
from gapc.projection import charts
from gapc.projection.base import Projection
from gapc.projection.correlation import links
from gapc.projection.forecast import Forecast, facts_of
from gapc.projection.sampling import sampled
from gapc.projection.simulation import Simulation, paths_of

T = TypeVar("T")


class UnknownPopulation(OptionError, KeyError):
    __str__ = OptionError.__str__  # without the quotes that a KeyError adds


class ByPopulation(Mapping[Any, T]):
    """A read-only mapping from each population's name to its own view."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, views: Mapping[Any, T]) -> None:
        self._views = dict(views)

    def __getitem__(self, name: Any) -> T:
        if name not in self._views:
            raise UnknownPopulation(
                f"There is no population {name!r}.{suggest(name, self)} The names are: "
                f"{self._names()}."
            )
        return self._views[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._views)

    def __len__(self) -> int:
        return len(self._views)

    def __getattr__(self, member: str) -> Any:
        views = {} if member.startswith("_") else self._views
        for name, view in views.items():
            if hasattr(type(view), member):
                raise AttributeError(
                    f"{member} belongs to one population. Choose it first, as in "
                    f"result[{name!r}].{member}."
                )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {member!r}")

    def _names(self) -> str:
        return ", ".join(map(repr, self))


def _horizons(projections: Mapping[Any, Projection], horizon: int) -> dict[Any, int]:
    """How far each population must go to end `horizon` years after the latest data."""
    horizon = whole("horizon", horizon, minimum=1, maximum=LONGEST_HORIZON)
    ends = {name: int(one.history.grid.periods.starts[-1]) for name, one in projections.items()}
    return {name: horizon + max(ends.values()) - end for name, end in ends.items()}


class JointForecast(ByPopulation[Forecast]):
    """A `gapc.Forecast` for each population, by name.

    Examples
    --------
    >>> import gapc
    >>> both = {sex: gapc.datasets.denmark(sex) for sex in ("female", "male")}
    >>> gapc.fit("common-factor", both).forecast(10)["male"].table("e").shape
    (100, 10)
    """

    def __init__(self, projections: Mapping[Any, Projection], horizon: int) -> None:
        super().__init__({})
        for name, years in _horizons(projections, horizon).items():
            with naming(name):
                self._views[name] = Forecast(projections[name], years)
        self._title = projections[name].history.title

    def _repr_html_(self) -> str:
        members = {name: facts_of(view) for name, view in self.items()}
        return notebook.members_table("Joint central forecast", "Population", members)

    def __repr__(self) -> str:
        last = next(iter(self.values())).years[-1]
        return f"<Joint forecast: {self._title}, to {last}, of {self._names()}>"


class JointSimulation(ByPopulation[Simulation]):
    """A `gapc.Simulation` for each population, by name. Path i is the same future in all of them.

    Examples
    --------
    >>> import gapc
    >>> both = {sex: gapc.datasets.denmark(sex) for sex in ("female", "male")}
    >>> paths = gapc.fit("lc", both).simulate(10, seed=1)
    >>> gap = paths["female"].paths("e", age=65) - paths["male"].paths("e", age=65)
    >>> gap.shape
    (1000, 10)
    """

    def __init__(
        self,
        projections: Mapping[Any, Projection],
        horizon: int,
        n_paths: int,
        seed: Seed,
        *,
        tied: bool,
        sampling: bool | None,
    ) -> None:
        """Projections that are `tied` already draw one world from one stream."""
        super().__init__({})
        horizons, root = _horizons(projections, horizon), entropy(seed)
        self._n_paths = path_count(n_paths)
        linked = {} if tied else links(projections, horizons)
        for number, (name, years) in enumerate(horizons.items()):
            with naming(name):
                projection = sampled(projections[name], sampling, number)
                self._views[name] = Simulation(projection, years, n_paths, root, linked.get(name))

    @property
    def n_paths(self) -> int:
        """The number of paths."""
        return self._n_paths

    def plot_populations(
        self, indicator: str, *, age: int, basis: str = "period", interest: float | None = None
    ) -> Figure:
        """Set the populations' fan charts side by side, with each one's ratio to the first.

        The ratio is taken path by path, so its fan is narrow where the populations move together.

        Parameters
        ----------
        indicator : str
            Any indicator of `gapc.Forecast.table`, such as ``"q"`` or ``"e"``.
        age : int
            The age, or the first age of a group.
        basis, interest : optional
            As in `gapc.Forecast.table`.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> both = {sex: gapc.datasets.denmark(sex) for sex in ("female", "male")}
        >>> figure = gapc.fit("lc", both).simulate(30, seed=1).plot_populations("m", age=75)
        """
        request, (first, *others) = Request(indicator, basis, interest), self
        model = paths_of(self[first]).horizon.history.title
        title = f"{model}: {request.title.lower()} at age {whole('age', age)}"
        fans = {}
        for name, view in self.items():
            with naming(name):
                fans[name] = charts.fan_chart(paths_of(view), request, age, LEVELS)
        paths, observed = self._series(first, request, age)
        ratios = {}
        for name in others:
            own, seen = self._series(name, request, age)
            quantiles = (own / paths).dropna(axis=1).quantile(probabilities()).T
            ratios[name] = Chart([Fan("", quantiles, (seen / observed).dropna())])
        figure, axes = style.panels(len(self) + bool(others), f"{title} (50%, 80% and 95% bands)")
        for ax, (name, chart) in zip(axes, fans.items(), strict=False):
            plot_chart(chart, ax, legend=False).set_ylabel(chart.y if name == first else "")
            style.set_title(ax, str(name))
        style.same_scale(axes[: len(self)])
        for name, chart in ratios.items():
            plot_chart(chart, axes[-1], label=name, legend=len(others) > 1)
        if others:
            style.set_title(axes[-1], f"{others[0] if len(others) == 1 else 'Each'} / {first}")
        return figure

    def _series(self, name: Any, request: Request, age: int) -> tuple[pd.DataFrame, pd.Series]:
        """One population's paths at an age, and what was observed there, without zeros."""
        options: dict[str, Any] = {"basis": request.basis, "interest": request.interest}
        view, observed = self[name], pd.Series(dtype=float)
        with collected():  # its own panel has raised these warnings
            paths = view.paths(request.indicator, age=age, history=request.diagonal, **options)
            with suppress(GapcError):
                observed = tables.observed(paths_of(view).horizon.history.grid, request).loc[age]
        return paths.replace(0, np.nan), observed.replace(0, np.nan)

    def _repr_html_(self) -> str:
        members = {name: charts.simulation_facts(paths_of(view)) for name, view in self.items()}
        title = f"Joint simulation of {self.n_paths:,} paths"
        return notebook.members_table(title, "Population", members)

    def __repr__(self) -> str:
        horizon = paths_of(next(iter(self.values()))).horizon
        what = f"{horizon.history.title}, to {horizon.years[-1]}, {self.n_paths:,} paths"
        return f"<Joint simulation: {what}, of {self._names()}>"
