"""Links: how the predictor gives a model's own rate, m or q."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gapc._types import Array

# Wide enough never to bind at a real optimum, and narrow enough that nothing overflows.
WIDEST_PREDICTOR = 60.0
SAFE_PREDICTOR = 30.0  # no link clips within it; not far above, the logit's rate rounds to 1


@dataclass(frozen=True)
class Link(ABC):
    """A link knows nothing of how deaths are distributed."""

    @abstractmethod
    def rate(self, eta: Array, out: Array | None = None, *, clip: bool = True) -> Array:
        """The model's own rate from its predictor, which needs no `clip` if known to be safe."""

    @abstractmethod
    def predictor(self, rate: Array) -> Array:
        """The predictor from the model's own rate."""

    @abstractmethod
    def slope(self, rate: Array) -> Array:
        """The derivative of the rate in the predictor."""

    def central(self, rate: Array) -> Array:
        """The central rate m from the model's own."""
        return rate

    def own(self, m: Array) -> Array:
        """The model's own rate from the central rate."""
        return m

    def on_scale(self, other: Link, eta: Array) -> Array:
        """The predictor under another link that gives the same rate."""
        return eta if other == self else other.predictor(self.rate(eta))


class Log(Link):
    def rate(self, eta: Array, out: Array | None = None, *, clip: bool = True) -> Array:
        if clip:
            eta = out = eta.clip(-WIDEST_PREDICTOR, WIDEST_PREDICTOR, out=out)
        return np.exp(eta, out=out)

    def predictor(self, rate: Array) -> Array:
        return np.log(rate)

    def slope(self, rate: Array) -> Array:
        return rate


class Logit(Link):
    def rate(self, eta: Array, out: Array | None = None, *, clip: bool = True) -> Array:
        if clip:
            eta = eta.clip(-WIDEST_PREDICTOR, SAFE_PREDICTOR, out=out)
        odds = np.exp(eta, out=out)
        return np.divide(odds, 1 + odds, out=odds)

    def predictor(self, rate: Array) -> Array:
        return np.log(rate / (1 - rate))

    def slope(self, rate: Array) -> Array:
        return rate * (1 - rate)

    def central(self, rate: Array) -> Array:
        q = np.minimum(rate, 1.0)  # the observed jump-off can lift q past 1
        return q / (1 - q / 2)

    def own(self, m: Array) -> Array:
        return m / (1 + m / 2)


LINKS: dict[str, Link] = {"log": Log(), "logit": Logit()}
