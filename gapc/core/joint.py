"""A model fitted to several populations."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gapc import plots
from gapc._checks import spans
from gapc._types import Figure, Seed
from gapc.core.fit import Fit, projection_of
from gapc.core.options import Description, title
from gapc.core.views import fit_facts, summary_of
from gapc.data import MortalityData
from gapc.data.mortality import population_of
from gapc.errors import collected
from gapc.plots import notebook
from gapc.projection import Projection
from gapc.projection.correlation import changes_in_level, correlations
from gapc.projection.joint import ByPopulation, JointForecast, JointSimulation

_MOST_PAIRS_LISTED = 6


class JointFit(ByPopulation[Fit]):
    """What `gapc.fit` gives for a mapping of populations: a `gapc.Fit` for each, by name.

    Examples
    --------
    >>> import gapc
    >>> both = {sex: gapc.datasets.denmark(sex) for sex in ("female", "male")}
    >>> fit = gapc.fit("auto", both)
    >>> list(fit), fit["male"].table("e").shape
    (['female', 'male'], (100, 39))
    """

    def __init__(self, predictor: Description, views: Mapping[Any, Fit], *, tied: bool) -> None:
        """Views that are `tied` draw their paths from one model. The others were fitted apart."""
        super().__init__(views)
        self._predictor, self._tied = predictor, tied
        self._warnings: tuple[str, ...] = ()

    @property
    def predictor(self) -> Any:
        """The specification that was fitted."""
        return self._predictor

    @property
    def data(self) -> dict[Any, MortalityData]:
        """The data that were fitted, by name."""
        return {name: view.data for name, view in self.items()}

    @property
    def converged(self) -> bool:
        """Whether the estimation reached its solution for every population."""
        return all(view.converged for view in self.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each warning that fitting raised."""
        return self._warnings

    def forecast(self, horizon: int) -> JointForecast:
        """Project every population, with no noise.

        Parameters
        ----------
        horizon : int
            The number of years after the latest data. A population whose data end earlier is
            forecast from its own last year, so that all end together.

        Returns
        -------
        JointForecast
            A `gapc.Forecast` for each population.

        Examples
        --------
        >>> import gapc
        >>> both = {sex: gapc.datasets.denmark(sex) for sex in ("female", "male")}
        >>> gapc.fit("lc", both).forecast(10)["male"].years[[0, -1]].tolist()
        [2013, 2022]
        """
        return JointForecast(self._projections(), horizon)

    def simulate(
        self, horizon: int, *, n_paths: int = 1000, seed: Seed = None, sampling: bool | None = None
    ) -> JointSimulation:
        """Draw paths of all the populations together, with shocks correlated as in the data.

        Parameters
        ----------
        horizon : int
            The number of years after the latest data, as in `forecast`.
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
        JointSimulation
            A `gapc.Simulation` for each population. Path i is the same future in all of them.

        Examples
        --------
        >>> import gapc
        >>> both = {sex: gapc.datasets.denmark(sex) for sex in ("female", "male")}
        >>> gapc.fit("lc", both).simulate(10, n_paths=500, seed=1)["male"].n_paths
        500
        """
        return JointSimulation(
            self._projections(), horizon, n_paths, seed, tied=self._tied, sampling=sampling
        )

    def summary(self) -> str:
        """Describe the model, the populations, how they move together, and any warnings.

        Returns
        -------
        str
            Text to print. Each population's own view has a summary too.

        Examples
        --------
        >>> import gapc
        >>> both = {sex: gapc.datasets.denmark(sex) for sex in ("female", "male")}
        >>> "Correlation" in gapc.fit("lc", both).summary()
        True
        """
        outlines = (f"{name}: {population_of(one).outline}" for name, one in self.data.items())
        return summary_of(self, {"Data": "\n".join(outlines)})

    def details(self) -> dict[str, str]:
        """Give what `summary` says of the populations together.

        Returns
        -------
        dict of str
            A piece of text under each heading.

        Examples
        --------
        >>> import gapc
        >>> both = {sex: gapc.datasets.denmark(sex) for sex in ("female", "male")}
        >>> gapc.fit("auto", both).details()["Populations"]
        'fitted separately, and simulated with correlated shocks'
        """
        apart = "fitted separately, and simulated with correlated shocks"
        return {
            "Populations": "modelled jointly" if self._tied else apart,
            "Correlation": self._correlation(),
        }

    def plot(self) -> Figure:
        """Plot the populations' components together, and the ratio of their fitted mortality.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> both = {sex: gapc.datasets.denmark(sex) for sex in ("female", "male")}
        >>> figure = gapc.fit("joint-kappa", both).plot()
        """
        panels: dict[str, dict[str, pd.Series]] = {}
        for name, view in self.items():
            for heading, values in view.components().items():
                table = pd.DataFrame(values)
                for column, series in table.items():
                    label = f"{name}: {column}" if table.shape[1] > 1 else str(name)
                    panels.setdefault(heading, {})[label] = series
        tables = {heading: _together(lines) for heading, lines in panels.items()}
        return plots.plot_components(tables | self._ratios(), title=title(self._predictor))

    def _ratios(self) -> dict[str, pd.DataFrame]:
        """Each population's fitted rates over the first's, as a geometric mean over the ages."""
        indicator, (first, *others) = self._predictor.gives[0], self
        with collected():
            tables = {name: view.table(indicator) for name, view in self.items()}
        logs = {name: np.log(table.where(table > 0)) for name, table in tables.items()}
        ratios = {str(name): np.exp((logs[name] - logs[first]).mean()) for name in others}
        which = others[0] if len(others) == 1 else "each"
        heading = f"Fitted {indicator} over all ages: {which} / {first}"
        return {heading: pd.DataFrame(ratios)} if others else {}

    def _correlation(self) -> str:
        grids = [projection.driver for projection in self._projections().values()]
        years, changes = changes_in_level(grids)
        if len(self) < 2 or not len(years):
            return ""
        matrix, names = correlations(changes), list(self)
        pairs = {(names[i], names[j]): matrix[i, j] for i, j in combinations(range(len(self)), 2)}
        lines = [f"{one} and {other}: {value:.2f}" for (one, other), value in pairs.items()]
        if len(pairs) > _MOST_PAIRS_LISTED:
            low, middle, high = np.quantile(list(pairs.values()), [0, 0.5, 1])
            lines = [f"from {low:.2f} to {high:.2f}, with a median of {middle:.2f}"]
        span = spans(years, grids[0].periods.step)
        return "\n".join([f"of the observed changes in overall mortality, lately ({span})", *lines])

    def _projections(self) -> dict[Any, Projection]:
        return {name: projection_of(view) for name, view in self.items()}

    def _repr_html_(self) -> str:
        facts = {"Model": title(self._predictor)}
        for name, one in self.data.items():
            facts[f"Data: {name}"] = population_of(one).outline
        return notebook.facts_table("Joint fit", facts | fit_facts(self))

    def __repr__(self) -> str:
        trouble = "" if self.converged else ", NOT CONVERGED"
        return f"<Joint fit: {title(self._predictor)}, of {self._names()}{trouble}>"


def is_tied(fit: JointFit) -> bool:
    """Whether the populations' paths come from one model, and so from one stream of noise."""
    return fit._tied  # noqa: SLF001


def _together(lines: dict[str, pd.Series]) -> pd.DataFrame:
    """The series as columns, or as one if they are the same wherever they meet."""
    table = pd.DataFrame(lines)
    alike = len(lines) > 1 and (table.max(axis=1) - table.min(axis=1)).max() < 1e-12
    return table.mean(axis=1).to_frame("shared") if alike else table
