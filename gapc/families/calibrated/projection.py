"""The calibrated projection: the model's mean as the forecast, and its errors as the paths."""

from dataclasses import replace
from functools import partial

import numpy as np

from gapc._coupling import tie_of, unshared
from gapc._noise import Noise
from gapc._types import Array
from gapc.dynamics.layers import shared_out
from gapc.families.calibrated import description, paths, together
from gapc.families.calibrated.evidence import Evidence, projected_layout
from gapc.families.calibrated.filtering import Posterior
from gapc.families.calibrated.options import Assumptions, long_term_paces
from gapc.families.calibrated.reduction import kept_loadings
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
        self._loadings = kept_loadings(evidence[0].posterior.model)[0]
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
        state = {"centre": shared(noise, self._centres[steps])}
        if noise.generator is None:
            return state
        found = [
            (rows, self._errors(self.evidence[place].posterior, steps, own))
            for place, rows, own in shared_out([one.share for one in self.evidence], noise)
        ]
        if len(found) == 1:
            return state | {"errors": found[0][1]}
        errors = np.empty((noise.n_paths, steps, self._loadings.shape[1]), np.float32)
        for rows, own in found:
            errors[rows] = own
        return state | {"errors": errors}

    def _errors(self, posterior: Posterior, steps: int, noise: Noise) -> Array:
        """Paths by steps by coefficients, of which any misfit is the last."""
        tie = tie_of(noise, lambda: together.gap_of(self.main.posterior, self.history))
        errors = paths.errors(posterior, self._first_year, steps, self._step, noise, tie)
        if errors.shape[2] == self._loadings.shape[1]:
            return errors
        misfit = together.misfit(posterior, tie) if tie else unshared(noise).normal()
        lasting = np.broadcast_to(misfit[:, None, None], (*errors.shape[:2], 1))
        return np.concatenate([errors, lasting], axis=2, dtype=np.float32)

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        if "errors" not in state:
            return np.exp(state["centre"][:, rows])
        loadings, errors = self._loadings[rows], state["errors"]
        used = np.flatnonzero(loadings.any(axis=0))
        near = slice(used[0], used[-1] + 1)
        # In double precision, so that a rate is the same whichever ages are asked for with it.
        log_m = (
            loadings[:, near] @ errors[..., near].astype(float).reshape(-1, len(loadings.T[near])).T
        )
        log_m = log_m.reshape(len(loadings), *errors.shape[:2])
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
