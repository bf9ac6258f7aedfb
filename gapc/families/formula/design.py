"""A formula laid over a sample: the problem that the solver maximises, and its labels."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gapc._checks import spans
from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.errors import DataError, ModelError, warn
from gapc.families.formula import covariates, offsets
from gapc.families.formula.parameters import NAMES, Labels, Parameters, elapsed
from gapc.families.formula.parser import Column
from gapc.families.formula.smoothing import Smoothed, filled, smoothed
from gapc.families.formula.specification import (
    Specification,
    is_negative_binomial,
    patience_of,
    resolve,
)
from gapc.solver.estimation import Estimate, undetermined
from gapc.solver.likelihood import Binomial, Likelihood, Poisson
from gapc.solver.links import LINKS
from gapc.solver.problem import Problem
from gapc.solver.structure import Dimension, Factor, Product, Structure
from gapc.solver.tuning import tuned

_MOST_PARAMETERS = 6000
_END_OF_CHILDHOOD = 15
_VERY_OLD = 90
_FEW_LIVES = 5
_DEATHS_FOR_A_SHAPE = 30
_SMALL_OPEN_GROUP = 0.03


class Design:
    """The cells that are `used`, ages by years, with their likelihood and their parameters."""

    def __init__(
        self,
        model: Specification,
        sample: WorkingSample,
        *,
        alone: bool = True,
        units: dict[str, float] | None = None,
    ) -> None:
        """A design that is not `alone` is part of a joint model, which determines its rates.

        The solver measures covariates in `units`, so that their size cannot upset its tolerances.
        """
        self.model, self.sample = model, sample
        formula, link, _, clip, xc = resolve(model)
        if formula.has("cohort"):
            _check_cohorts(sample)
        self.used = used = (sample.weights > 0) & _unclipped(sample, clip)
        if not used.any():
            raise ModelError(f"clip={clip} leaves no cell to fit. Use a smaller clip.")
        self.columns = formula.columns(sample.layout.midpoints - 0.5, xc, model.functions or {})
        self.z = covariates.values(model, formula, sample)
        covariates.require(formula, self.z, sample.ages, sample.years, used)
        by_label = dict(zip(formula.covariates, self.z, strict=True))
        self.units = units or {k: np.abs(z[used]).max() or 1.0 for k, z in by_label.items()}
        self._scaled = {label: z / self.units[label] for label, z in by_label.items()}
        structure = _structure(self.columns, used, sample, self._scaled, clip)
        if structure.size > _MOST_PARAMETERS:
            raise ModelError(
                f"The model has {structure.size:,} parameters on these data, and the limit is "
                f"{_MOST_PARAMETERS:,}. Use fewer terms, ages or years."
            )
        offsets.check_groups(model.offset, sample.population.grid)
        if not formula.has("age") and model.offset is None:
            _warn_of_childhood(sample, used, self.columns)
            if sample.layout.open_age:
                _warn_of_open_group(sample, used)
        offset = offsets.on_grid(model.offset, sample, sample.years, used)[used]
        if sample.grid.made_up is not None:
            warn(
                "not-observations",
                "{count} cell(s) come from extend or smooth, and are not observations. They "
                "distort the likelihood, BIC and intervals. Fit the observed data, and get older "
                "ages from the forecast with to_age=.",
                (sample.grid.made_up & used).sum(),
            )
        likelihood = _likelihood(link, sample, used)
        if structure.bilinear or formula.has("trend", free=True):
            _warn_of_thin_ages(structure.age, likelihood.deaths)
        self.problem = Problem(structure, likelihood, offset, restrictions(structure, model))
        self.labels = Labels(self.columns, structure, sample, self.z, self.units)
        self.smoothed = smoothed(model.smooth, structure, sample)
        if alone:
            covariates.check_identified(formula, self.problem, self.z[:, used])
        if alone and self.has_holes:
            warn_of_undetermined_rates(self.problem, self.estimable())

    def parameters(self, theta: Array) -> Parameters:
        """One vector or a batch as the user gets it: gaps filled, and under any own constraints."""
        parameters, function = self.labels.parameters(theta), self.model.constraints
        if self.smoothed:
            return filled(parameters, self.smoothed, self.labels.axes)
        if function is None:
            return parameters
        if theta.ndim == 1:
            return self.labels.constrained(function, parameters)
        each = [self.parameters(row) for row in theta]
        return Parameters(*(np.stack([getattr(one, name) for one in each]) for name in NAMES))

    def to_project(self, parameters: Parameters) -> Parameters:
        """With each cohort term clipped from the first age at which its shape is not 0.

        The youngest cohorts past that age have as few cells as those at the table's corner. The
        cells stay in the fit, so that models can still be compared on the same ones.
        """
        gamma, clip = parameters.gamma.copy(), resolve(self.model).clip
        for index, shape in zip(gamma.T, parameters.cohort_beta.T, strict=True):
            if unseen := np.argmax(shape != 0):
                oldest = np.argmax(~np.isnan(index))
                index[max(len(index) - unseen - clip, oldest + 1) :] = np.nan
        return replace(parameters, gamma=gamma)

    @cached_property
    def estimable_cells(self) -> Array:
        """The cells whose age, year and cohort all have parameters, and covariates values."""
        cells = np.outer(self.used.any(axis=1), self.used.any(axis=0))
        cells &= ~np.isnan(self.z).any(axis=0)
        if self.problem.structure.of_kind("cohort"):
            born = self.sample.years - self.sample.ages[:, None]
            cells &= np.isin(born, born[self.used])
        return cells

    @property
    def has_holes(self) -> bool:
        """Whether some cells get a fitted rate and have no weight."""
        return bool(self.estimable_cells.sum() > self.used.sum())

    def estimable(self) -> Structure:
        """The same parameters, over every cell that gets a fitted rate."""
        return _structure(self.columns, self.estimable_cells, self.sample, self._scaled)


def warn_of_idle_parts(design: Design) -> None:
    """Warn of an option that no term uses, and of a term that adds nothing to those before it."""
    model, columns = design.model, design.columns
    for kind in ("period", "cohort"):
        warn(
            "unused-option",
            f"{kind}= has no effect, since the model has no {kind} term.",
            getattr(model, kind) != getattr(Specification, kind)
            and not resolve(model).formula.has(kind),
        )
    warn(
        "unused-option",
        "covariates has no effect, since no term covariate(...) names any of them.",
        model.covariates == {},
    )
    before: dict[tuple[str, bool], list[Array]] = {}
    for column in columns:
        if column.kind in ("period", "cohort") and column.shape is not None:
            shapes = before.setdefault((column.kind, column.shared_factors[1]), [])
            shapes.append(column.shape / np.linalg.norm(column.shape))
            if len(shapes) > 1 and np.linalg.matrix_rank(np.array(shapes), 1e-9) < len(shapes):
                shapes.pop()
                warn(
                    "unused-option",
                    f"{column.label} adds nothing to the fit, since the {column.kind} terms before "
                    "it already make its age shape. Leave it out.",
                )


def solve(model: Specification, problem: Problem, blocks: list[Smoothed]) -> Estimate:
    """The estimate under the model's family, and the penalties on these blocks."""
    if (patience := patience_of(model)) is not None:
        problem = problem.changed(patience=patience)
    penalties = tuple(block.penalty() for block in blocks)
    return tuned(problem, overdispersed=is_negative_binomial(model), penalties=penalties)


def warn_of_undetermined_rates(problem: Problem, estimable: Structure) -> None:
    """Warn if the cells with weight leave the rate in other cells open."""
    factor = problem.generic[1]
    warn(
        "undetermined-rates",
        "The cells with weight do not determine the fitted rate in {count} other cell(s), nor the "
        "parameters behind them: some age, year or cohort has too few cells for this model. "
        "Select or exclude it, or use fewer terms.",
        factor.rank < factor.size and undetermined(problem, estimable),
    )


def _structure(
    columns: list[Column], used: Array, sample: WorkingSample, z: dict[str, Array], clip: int = 0
) -> Structure:
    rows, across = np.nonzero(used)
    ages, years = sample.ages[rows], sample.years[across]
    age, year = Dimension.of("age", ages), Dimension.of("year", years)
    times = elapsed(sample)[used.any(axis=0)]
    indices = {
        "age": Factor(year, np.ones(len(year))),
        "trend": Factor(year, times),
        "period": Factor(year),
    }
    if any(column.kind == "cohort" for column in columns):
        cohort = Dimension.of("cohort", years - ages)
        places = (cohort.labels - sample.years[0] + sample.ages[-1]) // sample.step
        indices["cohort"] = Factor(cohort, weights=sample.cohort_weights(clip)[places])

    def factors(column: Column) -> tuple[Factor, Factor]:
        kind, shape = column.kind, column.shape
        if kind != "covariate" and not column.has_coefficient:
            return Factor(age, None if shape is None else shape[used.any(axis=1)]), indices[kind]
        cells = Dimension("cell", rows, np.arange(len(rows)))
        course = z[column.label][used] if kind == "covariate" else times[year.of_cell]
        if shape is None:
            return Factor(age), Factor(cells, course)
        # Both f(x) and the course are known, so they make one fixed factor with one coefficient.
        single = Dimension.of("coefficient", np.zeros_like(rows))
        return Factor(single), Factor(cells, shape[rows] * course)

    products = [Product(c.kind, c.label, *factors(c)) for c in columns]
    return Structure(products, age, year, times)


def _warn_of_thin_ages(age: Dimension, deaths: Array) -> None:
    thin = (age.labels >= _VERY_OLD) & (age.total(deaths) < _DEATHS_FOR_A_SHAPE)
    warn(
        "thin-old-ages",
        f"{{count}} old age(s) have too few deaths for a trend of their own: "
        f"{spans(age.labels[thin])}. Their forecasts are noise. Pool them, as with close_at(100).",
        thin.sum(),
    )


def _check_cohorts(sample: WorkingSample) -> None:
    widths, periods = sample.layout.widths, sample.periods.widths
    if not sample.grid.has_cohorts:
        raise ModelError(
            "A cohort term needs age groups and periods of one width, or a diagonal of the table "
            f"is no cohort. Here the ages have widths {sorted(set(widths.tolist()))} and the "
            f"periods {sorted(set(periods.tolist()))}. Select a regular part, or drop the term."
        )


def _warn_of_childhood(sample: WorkingSample, used: Array, columns: list[Column]) -> None:
    """Mortality falls and then rises with age, which a few fixed shapes cannot follow."""
    ages = sample.ages[used.any(axis=1)]
    estimated = any(column.kind == "period" and column.shape is None for column in columns)
    warn(
        "childhood-without-age-term",
        f"A formula with no age term is fitted from age {ages[0]}. Such models are made for ages "
        "at which mortality rises steadily, and miss its shape in childhood and youth. Fit older "
        "ages, as with select(ages=(50, None)), or use a model with an age term, such as 'lc'.",
        ages[0] < _END_OF_CHILDHOOD and not estimated,
    )


def _warn_of_open_group(sample: WorkingSample, used: Array) -> None:
    """Without an age term, nothing lets the open group's rate lie off the curve."""
    deaths = np.where(used, sample.deaths, 0).sum(axis=1)
    warn(
        "open-group-without-age-term",
        f"The open group {sample.ages[-1]}+ holds {deaths[-1] / max(deaths.sum(), 1):.0%} of the "
        "deaths, but a formula with no age term places them all at its first ages. That bends "
        "the fit and the forecast. Use a model with an age term. Or, if you need no life table or "
        f"two other groups lie above 80, use select(ages=(None, {sample.ages[-1] - 1})).",
        deaths[-1] > _SMALL_OPEN_GROUP * deaths.sum(),
    )


def _unclipped(sample: WorkingSample, clip: int) -> Array | bool:
    if not clip:
        return True
    born = sample.years - sample.ages[:, None]
    cohorts = np.unique(born)
    return np.isin(born, cohorts[clip:-clip])


def _likelihood(link: str, sample: WorkingSample, used: Array) -> Likelihood:
    deaths, exposures = sample.deaths[used], sample.exposures[used]
    if not deaths.any():
        raise DataError("There are no deaths in the cells to be fitted.")
    if link == "logit":
        given = sample.population.initial
        if given is None:
            exposures = exposures + deaths / 2
        else:  # as given, so that rounding for the binomial constant sees the same numbers
            exposures = given[:, np.isin(sample.data.years, sample.years)][used]
        above = deaths > exposures * (1 + 1e-12)
        if given is None:
            # With a life or two, E + D/2 can fall short of the number who died. That is the
            # conversion's fault, not the data's.
            few = above & (deaths <= _FEW_LIVES) & (sample.ages[used.nonzero()[0]] >= _VERY_OLD)
            exposures, above = np.where(few, deaths, exposures), above & ~few
            warn(
                "exposure-below-deaths",
                "In {count} cell(s) at the oldest ages E + D/2 is below the deaths, so the initial "
                "exposure is taken to be the deaths.",
                few.sum(),
            )
        if above.any():
            row, column = np.argwhere(used)[above.argmax()]
            raise DataError(
                f"Deaths exceed the initial exposure in {above.sum()} cell(s), first at age "
                f"{sample.ages[row]} in {sample.years[column]}, which a binomial model cannot "
                "describe. Pool the top ages with close_at, select fewer, or use the log link."
            )
        deaths = np.minimum(deaths, exposures)
    kind = Binomial if link == "logit" else Poisson
    return kind(deaths, exposures, sample.weights[used], LINKS[link])


def restrictions(structure: Structure, model: Specification) -> Array:
    """Hunt and Villegas's constraint, that a cohort index has no linear trend."""
    products = structure.of_kind("cohort") if model.approx_constraint else []
    pieces = [(p.index, piece) for p in products for piece in p.index.dimension.pieces]
    rows = np.zeros((len(pieces), structure.size))
    for row, (index, piece) in zip(rows, pieces, strict=True):
        births = index.dimension.labels[piece]
        if len(births) < 2:
            raise ModelError("approx_constraint needs at least two cohorts.")
        row[index.place][piece] = births - births.mean()
    return rows
