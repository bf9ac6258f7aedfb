"""What all dynamics share: the look-back window, missing rows, and joint paths."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gapc._checks import whole
from gapc._coupling import Past, following, in_parts
from gapc._noise import Noise
from gapc._types import Array
from gapc.dynamics.layers import layers, shared_out
from gapc.errors import ModelError

_KEPT_VALUES = 50_000
_MOST_DOUBLES = 2**25  # 268 MB


@dataclass(frozen=True, kw_only=True)
class Dynamics(ABC):
    """A time-series model with no data. `lookback` keeps only that many of the last years."""

    lookback: int | None = None

    def __post_init__(self) -> None:
        if self.lookback is not None:
            whole("lookback", self.lookback, minimum=2)

    def fit(
        self,
        values: Array,
        step: int = 1,
        weights: Array | None = None,
        clock: tuple[str, int] = ("row", 0),
    ) -> FittedDynamics:
        """Fit to rows that are `step` years apart. A row with a NaN is missing.

        With `weights`, a row counts in part: 0 is the same as missing, and the largest as whole.
        `clock` says what the rows are and which is the first, to match other populations' rows.
        """
        values = values[:, None] if values.ndim == 1 else values
        if not values.shape[1]:
            return FittedDynamics(_Nothing(), 0)
        counts = np.where(np.isnan(values).any(axis=1), 0.0, 1.0 if weights is None else weights)
        shares: list[float] = []
        windows: list[Array] = []
        for share, rows in layers(counts, self._fewest):
            seen = np.flatnonzero(rows)
            if self.lookback is not None and len(seen):
                seen = seen[seen > seen[-1] - math.ceil(self.lookback / step)]
            if windows and (len(seen) < self._fewest or np.array_equal(seen, windows[-1])):
                shares[-1] += share
            else:
                shares.append(share)
                windows.append(seen)
        labels = clock[1] + step * np.arange(len(values))
        fits = [self._fit_rows(values, seen, clock[0], labels) for seen in windows]
        return fits[0] if len(fits) == 1 else FittedDynamics(Layered(shares, fits), 0)

    def _from_last_value(self) -> Dynamics:
        """The same dynamics for the observed jump-off. Most go on from the last value anyway."""
        return self

    def _fit_rows(self, values: Array, seen: Array, clock: str, labels: Array) -> FittedDynamics:
        if len(seen) < self._fewest:
            raise ModelError(
                f"There are too few years for {self!r}: it needs {self._fewest} values of the "
                f"index and has {len(seen)}. Fit more years, or choose simpler dynamics."
            )
        process = self._estimate(seen - seen[0], values[seen])
        past = Past(clock, labels[seen[-len(process.errors) :]], process.errors, process.factor)
        return FittedDynamics(process, len(values) - 1 - seen[-1], past)

    @property
    @abstractmethod
    def _fewest(self) -> int:
        """The fewest values that leave a degree of freedom for the variance."""

    @abstractmethod
    def _estimate(self, times: Array, values: Array) -> Process:
        """Fit to the observed rows, whose whole-number times start at 0."""


class Process(Protocol):
    """Estimated dynamics."""

    @property
    def errors(self) -> Array:
        """Past errors by indices, ending with the last row's."""

    @property
    def factor(self) -> Array:
        """The matrix that turns rows of standard normal draws into such errors."""

    def paths(self, steps: int, noise: Noise) -> Array:
        """Paths by steps by indices, after the last observed row."""

    def describe(self) -> str:
        """The estimates in words."""


@dataclass(frozen=True)
class FittedDynamics:
    """A process, and the missing rows at the end of the series that its paths must cross."""

    process: Any
    gap: int
    past: Past | None = None

    def project(self, steps: int, noise: Noise) -> Array:
        """Paths by steps by indices, after the last row. With no noise, the point forecast."""
        return self._paths(steps, noise)[:, self.gap :]

    def continued(self, last: Array, steps: int, noise: Noise) -> Array:
        """Paths that begin with the `last` rows of the series, forecast where they were missing."""
        if isinstance(self.process, Layered):
            return self.process.blend(lambda fit, own: fit.continued(last, steps, own), noise)
        paths = self._paths(steps, noise)[:, max(self.gap - len(last), 0) :]
        seen = last[: max(len(last) - self.gap, 0)]
        if not len(seen):
            return paths
        return np.hstack([np.broadcast_to(seen, (len(paths), *seen.shape)), paths])

    def describe(self) -> str:
        """The estimates in words."""
        return self.process.describe()

    def _paths(self, steps: int, noise: Noise) -> Array:
        return self.process.paths(self.gap + steps, following(noise, self.past))


@dataclass(frozen=True)
class Layered:
    """The dynamics of each layer of rows, widest first, and their shares."""

    shares: list[float]
    fits: list[FittedDynamics]

    def paths(self, steps: int, noise: Noise) -> Array:
        return self.blend(lambda fit, own: fit.project(steps, own), noise)

    def blend(self, paths_of: Callable[[FittedDynamics, Noise], Array], noise: Noise) -> Array:
        """The mean of the layers' forecasts, plus for each path the errors of one layer."""
        centres = np.vstack([paths_of(fit, Noise()) for fit in self.fits])
        mean = np.tensordot(self.shares, centres, 1)
        paths = empty_paths(noise.n_paths, *mean.shape)
        for place, rows, own in shared_out(self.shares, noise):
            drawn = paths_of(self.fits[place], own)
            drawn += mean - centres[place]
            paths[rows] = drawn
        return paths

    def describe(self) -> str:
        pairs = sorted(zip(self.shares, self.fits, strict=True), key=lambda pair: -pair[0])
        lines = [f"with weight {share:.3g}: {fit.describe()}" for share, fit in pairs[:3]]
        return "\n".join([f"a blend of {len(pairs)} fits, as some years count in part", *lines])


class Univariate(Protocol):
    """One index's model."""

    @property
    def residuals(self) -> Array:
        """One-step errors, ending with the last observation's."""

    def future(self, steps: int) -> tuple[Array, Array]:
        """The forecast, and the lower-triangular matrix that turns unit shocks into errors."""

    def describe(self) -> str:
        """The estimates in words."""


class Separate:
    """A model for each index, with shocks as correlated as the residuals are.

    Independent shocks would misstate the fan of any model whose indices move together, as the
    level and slope of CBD do.
    """

    def __init__(self, models: Sequence[Univariate]) -> None:
        self.models = list(models)
        self._kept: tuple[int, list[tuple[Array, Array]]] = 0, []
        shared = min(len(model.residuals) for model in models)
        residuals = np.column_stack([model.residuals[-shared:] for model in models])
        residuals[:, ~residuals.any(axis=0)] = 1.0
        self.errors = residuals / np.linalg.norm(residuals, axis=0)
        self.factor = root(self.errors)

    def paths(self, steps: int, noise: Noise) -> Array:
        shocks = empty_paths(noise.n_paths, steps, len(self.models))
        for some, normals in in_parts(noise, steps, len(self.factor)):
            shocks[some] = normals @ self.factor if len(self.models) > 1 else normals
        for column, (mean, response) in enumerate(self._futures(steps)):
            shocks[:, :, column] = mean + shocks[:, :, column] @ response.T
        return shocks

    def _futures(self, steps: int) -> Iterable[tuple[Array, Array]]:
        """Each model's future. Every block of paths asks for the same, so small ones are kept."""
        futures = (model.future(steps) for model in self.models)
        if len(self.models) * steps**2 > _KEPT_VALUES:
            return futures
        kept = self._kept
        if kept[0] != steps:
            self._kept = kept = steps, list(futures)
        return kept[1]

    def describe(self) -> str:
        lines = [model.describe() for model in self.models[:8]]
        more = len(self.models) - len(lines)
        return "\n".join(lines + [f"and {more} more"] * (more > 0))


class _Nothing:
    def paths(self, steps: int, noise: Noise) -> Array:
        return np.zeros((noise.n_paths, steps, 0))

    def describe(self) -> str:
        return "no index"


def empty_paths(*shape: int) -> Array:
    """Room for a block of paths.

    An index for every age over centuries would take half a gigabyte. So a block that large is
    worked out in double precision and kept in single, which rounds it in the seventh digit.
    """
    return np.empty(shape, float if math.prod(shape) <= _MOST_DOUBLES else np.float32)


def root(rows: Array) -> Array:
    """A matrix R with R'R equal to rows'rows, even when that is singular, and the same anywhere."""
    factor = np.asarray(np.linalg.qr(rows, mode="r"))
    pivots, sizes = np.abs(np.diag(factor)), np.linalg.norm(rows, axis=0)[: len(factor)]
    small = (pivots < np.maximum(1e-6 * sizes, 1e-12 * sizes.max())) & (sizes > 0)
    if (np.abs(factor[small]) > 1e-10 * sizes.max()).any():
        # Where a column depends on those before it, rounding decides the rows that follow, and with
        # them the paths. The symmetric root is larger, but unique.
        _, values, vectors = np.linalg.svd(rows, full_matrices=False)
        return vectors.T * values @ vectors
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)[:, None]


def listed(values: Array) -> str:
    """A few numbers as text."""
    return ", ".join(f"{value:.4g}" for value in values[:8]) + ", ..." * (len(values) > 8)


def for_jump_off(dynamics: Dynamics, jump_off: str) -> Dynamics:
    """The dynamics as a forecast with this jump-off needs them."""
    return dynamics._from_last_value() if jump_off == "observed" else dynamics  # noqa: SLF001
