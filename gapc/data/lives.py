"""Deaths and exposure by age and year from individual lives, exact to the day."""

from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.data.axes import OLDEST_AGE

_END_OF_FEBRUARY = 59  # days into a common year


def new_year(year: Array | int) -> Array:
    """1 January, in days since 1970."""
    years = (np.asarray(year) - 1970).astype("datetime64[Y]")
    return years.astype("datetime64[D]").astype(np.int64)


def year_of(days: Array) -> Array:
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970


@dataclass(frozen=True, eq=False)
class Lives:
    """Dates are days since 1970. The day of entry is exposed, and the day of exit is not."""

    birth: Array
    entry: Array
    exit: Array
    died: Array
    amount: Array

    def tabulated(self, years: Array) -> tuple[Array, Array, float]:
        """Deaths and exposures by amounts, ages from 0 by years, and the amount of a typical life.

        That amount is the one by which the totals must be divided to vary as counts do.
        """
        born = year_of(self.birth)
        into = self.birth - new_year(born)
        leap = new_year(born + 1) - new_year(born) == 366
        # Days from 1 January to the birthday. One on 29 February is on 1 March in a common year.
        later = into >= _END_OF_FEBRUARY + leap
        common = into - (leap & later)
        offsets = {365: common, 366: common + later}
        deaths, exposures = np.zeros((2, OLDEST_AGE + 2, len(years)))
        squares = 0.0
        for column, year in enumerate(years):
            first, stop = new_year(np.array([year, year + 1]))
            rows = np.flatnonzero((self.entry < stop) & (self.exit >= first))
            exit, amount, age = self.exit[rows], self.amount[rows], year - born[rows]
            start, end = np.maximum(self.entry[rows], first), np.minimum(exit, stop)
            birthday = first + offsets[stop - first][rows]
            cut = np.clip(birthday, start, end)
            for ages, days in ((np.maximum(age - 1, 0), cut - start), (age, end - cut)):
                exposures[:, column] += np.bincount(ages, days * amount, len(exposures))
            exposures[:, column] /= stop - first
            squares += (end - start) @ amount**2 / (stop - first)
            dying = self.died[rows] & (exit < stop)
            ages = age[dying] - (exit[dying] < birthday[dying])
            deaths[:, column] = np.bincount(ages, amount[dying], len(deaths))
        return deaths, exposures, squares / (exposures.sum() or 1.0)
