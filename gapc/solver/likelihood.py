"""Random components: how deaths are distributed about their mean, under any link.

Arrays hold the fitted cells along their last axis, with any replicates before it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gapc._types import Array
from gapc.solver.links import WIDEST_PREDICTOR, Link, Log, Logit


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """Deaths whose mean is the exposure times the link's rate. The solver needs only `kernel`,
    `score` and `information`."""

    deaths: Array
    exposures: Array
    weights: Array
    link: Link
    name: ClassVar[str]
    canonical: ClassVar[Link | None] = None

    @abstractmethod
    def variance(self, expected: Array) -> Array:
        """The variance of deaths with this mean."""

    @abstractmethod
    def natural(self, expected: Array) -> Array:
        """The natural parameter of deaths with this mean."""

    @abstractmethod
    def unit_deviance(self, expected: Array) -> Array:
        """Each cell's deviance, before its weight."""

    @abstractmethod
    def redraw(self, mean: Array, count: int, generator: np.random.Generator) -> Array:
        """Replicates of the deaths around a mean."""

    @abstractmethod
    def _kernels(self, eta: Array) -> Array: ...

    @abstractmethod
    def _constants(self) -> Array: ...

    @property
    def theta(self) -> float:
        """The variance is mu + mu**2 / theta at most, so it is infinite without overdispersion."""
        return np.inf

    def future_deaths(self, mean: Array, generator: np.random.Generator) -> Array:
        """Random deaths in a year to come, about their mean on central exposure."""
        return poisson_deaths(mean, generator)

    @property
    def most_deaths(self) -> Array | float:
        return np.inf

    def expected(self, eta: Array) -> Array:
        return self.exposures * self.link.rate(eta)

    def score(self, expected: Array) -> Array:
        """The derivative of each cell's log-likelihood in its predictor."""
        score = self.weights * (self.deaths - expected)
        return score if self.link == self.canonical else score * self._gain(expected)

    def information(self, expected: Array) -> Array:
        """Fisher's information about each cell's predictor."""
        plain = self.weights * self.variance(expected)
        return plain if self.link == self.canonical else plain * self._gain(expected) ** 2

    def curvature(self, expected: Array) -> Array:
        """The weights of a Newton step: the observed information, where that is always positive."""
        return self.information(expected)

    def crude(self) -> Array:
        """The observed rates on the scale of the predictor, pulled off 0 and 1."""
        overall = (self.deaths.sum() + 0.1) / (self.exposures.sum() + 0.2)
        prior = np.minimum(0.2, 10 * overall * self.exposures)
        return self.link.predictor((self.deaths + prior) / (self.exposures + 2 * prior))

    def kernel(self, eta: Array) -> float:
        """The log-likelihood without its constant. Minus infinity where a step has overshot."""
        return float(self.weights @ self._kernels(eta)) if eta.max() < WIDEST_PREDICTOR else -np.inf

    def loglik(self, eta: Array) -> float:
        return self.kernel(eta) + float(self.weights @ self._constants())

    def residuals(self, expected: Array, kind: str) -> Array:
        excess = self.deaths - expected
        if kind == "pearson":
            return excess * np.sqrt(self.weights / self.variance(expected))
        return np.sign(excess) * np.sqrt(self.weights * self.unit_deviance(expected))

    def _gain(self, expected: Array) -> Array:
        """The derivative of the natural parameter in the predictor."""
        return self.exposures * self.link.slope(expected / self.exposures) / self.variance(expected)


class Poisson(Likelihood):
    name = "Poisson deaths on central exposure"
    canonical = Log()

    def variance(self, expected: Array) -> Array:
        return expected

    def natural(self, expected: Array) -> Array:
        return np.log(expected / self.exposures)

    def unit_deviance(self, expected: Array) -> Array:
        return np.maximum(2 * (_log_ratio(self.deaths, expected) - self.deaths + expected), 0.0)

    def redraw(self, mean: Array, count: int, generator: np.random.Generator) -> Array:
        return generator.poisson(mean, (count, len(mean))).astype(float)

    def _kernels(self, eta: Array) -> Array:
        log_rate = self.link.on_scale(self.canonical, eta)
        return self.deaths * log_rate - self.exposures * np.exp(log_rate)

    def _constants(self) -> Array:
        from scipy.special import gammaln

        return self.deaths * np.log(self.exposures) - gammaln(self.deaths + 1)


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Likelihood):
    """Under the log link, with the variance mu + mu**2 / `size`. Users know the size as theta."""

    size: float
    name = "negative binomial deaths on central exposure"

    @property
    def theta(self) -> float:
        return self.size

    def variance(self, expected: Array) -> Array:
        return expected * (1 + expected / self.size)

    def score(self, expected: Array) -> Array:
        return self.weights * (self.deaths - expected) / (1 + expected / self.size)

    def curvature(self, expected: Array) -> Array:
        share = expected / (self.size + expected)
        return self.weights * (self.size + self.deaths) * share * (1 - share)

    def natural(self, expected: Array) -> Array:
        return -np.log1p(self.size / expected)

    def unit_deviance(self, expected: Array) -> Array:
        ratio = np.log1p((self.deaths - expected) / (expected + self.size))
        rest = (self.deaths + self.size) * ratio
        return np.maximum(2 * (_log_ratio(self.deaths, expected) - rest), 0.0)

    def redraw(self, mean: Array, count: int, generator: np.random.Generator) -> Array:
        frailty = generator.gamma(self.size, 1 / self.size, (count, len(mean)))
        return generator.poisson(mean * frailty).astype(float)

    def future_deaths(self, mean: Array, generator: np.random.Generator) -> Array:
        frailty = generator.gamma(self.size, 1 / self.size, mean.shape)
        return poisson_deaths(mean * frailty, generator)

    def _kernels(self, eta: Array) -> Array:
        spread = np.log1p(self.exposures * np.exp(eta) / self.size)
        return self.deaths * eta - (self.deaths + self.size) * spread

    def _constants(self) -> Array:
        from scipy.special import betaln

        # Differences of log-gamma functions would lose every digit as the size grows.
        ways = -betaln(self.size, self.deaths + 1) - np.log(self.size + self.deaths)
        return ways + self.deaths * np.log(self.exposures / self.size)


class Binomial(Likelihood):
    name = "binomial deaths on initial exposure"
    canonical = Logit()

    @property
    def most_deaths(self) -> Array:
        return self.exposures

    def variance(self, expected: Array) -> Array:
        return expected * (1 - expected / self.exposures)

    def natural(self, expected: Array) -> Array:
        return self.canonical.predictor(expected / self.exposures)

    def unit_deviance(self, expected: Array) -> Array:
        survivors = _log_ratio(self.exposures - self.deaths, self.exposures - expected)
        return np.maximum(2 * (_log_ratio(self.deaths, expected) + survivors), 0.0)

    def redraw(self, mean: Array, count: int, generator: np.random.Generator) -> Array:
        lives = np.maximum(np.round(self.exposures), 1).astype(np.int64)
        drawn = generator.binomial(lives, mean / self.exposures, (count, len(mean)))
        return drawn / lives * self.exposures

    def _kernels(self, eta: Array) -> Array:
        log_odds = self.link.on_scale(self.canonical, eta)
        return self.deaths * log_odds - self.exposures * np.log1p(np.exp(log_odds))

    def _constants(self) -> Array:
        from scipy.special import gammaln

        lives, deaths = np.round(self.exposures), np.round(self.deaths)
        return gammaln(lives + 1) - gammaln(deaths + 1) - gammaln(lives - deaths + 1)


def poisson_deaths(mean: Array, generator: np.random.Generator) -> Array:
    """Random deaths. A path that has run away is held to a mean that NumPy can draw from."""
    return generator.poisson(np.minimum(mean, 1e15)).astype(float)


def _log_ratio(count: Array, expected: Array) -> Array:
    """count log(count / expected), which is 0 where the count is."""
    return count * np.log(np.where(count > 0, count, expected) / expected)
