"""A fitted GAPC model."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from gapc._checks import choice, flag
from gapc._types import Array, Seed
from gapc.core import Predictor
from gapc.core.builtin import Refit
from gapc.core.fit import history_of
from gapc.dynamics import FittedDynamics, for_indices
from gapc.errors import GapcError, ModelError, warn
from gapc.families.calibrated import CalibratedProjection, description
from gapc.families.formula import covariates, graduation, offsets
from gapc.families.formula.bootstrap import Bootstrap
from gapc.families.formula.calibrated import calibrated_projection
from gapc.families.formula.classical import ClassicalProjection
from gapc.families.formula.design import Design
from gapc.families.formula.future import Future
from gapc.families.formula.inference import Inference
from gapc.families.formula.parameters import NAMES, Parameters
from gapc.families.formula.specification import is_negative_binomial
from gapc.families.formula.statistics import Statistics, overdispersed
from gapc.families.formula.updates import FormulaRefit
from gapc.families.indexed import IndexedFit
from gapc.plots import Bands
from gapc.projection import History, Projection
from gapc.solver import identify
from gapc.solver.covariance import Covariance
from gapc.solver.estimation import Estimate
from gapc.solver.refits import Resampling, refit

_NORMAL_95 = 1.959964


ProjectionMaker: TypeAlias = Callable[[History, Design, Future], Projection]
PROJECTIONS: dict[str, ProjectionMaker] = {
    "classical": ClassicalProjection,
    "calibrated": calibrated_projection,
}


class GapcFit(Statistics, IndexedFit):
    """The estimates and statistics of a GAPC model, beside all that `Fit` offers.

    Examples
    --------
    >>> import gapc
    >>> fit = gapc.fit("apc", gapc.datasets.denmark("male").select(ages=(55, 89)))
    >>> fit.n_params, round(fit.bic)
    (138, 13777)
    """

    def __init__(
        self,
        design: Design,
        estimate: Estimate,
        *,
        predictor: Predictor | None = None,
        projection: ProjectionMaker | None = None,
        inference: Inference | None = None,
    ) -> None:
        """A `predictor` that is more than its formula may bring a `projection` of its own.

        Part of a joint model comes with the `inference` of the whole.
        """
        super().__init__(predictor or design.model, design.sample)
        self._projection_maker = projection or PROJECTIONS[design.model.projection]
        self._design, self._estimate, self._labels = design, estimate, design.labels
        self._inference = inference or Inference(
            design, estimate, Covariance(estimate), np.arange(len(estimate.theta))
        )
        self._likelihood = self._inference.likelihood
        terms = {k: [c.label for c in design.columns if c.kind == k] for k in ("period", "cohort")}
        for kind, names in terms.items():  # checked now, though they are fitted on first use
            for_indices(design.model, kind, names)
        self._kinds = [kind for kind, names in terms.items() if names]
        self._follows_indices = bool(self._kinds) and self._projection_maker is ClassicalProjection
        if design.model.constraints is not None:  # a fault in the user's function shows at once
            self._parameters = design.parameters(estimate.theta)

    @cached_property
    def _parameters(self) -> Parameters:
        return self._design.parameters(self._estimate.theta)

    @cached_property
    def _future(self) -> Future:
        return Future(self._design.model, self._sample, self._design.to_project(self._parameters))

    def _index_dynamics(self) -> list[FittedDynamics]:
        return [getattr(self._future, kind) for kind in self._kinds]

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def loglik(self) -> float:
        """The log-likelihood, with its constant."""
        return self._likelihood.loglik(self._inference.eta)

    @property
    def deviance(self) -> float:
        """The deviance. A cell with no deaths counts."""
        likelihood = self._likelihood
        return float(
            likelihood.weights @ likelihood.unit_deviance(likelihood.expected(self._inference.eta))
        )

    @property
    def n_params(self) -> Any:
        """The number of free parameters, theta among them. With smoothing, the effective number."""
        return self._inference.dimension + is_negative_binomial(self._design.model)

    @property
    def n_obs(self) -> int:
        """The number of cells with positive weight."""
        return len(self._likelihood.deaths)

    @property
    def theta(self) -> float | None:
        """The negative binomial's θ, infinite if there is no overdispersion. Otherwise None."""
        if not is_negative_binomial(self._design.model):
            return None
        return self._likelihood.theta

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

    @property
    def covariates(self) -> pd.DataFrame:
        """The effect of one unit of each covariate on log m or logit q, ages by terms."""
        return self._labelled("covariates")

    def std_error(self, parameter: str, *, scaled: bool = False) -> Any:
        """Give a parameter's standard errors under the fit's constraints, or the predictor's.

        Parameters
        ----------
        parameter : str
            A parameter named as on the fit, such as ``"kappa"`` or ``"dynamics"``, or
            ``"predictor"``, which is log m or logit q.
        scaled : bool, default False
            Multiply by the square root of the dispersion, to allow for overdispersion.

        Returns
        -------
        Series or DataFrame
            Shaped like the parameter, or ages by years. A shape that the formula fixes has 0.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> fit.std_error("predictor").loc[[65, 85], 2012].round(3).tolist()
        [0.019, 0.014]
        """
        present = [name for name in NAMES if getattr(self._parameters, name).size]
        choice("parameter", parameter, [*present, "predictor", "dynamics"])
        factor = math.sqrt(self.dispersion) if flag("scaled", scaled) else 1.0
        warn(
            "not-converged",
            "These standard errors come from a fit that did not converge, and mean little.",
            not self.converged,
        )
        if parameter == "dynamics":
            warn("unused-option", "scaled=True has no effect on the dynamics.", scaled)
            return super().std_error(parameter)
        if parameter != "predictor":
            errors = getattr(self._inference.errors, parameter)
            return self._labels.labelled(parameter, factor * errors)
        history = history_of(self)
        return history.grid.frame(history.padded(factor * self._inference.predictor_errors))

    def residual_tests(self) -> pd.DataFrame:
        """Test the fit as an actuary tests a graduation.

        The tests use the Pearson residuals of the cells that expect at least five deaths.

        Returns
        -------
        DataFrame
            The columns ``test``, ``statistic``, ``p-value`` and ``meaning``, for the chi-squared,
            signs and runs tests, and the serial correlation by age, year and cohort.

        Examples
        --------
        >>> import gapc
        >>> fit = gapc.fit("lc", gapc.datasets.denmark("male").select(ages=(55, 89)))
        >>> fit.residual_tests()["meaning"].iloc[-1]
        'Neighbouring residuals are alike: the model misses differences between years of birth.'
        """
        inference, cohorts = self._inference, self._sample.grid.has_cohorts
        return graduation.residual_tests(
            self._likelihood, inference.eta, self._design.used, inference.dimension, cohorts=cohorts
        )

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
            Whether to redraw deaths from the model's own family, or to resample the deviance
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
        plan = Resampling.checked(n_samples, method, around, seed, n_jobs)
        self._warn_of_narrow_refits(method)
        return self._refitted(plan)

    def _refitted(self, plan: Resampling) -> Bootstrap:
        thetas = refit(self._inference.problem, self._estimate, plan)
        return Bootstrap(self, self._design, self._parameters, thetas, plan)

    def fitted(self) -> Array:
        link, eta = self._likelihood.link, self._labels.predictor(self._parameters)
        eta += offsets.on_grid(self._design.model.offset, self._sample, self._sample.years, False)
        return link.central(link.rate(eta))

    def indices(self) -> dict[str, pd.DataFrame]:
        both = {"kappa": self._parameters.kappa, "gamma": self._parameters.gamma}
        return {name: self._labels.table(name, v) for name, v in both.items() if v.size}

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        panels = dict(self._labels.panels(self._parameters))
        if self._design.model.projection == "calibrated":
            with suppress(GapcError):  # too short a series should not hide the estimates
                posterior = cast(CalibratedProjection, self._projection).main.posterior
                panels |= description.components(posterior, len(self._sample.ages))
        return panels

    def details(self) -> dict[str, str]:
        steps = f"after {self._estimate.iterations} steps"
        details = {
            "Likelihood": self._likelihood.name,
            "Converged": f"yes, {steps}" if self.converged else f"NO, {steps}",
            **self._statistics(),
            **self._covariate_details(),
            "Smoothing": self._inference.smoothing(),
            "Constraints": "\n".join(self._constraints()),
        }
        try:
            return details | self._projection.details()
        except GapcError as error:  # too short a series should not hide the rest
            return details | {"Projection": str(error)}

    def _covariate_details(self) -> dict[str, str]:
        if self.covariates.empty:
            return {}
        errors = None
        with suppress(ModelError):  # the estimates are still worth seeing
            errors = self.std_error("covariates") if self.converged else None
        return {"Covariates": covariates.describe(self.covariates, errors)}

    def _pearson(self) -> tuple[float, float]:
        residuals = self._residuals("pearson")[self._design.used]
        return float(residuals @ residuals), self.n_obs - self._inference.dimension

    def _bands(self) -> tuple[Bands, str]:
        scaled = overdispersed(self)
        try:
            errors = self._labels.panels(self._inference.errors) if self.converged else {}
        except ModelError:  # the estimates are still worth seeing
            errors = {}
        size, panels = _NORMAL_95 * math.sqrt(self.dispersion if scaled else 1), self.components()
        bands = {k: (panels[k] - size * v, panels[k] + size * v) for k, v in errors.items()}
        return bands, f" (95% bands{', scaled by the dispersion' * scaled})" * bool(bands)

    def _constraints(self) -> list[str]:
        if self._design.model.constraints is not None:
            return ["the user's function"]
        return identify.in_words(self._estimate.problem, self._estimate.theta, self._estimate.gauge)

    def _make_projection(self) -> Projection:
        history = replace(history_of(self), random_deaths=self._likelihood.future_deaths)
        return self._projection_maker(history, self._design, self._future)

    def _refit(self) -> Refit:
        return FormulaRefit(self.predictor, design=self._design, projection=self._projection)

    def _residuals(self, kind: str) -> Array:
        table = np.full(self._sample.rates.shape, np.nan)
        expected = self._likelihood.expected(self._inference.eta)
        table[self._design.used] = self._likelihood.residuals(expected, kind)
        return table

    def _labelled(self, name: str) -> Any:
        return self._labels.labelled(name, getattr(self._parameters, name))
