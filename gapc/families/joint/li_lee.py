"""Li and Lee's model by Poisson likelihood, as the Dutch and Belgian professions use it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._noise import Noise
from gapc._types import Array
from gapc.core import Fit
from gapc.core.options import option
from gapc.core.populations import check_periods, placed, samples_of, timeline
from gapc.core.sample import WorkingSample, sample_of
from gapc.data import MortalityData
from gapc.data.grid import rates_from
from gapc.data.mortality import data_of, population_of
from gapc.dynamics import autoregression
from gapc.dynamics.layers import layers
from gapc.errors import DataError, OptionError, naming, warn
from gapc.families.formula import GapcPredictor
from gapc.families.formula.design import Design
from gapc.families.formula.joint import LikelihoodFit, System
from gapc.families.joint.stages import Staged, Stages, carried, warn_of_dynamics
from gapc.projection import State
from gapc.solver.structure import Factor

_LEE_CARTER = "log(m) ~ age + period(free)"
_GROUP = "the group"


@dataclass(frozen=True, kw_only=True, eq=False)
class PoissonLiLee(Staged):
    """`reference` is the group's data, or a mapping with a group for each population.

    With none, the group is the sum of the populations.
    """

    reference: Any = option(by_population=True)

    equation = "log m(x, t) = alpha(x) + B(x) K(t) of the group + beta(x) kappa(t), by likelihood"
    source = "Li and Lee (2005); Antonio et al. (2017)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.reference, Mapping):
            object.__setattr__(self, "reference", dict(self.reference))
            for name, group in self.reference.items():
                population_of(group, f"reference[{name!r}]")
        elif self.reference is not None:
            population_of(self.reference, "reference")

    def as_formula(self) -> GapcPredictor:
        return self.stage('log(m) ~ age + period(free, share="both") + period(free)')

    def estimate(self, sample: WorkingSample) -> Fit:
        if not isinstance(self.reference, MortalityData):
            raise OptionError(
                "li-lee-poisson needs a mapping of populations, such as {'female': women, "
                "'male': men}, or for one population reference=, the data of its group."
            )
        name = sample.population.name or "population"
        return self._fitted({name: sample})[name]

    def estimate_jointly(self, data: Mapping[Any, MortalityData]) -> LiLeeFit:
        return self._fitted(samples_of(data))

    def _fitted(self, samples: dict[Any, WorkingSample]) -> LiLeeFit:
        follows = dict.fromkeys(samples, _GROUP)
        if self.reference is None:
            groups = {_GROUP: _pooled(samples)}
        else:
            given = self._references(samples)
            first = {id(given[name]): name for name in reversed(samples)}
            if len(first) > 1:
                follows = {name: f"{first[id(given[name])]}'s group" for name in samples}
            groups = {}
            for key, name in zip(follows.values(), samples, strict=True):
                if key not in groups:
                    members = [samples[other] for other in samples if follows[other] == key]
                    with naming(name):
                        groups[key] = _group(given[name], timeline(members))
        stage = self.stage(_LEE_CARTER)
        formulas = stage, stage, self.as_formula()
        system = LiLeeStages(formulas, groups, samples, follows, pooled=self.reference is None)
        return LiLeeFit(self, system)

    def _references(self, samples: Mapping[Any, WorkingSample]) -> Mapping[Any, MortalityData]:
        if not isinstance(self.reference, Mapping):
            return dict.fromkeys(samples, self.reference)
        if self.reference.keys() != samples.keys():
            raise OptionError(
                f"reference must name the same populations as the data, {list(samples)}, and "
                f"names {list(self.reference)}."
            )
        return self.reference


def _pooled(samples: Mapping[Any, WorkingSample]) -> WorkingSample:
    """The sum of the populations, in the cells that all of them have."""
    if len(samples) < 2:
        raise OptionError("li-lee-poisson needs two populations to pool, or else reference=.")
    whole = timeline(samples.values())

    def stacked(name: str, fill: float) -> Array:
        tables = [placed(getattr(s, name).T, s.years, whole.years, fill) for s in samples.values()]
        return np.stack(tables).swapaxes(1, 2)

    starts = {name: sample.years[0] for name, sample in samples.items()}
    early, late = min(starts, key=starts.__getitem__), max(starts, key=starts.__getitem__)
    if starts[early] < starts[late]:
        raise DataError(
            f"The pooled group needs every population, but {early!r} starts in {starts[early]} "
            f"and {late!r} in {starts[late]}. Select the same first year, or pass reference=."
        )
    deaths, exposures = (stacked(name, np.nan).sum(axis=0) for name in ("deaths", "exposures"))
    grid = replace(
        whole.grid,
        rates=rates_from(deaths, exposures),
        weights=stacked("weights", 0.0).min(axis=0),
        deaths=deaths,
        exposures=exposures,
    )
    end = np.flatnonzero(grid.kept)[-1] + 1
    return WorkingSample(whole.data, grid.take(slice(None), slice(end)))


def _group(reference: MortalityData, members: WorkingSample) -> WorkingSample:
    """The reference at its members' ages, up to their last year and with their year weights."""
    group = members.at_own_ages(reference)
    check_periods(("the population", members.grid), ("the reference", group.grid))
    years = group.grid.periods.starts
    if years[0] > members.years[0]:
        raise DataError(
            f"The reference starts in {years[0]}, and the population in {members.years[0]}. "
            f"Select the population's years from {years[0]}."
        )
    group = group.take(slice(None), slice(int((years <= members.years[-1]).sum())))
    shares = placed(members.grid.year_weights, members.years, group.grid.periods.starts, 1.0)
    return sample_of(
        data_of(group.changed(replace(group.grid, weights=group.grid.weights * shares)))
    )


class LiLeeStages(Stages):
    """Lee-Carter for each group, and again for what it leaves of each population."""

    def __init__(
        self,
        formulas: tuple[GapcPredictor, GapcPredictor, GapcPredictor],
        groups: Mapping[Any, WorkingSample],
        samples: Mapping[Any, WorkingSample],
        follows: Mapping[Any, Any],
        *,
        pooled: bool,
    ) -> None:
        self.pooled = pooled
        self.year_weights = {key: group.grid.year_weights for key, group in groups.items()}
        if not pooled:
            for key, group in groups.items():
                # A reference's likelihood has the product of its own weights and its members'.
                # Its index counts by the smaller, or a year at 0.5 in both would count as 0.25.
                members = timeline(samples[name] for name in samples if follows[name] == key)
                theirs = placed(members.grid.year_weights, members.years, group.years, 1.0)
                own = self.year_weights[key] / np.where(theirs > 0, theirs, 1.0)
                self.year_weights[key] = np.minimum(own, theirs)
        super().__init__(formulas, groups, samples, follows)

    def inherited(self, name: Any, source: Factor, theta: Array, target: Factor) -> Array:
        """Where a year counts for less in the group than in the population, the group's index
        leans towards the value that it would be given without that year."""
        key, sample = self.follows[name], self.second[name].sample
        group = self.references[key]
        if source is not group.problem.structure.bilinear[0].index:
            return super().inherited(name, source, theta, target)
        known, values = source.dimension.labels, source.values(theta)
        theirs = placed(self.year_weights[key], group.sample.years, known)
        ours = placed(sample.grid.year_weights, sample.years, known, 0.0)
        return np.asarray(
            sum(
                share * carried(known[years], values[years], target.dimension.labels)
                for share, years in layers(theirs / np.maximum(ours, theirs), 2)
            )
        )

    def check(self, reference: Design, own: Design) -> None:
        ours, theirs = own.problem.structure, reference.problem.structure
        ages = np.setdiff1d(ours.age.labels, theirs.age.labels)
        years = np.setdiff1d(ours.year.labels, theirs.year.labels)
        for what, lacking in (("at ages", ages), ("in", years[years < theirs.year.labels[0]])):
            if len(lacking):
                raise DataError(
                    f"The group has no data {what} {spans(lacking)}. Select the population's ages "
                    "and years without them."
                )
        warn(
            "reference-extended",
            f"The group has no data in {{count}} of the population's years: {spans(years)}. Its "
            "index is interpolated there, or carried on by its drift.",
            len(years),
        )

    def scaled(self, design: Design, theta: Array) -> Array:
        """The squares of a shape sum to 1, for the sum of a deviation's may be near 0."""
        (product,), theta = design.problem.structure.bilinear, theta.copy()
        shape = product.shape.values(theta)
        size = np.copysign(np.linalg.norm(shape), shape.sum()) or 1.0
        theta[product.shape.place] /= size
        theta[product.index.place] *= size
        return theta

    def reference_deaths(self, deaths: Mapping[Any, Array]) -> dict[Any, Array]:
        if not self.pooled:
            return {}
        group = self.references[_GROUP]
        total = np.zeros(group.used.shape)
        for name, design in self.second.items():
            table = np.nan_to_num(design.sample.deaths)
            table[design.used] = deaths[name]
            total += placed(table.T, design.sample.years, group.sample.years, 0.0).T
        return {_GROUP: total[group.used]}

    @property
    def n_params(self) -> int:
        """A group's age term is absorbed by its populations' own."""
        groups = (
            d.problem.n_params - len(d.problem.structure.age) for d in self.references.values()
        )
        return sum(groups) + sum(design.problem.n_params for design in self.second.values())

    def constraints(self) -> list[str]:
        return [
            "each index sums to 0",
            "the squares of each beta sum to 1, and its sum is positive",
        ]

    def courses_of(self, theta: Array) -> LiLeeCourses:
        return LiLeeCourses(self, theta)


class LiLeeCourses:
    """A random walk for each group's index and an AR(1) for each population's, with one noise."""

    def __init__(self, system: LiLeeStages, theta: Array) -> None:
        whole = timeline(d.sample for d in (*system.references.values(), *system.designs.values()))
        columns: dict[str, Array] = {}
        self._columns: dict[Any, list[int]] = {}
        places: dict[Any, int] = {}
        weights = []

        def add(label: str, sample: WorkingSample, index: Array, year_weights: Array) -> None:
            columns[label] = placed(sample.regular(index), sample.years, whole.years)
            weights.append(placed(year_weights, sample.years, whole.years, 0.0))

        for name, design in system.designs.items():
            key = system.follows[name]
            if key not in places:
                group = system.references[key]
                block = group.problem.structure.bilinear[0].index
                values = block.values(theta[system.reference_places[key]])
                values = placed(values, block.dimension.labels, group.sample.years)
                places[key] = len(columns)
                add(f"K of {key}", group.sample, values, system.year_weights[key])
            values = design.labels.parameters(theta[system.places[name]]).kappa[:, 1]
            self._columns[name] = [places[key], len(columns)]
            add(f"kappa of {name!r}", design.sample, values, design.sample.grid.year_weights)
        self.names = list(columns)
        lags = np.diag(~np.isin(np.arange(len(columns)), list(places.values())))
        self._ends = {
            k: whole.periods.position(d.sample.years[-1]) for k, d in system.designs.items()
        }
        self._dynamics, self.main = autoregression.fit_layers(
            np.hstack(list(columns.values())),
            lags,
            np.column_stack(weights),
            min(self._ends.values()),
            self._with_groups_carried,
        )
        warn_of_dynamics(self.main, self.names, lags)

    def _with_groups_carried(self, values: Array) -> Array:
        """The indices, with a group's filled in up to the last year that any member has."""
        filled, rows = values.copy(), np.arange(len(values))
        used = ~np.isnan(values).all(axis=1)
        for group, own in self._columns.values():
            known, needed = (rows[~np.isnan(values[:, column])] for column in (group, own))
            if len(known) and len(needed):
                wanted = rows[used & (rows >= known[0]) & (rows <= max(known[-1], needed[-1]))]
                filled[wanted, group] = carried(known, values[known, group], wanted)
        return filled

    def draw(self, name: Any, steps: int, cohorts: int, noise: Noise) -> State:
        lead = self._ends[name] - self.main.origin
        paths = self._dynamics.project(lead + steps, noise)[:, lead:, self._columns[name]]
        return {"kappa": paths, "gamma": np.zeros((noise.n_paths, cohorts, 0))}

    def table(self) -> pd.DataFrame:
        fit = self.main
        columns = {
            "intercept": fit.intercept,
            "ar1": fit.matrix.diagonal(),
            "sd": np.linalg.norm(fit.factor, axis=0),
            "unconstrained_ar1": fit.estimated.diagonal(),
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="index"), copy=True)

    def describe(self) -> dict[str, str]:
        lines = [
            f"{name}: random walk; drift {row.intercept:.4g}; sd {row.sd:.4g}"
            if row.ar1 == 1
            else f"{name}: AR(1); ar {row.ar1:.4f}; intercept {row.intercept:.4g}; sd {row.sd:.4g}"
            for name, row in self.table().iterrows()
        ]
        return {"Dynamics": "\n".join(lines)}


class LiLeeFit(LikelihoodFit):
    """A fit of ``li-lee-poisson``, which also gives the dynamics of its indices.

    If some years count in part, these are the estimates that have the largest share in the paths.

    Examples
    --------
    >>> import gapc
    >>> both = {s: gapc.datasets.denmark(s).select(ages=(55, 89)) for s in ("female", "male")}
    >>> list(gapc.fit("li-lee-poisson", both).dynamics.index)
    ['K of the group', "kappa of 'female'", "kappa of 'male'"]
    """

    @property
    def dynamics(self) -> pd.DataFrame:
        """By index: the ``intercept`` or drift, the ``ar1`` coefficient and the shocks' ``sd``.

        ``unconstrained_ar1`` is the joint estimate, which ``ar1`` replaces if it is 1 or more.
        """
        return self._courses.table()

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the indices' yearly shocks."""
        factor, names = self._courses.main.factor, self.dynamics.index
        return pd.DataFrame(factor.T @ factor, names, names)

    @property
    def _courses(self) -> LiLeeCourses:
        return cast(LiLeeCourses, cast(System, self._system).courses)
