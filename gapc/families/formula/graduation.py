"""The actuary's tests of a graduation, on the Pearson residuals of a table of ages by years."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.solver.likelihood import Likelihood

_FEWEST_DEATHS = 5  # expected in a cell, for its residual to be near enough normal
_FEWEST_CELLS = 10
_FEWEST_UNCORRECTED = 50  # residuals, below which the runs test corrects for continuity, as in SAS
_LEVEL = 0.05
_ALONG = {"age": (1, 0), "year": (0, 1), "cohort": (1, 1)}
_PATTERNS = {
    "age": "the age pattern within a year",
    "year": "the course of each age over time",
    "cohort": "differences between years of birth",
}

Row = tuple[str, float, float, str]


def residual_tests(
    likelihood: Likelihood, eta: Array, used: Array, dimension: float, *, cohorts: bool
) -> pd.DataFrame:
    """One row for each test. `used` marks the fitted cells, and `cohorts` if diagonals are such."""
    expected = likelihood.expected(eta)
    enough = expected >= _FEWEST_DEATHS
    table = np.full(used.shape, np.nan)
    table[used] = np.where(enough, likelihood.residuals(expected, "pearson"), np.nan)
    series = table.T[~np.isnan(table.T)]  # up the ages of each year in turn
    freedom = (len(eta) - dimension) * enough.mean()
    if len(series) < _FEWEST_CELLS or freedom < 1:
        names = ["chi-squared", "signs", "runs", *map(_serial_name, _ALONG)]
        rows = [_untested(name) for name in names]
    else:
        rows = [
            _chi_squared(series, freedom, fitted=likelihood.theta < np.inf),
            _signs(series, _chance_above(likelihood, expected)[enough].mean()),
            _runs(series),
            *_serial(table, cohorts),
        ]
    return pd.DataFrame(rows, columns=["test", "statistic", "p-value", "meaning"])


def _untested(name: str, why: str = "") -> Row:
    why = why or f"too few cells expect {_FEWEST_DEATHS} deaths or more, for so many parameters"
    return name, np.nan, np.nan, f"Not tested: {why}."


def _chi_squared(residuals: Array, freedom: float, *, fitted: bool) -> Row:
    from scipy.special import chdtrc

    total = float(residuals @ residuals)
    chance = float(chdtrc(freedom, total))
    meaning = "The deaths differ from the fitted ones by no more than chance explains."
    if chance < _LEVEL:
        meaning = (
            f"The deaths vary {total / freedom:.2f} times as much as the model allows, so it "
            "lacks a term, or the deaths are overdispersed."
        )
    elif fitted:
        meaning = "The variance was fitted to these deaths, so this test can hardly fail."
    return "chi-squared", total, chance, meaning


def _chance_above(likelihood: Likelihood, expected: Array) -> Array:
    """A count is skewed, and so exceeds its mean less than half of the time: Edgeworth's term."""
    nudge = 1e-6 * expected
    variance = likelihood.variance(expected)
    slope = (likelihood.variance(expected + nudge) - variance) / nudge
    skewness = np.clip(slope / np.sqrt(variance), -2, 2)
    return 0.5 - skewness / (6 * np.sqrt(2 * np.pi))


def _signs(residuals: Array, share: float) -> Row:
    from scipy.stats import binomtest

    above = int((residuals > 0).sum())
    chance = float(binomtest(above, len(residuals), share).pvalue)
    meaning = "Deaths lie above the fitted ones about as often as below."
    if chance < _LEVEL:
        side = "low" if above > share * len(residuals) else "high"
        meaning = (
            f"Deaths exceed the fitted ones in {above / len(residuals):.0%} of the cells, so the "
            f"fitted rate is too often too {side}."
        )
    return "signs", float(above), chance, meaning


def _runs(residuals: Array) -> Row:
    from scipy.special import ndtr

    positive, n = residuals >= 0, len(residuals)
    above = int(positive.sum())
    if min(above, n - above) < 2:
        return _untested("runs", "nearly all the residuals have one sign")
    # Wald and Wolfowitz's mean and variance of the number of runs.
    mean = 1 + 2 * above * (n - above) / n
    variance = (mean - 1) * (mean - 2) / (n - 1)
    excess = 1 + np.count_nonzero(np.diff(positive)) - mean
    correction = 0.5 if n < _FEWEST_UNCORRECTED else 0.0
    score = float((excess - np.clip(excess, -correction, correction)) / np.sqrt(variance))
    chance = float(ndtr(score))
    meaning = "The residuals change sign from one age to the next as often as chance would."
    if chance < _LEVEL:
        meaning = "The residuals keep one sign over long runs of ages, so the shape is not right."
    return "runs", score, chance, meaning


def _serial_name(axis: str) -> str:
    return f"serial correlation by {axis}"


def _serial(table: Array, cohorts: bool) -> Iterator[Row]:
    """Fitting makes neighbours correlate a little negatively, so only a positive one counts."""
    from scipy.stats import pearsonr

    for axis, (down, across) in _ALONG.items():
        first = table[: len(table) - down, : table.shape[1] - across]
        second = table[down:, across:]
        both = ~np.isnan(first + second)
        if axis == "cohort" and not cohorts:
            yield _untested(_serial_name(axis), "ages and years are not in groups of one width")
        elif both.sum() < _FEWEST_CELLS or not (np.ptp(first[both]) and np.ptp(second[both])):
            yield _untested(_serial_name(axis))
        else:
            size, chance = pearsonr(first[both], second[both], alternative="greater")
            meaning = f"A residual says nothing about the next one by {axis}."
            if chance < _LEVEL:
                meaning = f"Neighbouring residuals are alike: the model misses {_PATTERNS[axis]}."
            yield _serial_name(axis), float(size), float(chance), meaning
