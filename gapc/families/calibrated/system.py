"""One term of the model, the common one or a population's gap, as a linear Gaussian system."""

from collections.abc import Mapping

import numpy as np

from gapc._types import Array
from gapc.families.calibrated.knots import KNOTS
from gapc.families.calibrated.parts import Kind, Parameters, Part, distances, gaussian

PANDEMIC = (2020, 2021, 2022)
_START_LENGTH, _START_ROUGHNESS = 15.0, 0.1  # of the first level, which is as good as unknown


class System:
    """The state is the level at each knot, and then each part's block, at its `places`.

    Log rates at the knots are `loading` times the state. Each year the state is multiplied by the
    `transition`, and gains `noise` times standard normals. In a pandemic's year it gains `excess`
    times others too. It starts at `mean` with the covariance `start`.
    """

    def __init__(self, parameters: Parameters, parts: Mapping[str, Part]) -> None:
        count = len(KNOTS)
        ends = np.cumsum([count, *(len(part.transition) for part in parts.values())])
        self.size = size = int(ends[-1])
        self.places = {name: slice(*ends[i : i + 2]) for i, name in enumerate(parts)}
        self.loading, self.passing = np.eye(count, size), np.zeros(size, dtype=bool)
        self.transition = np.zeros((size, size))
        self.start, self.mean = np.eye(size), np.zeros(size)
        kept = 1 - parameters.get("level.reversion", 0.0)
        self.transition[:count, :count] = kept * np.eye(count)
        pattern = gaussian(distances(), _START_LENGTH) + _START_ROUGHNESS * np.eye(count)
        # It holds in the first year, or a fast reversion would gain likelihood by shrinking it.
        self.start[:count, :count] = (parameters["start.sd"] / kept) ** 2 * pattern
        noises = {}
        for (name, place), part in zip(self.places.items(), parts.values(), strict=True):
            self.loading[:, place], self.transition[place, place] = part.loading, part.transition
            self.mean[place], self.passing[place] = part.mean, part.kind is Kind.PASSING
            # This year's change is in the loading, and next year in the level.
            if part.kind is Kind.CHANGE:
                self.transition[:count, place] = kept * part.loading
            noises[name] = np.zeros((size, part.noise.shape[1]))
            noises[name][place] = part.noise
        self.excess = noises.pop("excess", np.zeros((size, 0)))
        self.start[self.excess.any(axis=1)] = 0
        self.noises = noises
        self.noise = np.hstack([np.zeros((size, 0)), *noises.values()])
        self._covariance = self.noise @ self.noise.T

    def covariance(self, *, pandemic: bool) -> Array:
        """Of a year's noise."""
        return self._covariance + self.excess @ self.excess.T if pandemic else self._covariance
