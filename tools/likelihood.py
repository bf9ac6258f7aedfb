"""The Gaussian likelihood of one term of the calibrated model, and its maximum.

The covariance of a series is the sum of its parts', each made from the package's own `System`, so
the estimates are those of the model that is run. The sum and the difference of the two sexes are
taken as separate series. A part whose correlation between the sexes is r has 1 + r times its
covariance in the first, and 1 - r times in the second.

The maximum is found by scoring with the average information (Gilmour, Thompson and Cullis, 1995).
That overstates the curvature in a few directions, so later steps correct it by the BFGS update.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gapc._types import Array
from gapc.families.calibrated.knots import GROUP_EDGES, five_year_groups
from gapc.families.calibrated.parts import PARTS, Parameters
from gapc.families.calibrated.system import PANDEMIC, System

_NUDGE = 1e-6  # to differentiate a covariance by, on the scale of the search
_LONGEST_STEP = 0.7
_ENOUGH = 0.05  # a gain in the log-likelihood that is not worth another step
_SCORING_STEPS, _MOST_STEPS = 4, 100


class Series(NamedTuple):
    """Values and their sampling variances, year after year. `sign` is 1 for a sum of the sexes."""

    values: Array
    variances: Array
    sign: int


def of_sexes(female: tuple[Array, Array], male: tuple[Array, Array]) -> list[Series]:
    """The sum and the difference of two tables of years by ages, without missing final years."""
    known = ~np.isnan(female[0] + male[0]).any(axis=1)
    variances = (female[1] + male[1])[known].ravel() / 2
    return [
        Series((female[0] + sign * male[0])[known].ravel() / np.sqrt(2), variances, sign)
        for sign in (1, -1)
    ]


class Likelihood:
    """Of some `series` that start in the first of the `years`, in five-year age groups.

    `prior` has a centre and a deviation for each
    parameter that is estimated, on the scale of its log, or for a correlation of its inverse tanh.
    """

    def __init__(
        self,
        term: str,
        series: Sequence[Series],
        years: range,
        prior: Mapping[str, tuple[float, float]],
        fixed: Parameters,
    ) -> None:
        self.term, self.series, self.years, self.loading = term, series, years, five_year_groups()
        self.widths, self.fixed, self.names = np.diff(GROUP_EDGES), fixed, list(prior)
        self.correlations = np.array([name.endswith(".sexes") for name in prior])
        self.centre = self.searched({name: centre for name, (centre, _) in prior.items()})
        self.precision = np.array([sd**-2.0 for _, sd in prior.values()])
        self.parts = ["start", "cells", *PARTS[term]]

    def searched(self, parameters: Parameters) -> Array:
        pairs = zip(self.names, self.correlations, strict=True)
        return np.array([(np.arctanh if r else np.log)(parameters[name]) for name, r in pairs])

    def natural(self, theta: Array) -> dict[str, float]:
        values = np.where(self.correlations, np.tanh(theta), np.exp(theta))
        return {**self.fixed, **dict(zip(self.names, values.tolist(), strict=True))}

    def moments(self, part: str, p: Parameters) -> tuple[Array, Array]:
        """One part's mean and covariance over all the cells."""
        n_years, n_rows = len(self.years), len(self.loading)
        if part == "cells":
            return np.zeros(n_years * n_rows), np.diag(
                np.tile(p["cells.sd"] ** 2 / self.widths, n_years)
            )
        if part == "start":
            system = System(p, {})
        else:
            system = System({**p, "start.sd": 0.0}, {part: PARTS[self.term][part](p)})
        transition, observed = system.transition, self.loading @ system.loading
        mean, state, means, crossed, carried = system.mean, system.start, [], [], [observed]
        for year in self.years:
            noise = system.excess if year in PANDEMIC and part == "excess" else system.noise
            mean, state = transition @ mean, transition @ state @ transition.T + noise @ noise.T
            means.append(observed @ mean)
            crossed.append(state @ observed.T)
            carried.append(carried[-1] @ transition)
        covariance, later = np.zeros((n_years * n_rows,) * 2), np.vstack(carried)
        for column, cross in enumerate(crossed):
            first = column * n_rows
            block = later[: len(covariance) - first] @ cross
            covariance[first:, first : first + n_rows] = block
            covariance[first : first + n_rows, first:] = block.T
        return np.concatenate(means), covariance

    def value(self, theta: Array) -> tuple[float, dict[str, Array], list[tuple[Array, Array]]]:
        """The log-likelihood with the prior, each part's covariance, and for each series the
        Cholesky factor of its own and its residuals."""
        p = self.natural(theta)
        means, parts = zip(*(self.moments(part, p) for part in self.parts), strict=True)
        covariances = dict(zip(self.parts, parts, strict=True))
        whole = {
            sign: sum(_share(p, part, sign) * one for part, one in covariances.items())
            for sign in (1, -1)
        }
        total, solved = -self.precision @ (theta - self.centre) ** 2 / 2, []
        for values, variances, sign in self.series:
            count = len(values)
            factor = lapack.dpotrf(whole[sign][:count, :count] + np.diag(variances), lower=1)[0]
            residuals = values - (1 + sign) / np.sqrt(2) * sum(means)[:count]
            weighted = lapack.dpotrs(factor, residuals, lower=1)[0]
            total -= np.log(factor.diagonal()).sum() + residuals @ weighted / 2
            solved.append((factor, weighted))
        return float(total), covariances, solved

    def _slopes(
        self, theta: Array, place: int, covariances: dict[str, Array]
    ) -> list[tuple[str, Array, dict[int, float]]]:
        """How the covariance changes with one parameter: by part, with each sign's factor."""
        p, part = self.natural(theta), self.names[place].split(".")[0]
        if self.correlations[place]:
            slope = 1 - p[self.names[place]] ** 2
            return [(part, covariances[part], {1: slope, -1: -slope})]
        nudged = self.natural(theta + _NUDGE * (np.arange(len(theta)) == place))
        return [
            (
                one,
                self.moments(one, nudged)[1] - covariances[one],
                {sign: _share(p, one, sign) / _NUDGE for sign in (1, -1)},
            )
            for one in (self.parts if part == "level" else [part])
        ]

    def derivatives(
        self, theta: Array, covariances: dict[str, Array], solved: list
    ) -> tuple[Array, Array]:
        """The score, and the average information."""
        size, signs = len(covariances["start"]), np.array([one.sign for one in self.series])
        weighted = np.column_stack([np.pad(own, (0, size - len(own))) for _, own in solved])
        surprise = {s: weighted[:, signs == s] @ weighted[:, signs == s].T for s in (1, -1)}
        for (factor, own), sign in zip(solved, signs, strict=True):
            lower = lapack.dpotri(factor, lower=1)[0]
            surprise[sign][: len(own), : len(own)] -= lower + np.tril(lower, -1).T
        score, moved = (
            -self.precision * (theta - self.centre),
            np.zeros((len(theta), *weighted.shape)),
        )
        for place in range(len(theta)):
            for part, slope, factors in self._slopes(theta, place, covariances):
                score[place] += sum(f * np.vdot(surprise[s], slope) for s, f in factors.items()) / 2
                if part != "start":  # whose deviation is far more than any that is met
                    moved[place] += slope @ weighted * [factors[sign] for sign in signs]
        information = np.diag(self.precision)
        for number, (factor, own) in enumerate(solved):
            rows = moved[:, : len(own), number]
            information += rows @ lapack.dpotrs(factor, rows.T, lower=1)[0] / 2
        return score, information

    def maximum(self, start: Parameters | None = None) -> tuple[dict[str, float], float]:
        """The estimates, and the log-likelihood with the prior there."""
        theta = self.centre if start is None else self.searched(start)
        best, *details = self.value(theta)
        moved = before = np.zeros(len(theta))
        for count in range(_MOST_STEPS):
            score, average = self.derivatives(theta, *details)
            if count < _SCORING_STEPS:
                information = average
            elif (fall := before - score) @ moved > 0:
                pushed = information @ moved
                information += np.outer(fall, fall) / (fall @ moved) - np.outer(pushed, pushed) / (
                    moved @ pushed
                )
            step, before = np.linalg.solve(information, score), score
            if score @ step / 2 < _ENOUGH:
                return self.natural(theta), best
            step /= max(np.abs(step).max() / _LONGEST_STEP, 1.0)
            for share in (1, 0.5, 0.2, 0.05):
                value, *found = self.value(theta + share * step)
                if value > best:
                    moved, best, details = share * step, value, found
                    theta = theta + moved
                    break
            else:  # no step gains, so the differences are at the limit of their accuracy
                return self.natural(theta), best
        raise RuntimeError(f"The {self.term} term did not converge by {self.years[-1]}.")


def _share(p: Parameters, part: str, sign: int) -> float:
    return 1 + sign * p.get(f"{part}.sexes", 0.0)
