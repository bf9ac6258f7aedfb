"""A scheme's paths: its reference's, times a ratio by age that is itself uncertain."""

import numpy as np

from gapc._noise import Noise, stream
from gapc._types import Array
from gapc.data.grid import Grid
from gapc.families.relative.experience import Experience
from gapc.families.relative.reference import Reference
from gapc.projection import History, Projection, Sampling, State, shared
from gapc.projection.states import nested, unnested

REFERENCE = "reference"  # the prefix of the reference's part of a state


class RelativeProjection(Projection):
    """Each of several schemes has a `number`, and so errors of its own."""

    sampling = Sampling.LEFT_OUT

    def __init__(
        self, history: History, reference: Reference, experience: Experience, number: int
    ) -> None:
        super().__init__(history)
        self._reference, self._experience, self._number = reference, experience, number
        self._theirs = reference.projection
        self.thread_safe = self._theirs is None or self._theirs.thread_safe

    @property
    def driver(self) -> Grid:
        return self.history.seen if self._theirs is None else self._theirs.driver

    def draw(self, steps: int, noise: Noise) -> State:
        step = self.history.grid.periods.step
        years = self.history.seen.periods.starts[-1] + step * np.arange(1, steps + 1)
        state, own = nested(REFERENCE, self._reference.draw(years, noise)), noise
        if noise.generator is not None:
            own = Noise(noise.n_paths, stream(int(noise.generator.integers(2**63)), self._number))
        errors = own.normal(2) @ np.linalg.cholesky(self._experience.covariance).T
        return state | {"years": shared(noise, years), "own": self._experience.estimate + errors}

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        rates = self._reference.rates(state["years"][0], unnested(REFERENCE, state), rows)
        terms = self._experience.terms(self.layout.midpoints[rows])
        return rates * np.exp(state["own"] @ terms.T)[:, :, None]

    def forewarn(self) -> None:
        if self._theirs is not None:
            self._theirs.forewarn()
        super().forewarn()
