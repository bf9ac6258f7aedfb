"""Fits of several populations that have a likelihood: their statistics, views and bootstrap."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd

from gapc._noise import Noise, entropy, stream
from gapc._types import Array, Seed
from gapc.core import Predictor
from gapc.core.joint import JointFit
from gapc.dynamics import FittedDynamics
from gapc.errors import GapcError, ModelError, collected, naming
from gapc.families.formula.bootstrap import Bootstrap, projection_of_refits
from gapc.families.formula.design import Design
from gapc.families.formula.fit import GapcFit
from gapc.families.formula.future import Future
from gapc.families.formula.inference import Inference, as_member
from gapc.families.formula.parameters import Parameters
from gapc.families.formula.statistics import Statistics
from gapc.projection import State
from gapc.projection.joint import ByPopulation, JointSimulation
from gapc.solver.covariance import Covariance
from gapc.solver.estimation import Estimate
from gapc.solver.refits import Resampling


class Courses(Protocol):
    """The dynamics of all the indices of a joint model."""

    def draw(self, name: Any, steps: int, cohorts: int, noise: Noise) -> State:
        """One population's indices: `steps` years after its sample, and the last `cohorts` then.

        Populations that ask for the same last year, with the same noise, get the same world.
        """

    def describe(self) -> dict[str, str]:
        """The estimates in words, under headings."""


class System(ABC):
    """An estimated joint model. Each design has all the terms that reach its population."""

    designs: dict[Any, Design]
    theta: Array
    places: dict[Any, Array]  # of each design's parameters in theta
    estimate: Estimate  # for its convergence, its steps and its random component
    covariance: Covariance | None = None

    @property
    @abstractmethod
    def n_params(self) -> Any:
        """The number of free parameters in the predictor, or the effective number."""

    @abstractmethod
    def constraints(self) -> list[str]: ...

    @abstractmethod
    def courses_of(self, theta: Array) -> Courses:
        """The dynamics, fitted to the indices in these parameters."""

    @abstractmethod
    def refits(self, plan: Resampling) -> Array:
        """The parameters of the replicates that converged, as rows."""

    def caution(self, name: Any) -> None:  # noqa: B027
        """Warn of what this population's classical forecast takes on trust from the others."""

    def stands_alone(self, name: Any) -> bool:
        """Whether this population's indices are enough to estimate the dynamics that move them."""
        own = self.designs[name]
        return all(
            np.array_equal(own.used, other.used)
            and np.array_equal(own.sample.years, other.sample.years)
            and np.array_equal(own.sample.grid.year_weights, other.sample.grid.year_weights)
            for other in self.designs.values()
        )

    @cached_property
    def courses(self) -> Courses:
        return self.courses_of(self.theta)


class MemberFuture(Future):
    """One population's future, whose indices come from the joint dynamics."""

    def __init__(self, system: System, name: Any, parameters: Parameters, courses: Courses) -> None:
        design = system.designs[name]
        super().__init__(design.model, design.sample, design.to_project(parameters))
        self._system, self._courses, self._name = system, courses, name

    def check(self) -> None:
        super().check()
        self._system.caution(self._name)

    def describe(self) -> dict[str, str]:
        return self._courses.describe()

    def draw(self, steps: int, noise: Noise) -> State:
        cohorts = len(self.parameters.gamma) - self._settled + steps
        return self._courses.draw(self._name, steps, cohorts, noise)


class Replicates:
    """A joint model's refits, and the dynamics of each once they are needed."""

    def __init__(self, system: System, plan: Resampling) -> None:
        self.system, self.plan, self.thetas = system, plan, system.refits(plan)
        self._courses: dict[int, Courses] = {}

    def future(self, name: Any, number: int, parameters: Parameters) -> Future:
        if number not in self._courses:
            with collected():  # the fit has warned of its own dynamics
                self._courses[number] = self.system.courses_of(self.thetas[number])
        return MemberFuture(self.system, name, parameters, self._courses[number])


class MemberFit(GapcFit):
    """One population's view of a joint model. Its statistics are those of its own cells."""

    def __init__(self, predictor: Predictor, system: System, name: Any) -> None:
        design, theta = system.designs[name], system.theta[system.places[name]]
        own = as_member(system.estimate, design, theta)
        inference = Inference(design, own, system.covariance, system.places[name])
        super().__init__(design, own, predictor=predictor, inference=inference)
        self._system, self._name = system, name
        self._courses = system.courses  # now, so that any warning is the fit's

    @cached_property
    def _future(self) -> Future:
        return MemberFuture(self._system, self._name, self._parameters, self._courses)

    def _index_dynamics(self) -> list[FittedDynamics]:
        if not self._system.stands_alone(self._name):
            raise ModelError(
                "These dynamics are estimated from several populations' indices. The joint fit "
                "has them in its summary(), and for li-lee-poisson in its own dynamics."
            )
        return super()._index_dynamics()

    def among(self, replicates: Replicates) -> Bootstrap:
        """This population's part of a joint bootstrap."""
        thetas = replicates.thetas[:, self._system.places[self._name]]
        future_of = partial(replicates.future, self._name)
        return Bootstrap(self, self._design, self._parameters, thetas, replicates.plan, future_of)

    def _refitted(self, plan: Resampling) -> Bootstrap:
        return self.among(Replicates(self._system, plan))

    def _constraints(self) -> list[str]:
        return self._system.constraints()

    def details(self) -> dict[str, str]:
        others = ", ".join(repr(name) for name in self._system.designs if name != self._name)
        note = "The statistics count this population's cells, and the terms that reach them."
        return {"Joint with": f"{others}\n{note}" if others else ""} | super().details()


class LikelihoodFit(Statistics, JointFit):
    """A joint fit with a likelihood: of a formula, ``li-lee-poisson`` or ``m7-m5``.

    Examples
    --------
    >>> import gapc
    >>> both = {s: gapc.datasets.denmark(s).select(ages=(55, 89)) for s in ("female", "male")}
    >>> gapc.fit("lc", both).n_params, gapc.fit("common-factor", both).n_params
    (214, 142)
    """

    def __init__(self, predictor: Predictor, fitted: System | Mapping[Any, GapcFit]) -> None:
        """From a joint model, or from separate fits."""
        self._system: System | None = None
        tied = False
        if isinstance(fitted, System):
            self._system, designs = fitted, fitted.designs
            # Any other projection takes each population's fitted rates by themselves.
            tied = all(design.model.projection == "classical" for design in designs.values())
            fitted = {name: MemberFit(predictor, fitted, name) for name in designs}
        super().__init__(predictor, fitted, tied=tied)
        self._fits = dict(fitted)

    @property
    def loglik(self) -> float:
        """The log-likelihood of all the populations' deaths, with its constant."""
        return sum(view.loglik for view in self._fits.values())

    @property
    def deviance(self) -> float:
        """The deviance of all the populations."""
        return sum(view.deviance for view in self._fits.values())

    @property
    def n_params(self) -> Any:
        """The number of free parameters. One that is shared counts once."""
        if self._system is None:
            return sum(view.n_params for view in self._fits.values())
        return self._system.n_params + (self.theta is not None)

    @property
    def n_obs(self) -> int:
        """The number of cells with positive weight, in all the populations."""
        return sum(view.n_obs for view in self._fits.values())

    @property
    def theta(self) -> float | pd.Series | None:
        """The negative binomial's θ, or None. Separate fits have one each, in a Series."""
        thetas = {name: view.theta for name, view in self._fits.items()}
        first = next(iter(thetas.values()))
        return (
            first if self._system is not None or first is None else pd.Series(thetas, name="theta")
        )

    def residual_tests(self) -> pd.DataFrame:
        """Test each population's fit as an actuary tests a graduation.

        Returns
        -------
        DataFrame
            The tests of each population's view, indexed by its name.

        Examples
        --------
        >>> import gapc
        >>> both = {s: gapc.datasets.denmark(s).select(ages=(55, 89)) for s in ("female", "male")}
        >>> gapc.fit("joint-kappa", both).residual_tests().loc["male"].shape
        (6, 4)
        """
        tables = [view.residual_tests() for view in self._fits.values()]
        names = pd.Index(list(self), name="population", tupleize_cols=False)
        return pd.concat(tables).set_index(names.repeat(len(tables[0])))

    def _pearson(self) -> tuple[float, float]:
        total = sum((view.residuals("pearson") ** 2).sum().sum() for view in self._fits.values())
        thetas = 0 if self.theta is None else np.size(self.theta)
        return float(total), self.n_obs - self.n_params + thetas

    def bootstrap(
        self,
        n_samples: int,
        *,
        method: str = "semiparametric",
        around: str = "observed",
        seed: Seed = None,
        n_jobs: int = 1,
    ) -> JointBootstrap:
        """Refit the whole model to every population's resampled deaths.

        Parameters
        ----------
        n_samples : int
            The number of refits.
        method, around, seed, n_jobs : optional
            As in the bootstrap of one population.

        Returns
        -------
        JointBootstrap
            The refits, by population.

        Examples
        --------
        >>> import gapc
        >>> both = {s: gapc.datasets.denmark(s).select(ages=(55, 89)) for s in ("female", "male")}
        >>> gapc.fit("joint-kappa", both).bootstrap(20, seed=1)["male"].std("beta").shape
        (35, 1)
        """
        plan = Resampling.checked(n_samples, method, around, seed, n_jobs)
        views = {}
        if self._system is None:
            for number, (name, fit) in enumerate(self._fits.items()):
                with naming(name):
                    own = entropy(stream(plan.root, number))
                    views[name] = fit.bootstrap(
                        n_samples, method=method, around=around, seed=own, n_jobs=n_jobs
                    )
        else:
            self._warn_of_narrow_refits(method)
            replicates = Replicates(self._system, plan)
            views = {k: cast(MemberFit, fit).among(replicates) for k, fit in self._fits.items()}
        return JointBootstrap(views, tied=self._tied)

    def details(self) -> dict[str, str]:
        first = next(iter(self._fits.values())).details()
        details = super().details() | {
            "Likelihood": first["Likelihood"],
            "Converged": "yes" if self.converged else "NO",
            **self._statistics(),
        }
        if self._system is None:
            return details
        details["Smoothing"] = first["Smoothing"]
        details["Constraints"] = "\n".join(self._system.constraints())
        if not self._tied:
            own = "fitted jointly, and each projected by itself, with correlated shocks"
            return details | {"Populations": own}
        try:
            return details | self._system.courses.describe()
        except GapcError as error:  # too short a series should not hide the rest
            return details | {"Projection": str(error)}


class JointBootstrap(ByPopulation[Bootstrap]):
    """The refits of several populations: an ordinary bootstrap for each, by name.

    Examples
    --------
    >>> import gapc
    >>> both = {s: gapc.datasets.denmark(s).select(ages=(55, 89)) for s in ("female", "male")}
    >>> gapc.fit("common-factor", both).bootstrap(20, seed=1).n_samples
    20
    """

    def __init__(self, views: Mapping[Any, Bootstrap], *, tied: bool) -> None:
        super().__init__(views)
        self._tied = tied

    @property
    def n_samples(self) -> int:
        """The number of refits that converged; for separate fits, the fewest of any population."""
        return min(view.n_samples for view in self.values())

    @property
    def n_failed(self) -> int:
        """The number of refits left out; for separate fits, the most of any population."""
        return max(view.n_failed for view in self.values())

    def simulate(
        self, horizon: int, *, n_paths: int = 1000, seed: Seed = None, sampling: bool | None = None
    ) -> JointSimulation:
        """Draw paths of all the populations together, each from one refit's parameters.

        Parameters
        ----------
        horizon : int
            The number of years after the latest data.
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
            Paths that include the uncertainty of the parameters.

        Examples
        --------
        >>> import gapc
        >>> both = {s: gapc.datasets.denmark(s).select(ages=(55, 89)) for s in ("female", "male")}
        >>> boot = gapc.fit("common-factor", both).bootstrap(20, seed=1)
        >>> boot.simulate(10, n_paths=200, seed=1)["male"].n_paths
        200
        """
        projections = {name: projection_of_refits(view) for name, view in self.items()}
        return JointSimulation(
            projections, horizon, n_paths, seed, tied=self._tied, sampling=sampling
        )

    def __repr__(self) -> str:
        return f"<Joint bootstrap: {self.n_samples:,} refits, of {self._names()}>"
