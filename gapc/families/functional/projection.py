"""The paths of a functional model, with the errors of its mean, scores, residuals and sampling."""

from typing import NamedTuple

import numpy as np

from gapc._coupling import in_parts, unshared
from gapc._noise import Noise
from gapc._types import Array
from gapc.dynamics import FittedDynamics
from gapc.families.shared import PiecewiseProjection, sampling_variance
from gapc.projection import History, Projection, Sampling, State


class Curves(NamedTuple):
    """Log m is `start` plus `beta` times the scores.

    The residuals have the covariance R'R of the `residual_root` R, and the central curve has the
    error `mean_sd` at each age.
    """

    start: Array
    beta: Array
    residual_root: Array
    mean_sd: Array
    exposures: Array


class FunctionalProjection(PiecewiseProjection):
    """The scores follow the `dynamics`. The published intervals are those of observed rates."""

    sampling = Sampling.INCLUDED

    def __init__(self, history: History, curves: Curves, dynamics: FittedDynamics) -> None:
        super().__init__(history)
        self._curves, self._dynamics = curves, dynamics

    def without_sampling(self) -> Projection:
        true = self.copy()
        true.sampling = Sampling.IGNORED
        return true

    def draw(self, steps: int, noise: Noise) -> State:
        kappa = self._dynamics.project(steps, noise)
        error = self._errors(self._dynamics.project(steps, Noise())[0], unshared(noise))
        return {"kappa": kappa, "error": error}

    def _errors(self, central_scores: Array, noise: Noise) -> Array:
        """All but the scores' own, as paths by ages by steps."""
        start, beta, residual_root, mean_sd, exposures = self._curves
        centre = start[:, None] + beta @ central_scores.T
        error = np.empty((noise.n_paths, *centre.shape), dtype=np.float32)
        variance = np.zeros(centre.shape)
        if noise.generator is not None and self.sampling is Sampling.INCLUDED:
            variance = sampling_variance(exposures[:, None] * np.exp(np.minimum(centre, 60)))
        # The noise is drawn even when it is left out, so that the other errors stay the same.
        for paths, normals in in_parts(noise, *centre.shape):  # lognormal, and keeps the mean rate
            error[paths] = np.sqrt(variance) * normals - variance / 2
        for paths, normals in in_parts(noise, len(residual_root), centre.shape[1]):
            error[paths] += residual_root.T @ normals
        error += mean_sd[:, None] * noise.normal(len(mean_sd), 1)
        return error

    def rates_of(self, state: State, rows: slice) -> Array:
        start, beta, *_ = self._curves
        log_m = start[rows, None] + beta[rows] @ state["kappa"].transpose(0, 2, 1)
        return np.exp(np.clip(log_m + state["error"][:, rows], -60, 60))
