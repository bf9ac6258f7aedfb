"""A fitted GAPC model."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gapc._noise import Noise
from gapc._types import Array, Seed
from gapc.errors import GapcError
from gapc.families.formula import offsets
from gapc.families.formula.bootstrap import Bootstrap
from gapc.families.formula.design import Design
from gapc.families.formula.future import Future, rates
from gapc.families.formula.parameters import Parameters
from gapc.families.formula.specification import resolve
from gapc.families.shared import RowwiseFit
from gapc.projection import Source, State, shared
from gapc.solver import identify
from gapc.solver.estimation import Estimate
from gapc.solver.refits import Resampling, refit


class GapcFit(RowwiseFit):
    """The estimates and statistics of a GAPC model, beside all that `Fit` offers.

    Examples
    --------
    >>> import gapc
    >>> fit = gapc.fit("apc", gapc.datasets.denmark("male").select(ages=(55, 89)))
    >>> fit.n_params, round(fit.bic)
    (138, 13777)
    """

    def __init__(self, design: Design, estimate: Estimate) -> None:
        super().__init__(design.model, design.sample)
        self._design, self._estimate = design, estimate
        self._labels, self._likelihood = design.labels, design.problem.likelihood
        if design.model.constraints is not None:  # a fault in the user's function shows at once
            self._parameters = design.parameters(estimate.theta)

    @cached_property
    def _eta(self) -> Array:
        return self._design.problem.predictor(self._estimate.theta)

    @cached_property
    def _parameters(self) -> Parameters:
        return self._design.parameters(self._estimate.theta)

    @cached_property
    def _future(self) -> Future:
        return Future(self._design.model, self._sample, self._parameters)

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def loglik(self) -> float:
        """The log-likelihood, with its constant."""
        return self._likelihood.loglik(self._eta)

    @property
    def deviance(self) -> float:
        """The deviance. A cell with no deaths counts."""
        likelihood = self._likelihood
        return float(likelihood.weights @ likelihood.unit_deviance(likelihood.expected(self._eta)))

    @property
    def n_params(self) -> int:
        """The number of free parameters: the rank of the Jacobian."""
        return self._design.problem.n_params

    @property
    def n_obs(self) -> int:
        """The number of cells with positive weight."""
        return len(self._eta)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian criterion. Lower is better."""
        return math.log(self.n_obs) * self.n_params - 2 * self.loglik

    @property
    def alpha(self) -> pd.Series | None:
        """The static term by age, or None."""
        return self._labelled("alpha")

    @property
    def beta(self) -> pd.DataFrame:
        """The age shapes of the period terms, ages by terms."""
        return self._labelled("beta")

    @property
    def kappa(self) -> pd.DataFrame:
        """The period indices, years by terms."""
        return self._labelled("kappa")

    @property
    def gamma(self) -> pd.Series | pd.DataFrame | None:
        """The cohort index, NaN where not estimated. None without one; a DataFrame for several."""
        return self._labelled("gamma")

    @property
    def cohort_beta(self) -> pd.Series | pd.DataFrame | None:
        """The age shape of the cohort term. None without one; a DataFrame for several."""
        return self._labelled("cohort_beta")

    @property
    def trend(self) -> pd.Series | pd.DataFrame | None:
        """The yearly change by age in the trend term. None without one; a DataFrame for several."""
        return self._labelled("trend")

    def bootstrap(
        self,
        n_samples: int,
        *,
        method: str = "semiparametric",
        around: str = "observed",
        seed: Seed = None,
        n_jobs: int = 1,
    ) -> Bootstrap:
        """Refit the model to resampled deaths, for the uncertainty of its parameters.

        Parameters
        ----------
        n_samples : int
            The number of refits.
        method : {"semiparametric", "residual"}, default "semiparametric"
            Whether to redraw deaths from the Poisson or binomial, or to resample the deviance
            residuals.
        around : {"observed", "fitted"}, default "observed"
            The mean of the semiparametric draws.
        seed : int or numpy.random.Generator, optional
            The same whole number gives the same result again. By default each call differs.
        n_jobs : int, default 1
            The number of worker processes; -1 uses every core. The result does not depend on it.

        Returns
        -------
        Bootstrap
            The refits.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> fit.bootstrap(50, seed=1).n_samples
        50
        """
        return self._refitted(Resampling.checked(n_samples, method, around, seed, n_jobs))

    def _refitted(self, plan: Resampling) -> Bootstrap:
        thetas = refit(self._design.problem, self._estimate, plan)
        return Bootstrap(self._design, self._future, self._source(), thetas, plan)

    def fitted(self) -> Array:
        link, eta = self._likelihood.link, self._labels.predictor(self._parameters)
        eta += offsets.on_grid(
            self._design.model.offset, self._sample.population.grid, self._sample.years, False
        )
        return link.central(link.rate(eta))

    def draw(self, steps: int, noise: Noise) -> State:
        offset = shared(noise, self._future.offset(steps))
        return self._future.draw(steps, noise) | {"offset": offset}

    def indices(self) -> dict[str, pd.DataFrame]:
        both = {"kappa": self._parameters.kappa, "gamma": self._parameters.gamma}
        return {name: self._labels.table(name, v) for name, v in both.items() if v.size}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        return dict(self._labels.panels(self._parameters))

    def details(self) -> dict[str, str]:
        steps = f"after {self._estimate.iterations} steps"
        details = {
            "Likelihood": self._likelihood.name,
            "Converged": f"yes, {steps}" if self.converged else f"NO, {steps}",
            "Statistics": statistics(self),
            "Constraints": "\n".join(self._constraints()),
        }
        try:
            return details | self._projection_details()
        except GapcError as error:  # too short a series should not hide the rest
            return details | {"Projection": str(error)}

    def _constraints(self) -> list[str]:
        if self._design.model.constraints is not None:
            return ["the user's function"]
        return identify.in_words(self._estimate.problem, self._estimate.theta, self._estimate.gauge)

    def _projection_details(self) -> dict[str, str]:
        return self._classical_details()

    def _classical_details(self) -> dict[str, str]:
        kinds = filter(resolve(self._design.model).formula.has, ("period", "cohort"))
        return {f"{kind.title()} index": getattr(self._future, kind).describe() for kind in kinds}

    def _source(self) -> Source:
        into = partial(rates, [self._future])
        return replace(super()._source(), project_into=into, caution=self._future.check)

    def _project_rows(self, state: State, rows: slice) -> Array:
        return rates([self._future], state, rows)

    def _residuals(self, kind: str) -> Array:
        table = np.full(self._sample.rates.shape, np.nan)
        expected = self._likelihood.expected(self._eta)
        table[self._design.used] = self._likelihood.residuals(expected, kind)
        return table

    def _labelled(self, name: str) -> Any:
        return self._labels.labelled(name, getattr(self._parameters, name))


def statistics(fit: Any) -> str:
    """The lines of a summary that describe a likelihood."""
    return (
        f"log-likelihood {fit.loglik:.2f}, deviance {fit.deviance:.2f}\n"
        f"{fit.n_params} parameters, {fit.n_obs} cells\nAIC {fit.aic:.1f}, BIC {fit.bic:.1f}"
    )
