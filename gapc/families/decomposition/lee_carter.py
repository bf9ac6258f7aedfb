"""The original Lee-Carter method, and the variants that differ in adjustment and period."""

from dataclasses import dataclass

import numpy as np

from gapc._checks import choice, whole
from gapc._poisson import fit_poisson, log_link
from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.errors import warn
from gapc.families.decomposition import adjustments
from gapc.families.decomposition.model import Decomposition, Parts, decompose


@dataclass(frozen=True, kw_only=True)
class LeeCarter(Decomposition):
    """`adjust` refits kappa in each year; `first_year` leaves out any years before it."""

    jump_off: str = "fitted"
    adjust: str = "deaths"
    first_year: int | None = None

    equation = "log m(x, t) = alpha(x) + beta(x) kappa(t)"
    source = "Lee and Carter (1992)"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("adjust", self.adjust, adjustments.ADJUSTMENTS)
        if self.first_year is not None:
            whole("first_year", self.first_year)

    def _period_used(self, sample: WorkingSample) -> WorkingSample:
        return (sample if self.first_year is None else sample.since(self.first_year)).positive()

    def _decomposed(self, sample: WorkingSample) -> Parts:
        parts = super()._decomposed(sample)
        kappa = adjustments.adjust(self.adjust, sample, parts.alpha, parts.beta, parts.kappa)
        return parts._replace(kappa=kappa)


@dataclass(frozen=True, kw_only=True)
class Tlb(LeeCarter):
    adjust: str = "none"
    first_year: int | None = 1950
    source = "Tuljapurkar, Li and Boe (2000)"


@dataclass(frozen=True, kw_only=True)
class LeeMiller(LeeCarter):
    jump_off: str = "observed"
    adjust: str = "e0"
    first_year: int | None = 1950
    source = "Lee and Miller (2001)"


@dataclass(frozen=True, kw_only=True)
class BoothMaindonaldSmith(LeeCarter):
    """The period is that over which kappa is most nearly a line, of more than `min_years`."""

    adjust: str = "age-deaths"
    min_years: int = 20
    source = "Booth, Maindonald and Smith (2002)"

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("min_years", self.min_years, minimum=2)

    def _period_used(self, sample: WorkingSample) -> WorkingSample:
        sample = super()._period_used(sample)
        counted = sample.grid.year_weights >= 0.5  # a choice cannot take a year in part
        years = sample.years[counted]
        deaths, exposures = (c[:, counted[sample.kept]] for c in adjustments.counts(sample, "bms"))
        left = np.arange(len(years), 0, -1)
        candidates = np.flatnonzero((left * sample.step > self.min_years) & (left > 2))
        if not len(candidates):
            warn("few-years", f"bms needs over {self.min_years} years to choose from, so uses all.")
            return sample
        log_m = np.log(sample.rates[:, counted])
        ratios = [
            _linearity(log_m[:, i:], deaths[:, i:], exposures[:, i:], years[i:]) for i in candidates
        ]
        return sample.since(years[np.argmin(ratios)])


def _linearity(log_m: Array, deaths: Array, exposures: Array, years: Array) -> float:
    """The deviance with a straight kappa over that with the Poisson one.

    Their degrees of freedom are in the same ratio for every period, so they are left out.
    """
    alpha, beta, kappa = decompose(log_m, np.ones(len(years)))
    base = exposures * np.exp(alpha)[:, None]

    def regress(weights: Array, working: Array) -> tuple[Array, Array]:
        index = beta @ (weights * working) / (beta**2 @ weights)
        return np.outer(beta, index), index

    eta, kappa = fit_poisson(
        log_link(deaths, base),
        regress,
        np.outer(beta, kappa),
        subject="kappa, by which bms chooses its period,",
        tolerance=1e-3,  # Newton's method squares the error, so the last step leaves about 1e-6
        most_steps=30,
        axis=0,
    )
    drift = (kappa[-1] - kappa[0]) / (years[-1] - years[0])
    straight = base * np.exp(np.outer(beta, kappa.mean() + drift * (years - years.mean())))
    some = deaths > 0

    def deviance(mean: Array) -> float:
        return float(deaths[some] @ np.log(deaths[some] / mean[some]) + (mean - deaths).sum())

    return deviance(straight) / max(deviance(base * np.exp(eta)), 1e-12)
