"""Signs that a file was misread. The level of the rates is for `gapc.data.plausibility`."""

import numpy as np

from gapc._types import Array
from gapc.io.data.assemble import Table
from gapc.io.log import Log

_FEW_DEATHS = 10


def check_rates(table: Table) -> None:
    """Warn of probabilities that may be over another span than was understood."""
    if table.quantity == "q" and table.ages[0] != (0, 1):  # a whole abridged table is in no doubt
        table.log.warn(
            "grouped-probabilities",
            "The probabilities at {count} age(s) are taken to cover a whole group of several "
            "years. If they are for one year, these rates are too low: give every single age.",
            sum(stop - first > 1 for first, stop in table.ages),
        )


def _check_blanks(deaths: Array, exposures: Array, log: Log) -> None:
    """Pivot tables leave a count of 0 blank, and offices suppress small ones."""
    blank = np.isnan(deaths)
    few = np.nansum(deaths, axis=1) < _FEW_DEATHS * np.maximum((~blank).sum(axis=1), 1)
    if not (deaths == 0).any():
        log.warn(
            "blank-counts",
            "{count} cell(s) with an exposure have no count of deaths, where deaths are few and "
            "none is given as 0. They are read as missing. If they stand for 0, the rates are too "
            "high: fill them in, or pass read_table(...).fillna(0) as the deaths.",
            (blank & (exposures > 0))[few & ~blank.all(axis=1)].sum(),
        )


def check_deaths(table: Table) -> None:
    """Warn of deaths that add up to a life table's radix in every year."""
    totals = np.nansum(table.values, axis=0)
    for radix in (10_000, 100_000, 1_000_000):
        if (np.abs(totals / radix - 1) < 5e-4).all():
            table.log.warn(
                "life-table-deaths",
                f"The deaths add up to {radix:,} in every year, as a life table's do. If they are "
                "no real counts, likelihoods and intervals mean nothing: read the rates alone, "
                "with quantity='m' or 'q'.",
            )


def check_counts(deaths: Table, exposures: Table, log: Log) -> None:
    """Refuse or warn of deaths and exposures that cannot be of one population."""
    known = ~np.isnan(deaths.values + exposures.values)
    if not known.any():
        raise log.error("No cell has both deaths and an exposure.")
    dead, exposed = (np.where(known, table.values, 0.0) for table in (deaths, exposures))
    ages = np.array([first for first, _ in deaths.ages])
    if dead.any() and (dead == exposed).all():
        raise log.error("The deaths and the exposures are the same numbers. Check the two files.")
    _check_blanks(deaths.values, exposures.values, log)
    if all(stop - first == 1 for first, stop in deaths.ages + deaths.years):
        # Older counts were often split from age groups, which smooths the cohorts away.
        adult = np.ix_((ages >= 40) & (ages < 90), np.array(deaths.years)[:, 0] >= 1950)
        slope, error = _cohort_slope(dead[adult], exposed[adult])
        if slope + 4 * error < 0.5:
            log.warn(
                "cohort-mismatch",
                "The deaths do not follow the large and small cohorts in the exposures. Check that "
                "the tables are of one population, and stock_date=.",
            )


def _cohort_slope(deaths: Array, exposures: Array) -> tuple[float, float]:
    """How far bumps in exposure over age reappear in the deaths, with a standard error.

    A cohort 10% larger than its neighbours has 10% more deaths, so the slope is near 1 for a true
    pair. The mean over years is removed, since heaping on round ages is no cohort's doing.
    """
    if len(deaths) < 10 or deaths.shape[1] < 5:
        return 1.0, np.inf
    usable = (deaths >= 20) & (exposures > 0)
    usable = usable[2:] & usable[1:-1] & usable[:-2]
    bumps = []
    for table in (exposures, deaths):
        bump = np.diff(np.log(np.maximum(table, 1e-9)), 2, axis=0) * usable
        mean = bump.sum(axis=1, keepdims=True) / np.maximum(usable.sum(axis=1, keepdims=True), 1)
        bumps.append((bump - mean)[usable])
    x, y = bumps
    if len(x) < 100 or x @ x < 1e-4 * len(x):
        return 1.0, np.inf
    slope = x @ y / (x @ x)
    return float(slope), float(np.std(y - slope * x) / np.sqrt(x @ x))
