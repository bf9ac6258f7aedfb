"""What is bundled: the reference countries' mean log rates, and the estimates of each year.

``python -m tools.calibrate`` makes the four files from the Human Mortality Database. They hold
means over 13 countries, and nothing of a single one.
"""

from functools import cache, cached_property, lru_cache
from importlib import resources

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.families.calibrated import kalman
from gapc.families.calibrated.knots import GROUP_EDGES, KNOTS, five_year_groups
from gapc.families.calibrated.parts import PARTS
from gapc.families.calibrated.system import PANDEMIC, System

COMMON_YEARS = 40  # of the reference, from which its trends are learnt


@cache
def _table(name: str) -> pd.DataFrame:
    with resources.files(__package__).joinpath(f"{name}.csv").open(encoding="ascii") as file:
        return pd.read_csv(file, index_col=[0, 1] if name.startswith("reference") else 0)


def bundled_years() -> range:
    """The years whose estimates are bundled."""
    years = _table("common").index
    return range(years[0], years[-1] + 1)


def first_reference_year() -> int:
    return int(_table("reference").index[0][1])


class Reference:
    """All that was known in the year `as_of`, for one sex. Get one from `known_in`.

    Data of no one sex take the mean of both.
    """

    def __init__(self, as_of: int, sex: str | None, half_life: float) -> None:
        self.as_of, self.sex = as_of, sex
        self._log_rates, errors = (
            (table.loc[sex] if sex else table.groupby(level="year").mean()).loc[:as_of].to_numpy()
            for table in (_table("reference"), _table("reference_errors"))
        )
        self._variances = errors**2
        self.parameters = {
            term: {**_table(term).loc[:as_of].iloc[-1], "excess.half_life": half_life}
            for term in PARTS
        }
        self.pandemic = PANDEMIC if as_of >= PANDEMIC[0] else ()
        self.common, self.gap = (self._system(term) for term in ("common", "gap"))

    def _system(self, term: str) -> System:
        own = self.parameters[term]
        wanted = (name for name in PARTS[term] if name != "excess" or self.pandemic)
        return System(own, {name: PARTS[term][name](own) for name in wanted})

    def log_rates(self, year: int) -> Array:
        """At the knots, in the nearest year that is known."""
        row = min(max(year - first_reference_year(), 0), len(self._log_rates) - 1)
        return self._log_rates[row]

    def prior(self, year: int) -> tuple[Array, Array]:
        """The mean and covariance of the common state, if all that is known is about its level."""
        mean = self.common.mean.copy()
        mean[: len(KNOTS)] = self.log_rates(year)
        return mean, self.common.start

    @cached_property
    def posterior(self) -> tuple[Array, Array]:
        """The same in the year `as_of`, given the reference's last years."""
        first = max(self.as_of - COMMON_YEARS + 1, first_reference_year())
        (mean, covariance), system = self.prior(first), self.common
        groups, rough = five_year_groups(), self.parameters["common"]["cells.sd"] ** 2
        for year in range(first, self.as_of + 1):
            variances = self._variances[year - first_reference_year()] + rough / np.diff(
                GROUP_EDGES
            )
            information = groups.T / variances @ groups
            noise = system.covariance(pandemic=year in self.pandemic)
            steps = [kalman.Step(system.transition, noise, system.loading)]
            to_state, _, _, covariance = kalman.gain(covariance, steps, information)
            mean, expected = kalman.advanced(mean, steps)
            mean += to_state @ information @ (self.log_rates(year) - expected)
        return mean, covariance


known_in = lru_cache(16)(Reference)
