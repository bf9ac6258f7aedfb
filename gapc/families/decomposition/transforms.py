"""The scales on which a life table is decomposed, each with its way back to central rates."""

import numpy as np

from gapc._types import Array
from gapc.errors import warn
from gapc.lifetable import AgeLayout, d_to_q, m_to_q, with_open_ratio

_HIGHEST_Q = 0.999
_LOWEST_Q = 1e-15
_HAZARD_FLOOR = 0.01


class Transform:
    """Log m. `last` is the last year's rates, which some ways back need."""

    by_age = True

    def __init__(self, layout: AgeLayout, last: Array) -> None:
        self.layout, self.last = layout, last

    @property
    def ages(self) -> Array:
        """The ages at which the transform has a value."""
        return self.layout.ages

    def forward(self, m: Array) -> Array:
        return np.log(m)

    def back(self, values: Array) -> Array:
        return np.exp(np.clip(values, -60, 60))

    def _group_ends(self) -> Array:
        return (self.layout.ages + self.layout.widths)[self.layout.closed]

    def _closed_q(self, m: Array) -> Array:
        return np.minimum(m_to_q(m, self.layout)[self.layout.closed], _HIGHEST_Q)

    def _rates(self, closed_q: Array) -> Array:
        q = np.ones((*closed_q.shape[:-2], len(self.layout), closed_q.shape[-1]))
        q[..., : closed_q.shape[-2], :] = np.maximum(closed_q, _LOWEST_Q)
        return with_open_ratio(q, self.layout, self.last)


class LogitOfQ(Transform):
    by_age = False

    @property
    def ages(self) -> Array:
        return self.layout.ages[self.layout.closed]

    def forward(self, m: Array) -> Array:
        q = self._closed_q(m)
        return np.log(q / (1 - q))

    def back(self, values: Array) -> Array:
        return self._rates(1 / (1 + np.exp(-np.maximum(values, -60))))


class LogitOfL(Transform):
    by_age = False

    @property
    def ages(self) -> Array:
        return self._group_ends()

    def forward(self, m: Array) -> Array:
        return -np.log(np.expm1(self._cumulative_hazard(m)))

    def back(self, values: Array) -> Array:
        # Ages move at their own speeds, so l can come to rise with age. It is held to a small
        # share of the last year's hazard instead.
        floor = _HAZARD_FLOOR * self._cumulative_hazard(self.last[:, None])
        spare = np.log1p(np.exp(-np.maximum(values, -500))) - floor
        held = np.maximum.accumulate(np.maximum(spare, 0), axis=-2)
        warn(
            "held-forecast",
            "Survivors would rise with age in {count} cell(s), where the death rate is held at 1% "
            "of its last observed value.",
            (held > spare).sum(),
        )
        return self._rates(-np.expm1(-np.diff(held + floor, axis=-2, prepend=0)))

    def _cumulative_hazard(self, m: Array) -> Array:
        return -np.log1p(-self._closed_q(m)).cumsum(axis=0)


class ClrOfD(Transform):
    """Deaths in each closed group, and then all who outlive them."""

    by_age = False

    @property
    def ages(self) -> Array:
        return np.r_[self.layout.ages[0], self._group_ends()]

    def forward(self, m: Array) -> Array:
        q = self._closed_q(m)
        log_d = np.pad(np.log(q), ((0, 1), (0, 0))) + np.pad(
            np.log1p(-q).cumsum(axis=0), ((1, 0), (0, 0))
        )
        return log_d - log_d.mean(axis=0)

    def back(self, values: Array) -> Array:
        d = np.exp(values - values.max(axis=-2, keepdims=True))
        return self._rates(d_to_q(d)[..., :-1, :])
