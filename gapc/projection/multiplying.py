"""The layer that multiplies the probabilities of death."""

from __future__ import annotations

import numpy as np

from gapc._types import Array
from gapc.lifetable import closing, m_to_q, q_to_m
from gapc.lifetable.conversions import pooled_rate
from gapc.projection.base import Layer, Projection
from gapc.projection.states import State


class Multiplied(Layer):
    """Every future q times a `factor`, up to 1. The past stays as it is.

    A life table is closed first and multiplied afterwards. The other way round, Kannisto's law
    would be fitted to the changed rates, and would undo much of the change at the oldest ages.
    """

    def __init__(self, inner: Projection, factor: float) -> None:
        super().__init__(inner)
        self._factor = factor

    def closed(self, *, split: bool) -> Projection:
        # An open group has a q of 1, so only its single ages can be multiplied.
        return Multiplied(self.inner.closed(split=True), self._factor)

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        layout, plain = self.layout.take(rows), self.inner.rates(state, rows)
        rates = q_to_m(np.minimum(self._factor * m_to_q(plain, layout), 1.0), layout)
        if layout.open_age and closing.full_layout(self.layout) is self.layout:
            rates[:, -1] = plain[:, -1]  # the table still ends where it did
        elif layout.open_age:
            table, above = self.closed(split=True), slice(len(self.layout) - 1, None)
            rates[:, -1] = pooled_rate(table.rates(state, above), table.layout.take(above))
        return rates
