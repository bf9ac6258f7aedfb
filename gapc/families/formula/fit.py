"""A fitted GAPC model."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gapc._noise import Noise
from gapc._types import Array, Seed
from gapc.core.fit import Fit
from gapc.core.sample import Sample
from gapc.errors import GapcError
from gapc.families.formula import design, offsets
from gapc.families.formula.bootstrap import Bootstrap
from gapc.families.formula.future import Future, rates
from gapc.families.formula.parameters import NAMES, Labels, Parameters
from gapc.lifetable import Request
from gapc.projection import State, shared
from gapc.solver import identify
from gapc.solver.estimation import count_parameters, estimate

if TYPE_CHECKING:
    from gapc.families.formula.predictor import GapcPredictor


class GapcFit(Fit):
    """The estimates and statistics of a GAPC model, beside all that `Fit` offers.

    Examples
    --------
    >>> import gapc
    >>> fit = gapc.fit("apc", gapc.datasets.denmark("male").select(ages=(55, 89)))
    >>> fit.n_params, round(fit.bic)
    (138, 13777)
    """

    _predictor: GapcPredictor

    def __init__(self, predictor: GapcPredictor, sample: Sample) -> None:
        super().__init__(predictor, sample)
        self._problem = design.build(predictor, sample)
        self._n_params = count_parameters(self._problem)
        self._estimate = estimate(self._problem)
        self._eta = self._problem.predictor(self._estimate.theta)
        self._labels = Labels(self._problem.structure, sample)
        self._parameters = self._constrained(self._labels.parameters(self._estimate.theta))
        self._future = Future(predictor, sample, self._parameters)
        self._loglik = self._problem.likelihood.loglik(self._eta)

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def loglik(self) -> float:
        """The log-likelihood, with its constant."""
        return self._loglik

    @property
    def deviance(self) -> float:
        """The deviance. A cell with no deaths counts."""
        likelihood = self._problem.likelihood
        return float(likelihood.weights @ likelihood.unit_deviance(likelihood.expected(self._eta)))

    @property
    def n_params(self) -> int:
        """The number of free parameters: the rank of the Jacobian."""
        return self._n_params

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
        method : {"semiparametric", "residual"}
            Redraw deaths from the random component, or resample the deviance residuals.
        around : {"observed", "fitted"}
            The mean of the semiparametric draws.
        seed : int or Generator, optional
        n_jobs : int
            Workers, in joblib's convention. The result does not depend on it.
        """
        return Bootstrap(self, n_samples, method, around, seed, n_jobs)

    def fitted(self) -> Array:
        sample, likelihood = self._sample, self._problem.likelihood
        eta = self._parameters.predictor(design.elapsed(sample), self._labels.cohort_of_cell)
        eta += offsets.on_grid(self._predictor.offset, self.data, sample.years, False)
        return likelihood.central(likelihood.rate(eta))

    def draw(self, steps: int, noise: Noise) -> State:
        return self._future.draw(steps, noise) | {
            "offset": shared(noise, self._future.offset(steps))
        }

    def project(self, state: State) -> Array:
        return self._project_rows(state, slice(None))

    def indices(self) -> dict[str, pd.DataFrame]:
        tables = {
            n: self._labels.table(n, getattr(self._parameters, n)) for n in ("kappa", "gamma")
        }
        return {name: table for name, table in tables.items() if table.shape[1]}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        return dict(self._panels(self._parameters))

    def details(self) -> dict[str, str]:
        result, steps = self._estimate, f"after {self._estimate.iterations} steps"
        constraints = ["the user's function"]
        if self._predictor.constraints is None:
            constraints = identify.in_words(result.problem, result.theta, result.gauge)
        details = {
            "Likelihood": self._problem.likelihood.name,
            "Converged": f"yes, {steps}" if self.converged else f"NO, {steps}",
            "Statistics": f"log-likelihood {self.loglik:.2f}, deviance {self.deviance:.2f}\n"
            f"{self.n_params} parameters, {self.n_obs} cells\n"
            f"AIC {self.aic:.1f}, BIC {self.bic:.1f}",
            "Constraints": "\n".join(constraints),
        }
        for kind in filter(self._predictor._formula.has, ("period", "cohort")):
            try:
                details[f"{kind.title()} index"] = getattr(self._future, kind).describe()
            except GapcError as error:  # too short a series should not hide the rest
                details[f"{kind.title()} index"] = str(error)
        return details

    def _project_rows(self, state: State, rows: slice) -> Array:
        return rates([self._future], state, rows)

    def _fill(self, out: Array, state: State, request: Request, rows: Array) -> None:
        plain = request.indicator == "m" and not request.history and not self._gap
        if plain and (np.diff(rows) == 1).all():
            rates([self._future], state, slice(rows[0], rows[-1] + 1), out)
        else:
            super()._fill(out, state, request, rows)

    def _before_projecting(self) -> None:
        self._future.check()
        super()._before_projecting()

    def _residuals(self, kind: str) -> Array:
        structure, table = self._problem.structure, np.full(self._sample.rates.shape, np.nan)
        table[structure.rows, structure.columns] = self._problem.likelihood.residuals(
            self._eta, kind
        )
        return table

    def _labelled(self, name: str) -> Any:
        return self._labels.labelled(name, getattr(self._parameters, name))

    def _constrained(self, parameters: Parameters) -> Parameters:
        function = self._predictor.constraints
        if function is None:
            return parameters
        return self._labels.constrained(function, parameters, design.elapsed(self._sample))

    def _panels(self, parameters: Parameters) -> dict[str, pd.Series]:
        """Each estimated series by title. Shapes that the formula fixes need no plot."""
        fixed = {p.column.label for p in self._problem.structure.products if not p.bilinear}
        panels = {}
        for name in NAMES:
            for label, values in self._labels.table(name, getattr(parameters, name)).items():
                if not (name.endswith("beta") and label in fixed):
                    panels[f"{_SYMBOLS[name]}: {label}"] = values
        return panels


_SYMBOLS = dict(zip(NAMES, ("α(x)", "slope(x)", "β(x)", "κ(t)", "β(x)", "γ(t − x)"), strict=True))
