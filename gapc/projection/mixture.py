"""Several sources as one: the weighted mean of their tables, and the mixture of their paths."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.errors import deduplicated
from gapc.lifetable import Request
from gapc.projection.source import Source, State, Surface

EVERY_MEMBER = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture(Source):
    """A state names each path's member and holds that member's own state in that path's rows. With
    no noise every member has every row."""

    members: tuple[tuple[float, Source], ...]

    def _parts(self, state: State) -> Iterator[tuple[Source, Array, Array, State]]:
        """Each member that has paths here: its rows, their weights, and its own state."""
        chosen = state["member"]
        for place, (weight, member) in enumerate(self.members):
            rows = np.flatnonzero((chosen == place) | (chosen == EVERY_MEMBER))
            if len(rows):
                prefix = f"{place}/"
                own = {
                    k.removeprefix(prefix): v[rows]
                    for k, v in state.items()
                    if k.startswith(prefix)
                }
                yield member, rows, np.where(chosen[rows] == place, 1.0, weight), own

    def evaluate(self, state: State, request: Request, rows: Array) -> Array:
        total = np.zeros(0)
        for member, paths, weights, own in self._parts(state):
            values = member.evaluate(own, request, rows)
            if not total.size:
                total = np.zeros((len(state["member"]), *values.shape[1:]))
            total[paths] += weights[:, None, None] * values
        return total

    def surfaces(self, state: State) -> list[Surface]:
        return [
            (weights[0] * weight, values, layout, guide)
            for member, _, weights, own in self._parts(state)
            for weight, values, layout, guide in member.surfaces(own)
        ]

    def fitted_table(self, request: Request) -> pd.DataFrame:
        count = self.ages_given(request)
        return sum(
            weight * member.fitted_table(request).iloc[:count] for weight, member in self.members
        )

    def ages_given(self, request: Request) -> int:
        if not self.has_rates and (request.indicator != "e" or request.diagonal):
            return super().ages_given(request)  # which refuses
        return min(member.ages_given(request) for _, member in self.members)

    def forewarn(self) -> None:
        with deduplicated():
            for _, member in self.members:
                member.forewarn()
