"""The result of a bootstrap: replicated parameters, and paths that include their uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gapc import plots
from gapc._checks import choice, tails
from gapc._coupling import part_of
from gapc._noise import Noise
from gapc._types import Array, Figure, Seed
from gapc.families.formula.design import Design
from gapc.families.formula.future import Future, rates
from gapc.families.formula.parameters import NAMES, Parameters
from gapc.projection import Simulation, Source, State, shared
from gapc.solver.refits import Resampling


class Bootstrap:
    """Refits of a GAPC model to resampled deaths. Get one from ``fit.bootstrap``.

    Examples
    --------
    >>> import gapc
    >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
    >>> boot = fit.bootstrap(100, seed=1)
    >>> boot.std("beta").shape
    (35, 1)
    >>> boot.simulate(20, seed=1).interval("e", age=65).shape
    (20, 3)
    """

    def __init__(
        self,
        design: Design,
        future: Future,
        source: Source,
        thetas: Array,
        plan: Resampling,
        future_of: Callable[[int, Parameters], Future] | None = None,
    ) -> None:
        """A joint model gives each replicate's future through `future_of`."""
        self._design, self._future, self._source = design, future, source
        self._method, self._joint_future = plan.method, future_of
        self._n_samples, self._n_failed = len(thetas), plan.wanted - len(thetas)
        self._parameters = design.parameters(thetas)
        self._futures: dict[int, Future] = {}

    @property
    def n_samples(self) -> int:
        """The number of refits that converged."""
        return self._n_samples

    @property
    def n_failed(self) -> int:
        """The number of refits that did not converge, and were left out."""
        return self._n_failed

    def samples(self, parameter: str) -> Array:
        """Give every refit's value of a parameter.

        Parameters
        ----------
        parameter : {"alpha", "beta", "kappa", "gamma", "cohort_beta", "trend"}
            The parameter, named as on the fit.

        Returns
        -------
        ndarray
            The refits along the first axis, and then the shape of the parameter.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> boot = fit.bootstrap(50, seed=1)
        >>> boot.samples("beta").shape
        (50, 35, 1)
        """
        values = self._values(parameter).copy()
        if parameter == "kappa":
            years, sample = self._source.grid.periods.starts, self._design.sample
            values = np.full((len(values), len(years), values.shape[2]), np.nan)
            values[:, np.isin(years, sample.years)] = self._values(parameter)
        return values

    def std(self, parameter: str) -> Any:
        """Give a parameter's standard deviation over the refits.

        Parameters
        ----------
        parameter : {"alpha", "beta", "kappa", "gamma", "cohort_beta", "trend"}
            The parameter, named as on the fit.

        Returns
        -------
        Series or DataFrame
            Shaped like the parameter.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> boot = fit.bootstrap(50, seed=1)
        >>> boot.std("kappa").shape
        (39, 1)
        """
        return self._design.labels.labelled(parameter, self._values(parameter).std(axis=0, ddof=1))

    def interval(self, parameter: str, *, level: float = 0.95) -> pd.DataFrame:
        """Give a parameter's percentile interval.

        Parameters
        ----------
        parameter : {"alpha", "beta", "kappa", "gamma", "cohort_beta", "trend"}
            The parameter, named as on the fit.
        level : float, default 0.95
            The probability that the interval covers.

        Returns
        -------
        DataFrame
            The columns ``lower``, ``median`` and ``upper``. With several terms, each of the three
            has a column for each term.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> boot = fit.bootstrap(50, seed=1)
        >>> list(boot.interval("alpha", level=0.9))
        ['lower', 'median', 'upper']
        """
        bounds = np.quantile(self._values(parameter), tails(level), axis=0)
        tables = [self._design.labels.table(parameter, bound) for bound in bounds]
        table = pd.concat(tables, axis=1, keys=["lower", "median", "upper"])
        return table.droplevel(1, axis=1) if bounds.shape[2] == 1 else table

    def plot(self, *, level: float = 0.95) -> Figure:
        """Plot the fit's parameters with their intervals.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval covers.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> boot = fit.bootstrap(50, seed=1)
        >>> figure = boot.plot()
        """
        labels = self._design.labels
        lower, upper = (
            labels.panels(self._parameters.map(lambda v, p=p: _quantile(v, p)))  # type: ignore[misc]
            for p in tails(level)[::2]
        )
        title = f"{self._source.heading()} ({100 * level:g}% bootstrap intervals)"
        bands = {name: (lower[name], upper[name]) for name in lower}
        return plots.plot_components(
            labels.panels(self._future.parameters), title=title, bands=bands
        )

    def simulate(self, horizon: int, *, n_paths: int = 1000, seed: Seed = None) -> Simulation:
        """Draw paths that each take one refit's parameters, and dynamics fitted to them.

        Parameters
        ----------
        horizon : int
            The number of years after the data end.
        n_paths : int, default 1000
            The number of paths.
        seed : int or numpy.random.Generator, optional
            The same whole number gives the same result again. By default each call differs.

        Returns
        -------
        Simulation
            Paths that include the uncertainty of the parameters.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> boot = fit.bootstrap(50, seed=1)
        >>> boot.simulate(20, seed=1).n_paths
        1000
        """
        return Simulation(self._mixture(), horizon, n_paths, seed)

    def _mixture(self) -> Source:
        if self._design.model.projection != "classical":  # whose paths carry that error already
            return self._source
        title = f"{self._source.title} with parameter uncertainty"
        return replace(
            self._source,
            title=title,
            draw=self._draw,
            project=self._project,
            project_into=None,
            central=self._source,
        )

    def _draw(self, steps: int, noise: Noise) -> State:
        assert noise.generator is not None  # a bootstrap has no central forecast
        chosen = noise.generator.permutation(self.n_samples)
        chosen = np.resize(chosen, noise.n_paths)
        state = {"replicate": chosen, "offset": shared(noise, self._future.offset(steps))}
        for replicate in np.unique(chosen):
            paths = np.flatnonzero(chosen == replicate)
            drawn = self._future_of(replicate).draw(steps, part_of(noise, paths))
            for name, values in drawn.items():
                if name not in state:
                    state[name] = np.empty((len(chosen), *values.shape[1:]))
                state[name][paths] = values
        return state

    def _project(self, state: State, rows: slice) -> Array:
        return rates([self._future_of(i) for i in state["replicate"]], state, rows)

    def _future_of(self, number: int) -> Future:
        if number not in self._futures:
            design, parameters = self._design, self._replicate(number)
            self._futures[number] = (
                Future(design.model, design.sample, parameters)
                if self._joint_future is None
                else self._joint_future(number, parameters)
            )
        return self._futures[number]

    def _values(self, parameter: str) -> Array:
        present = [name for name in NAMES if getattr(self._parameters, name).size]
        return getattr(self._parameters, choice("parameter", parameter, present))

    def _replicate(self, number: int) -> Parameters:
        return self._parameters.map(lambda values: values[number])

    def __repr__(self) -> str:
        failed = f", {self.n_failed:,} failed" if self.n_failed else ""
        refits = f"{self.n_samples:,} {self._method} refits{failed}"
        return f"<Bootstrap: {self._source.heading()}, {refits}>"


def source_of_refits(bootstrap: Bootstrap) -> Source:
    """What a bootstrap's paths are made from."""
    return bootstrap._mixture()  # noqa: SLF001


def _quantile(values: Array, probability: float) -> Array:
    return np.quantile(values, probability, axis=0) if values.size else values[0]
