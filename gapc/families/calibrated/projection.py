"""The calibrated projection: the model's mean as the forecast, and its errors as the paths."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gapc._noise import Noise
from gapc._types import Array
from gapc.dynamics.layers import shared_out
from gapc.families.calibrated import description, paths
from gapc.families.calibrated.evidence import Evidence, projected_layout
from gapc.families.calibrated.options import Assumptions, long_term_paces
from gapc.lifetable import kannisto
from gapc.projection import History, Projection, Sampling, State, shared


class CalibratedProjection(Projection):
    """True rates, at the data's ages and on to 120 if the last of those is closed.

    A formula's `misfit` in log m, by age, is taken as one more error that lasts.
    """

    has_parameter_error = True
    sampling = Sampling.LEFT_OUT

    def __init__(
        self,
        history: History,
        evidence: list[Evidence],
        assumptions: Assumptions,
        misfit: Array | None = None,
    ) -> None:
        layout, own = projected_layout(history.seen.layout), replace(history, indices=dict)
        if layout is not history.seen.layout:
            own = replace(
                own, seen=history.seen.continued(layout), fitted=partial(_closed_past, history)
            )
        super().__init__(own)
        self.evidence, self.assumptions = evidence, assumptions
        self._loadings = evidence[0].posterior.model.loadings
        if misfit is not None:
            misfit = np.pad(misfit, (0, len(layout) - len(misfit)), mode="edge")
            self._loadings = np.column_stack([self._loadings, misfit])
        self._step = history.grid.periods.step
        self._first_year = int(history.seen.periods.starts[-1]) + self._step
        self._centres: dict[int, Array] = {}

    def centre(self, steps: int) -> Array:
        """The forecast of log m, ages by steps."""
        end, total = self._first_year + steps * self._step - 1, np.zeros(1)
        for one in self.evidence:
            yearly = self.course(one, one.posterior.mean[:, None], one.posterior.last_year, end)[0]
            periods = yearly[:, -steps * self._step :].reshape(-1, steps, self._step)
            total = total + one.share * periods.mean(axis=2)
        return total

    def course(self, evidence: Evidence, means: Array, last: int, end: int) -> Array:
        """Log m from the year `last` to `end`, for states that are columns: by ages by years."""
        lasting, passing = evidence.posterior.model.course(means, last, end)
        rate = self.assumptions.long_term_rate
        if rate is not None:
            ahead = np.arange(last + 1, end + 1) - evidence.origin
            way = np.clip(ahead / self.assumptions.convergence, 0, 1)
            target = -long_term_paces(rate, self.layout.midpoints - 0.5)[:, None]
            lasting[..., 1:] += (way**2 * (3 - 2 * way) * (target - np.diff(lasting))).cumsum(
                axis=2
            )
        return lasting + passing + evidence.closure[:, None]

    def draw(self, steps: int, noise: Noise) -> State:
        if steps not in self._centres:
            self._centres[steps] = self.centre(steps)
        errors = np.zeros((noise.n_paths, self._loadings.shape[1], steps), dtype=np.float32)
        for rows, own in self._errors(steps, noise):
            errors[rows, : own.shape[1]] = own
        if own.shape[1] < errors.shape[1]:
            errors[:, -1] = noise.normal(1)
        return {"centre": shared(noise, self._centres[steps]), "errors": errors}

    def _errors(self, steps: int, noise: Noise) -> Iterator[tuple[Array, Array]]:
        for place, rows, own in shared_out([one.share for one in self.evidence], noise):
            posterior = self.evidence[place].posterior
            yield rows, paths.errors(posterior, self._first_year, steps, self._step, own)

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        by_coefficient = state["errors"].transpose(1, 0, 2).astype(float, order="C")
        log_m = np.tensordot(self._loadings[rows], by_coefficient, 1)
        log_m += state["centre"][0, rows, None]
        return np.exp(log_m, out=log_m).swapaxes(0, 1)  # each age's rates lie together

    @property
    def main(self) -> Evidence:
        """The set of years with the largest share."""
        return max(self.evidence, key=lambda one: one.share)

    def check_trend(self) -> None:
        description.warn_of_doubts(self.main.posterior, len(self.history.grid.layout))

    def details(self) -> dict[str, str]:
        return description.details(self.main.posterior, self.assumptions, self.history.seen)


def _closed_past(plain: History) -> Array:
    """The fitted rates, with Kannisto's at the added ages."""
    fitted = plain.fitted()
    years = np.isin(plain.grid.periods.starts, plain.seen.periods.starts)
    closed = kannisto.close(plain.past[:, years], plain.seen.layout)[0]
    return np.vstack([fitted, closed[len(fitted) :]])
