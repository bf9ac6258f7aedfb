"""A scheme's deaths against those that a reference expects."""

import numpy as np

from gapc._poisson import fit_poisson, log_link
from gapc._types import Array

# Prior standard deviations: most schemes lie within a third of their nation's level, and that gap
# changes by less than 1.5% with each year of age. They matter only where deaths are few.
_SPREADS = np.array([0.3, 0.015])


class Experience:
    """From the deaths and the expected deaths at each age, the posterior of a level and a slope."""

    def __init__(self, ages: Array, deaths: Array, expected: Array) -> None:
        self.ages, self.deaths, self.expected = ages, deaths, expected
        self.centre = float(ages @ expected / expected.sum())
        terms, prior = self.terms(ages), np.diag(_SPREADS**-2.0)

        def regress(weights: Array, working: Array) -> tuple[Array, tuple[Array, Array]]:
            covariance = np.linalg.inv(terms.T * weights @ terms + prior)
            estimate = covariance @ (terms.T @ (weights * working))
            return terms @ estimate, (estimate, covariance)

        level = np.log((deaths.sum() + 0.5) / (expected.sum() + 0.5))
        _, (self.estimate, self.covariance) = fit_poisson(
            log_link(deaths, expected),
            regress,
            np.full(len(ages), level),
            subject="the scheme's ratio to its reference",
            tolerance=1e-11,
            most_steps=200,
        )

    def terms(self, ages: Array) -> Array:
        """What the level and the slope multiply at these ages."""
        return np.column_stack([np.ones(len(ages)), ages - self.centre])

    def errors(self, ages: Array) -> Array:
        """The standard error of the log ratio at these ages."""
        terms = self.terms(ages)
        return np.sqrt((terms @ self.covariance * terms).sum(axis=1))

    def in_bands(self, width: int = 5, fewest: float = 5.0) -> tuple[Array, ...]:
        """The mean age, deaths, expected and fitted deaths of bands that expect a few at least."""
        fitted = self.expected * np.exp(self.terms(self.ages) @ self.estimate)
        starts, gathered = [0], 0.0
        for row, age in enumerate(self.ages):
            boundary = row and age // width != self.ages[row - 1] // width
            if boundary and min(gathered, fitted[row:].sum()) >= fewest:
                starts.append(row)
                gathered = 0.0
            gathered += fitted[row]
        parts = self.ages * self.expected, self.deaths, self.expected, fitted
        ages, deaths, expected, fitted = (np.add.reduceat(part, starts) for part in parts)
        return ages / expected, deaths, expected, fitted


def ratio_interval(deaths: Array, expected: Array) -> Array:
    """The exact Poisson 95% interval of actual over expected, as lower, estimate and upper."""
    from scipy.special import gammaincinv

    lower = np.where(deaths > 0, gammaincinv(np.maximum(deaths, 1e-9), 0.025), 0.0)
    return np.array([lower, deaths, gammaincinv(deaths + 1, 0.975)]) / expected
