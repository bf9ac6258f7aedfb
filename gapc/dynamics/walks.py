"""The two multivariate models with closed forms: a random walk and a straight line."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gapc._checks import flag
from gapc._coupling import in_parts
from gapc._noise import Noise
from gapc._types import Array
from gapc.dynamics.base import Dynamics, empty_paths, listed, root
from gapc.errors import OptionError


@dataclass(frozen=True, kw_only=True)
class RandomWalk(Dynamics):
    """A multivariate random walk: k(t) = k(t - 1) + drift + noise.

    Parameters
    ----------
    drift : bool
        Estimate a drift, as (last - first) over the years between them.
    lookback : int, optional
        Use only this many of the last years.
    drift_uncertainty : bool
        Give each path a drift of its own, drawn from the estimate's sampling distribution.

    Examples
    --------
    >>> import gapc
    >>> recent = gapc.model("lc", period=gapc.RandomWalk(lookback=20, drift_uncertainty=True))
    """

    drift: bool = True
    drift_uncertainty: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if flag("drift_uncertainty", self.drift_uncertainty) > flag("drift", self.drift):
            raise OptionError("drift_uncertainty=True needs drift=True.")

    @property
    def _fewest(self) -> int:
        return 2 + self.drift

    def _estimate(self, times: Array, values: Array) -> Walk:
        gaps = np.diff(times)[:, None]
        drift = (values[-1] - values[0]) / times[-1] * self.drift
        errors = (np.diff(values, axis=0) - gaps * drift) / np.sqrt(gaps)
        factor = root(errors) / np.sqrt(len(gaps) - self.drift)
        drift_error = self.drift_uncertainty / np.sqrt(times[-1])
        return Walk(values[-1], drift, factor, drift_error, errors, times[-1] if self.drift else 0)


@dataclass(frozen=True)
class Walk:
    """The covariance of a step is factor'factor; the drift's error is a share of a step's."""

    last: Array
    drift: Array
    factor: Array
    drift_error: float
    errors: Array
    span: int  # the steps over which the drift was estimated, or 0 if it was not

    def paths(self, steps: int, noise: Noise) -> Array:
        # With the steps on the last axis, each pass runs along memory.
        paths = empty_paths(len(self.last), noise.n_paths, steps)
        for some, shocks in in_parts(noise, steps, len(self.factor)):
            moves = self.factor.T @ shocks.reshape(-1, len(self.factor)).T
            moves += self.drift[:, None]
            moves = moves.reshape(-1, len(shocks), steps)
            moves[:, :, 0] += self.last[:, None]
            np.cumsum(moves, axis=2, dtype=float, out=paths[:, some])
        if self.drift_error:
            drifts = self.drift_error * noise.normal(1, len(self.factor))[:, 0] @ self.factor
            for index, drift in zip(paths, drifts.T, strict=True):
                index += np.outer(drift, np.arange(1, steps + 1))
        return paths.transpose(1, 2, 0)

    @property
    def residuals(self) -> Array:
        return self.errors[:, 0]

    def future(self, steps: int) -> tuple[Array, Array]:
        """For a single index, as one of several with different dynamics."""
        moves = np.linalg.cholesky(np.eye(steps) + self.drift_error**2)
        return self.last + self.drift * np.arange(1, steps + 1), self.factor * moves.cumsum(axis=0)

    def describe(self) -> str:
        deviations = np.linalg.norm(self.factor, axis=0)
        uncertain = " (uncertain)" if self.drift_error else ""
        return f"random walk; drift{uncertain} {listed(self.drift)}; sd {listed(deviations)}"


@dataclass(frozen=True, kw_only=True)
class LinearTrend(Dynamics):
    """A least-squares line. Paths carry the error of the line and independent residuals.

    Residuals of mortality indices are far from independent, so its intervals are too narrow.
    With ``jump_off="observed"``, an index goes on from its last value, at the line's slope.

    Parameters
    ----------
    lookback : int, optional
        Use only this many of the last years or cohorts.

    Examples
    --------
    >>> import gapc
    >>> line = gapc.model("lc", period=gapc.LinearTrend(lookback=30))
    """

    _fewest = 3

    def _estimate(self, times: Array, values: Array) -> Line:
        centred = times - times.mean()
        level, slope = values.mean(axis=0), centred @ values / (centred @ centred)
        errors = values - level - centred[:, None] * slope
        return Line(centred, level, slope, root(errors) / np.sqrt(len(times) - 2), errors)

    def _from_last_value(self) -> Dynamics:
        return _ShiftedTrend(lookback=self.lookback)


class _ShiftedTrend(LinearTrend):
    """The line, moved so that it passes through the last value."""

    def _estimate(self, times: Array, values: Array) -> Line:
        line = super()._estimate(times, values)
        return replace(line, level=line.level + line.errors[-1])

    def __repr__(self) -> str:
        return repr(LinearTrend(lookback=self.lookback))


@dataclass(frozen=True)
class Line:
    """The level is that at time 0, the mean of the observed `times`."""

    times: Array
    level: Array
    slope: Array
    factor: Array
    errors: Array

    def paths(self, steps: int, noise: Noise) -> Array:
        ahead = self.times[-1] + np.arange(1, steps + 1)[:, None]
        shocks = noise.normal(steps, len(self.factor))
        shocks += noise.normal(1, len(self.factor)) / np.sqrt(len(self.times))
        shocks += noise.normal(1, len(self.factor)) * ahead / np.linalg.norm(self.times)
        return self.level + ahead * self.slope + shocks @ self.factor

    @property
    def residuals(self) -> Array:
        return self.errors[:, 0]

    def future(self, steps: int) -> tuple[Array, Array]:
        """For a single index, as one of several with different dynamics."""
        ahead = self.times[-1] + np.arange(1, steps + 1)
        of_line = 1 / len(self.times) + np.outer(ahead, ahead) / (self.times @ self.times)
        response = self.factor * np.linalg.cholesky(np.eye(steps) + of_line)
        return self.level + ahead * self.slope, response

    def describe(self) -> str:
        deviations = np.linalg.norm(self.factor, axis=0)
        return f"straight line; slope {listed(self.slope)}; residual sd {listed(deviations)}"
