"""Carrying one set of parameters into the future."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gapc._checks import spans
from gapc._noise import Noise
from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.dynamics import FittedDynamics, for_jump_off
from gapc.dynamics.several import EachIndex
from gapc.errors import ModelError, warn
from gapc.families.formula import covariates, offsets
from gapc.families.formula.parameters import INDICES, NAMES, Parameters, elapsed
from gapc.families.formula.specification import Specification, resolve
from gapc.projection import State, shared
from gapc.solver.links import LINKS


class Future:
    """Dynamics are fitted on first use, so that a fit and `compare` need no length of series."""

    def __init__(self, model: Specification, sample: WorkingSample, parameters: Parameters) -> None:
        self.model, self.sample, self.parameters = model, sample, parameters
        self.link = LINKS[resolve(model).link]
        estimated = np.flatnonzero(~np.isnan(parameters.gamma).any(axis=1))
        self._known = int(estimated[-1]) + 1
        self._clipped = len(parameters.gamma) - self._known

    @cached_property
    def period(self) -> FittedDynamics:
        dynamics = for_jump_off(self.model.period, self.model.jump_off)
        return self.sample.fit_index(dynamics, self.parameters.kappa)

    @cached_property
    def cohort(self) -> FittedDynamics:
        gamma, sample = self.parameters.gamma[: self._known], self.sample
        clock = "cohort", int(sample.years[0] - sample.ages[-1])
        dynamics = for_jump_off(self.model.cohort, self.model.jump_off)
        return dynamics.fit(gamma, sample.step, self._cohort_weights, clock)

    @cached_property
    def _cohort_weights(self) -> Array:
        if not self.parameters.gamma.size:
            return np.ones(self._known)
        return self.sample.cohort_weights(resolve(self.model).clip)[: self._known]

    @cached_property
    def _settled(self) -> int:
        """How many cohorts keep their estimates. Any later ones are seen only in part."""
        weights = self._cohort_weights
        whole = int(np.flatnonzero(weights == weights.max())[-1]) + 1
        return max(whole, min(len(self.sample.years) - 1, self._known))

    @cached_property
    def _longer(self) -> dict[int, "Future"]:
        """A future of its own for each cohort term that has estimates after another's end."""
        gamma, futures = self.parameters.gamma, {}
        for term in np.flatnonzero(~np.isnan(gamma[self._known :]).all(axis=0)):
            model, own = self.model, replace(self.parameters, gamma=gamma[:, [term]])
            if isinstance(model.cohort, EachIndex):
                model = replace(model, cohort=model.cohort.members[term])
            futures[int(term)] = Future(model, self.sample, own)
        return futures

    def gamma_from(self, first: int, steps: int, noise: Noise) -> Array:
        """Paths of gamma from the cohort at this place, to the one that enters in `steps` steps."""
        young = self.cohort.continued(self._filled[self._settled :], self._clipped + steps, noise)
        paths = np.hstack([shared(noise, self._filled[first : self._settled]), young])
        for term, own in self._longer.items():
            paths[:, :, term] = own.gamma_from(first, steps, noise)[:, :, 0]
        return paths

    def draw(self, steps: int, noise: Noise) -> State:
        """Paths of the indices. Clipped young cohorts are forecast like unborn ones."""
        return {
            "kappa": self.period.project(steps, noise),
            "gamma": self.gamma_from(self._settled, steps, noise),
        }

    def steps_to(self, year: int) -> int:
        return int(year - self.sample.years[-1]) // self.sample.step

    def up_to(self, year: int, lengths: dict[str, int], noise: Noise) -> State:
        """So many last values of each index up to a year: estimates if there are any, or drawn."""
        steps = self.steps_to(year)
        known = {
            "kappa": without_holes(self.parameters.kappa),
            "gamma": self._filled[: self._settled],
        }
        state = self.draw(max(steps, 1), noise)
        for name, length in lengths.items():
            reach = length + max(steps, 1) - steps
            past = known[name][len(known[name]) - max(reach - state[name].shape[1], 0) :]
            series = np.hstack([shared(noise, past), state[name]])
            state[name] = series[:, -reach:][:, :length]
        return state

    def offset(self, steps: int) -> Array:
        """The offset, ages by steps. Excluded final years need none."""
        sample = self.sample
        years = sample.years[-1] + sample.step * np.arange(1, steps + 1)
        needed = years > sample.data.years[-1]
        return offsets.on_grid(self.model.offset, sample, years, needed)

    def covariates(self, steps: int) -> Array:
        """The values of the covariate terms, terms by ages by steps."""
        return covariates.ahead(self.model, resolve(self.model).formula, self.sample, steps)

    @cached_property
    def living(self) -> Array:
        """The settled part of gamma that the last year and the future need."""
        return self._filled[len(self.sample.years) - 1 : self._settled]

    @cached_property
    def _filled(self) -> Array:
        """The estimated part of gamma, with no holes."""
        return without_holes(self.parameters.gamma[: self._known])

    @cached_property
    def jump(self) -> Array:
        """Observed over fitted in the last year, on the model's own rate; 1 if lacking."""
        jump = np.ones(len(self.sample.ages))
        if self.model.jump_off == "observed":
            for column, share in self.sample.last_years.items():
                jump *= self._observed_over_fitted(column) ** share
        return jump

    def _observed_over_fitted(self, column: int) -> Array:
        sample, own, year = self.sample, self.parameters, slice(column, column + 1)
        offset = offsets.on_grid(self.model.offset, sample, sample.years[year], False)
        gamma = own.gamma
        if gamma.size:
            gamma = np.vstack([self._filled[: self._settled], self.draw(1, Noise())["gamma"][0]])
        indices = own.kappa[None, year], gamma[None, : column + len(sample.ages)]
        z = covariates.values(self.model, resolve(self.model).formula, sample)[:, :, year]
        eta = own.terms(elapsed(sample)[year], *indices, offset[None], z=z).total()[0, :, 0]
        ratio = self.link.own(sample.rates[:, column]) / self.link.rate(eta)
        return np.where(ratio > 0, ratio, 1.0)

    def describe(self) -> dict[str, str]:
        """The dynamics in words, under headings."""
        kinds = filter(resolve(self.model).formula.has, ("period", "cohort"))
        return {f"{kind.title()} index": getattr(self, kind).describe() for kind in kinds}

    def require_every_age(self) -> None:
        sample, parameters = self.sample, self.parameters
        shapes = np.hstack([getattr(parameters, name) for name in NAMES if name not in INDICES])
        unknown = np.isnan(shapes).any(axis=1)
        if unknown.any():
            raise ModelError(
                f"Ages {spans(sample.ages[unknown])} have no fitted cell, so they cannot be "
                "forecast. Select other ages, or pool the top ones with close_at."
            )

    def check(self) -> None:
        """Say what a forecast must do without."""
        self.require_every_age()
        sample, parameters = self.sample, self.parameters
        holes = np.isnan(parameters.gamma[len(sample.years) : self._known]).any(axis=1)
        warn(
            "cohorts-interpolated",
            "{count} living cohort(s) have no estimate, and take one from their neighbours.",
            holes.sum(),
        )
        warn(
            "smoothed-index",
            "Smoothing has taken the shocks out of kappa, so the classical projection's intervals "
            "are too narrow. Smooth the age terms only, or pass projection='calibrated'.",
            "kappa" in (self.model.smooth or ()),
        )
        if self.model.jump_off == "observed":
            warn(
                "jump-off-fitted",
                "{count} age(s) have no deaths, or no weight, in the last year, and start from the "
                "fitted rate.",
                (~(sample.rates[:, -1] > 0)).sum(),
            )


def without_holes(indices: Array) -> Array:
    """Each column with its gaps filled by straight lines, and its ends held level."""
    indices, places = indices.copy(), np.arange(len(indices))
    for column in indices.T:
        seen = ~np.isnan(column)
        column[:] = np.interp(places, places[seen], column[seen])
    return indices
