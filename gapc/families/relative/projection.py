"""A scheme's paths: its reference's, times a ratio by age that is itself uncertain."""

import numpy as np

from gapc._noise import Noise, branches
from gapc._types import Array
from gapc.data.grid import Grid
from gapc.errors import naming, warn
from gapc.families.relative.experience import Experience
from gapc.families.relative.reference import Reference
from gapc.projection import History, Projection, Sampling, State, shared
from gapc.projection.states import nested, unnested

REFERENCE = "reference"  # the prefix of the reference's part of a state
THE_REFERENCE = "The reference"  # before its warnings, or their advice would be tried on the scheme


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
        state = nested(REFERENCE, self._reference.draw(years, noise))
        (own,) = branches(noise, self._number)
        errors = own.normal(2) @ np.linalg.cholesky(self._experience.covariance).T
        return state | {"years": shared(noise, years), "own": self._experience.estimate + errors}

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        rates = self._reference.rates(state["years"][0], unnested(REFERENCE, state), rows)
        terms = self._experience.terms(self.layout.midpoints[rows])
        return rates * np.exp(state["own"] @ terms.T)[:, :, None]

    def without_sampling(self) -> Projection:
        members = [] if self._theirs is None else self._theirs.members()
        warn(
            "inseparable-sampling",
            f"The reference ({self._reference.title}) cannot tell its errors from the chance in "
            "how many die, so the scheme's paths keep the reference's luck. For the true rates "
            "alone, fit the reference with another model, such as 'auto'.",
            any(member.sampling is Sampling.INSEPARABLE for _, member in members),
        )
        return self

    def forewarn(self) -> None:
        if self._theirs is not None:
            with naming(THE_REFERENCE):
                self._theirs.forewarn()
        super().forewarn()

    def check_trend(self) -> None:
        """The trend is the reference's, and a fitted reference has checked its own."""
        if self._theirs is None:
            super().check_trend()
