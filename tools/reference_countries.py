"""The reference countries' mortality: its mean at the knots, and each country's gap from it."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

from benchmarks._tools import hmd
from gapc._types import Array
from gapc.families.calibrated.knots import GROUP_EDGES, KNOTS, five_year_groups, interpolation

COUNTRIES = "AUS BEL CAN CHE DNK ESP FRATNP GBRTENW ITA JPN NLD SWE USA".split()  # noqa: SIM905
SEXES = ("female", "male")
FIRST_YEAR = 1950  # the first after the war's aftermath, and one that every country has
AGES = np.arange(KNOTS[-1] + 1)
GROUPS = GROUP_EDGES[:-1]


@cache
def counts(country: str, sex: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Deaths and exposures, ages by years."""
    data = hmd(country, sex).select(ages=(0, int(AGES[-1])), years=(FIRST_YEAR, None))
    return data.deaths, data.exposures


@cache
def mean_log_rates(sex: str) -> pd.DataFrame:
    """Years by knots, up to the last year that half of the countries have.

    The countries end in different years, so the mean of their yearly changes is chained.
    """
    logs = [np.log((d + 0.5) / e.where(e > 0)).T for d, e in (counts(c, sex) for c in COUNTRIES)]
    changes = pd.concat([one.diff().fillna(one.iloc[:1]) for one in logs]).groupby(level=0)
    means = changes.mean()[changes.size() >= len(COUNTRIES) / 2].cumsum()
    at_knots = np.linalg.lstsq(interpolation(AGES), means.T, rcond=None)[0].T
    return pd.DataFrame(at_knots, means.index, KNOTS).round(4)


@cache
def sampling_errors(sex: str) -> pd.DataFrame:
    """Of that mean, as years by five-year groups."""
    own = pd.concat([1 / (counts(country, sex)[0].T + 0.5) for country in COUNTRIES]).groupby(
        level=0
    )
    variances = own.mean().div(own.size(), axis=0).loc[mean_log_rates(sex).index]
    grouped = np.add.reduceat(variances.to_numpy(), GROUPS, axis=1) / np.diff(GROUP_EDGES) ** 2
    return pd.DataFrame(np.sqrt(grouped), variances.index, GROUPS).round(4)


def common(sex: str, years: range) -> tuple[Array, Array]:
    """The change in the mean since the first year, and its sampling variance: years by groups."""
    grouped = mean_log_rates(sex).loc[years].to_numpy() @ five_year_groups().T
    return grouped - grouped[0], sampling_errors(sex).loc[years].to_numpy() ** 2


def gap(country: str, sex: str, years: range) -> tuple[Array, Array]:
    """The log of deaths over the reference's, and its sampling variance: years by age groups."""
    reference = mean_log_rates(sex).loc[years]
    deaths, exposures = (table.T.reindex(years).to_numpy() for table in counts(country, sex))
    expected = exposures * np.exp(reference.to_numpy() @ interpolation(AGES).T)
    deaths, expected = (np.add.reduceat(v, GROUPS, axis=1) for v in (deaths, expected))
    variances = 1 / expected + sampling_errors(sex).loc[years].to_numpy() ** 2
    return np.log((deaths + 0.5) / expected), variances
