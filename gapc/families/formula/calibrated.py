"""A GAPC fit with the calibrated projection in place of the dynamics of its indices."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gapc._noise import Noise
from gapc._types import Array
from gapc.families.calibrated import Outlook, projected
from gapc.families.calibrated.recipe import Recipe
from gapc.families.formula.fit import GapcFit
from gapc.projection import Source, State


class CalibratedFit(GapcFit):
    """Only the fitted rates reach the projection, so the constraints cannot move it."""

    @cached_property
    def _outlook(self) -> Outlook:
        self._future.require_every_age()
        # The clipped young cohorts have no fitted rate, and the projection starts among them.
        sample = self._sample
        rates = np.where(self._design.used, self.fitted(), sample.rates)
        surface = replace(sample.grid, rates=rates, deaths=rates * sample.exposures)
        rate = self._design.model.long_term_rate
        return Outlook(surface, sample.step, Recipe(), rate, observed=sample.grid)

    def draw(self, steps: int, noise: Noise) -> State:
        return self._outlook.draw(steps, noise)

    def _project_rows(self, state: State, rows: slice) -> Array:
        return self._outlook.project(state, slice(*rows.indices(len(self._sample.ages))))

    def _source(self) -> Source:
        plain = super()._source()
        calibrated = replace(plain, title=f"{plain.title}, calibrated", caution=self._caution)
        return projected(calibrated, self.draw, self._project)

    def _project(self, state: State, rows: slice) -> Array:
        return self._outlook.project(state, rows)

    def _caution(self) -> None:
        self._outlook.warn_of_shocks()

    def _projection_details(self) -> dict[str, str]:
        return {
            f"Projection: {name.lower()}": text for name, text in self._outlook.details().items()
        }
