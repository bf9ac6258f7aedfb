"""Bohk-Ewald and Rau's model: forecast the rates of improvement, and chain them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import bounds, choice, number, whole
from gapc._coupling import uniform
from gapc._noise import Noise, stream
from gapc._types import Array
from gapc.core.builtin import BuiltInFit
from gapc.core.fit import history_of
from gapc.core.predictor import Predictor
from gapc.core.sample import WorkingSample
from gapc.data import MortalityData, smoothing
from gapc.data.mortality import population_of
from gapc.dynamics.base import FittedDynamics, Layered
from gapc.errors import OptionError, warn
from gapc.families.bohk_rau import diagnostics, samplers
from gapc.families.shared import PiecewiseProjection, require
from gapc.projection import History, Projection, State

_HIGHEST_R_HAT = 1.1
_FEWEST_YEARS = 5
_DRAWS_IN_MEAN = 64
_DRAWS_IN_QUANTILE = 2000
# In backtests, intervals held little of what followed where sigma was below this.
_SMALL_SIGMA = 0.003


@dataclass(frozen=True, kw_only=True)
class BohkRau(Predictor):
    """Future improvement stays within `bounds`, and turns to the mean of any `reference`
    populations' over `transition` years. Each chain keeps `n_draws`, and `seed` makes fits repeat.
    `intervals="quantiles"` chains one quantile along each path, as the paper does. `prior_floor` is
    the least improvement that the exponential core's prior takes the log of."""

    core: str = "exponential"
    bounds: tuple[float, float] = (0.005, 0.035)
    reference: MortalityData | Sequence[MortalityData] | Mapping[str, MortalityData] | None = None
    transition: int = 20
    n_draws: int = 500
    seed: int = 0
    intervals: str = "autoregressive"
    prior_floor: float = samplers.PRIOR_FLOOR

    source = "Bohk-Ewald and Rau (2017), from a second-hand description"

    def __post_init__(self) -> None:
        choice("core", self.core, ("exponential", "linear"))
        example = "yearly improvements, such as (0.005, 0.035)"
        object.__setattr__(self, "bounds", bounds(self.bounds, example, 1))
        choice("intervals", self.intervals, ("autoregressive", "quantiles"))
        floor = number("prior_floor (0.005 is 0.5% a year)", self.prior_floor, above=0, below=0.1)
        object.__setattr__(self, "prior_floor", floor)
        if self.core == "linear" and floor != samplers.PRIOR_FLOOR:
            raise OptionError("prior_floor has no effect with core='linear'. Leave it out.")
        # Copies, so that a later change to the caller's collection cannot change the model.
        if isinstance(self.reference, Mapping):
            object.__setattr__(self, "reference", dict(self.reference))
        elif isinstance(self.reference, list):
            object.__setattr__(self, "reference", tuple(self.reference))
        references = _named(self.reference)
        if self.reference is not None and not references:
            raise OptionError("reference is empty. Give at least one population, or leave it out.")
        for name, data in references:
            population_of(data, name)
        whole("transition", self.transition, minimum=1)
        object.__setattr__(
            self, "n_draws", whole("n_draws", self.n_draws, minimum=16, maximum=10**5)
        )
        object.__setattr__(self, "seed", whole("seed", self.seed, minimum=0))

    @property
    def equation(self) -> str:
        mean = "b1(x) + b2(x) t" if self.core == "linear" else "exp(b1(x) + b2(x) log t)"
        return f"1 - m(x, t + 1) / m(x, t) is normal about {mean}"

    def estimate(self, sample: WorkingSample) -> BohkRauFit:
        require(sample, years=_FEWEST_YEARS)
        return BohkRauFit(self, sample)


def _named(reference: Any) -> list[tuple[str, MortalityData]]:
    """Each reference population, with what to call it in a message."""
    if isinstance(reference, dict):
        return [(f"reference[{key!r}]", data) for key, data in reference.items()]
    if isinstance(reference, tuple):
        return [(f"reference[{place}]", data) for place, data in enumerate(reference)]
    return [] if reference is None else [("reference", reference)]


class _Trend:
    """One population's smooth rates, and the posterior of their improvement."""

    def __init__(self, predictor: BohkRau, sample: WorkingSample, place: int) -> None:
        self._predictor, periods = predictor, sample.periods
        self.log_m = smoothing.surface(sample.grid)
        middles = periods.midpoints
        self.rho = -np.expm1(np.diff(self.log_m, axis=1) / np.diff(middles))
        self.times = middles[:-1] - middles[0] + (np.diff(middles) + 1) / 2
        self._now = middles[-1] - middles[0]
        observed = sample.kept[1:] | sample.kept[:-1]
        exponential = partial(samplers.exponential, floor=predictor.prior_floor)
        sampler = samplers.linear if predictor.core == "linear" else exponential
        rng = stream(predictor.seed, place)
        posterior = sampler(self.rho[:, observed], self.times[observed], predictor.n_draws, rng)
        self.b = posterior.b.reshape(-1, *posterior.b.shape[2:])
        self.sigma = posterior.shared[:, : samplers.CHAINS, 0].ravel()
        left = self.rho - samplers.mean_curve(predictor.core, self.b.mean(axis=0), self.times)
        self.persistence = _autocorrelation(left, observed) ** (1 / sample.step)
        names = [*posterior.names, *(f"{b}[{age}]" for age in sample.ages for b in ("b1", "b2"))]
        parts = posterior.shared, posterior.b.reshape(*posterior.b.shape[:2], -1)
        measures = {
            "mean": lambda draws: draws.mean(axis=(0, 1)),
            "sd": lambda draws: draws.std(axis=(0, 1)),
            "r_hat": diagnostics.r_hat,
            "effective_size": diagnostics.effective_size,
        }
        columns = {
            name: np.concatenate([f(part) for part in parts]) for name, f in measures.items()
        }
        self.table = pd.DataFrame(columns, pd.Index(names, name="parameter"))

    def paths(self, draws: Array, shocks: Array) -> Array:
        """Future rho, paths by ages by years, from posterior draws and a normal shock a year."""
        # A smooth surface strays from its trend at many ages and for years on end. Noise drawn
        # for each cell alone would cancel in any sum over ages or years, and leave no fan.
        course, years = shocks.copy(), shocks.shape[-1]
        for year in range(1, years):
            course[..., year] *= np.sqrt(1 - self.persistence**2)
            course[..., year] += self.persistence * course[..., year - 1]
        rho = self._curves(self.b[draws], years) + self.sigma[draws, None, None] * course
        return np.clip(rho, *self._predictor.bounds)

    def quantiles(self, levels: Array, years: int) -> Array:
        """Future rho, levels by ages by years: the same quantile of every cell's distribution."""
        from scipy.special import ndtri

        count = _DRAWS_IN_QUANTILE
        draws = np.linspace(0, len(self.b) - 1, count).astype(int)
        # Evenly spaced normal scores give steadier tails than random ones. They are shuffled
        # because neighbouring draws are alike.
        scores = stream(self._predictor.seed).permutation(ndtri((np.arange(count) + 0.5) / count))
        errors, ranks = (self.sigma[draws] * scores)[:, None], (levels * count).astype(int)
        by_age = [
            np.sort(self._curves(b, years) + errors, axis=0)[ranks]
            for b in self.b[draws].swapaxes(0, 1)
        ]
        return np.clip(np.stack(by_age, axis=1), *self._predictor.bounds)

    def expected(self, years: int) -> Array:
        """The mean of future rho within the bounds, ages by years."""
        from scipy.special import ndtr

        low, high = self._predictor.bounds
        draws = np.linspace(0, len(self.b) - 1, _DRAWS_IN_MEAN).astype(int)
        mean, sigma = self._curves(self.b[draws], years), self.sigma[draws, None, None]

        def excess(bound: float) -> Array:
            z = (mean - bound) / sigma
            return sigma * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))

        return (low + excess(low) - excess(high)).mean(axis=0)

    def _curves(self, b: Array, years: int) -> Array:
        return samplers.mean_curve(self._predictor.core, b, self._now + np.arange(1, years + 1))


def _mean_improvement(
    trends: list[_Trend], years: int, noise: Noise, levels: Array | None
) -> Array:
    """The populations' mean future rho, paths by ages by years, at any quantile `levels`.

    They share their shocks. Drawn apart, these would cancel and narrow the fan.
    """
    if noise.generator is None:
        each = (np.tile(trend.expected(years), (noise.n_paths, 1, 1)) for trend in trends)
    elif levels is not None:
        each = (trend.quantiles(levels, years) for trend in trends)
    else:
        draws = noise.generator.integers(len(trends[0].b), size=noise.n_paths)
        shocks = noise.normal(1, years)
        each = (trend.paths(draws, shocks) for trend in trends)
    return np.asarray(sum(each)) / len(trends)


def _autocorrelation(residuals: Array, observed: Array) -> float:
    """Of neighbouring periods, over all ages, and no less than 0."""
    pairs = observed[:-1] & observed[1:]
    before, after = residuals[:, :-1][:, pairs], residuals[:, 1:][:, pairs]
    scale = np.sqrt((before**2).sum() * (after**2).sum())
    return float(np.clip((before * after).sum() / scale, 0, 1)) if scale else 0.0


class _Chained:
    """Improvements chained from the last smooth rates.

    The first of the `trends` is the population's own, and the others are its references'.
    """

    def __init__(self, predictor: BohkRau, sample: WorkingSample) -> None:
        self._predictor, self._step, self.periods = predictor, sample.step, sample.periods
        others = [sample.matching(data, name) for name, data in _named(predictor.reference)]
        self.trends = [_Trend(predictor, part, i) for i, part in enumerate([sample, *others])]

    def paths(self, steps: int, noise: Noise) -> Array:
        """Log rates, paths by steps by ages."""
        step = self._step
        # A short last period is centred early, and the years up to its nominal middle come first.
        lead = int(step - self.periods.widths[-1]) // 2
        years = lead + steps * step
        own, *references = self.trends
        levels = None
        if noise.generator is not None and self._predictor.intervals == "quantiles":
            levels = uniform(noise)
        rho = _mean_improvement([own], years, noise, levels)
        if references:
            other = _mean_improvement(references, years, noise, levels)
            share = np.minimum(np.arange(1, years + 1) / self._predictor.transition, 1.0)
            rho = rho + share * (other - rho)
        change = np.log1p(-rho).cumsum(axis=2)[:, :, lead + step - 1 :: step]
        return (own.log_m[:, -1:] + change).transpose(0, 2, 1)


class BohkRauFit(BuiltInFit):
    """A fitted model, with the ``diagnostics`` of its Markov chains.

    If some years count in part, these are the chains that have the largest share in the paths.
    """

    _predictor: BohkRau

    def __init__(self, predictor: BohkRau, sample: WorkingSample) -> None:
        super().__init__(predictor, sample)
        # A year with any weight stretches the surface and joins the chains, so it is in or out.
        self._shares, samples = zip(*sample.layers(_FEWEST_YEARS), strict=True)
        self._chains = [_Chained(predictor, own) for own in samples]
        self._main = self._chains[int(np.argmax(self._shares))]
        r_hat = pd.concat([trend.table["r_hat"] for one in self._chains for trend in one.trends])
        self._unmixed = int((~(r_hat < _HIGHEST_R_HAT)).sum())
        warn(
            "not-converged",
            f"The chains have not converged: {{count}} parameter(s) have an R-hat above "
            f"{_HIGHEST_R_HAT}. Raise n_draws. If that fails, the posterior has several modes: "
            "try core='linear'.",
            self._unmixed,
        )

    @property
    def converged(self) -> bool:
        return not self._unmixed

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each parameter's posterior ``mean`` and ``sd``, ``r_hat`` and ``effective_size``."""
        return self._main.trends[0].table.copy()

    def fitted(self) -> Array:
        return np.exp(self._chains[0].trends[0].log_m)

    def components(self) -> dict[str, pd.Series | pd.DataFrame]:
        trend, ages = self._main.trends[0], pd.Index(self._sample.ages, name="age")
        ends = pd.DataFrame(100 * trend.rho[:, [0, -1]], ages, self._main.periods.starts[[0, -2]])
        b = pd.DataFrame(trend.b.mean(axis=0), ages)
        return {"Smoothed improvement, % a year": ends, "b1(x)": b[0], "b2(x)": b[1]}

    def details(self) -> dict[str, str]:
        table = pd.concat([trend.table for trend in self._main.trends])
        own = self._main.trends[0]
        return {
            "Noise": f"sigma {own.sigma.mean():.2%}; correlation of one year's with the next "
            f"{own.persistence:.2f}",
            "Converged": "yes" if self.converged else "NO",
            "Chains": f"largest R-hat {table['r_hat'].max():.3f}; least effective size "
            f"{table['effective_size'].min():.0f}",
        }

    def _make_projection(self) -> Projection:
        last, step = self._sample.years[-1], self._sample.step
        fits = [
            FittedDynamics(one, (last - one.periods.starts[-1]) // step) for one in self._chains
        ]
        blend = fits[0] if len(fits) == 1 else FittedDynamics(Layered(list(self._shares), fits), 0)
        return BohkRauProjection(history_of(self), blend, self._main.trends[0].sigma.mean())


class BohkRauProjection(PiecewiseProjection):
    """Each age's log rate follows the `dynamics`, whose improvements have the noise `sigma`."""

    def __init__(self, history: History, dynamics: FittedDynamics, sigma: float) -> None:
        super().__init__(history)
        self._dynamics, self._sigma = dynamics, sigma

    def draw(self, steps: int, noise: Noise) -> State:
        warn(
            "flat-fan",
            "Smoothing left these data almost no variation in the pace of improvement, so the "
            "intervals of bohk-rau are far too narrow. Use 'auto' for intervals.",
            noise.generator is not None and self._sigma < _SMALL_SIGMA,
        )
        return {"log_m": self._dynamics.project(steps, noise).transpose(0, 2, 1)}

    def rates_of(self, state: State, rows: slice) -> Array:
        return np.exp(state["log_m"][:, rows], dtype=float)
