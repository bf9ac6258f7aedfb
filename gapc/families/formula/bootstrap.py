"""The result of a bootstrap: replicated parameters, and paths that include their uncertainty."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gapc import plots
from gapc._checks import choice, tails
from gapc._types import Array, Figure, Seed
from gapc.core.fit import Fit, history_of, projection_of
from gapc.families.formula.classical import BootstrapProjection
from gapc.families.formula.design import Design
from gapc.families.formula.future import Future
from gapc.families.formula.parameters import NAMES, Parameters
from gapc.projection import Projection, Simulation
from gapc.projection.sampling import sampled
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
        fit: Fit,
        design: Design,
        fitted: Parameters,
        thetas: Array,
        plan: Resampling,
        future_of: Callable[[int, Parameters], Future] | None = None,
    ) -> None:
        """A joint model gives each replicate's future through `future_of`."""
        self._fit, self._design, self._fitted = fit, design, fitted
        self._history = history_of(fit)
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
        parameter : {"alpha", "beta", "kappa", "gamma", "cohort_beta", "trend", "covariates"}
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
            years, sample = self._history.grid.periods.starts, self._design.sample
            values = np.full((len(values), len(years), values.shape[2]), np.nan)
            values[:, np.isin(years, sample.years)] = self._values(parameter)
        return values

    def std(self, parameter: str) -> Any:
        """Give a parameter's standard deviation over the refits.

        Parameters
        ----------
        parameter : {"alpha", "beta", "kappa", "gamma", "cohort_beta", "trend", "covariates"}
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
        parameter : {"alpha", "beta", "kappa", "gamma", "cohort_beta", "trend", "covariates"}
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
        title = f"{self._history.heading()} ({100 * level:g}% bootstrap intervals)"
        bands = {name: (lower[name], upper[name]) for name in lower}
        return plots.plot_components(labels.panels(self._fitted), title=title, bands=bands)

    def simulate(
        self, horizon: int, *, n_paths: int = 1000, seed: Seed = None, sampling: bool | None = None
    ) -> Simulation:
        """Draw paths that each take one refit's parameters, and dynamics fitted to them.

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
            Paths that include the uncertainty of the parameters.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> boot = fit.bootstrap(50, seed=1)
        >>> boot.simulate(20, seed=1).n_paths
        1000
        """
        return Simulation(sampled(self._projection, sampling), horizon, n_paths, seed)

    @cached_property
    def _projection(self) -> Projection:
        fitted = projection_of(self._fit)
        if fitted.has_parameter_error:
            return fitted
        return BootstrapProjection(fitted, self._parameters, self._future_of)

    def _future_of(self, number: int) -> Future:
        if number not in self._futures:
            design, parameters = self._design, self._parameters.map(lambda values: values[number])
            self._futures[number] = (
                Future(design.model, design.sample, design.to_project(parameters))
                if self._joint_future is None
                else self._joint_future(number, parameters)
            )
        return self._futures[number]

    def _values(self, parameter: str) -> Array:
        present = [name for name in NAMES if getattr(self._parameters, name).size]
        return getattr(self._parameters, choice("parameter", parameter, present))

    def __repr__(self) -> str:
        failed = f", {self.n_failed:,} failed" if self.n_failed else ""
        refits = f"{self.n_samples:,} {self._method} refits{failed}"
        return f"<Bootstrap: {self._history.heading()}, {refits}>"


def projection_of_refits(bootstrap: Bootstrap) -> Projection:
    """What a bootstrap's paths are made from."""
    return bootstrap._projection  # noqa: SLF001


def _quantile(values: Array, probability: float) -> Array:
    return np.quantile(values, probability, axis=0) if values.size else values[0]
