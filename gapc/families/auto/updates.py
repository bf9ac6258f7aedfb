"""One more year for `auto`, as an exact update: the new forecast is linear in its surprises."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.core.builtin import Refit
from gapc.core.next_year import last_exposures
from gapc.data.counts import latest
from gapc.data.grid import rates_from
from gapc.families.calibrated import CalibratedProjection
from gapc.families.calibrated.evidence import Evidence, exposures_of
from gapc.families.calibrated.filtering import surprise


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoRefit(Refit):
    projection: CalibratedProjection

    def shortcut(self) -> Update:
        return Update(self.projection)


class Update:
    """The year after the data, on their last exposures and with the largest weight of each age."""

    def __init__(self, projection: CalibratedProjection) -> None:
        self._projection, self.layout, data = projection, projection.layout, projection.history.grid
        self._exposures = None if data.exposures is None else last_exposures(data)
        exposures = latest(exposures_of(data)) if self._exposures is None else self._exposures
        exposures = exposures * data.weights.max(axis=1)
        self._year = int(data.periods.starts[-1]) + 1
        year = range(self._year, self._year + 1)
        self._sets = []
        for one in projection.evidence:
            expected = exposures * one.posterior.model.reference_rates(year)[: len(exposures)]
            mean, forecast, response = one.posterior.next_period(year, exposures)
            means = mean[:, None] + np.pad(response, ((0, 0), (1, 0)))
            self._sets.append((one, expected, forecast, means))
        self._courses: dict[int, list[Array]] = {}

    def rates(self, observed: Array, steps: int) -> tuple[Array, Array]:
        if self._exposures is not None:
            observed = np.nan_to_num(rates_from(observed, self._exposures))
        if steps not in self._courses:
            self._courses[steps] = [
                self._course(one, means, steps) for one, _, _, means in self._sets
            ]
        total = np.zeros(1)
        courses = self._courses[steps]
        for (one, expected, forecast, _), course in zip(self._sets, courses, strict=True):
            surprises = surprise(observed / np.exp(forecast), expected)
            total = total + one.share * (course[0] + np.tensordot(surprises, course[1:], 1))
        return np.exp(total, out=total), np.ones(len(observed), dtype=bool)

    def _course(self, evidence: Evidence, means: Array, steps: int) -> Array:
        """Log m if the year is as forecast, and then its change with each age's surprise."""
        course = self._projection.course(evidence, means, self._year, self._year + steps)
        course[1:] -= course[0]
        return course
