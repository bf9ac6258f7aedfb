"""The two random components, each with its canonical link.

Arrays hold the fitted cells along their last axis, with any replicates before it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gapc._types import Array

# Wide enough never to bind at a real optimum, and narrow enough that nothing overflows.
_WIDEST_PREDICTOR = 60.0


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """Deaths, the exposures that the link needs, and weights."""

    deaths: Array
    exposures: Array
    weights: Array
    name: ClassVar[str]

    @staticmethod
    @abstractmethod
    def rate(eta: Array, out: Array | None = None) -> Array:
        """The model's own rate, m or q, from its predictor."""

    @staticmethod
    @abstractmethod
    def link(rate: Array) -> Array:
        """The predictor from the model's own rate."""

    @staticmethod
    @abstractmethod
    def central(rate: Array) -> Array:
        """The central rate m from the model's own."""

    @abstractmethod
    def variance(self, expected: Array) -> Array:
        """The variance of deaths with this mean."""

    @abstractmethod
    def unit_deviance(self, expected: Array) -> Array:
        """Each cell's deviance, before its weight."""

    @abstractmethod
    def redraw(self, mean: Array, count: int, generator: np.random.Generator) -> Array:
        """Replicates of the deaths around a mean."""

    @abstractmethod
    def _cumulant(self, eta: Array) -> Array: ...

    @abstractmethod
    def _constant(self) -> Array: ...

    @property
    def most_deaths(self) -> Array | float:
        return np.inf

    def expected(self, eta: Array) -> Array:
        return self.exposures * self.rate(eta)

    def crude(self) -> Array:
        """The observed rates on the scale of the predictor, pulled off 0 and 1."""
        overall = (self.deaths.sum() + 0.1) / (self.exposures.sum() + 0.2)
        prior = np.minimum(0.2, 10 * overall * self.exposures)
        return self.link((self.deaths + prior) / (self.exposures + 2 * prior))

    def kernel(self, eta: Array) -> float:
        """The log-likelihood without its constant. Minus infinity where a step has overshot."""
        if not eta.max() < _WIDEST_PREDICTOR:
            return -np.inf
        return float(self.weights @ (self.deaths * eta - self.exposures * self._cumulant(eta)))

    def loglik(self, eta: Array) -> float:
        return self.kernel(eta) + float(self.weights @ self._constant())

    def residuals(self, eta: Array, kind: str) -> Array:
        expected = self.expected(eta)
        if kind == "pearson":
            return (self.deaths - expected) * np.sqrt(self.weights / self.variance(expected))
        return np.sign(self.deaths - expected) * np.sqrt(
            self.weights * self.unit_deviance(expected)
        )


class Poisson(Likelihood):
    """Log link, on central exposure."""

    name = "Poisson deaths on central exposure"

    @staticmethod
    def rate(eta: Array, out: Array | None = None) -> Array:
        limited = eta.clip(-_WIDEST_PREDICTOR, _WIDEST_PREDICTOR, out=out)
        return np.exp(limited, out=limited)

    @staticmethod
    def link(rate: Array) -> Array:
        return np.log(rate)

    @staticmethod
    def central(rate: Array) -> Array:
        return rate

    def variance(self, expected: Array) -> Array:
        return expected

    def unit_deviance(self, expected: Array) -> Array:
        return np.maximum(2 * (_log_ratio(self.deaths, expected) - self.deaths + expected), 0.0)

    def redraw(self, mean: Array, count: int, generator: np.random.Generator) -> Array:
        return generator.poisson(mean, (count, len(mean))).astype(float)

    def _cumulant(self, eta: Array) -> Array:
        return np.exp(eta)

    def _constant(self) -> Array:
        from scipy.special import gammaln

        return self.deaths * np.log(self.exposures) - gammaln(self.deaths + 1)


class Binomial(Likelihood):
    """Logit link, on initial exposure."""

    name = "binomial deaths on initial exposure"

    @staticmethod
    def rate(eta: Array, out: Array | None = None) -> Array:
        odds = np.exp(eta.clip(-_WIDEST_PREDICTOR, 30.0, out=out), out=out)
        return np.divide(odds, 1 + odds, out=odds)

    @staticmethod
    def link(rate: Array) -> Array:
        return np.log(rate / (1 - rate))

    @staticmethod
    def central(rate: Array) -> Array:
        q = np.minimum(rate, 1.0)  # the observed jump-off can lift q past 1
        return q / (1 - q / 2)

    @property
    def most_deaths(self) -> Array:
        return self.exposures

    def variance(self, expected: Array) -> Array:
        return expected * (1 - expected / self.exposures)

    def unit_deviance(self, expected: Array) -> Array:
        survivors = _log_ratio(self.exposures - self.deaths, self.exposures - expected)
        return np.maximum(2 * (_log_ratio(self.deaths, expected) + survivors), 0.0)

    def redraw(self, mean: Array, count: int, generator: np.random.Generator) -> Array:
        lives = np.maximum(np.round(self.exposures), 1).astype(np.int64)
        drawn = generator.binomial(lives, mean / self.exposures, (count, len(mean)))
        return drawn / lives * self.exposures

    def _cumulant(self, eta: Array) -> Array:
        return np.log1p(np.exp(eta))

    def _constant(self) -> Array:
        from scipy.special import gammaln

        lives, deaths = np.round(self.exposures), np.round(self.deaths)
        return gammaln(lives + 1) - gammaln(deaths + 1) - gammaln(lives - deaths + 1)


LIKELIHOODS: dict[str, type[Likelihood]] = {"log": Poisson, "logit": Binomial}


def _log_ratio(count: Array, expected: Array) -> Array:
    """count log(count / expected), which is 0 where the count is."""
    return count * np.log(np.where(count > 0, count, expected) / expected)
