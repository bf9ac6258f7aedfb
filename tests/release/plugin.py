"""The plugin in the manual of release 0.2.0, as printed there, and a variant. Never update them."""

from dataclasses import dataclass

import numpy as np

import gapc


@dataclass(frozen=True, kw_only=True)
class CommonTrend(gapc.Predictor):
    period: gapc.RandomWalk = gapc.RandomWalk()  # noqa: RUF009
    equation = "log m(x, t) = log m(x, T) + kappa(t)"

    def estimate(self, sample):
        return CommonTrendFit(self, sample.positive())


class CommonTrendFit(gapc.Fit):
    def __init__(self, predictor, sample):
        super().__init__(predictor, sample)
        self.last = sample.rates[:, -1:]
        self.kappa = np.log(sample.rates / self.last).mean(axis=0)
        self.walk = sample.fit_index(predictor.period, self.kappa)

    def fitted(self):  # ages x years
        return self.last * np.exp(self.kappa)

    def draw(self, steps, noise):  # everything random, by path
        return {"kappa": self.walk.project(steps, noise)}  # paths x steps x 1

    def project(self, state):  # paths x ages x steps
        return self.last * np.exp(state["kappa"].transpose(0, 2, 1))


@dataclass(frozen=True, kw_only=True)
class OwnPaths(CommonTrend):
    def estimate(self, sample):
        return OwnPathsFit(self, sample.positive())


class OwnPathsFit(CommonTrendFit):
    """Has its own ``simulate``, and attributes whose names were free in 0.2.0."""

    def __init__(self, predictor, sample):
        super().__init__(predictor, sample)
        self._projection = self.projection = self.walk
        self.history = self.estimates = self.dynamics = self.kappa
        self.reference = self.sampling = "the plugin's own"

    def draw(self, steps, noise):
        return {"kappa": self._projection.project(steps, noise) - self.history[-1]}

    def simulate(self, horizon, *, n_paths=1000, seed=None):
        # Another seed, so that the numbers show whether this method was called.
        seed = seed + 1 if isinstance(seed, int) else seed
        return super().simulate(horizon, n_paths=n_paths, seed=seed)
