"""The result of a bootstrap: replicated parameters, and paths that include their uncertainty."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gapc import plots
from gapc._checks import choice, tails, whole
from gapc._noise import Noise, entropy
from gapc._parallel import check_n_jobs, one_thread, run
from gapc._types import Array, Seed
from gapc.core.fit import Fit
from gapc.errors import ModelError, OptionError, warn
from gapc.families.formula.future import Future, rates
from gapc.families.formula.parameters import NAMES, Parameters
from gapc.projection import Simulation, State, shared
from gapc.solver.refits import BATCH, Refitter

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gapc.families.formula.fit import GapcFit

_MOST_SAMPLES = 1_000_000


class Bootstrap:
    """Refits of a GAPC model to resampled deaths. Get one from ``fit.bootstrap``.

    A parameter is named as on the fit: alpha, beta, kappa, gamma, cohort_beta or trend.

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
        self, fit: GapcFit, n_samples: int, method: str, around: str, seed: Seed, n_jobs: int
    ) -> None:
        wanted = whole("n_samples", n_samples, minimum=2, maximum=_MOST_SAMPLES)
        choice("method", method, ("semiparametric", "residual"))
        if choice("around", around, ("observed", "fitted")) == "fitted" and method == "residual":
            raise OptionError("around applies to the semiparametric method only.")
        check_n_jobs(n_jobs)
        with one_thread():
            refitter = Refitter.of(
                fit._design.problem, fit._estimate, method, around, entropy(seed)
            )
        tasks = [(i, min(BATCH, wanted - start)) for i, start in enumerate(range(0, wanted, BATCH))]
        batches = run(refitter, tasks, total=len(tasks), n_jobs=n_jobs, label="Bootstrap")
        thetas = np.vstack(list(batches))
        if len(thetas) < 2:
            raise ModelError(
                f"{wanted - len(thetas)} of {wanted} refits did not converge, which leaves too "
                "few. Use a simpler model, or approx_constraint=True where the model has it."
            )
        self._fit, self._method = fit, method
        self._n_samples, self._n_failed = len(thetas), wanted - len(thetas)
        warn(
            "failed-refits",
            f"{{count}} of {wanted:,} refits did not converge and are left out, so the intervals "
            "may be too narrow.",
            self._n_failed,
        )
        self._parameters = fit._labels.parameters(thetas)
        if fit._design.model.constraints is not None:
            each = [fit._design.constrained(self._replicate(i)) for i in range(len(thetas))]
            self._parameters = Parameters(*(np.stack([getattr(p, n) for p in each]) for n in NAMES))
        self._mixture = _Mixture(self)

    @property
    def n_samples(self) -> int:
        """The number of refits that converged."""
        return self._n_samples

    @property
    def n_failed(self) -> int:
        """The number of refits that did not converge, and were left out."""
        return self._n_failed

    def samples(self, parameter: str) -> Array:
        """Every replicate of a parameter: replicates by the rows of the fit's own, by terms."""
        values = self._values(parameter).copy()
        if parameter == "kappa":
            years, sample = self._fit.data.years, self._fit._sample
            values = np.full((len(values), len(years), values.shape[2]), np.nan)
            values[:, np.isin(years, sample.years)] = self._values(parameter)
        return values

    def std(self, parameter: str) -> Any:
        """A parameter's standard deviation, shaped like the parameter."""
        return self._fit._labels.labelled(parameter, self._values(parameter).std(axis=0, ddof=1))

    def interval(self, parameter: str, *, level: float = 0.95) -> pd.DataFrame:
        """A parameter's percentile interval: ``lower``, ``median`` and ``upper``.

        With several terms, each of the three has a column for each term.
        """
        bounds = np.quantile(self._values(parameter), tails(level), axis=0)
        tables = [self._fit._labels.table(parameter, bound) for bound in bounds]
        table = pd.concat(tables, axis=1, keys=["lower", "median", "upper"])
        return table.droplevel(1, axis=1) if bounds.shape[2] == 1 else table

    def plot(self, *, level: float = 0.95) -> Figure:
        """The fit's parameters with their intervals."""
        fit = self._fit
        lower, upper = (
            fit._labels.panels(self._parameters.map(lambda v, p=p: _quantile(v, p)))  # type: ignore[misc]
            for p in tails(level)[::2]
        )
        title = f"{fit._heading()} ({100 * level:g}% bootstrap intervals)"
        bands = {name: (lower[name], upper[name]) for name in lower}
        return plots.plot_components(fit.components(), title=title, bands=bands)

    def simulate(self, horizon: int, *, n_paths: int = 1000, seed: Seed = None) -> Simulation:
        """Paths that each take a replicate's parameters, with the dynamics refitted to it."""
        return self._mixture.simulate(horizon, n_paths=n_paths, seed=seed)

    def _values(self, parameter: str) -> Array:
        present = [name for name in NAMES if getattr(self._parameters, name).size]
        return getattr(self._parameters, choice("parameter", parameter, present))

    def _replicate(self, number: int) -> Parameters:
        return self._parameters.map(lambda values: values[number])

    def __repr__(self) -> str:
        failed = f", {self.n_failed:,} failed" if self.n_failed else ""
        return (
            f"<Bootstrap: {self._fit._heading()}, {self.n_samples:,} {self._method} refits{failed}>"
        )


class _Mixture(Fit):
    """The replicates as one model, for `Simulation`."""

    def __init__(self, bootstrap: Bootstrap) -> None:
        self._bootstrap, self._fit = bootstrap, bootstrap._fit
        super().__init__(self._fit.predictor, self._fit._sample)
        self._futures: dict[int, Future] = {}

    def fitted(self) -> Array:
        return self._fit.fitted()

    def indices(self) -> dict[str, pd.DataFrame]:
        return self._fit.indices()

    def draw(self, steps: int, noise: Noise) -> State:
        assert noise.generator is not None  # a bootstrap has no central forecast
        chosen = noise.generator.permutation(self._bootstrap.n_samples)
        chosen = np.resize(chosen, noise.n_paths)
        state = {"replicate": chosen, "offset": shared(noise, self._fit._future.offset(steps))}
        for replicate in np.unique(chosen):
            paths = np.flatnonzero(chosen == replicate)
            drawn = self._future(replicate).draw(steps, Noise(len(paths), noise.generator))
            for name, values in drawn.items():
                if name not in state:
                    state[name] = np.empty((len(chosen), *values.shape[1:]))
                state[name][paths] = values
        return state

    def project(self, state: State) -> Array:
        return self._project_rows(state, slice(None))

    def _project_rows(self, state: State, rows: slice) -> Array:
        return rates([self._future(i) for i in state["replicate"]], state, rows)

    def _future(self, replicate: int) -> Future:
        if replicate not in self._futures:
            parameters = self._bootstrap._replicate(replicate)
            self._futures[replicate] = Future(self._fit._design.model, self._sample, parameters)
        return self._futures[replicate]

    def _before_projecting(self) -> None:
        self._fit._before_projecting()

    def _title(self) -> str:
        return f"{self._fit._title()} with parameter uncertainty"


def _quantile(values: Array, probability: float) -> Array:
    return np.quantile(values, probability, axis=0) if values.size else values[0]
