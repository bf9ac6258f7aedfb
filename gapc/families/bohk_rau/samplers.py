"""Markov chain Monte Carlo for the two cores. All chains and ages move in each array operation.

Rates of improvement `rho` are ages by times. Every standard deviation has a U(0, 1) prior.
"""

from dataclasses import dataclass

import numpy as np

from gapc._types import Array

CHAINS = 4
PRIOR_FLOOR = 1e-3
_LINEAR_CHAINS = 32
_LINEAR_THINNING = 4
_MEAN_LIMIT = 0.1
_SMALLEST_SD = 1e-7
_STRETCH = 2.0
_CLIMBING_STEPS = 15

# A Cholesky factor of a 2 by 2 matrix, as its first, cross and second entries.
Root = tuple[Array, Array, Array]


@dataclass(frozen=True)
class Posterior:
    """Draws, iterations by chains: `b` then by ages by 2, `shared` then by `names`, sigma first."""

    b: Array
    shared: Array
    names: tuple[str, ...]


def mean_curve(core: str, b: Array, times: Array) -> Array:
    """The expected rho, with a last axis over the times."""
    if core == "linear":
        return b[..., :1] + b[..., 1:] * times
    return np.exp(np.minimum(b[..., :1] + b[..., 1:] * np.log(times), 5.0))


def linear(rho: Array, times: Array, count: int, rng: np.random.Generator) -> Posterior:
    """Metropolis on the six shared parameters, with the ages' own integrated out.

    Each age's least-squares line is normal about the shared mean, so the likelihood is cheap and
    has no funnel. The ages' parameters are then drawn exactly.
    """
    design = np.column_stack([np.ones(len(times)), times])
    unit = np.linalg.inv(design.T @ design)
    lines = rho @ design @ unit
    spare, squares = rho.size - lines.size, ((rho - lines @ design.T) ** 2).sum()
    squares = max(squares, spare * _SMALLEST_SD**2)
    centre, scatter = lines.mean(axis=0), np.cov(lines.T, bias=True)

    def natural(point: Array) -> Array:
        return np.concatenate(
            [np.exp(point[..., :3]), np.tanh(point[..., 3:4]), point[..., 4:]], -1
        )

    def between(values: Array) -> Array:
        first, second, link = values[..., 1], values[..., 2], values[..., 3]
        cross = first * second * link
        return np.stack([first**2, cross, cross, second**2], -1).reshape(*first.shape, 2, 2)

    def log_density(point: Array) -> Array:
        inside = (point[:, :3] < 0).all(axis=1) & (np.abs(point[:, 4:]) < _MEAN_LIMIT).all(axis=1)
        inside &= (np.abs(point[:, 3]) < 12) & (point[:, :3] > -40).all(axis=1)
        point = np.where(inside[:, None], point, -1.0)
        values, off = natural(point), centre - point[:, 4:]
        total = between(values) + values[:, :1, None] ** 2 * unit
        misfit = (np.linalg.inv(total) * (scatter + off[:, :, None] * off[:, None])).sum(
            axis=(1, 2)
        )
        density = -len(rho) / 2 * (np.linalg.slogdet(total)[1] + misfit)
        density -= spare * point[:, 0] + squares / (2 * values[:, 0] ** 2)
        density += point[:, :3].sum(axis=1) + np.log1p(-(values[:, 3] ** 2))  # the change of scale
        return np.where(inside, density, -np.inf)

    sigma = np.sqrt(squares / spare)
    sds = np.minimum(np.sqrt(scatter.diagonal() + sigma**2 * unit.diagonal()), 0.5)
    link = np.arctanh(np.clip(scatter[0, 1] / sds.prod(), -0.99, 0.99))
    start = np.r_[np.log([min(sigma, 0.5), *sds]), link, np.clip(centre, -0.09, 0.09)]
    spread = np.r_[1 / np.sqrt(spare), np.r_[1, 1, 1, sds] / np.sqrt(len(rho))]
    points = start + spread * rng.standard_normal((_LINEAR_CHAINS, 6))
    current, draws = log_density(points), []
    half = _LINEAR_CHAINS // 2
    for _ in range(2 * count * _LINEAR_THINNING):
        # Differential evolution: half the chains step along differences between the other half,
        # which needs no tuning and follows any correlation.
        for movers, others in ((slice(half), points[half:]), (slice(half, None), points[:half])):
            step = 0.6 * (rng.permutation(others) - rng.permutation(others))
            trial = points[movers] + step + 1e-3 * spread * rng.standard_normal((half, 6))
            density = log_density(trial)
            moves = density > current[movers] - rng.exponential(size=half)
            points[movers][moves], current[movers][moves] = trial[moves], density[moves]
        draws.append(points.copy())
    shared = natural(np.array(draws)[count * _LINEAR_THINNING :: _LINEAR_THINNING])

    prior, noise = between(shared[:, :CHAINS]), shared[:, :CHAINS, :1, None] ** 2 * unit
    gain, mean = prior @ np.linalg.inv(prior + noise), shared[:, :CHAINS, None, 4:]
    sizes, axes = np.linalg.eigh(gain @ noise)
    shocks = rng.standard_normal((count, CHAINS, *lines.shape)) * np.sqrt(np.abs(sizes))[:, :, None]
    b = mean + (lines - mean) @ gain.swapaxes(-1, -2) + shocks @ axes.swapaxes(-1, -2)
    return Posterior(b, shared, ("sigma", "sd b1", "sd b2", "correlation", "mean b1", "mean b2"))


def exponential(
    rho: Array, times: Array, count: int, rng: np.random.Generator, floor: float = PRIOR_FLOOR
) -> Posterior:
    """Metropolis within Gibbs, around each age's least-squares line through log max(rho, floor)."""
    chains = _Exponential(rho, times, rng, floor)
    b, shared = [], []
    for iteration in range(count + count // 2):
        chains.move_ages(climb=iteration < min(_CLIMBING_STEPS, count // 2))
        chains.wander()
        chains.move_deviations()
        if iteration < count // 2:
            chains.anchor()
        if iteration > 2 * _CLIMBING_STEPS:
            chains.rescale(0)
            chains.rescale(1)
        b.append(chains.centre + chains.away)
        shared.append(np.column_stack([chains.sigma, chains.sds]))
    return Posterior(np.array(b[-count:]), np.array(shared[-count:]), ("sigma", "sd b1", "sd b2"))


class _Exponential:
    """The state of every chain. `away` is b less its prior mean, chains by ages by 2."""

    def __init__(self, rho: Array, times: Array, rng: np.random.Generator, floor: float) -> None:
        self._rho, self._times, self._rng = rho, times, rng
        self._powers = np.log(times)[:, None] ** np.arange(3)
        self.centre = np.linalg.lstsq(
            self._powers[:, :2], np.log(np.maximum(rho, floor)).T, rcond=None
        )[0].T
        self.sds = rng.uniform(0.1, 0.9, (CHAINS, 2))
        self.sigma = np.full(CHAINS, min(rho.std() + _SMALLEST_SD, 0.5))
        self.away = 0.1 * rng.standard_normal((CHAINS, len(rho), 2))
        self._sums = self._summarise(self.away)
        self.anchor()

    def move_ages(self, *, climb: bool) -> None:
        """Propose from a t distribution about a Gauss-Newton step, which is nearly a Gibbs step.

        The first few steps only climb, since a proposal made far from the mode is never undone.
        """
        rng, sds = self._rng, self.sds
        mode, root = self._approximation(self.away, self._sums, sds)
        shocks = rng.standard_normal(mode.shape) / np.sqrt(
            rng.chisquare(6, (*mode.shape[:2], 1)) / 6
        )
        trial = mode + _unwhiten(shocks, root)
        sums = self._summarise(trial)
        gain = self._gain(trial, sums, sds)
        if not climb:
            back = self._approximation(trial, sums, sds)
            gain += _log_t(self.away, *back) - _log_t(trial, mode, root)
        self._accept(gain > -rng.exponential(size=gain.shape), trial, sums)

    def wander(self) -> None:
        """Random steps of every size, which free an age from a tail that `move_ages` cannot."""
        rng, root = self._rng, self._approximation(*self._anchor, self.sds)[1]
        sizes = np.exp(rng.uniform(-1, 3, (*self.away.shape[:2], 1)))
        trial = self.away + _unwhiten(sizes * rng.standard_normal(self.away.shape), root)
        sums = self._summarise(trial)
        gain = self._gain(trial, sums, self.sds)
        self._accept(gain > -rng.exponential(size=gain.shape), trial, sums)

    def move_deviations(self) -> None:
        self.sigma = _deviation(self._sums[..., 0].sum(axis=1), self._rho.size, self._rng)
        self.sds = _deviation((self.away**2).sum(axis=1), len(self._rho), self._rng)

    def anchor(self) -> None:
        """Set where the other moves take the model as linear. After the warm-up it is fixed."""
        mode = self._approximation(self.away, self._sums, self.sds)[0]
        self._anchor = mode, self._summarise(mode)

    def rescale(self, which: int) -> None:
        """Stretch a deviation, and keep each age's place in its approximate posterior.

        Gibbs alone sticks where a deviation is small, since the ages' parameters then pin it.
        """
        stretch = np.exp(_STRETCH * self._rng.standard_normal(CHAINS) * self._rng.random(CHAINS))
        sds = self.sds.copy()
        sds[:, which] *= stretch
        mode, root = self._approximation(*self._anchor, self.sds)
        new_mode, new_root = self._approximation(*self._anchor, sds)
        trial = new_mode + _unwhiten(_whiten(self.away - mode, root), new_root)
        sums = self._summarise(trial)
        gain = self._gain(trial, sums, sds)
        gain += np.log(root[0] * root[2] / (new_root[0] * new_root[2]))
        gain = gain.sum(axis=1) - (len(self._rho) - 1) * np.log(stretch)
        moves = (gain > -self._rng.exponential(size=CHAINS)) & (sds < 1).all(axis=1)
        self.sds[moves] = sds[moves]
        self._accept(moves, trial, sums)

    def _accept(self, moves: Array, trial: Array, sums: Array) -> None:
        self.away[moves], self._sums[moves] = trial[moves], sums[moves]

    def _summarise(self, away: Array) -> Array:
        """By chain and age: the squared error, its two slopes, and its three curvatures."""
        mean = mean_curve("exponential", self.centre + away, self._times)
        error = self._rho - mean
        squares = np.einsum("cxt,cxt->cx", error, error)[..., None]
        return np.concatenate(
            [squares, (error * mean) @ self._powers[:, :2], mean**2 @ self._powers], -1
        )

    def _gain(self, away: Array, sums: Array, sds: Array) -> Array:
        """By chain and age, the rise in the exponent of the density on moving to this state."""
        misfit = (sums - self._sums)[..., 0] / self.sigma[:, None] ** 2
        prior = (away / sds[:, None]) ** 2 - (self.away / self.sds[:, None]) ** 2
        return -(misfit + prior.sum(axis=-1)) / 2

    def _approximation(self, away: Array, sums: Array, sds: Array) -> tuple[Array, Root]:
        """A normal approximation: its mean, and the Cholesky factor of its precision."""
        scaled, prior = sums / self.sigma[:, None, None] ** 2, sds[:, None] ** -2.0
        slope = scaled[..., 1:3] - prior * away
        first = np.sqrt(scaled[..., 3] + prior[..., 0])
        cross = scaled[..., 4] / first
        second = np.sqrt(np.maximum(scaled[..., 5] - cross**2, 0) + prior[..., 1])
        along = (slope[..., 1] - cross * slope[..., 0] / first) / second**2
        step = np.stack([(slope[..., 0] / first - cross * along) / first, along], -1)
        mode = away + step / np.maximum(np.abs(step).max(-1, keepdims=True), 1)
        return mode, (first, cross, second)


def _whiten(off: Array, root: Root) -> Array:
    return np.stack([root[0] * off[..., 0] + root[1] * off[..., 1], root[2] * off[..., 1]], -1)


def _unwhiten(shocks: Array, root: Root) -> Array:
    second = shocks[..., 1] / root[2]
    return np.stack([(shocks[..., 0] - root[1] * second) / root[0], second], -1)


def _log_t(point: Array, mode: Array, root: Root) -> Array:
    distance = (_whiten(point - mode, root) ** 2).sum(axis=-1)
    return np.log(root[0] * root[2]) - 4 * np.log1p(distance / 6)


def _deviation(squares: Array, count: int, rng: np.random.Generator) -> Array:
    """A standard deviation given a sum of squares: its precision is a gamma cut off below 1."""
    from scipy.special import gammaincc, gammainccinv

    rate, shape = np.maximum(squares, count * _SMALLEST_SD**2) / 2, (count - 1) / 2
    tail = np.maximum(gammaincc(shape, rate) * rng.random(rate.shape), 1e-300)
    return np.minimum(np.sqrt(rate / gammainccinv(shape, tail)), 1.0)
