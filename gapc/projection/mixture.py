"""Several projections as one: the weighted mean of their tables, and the mixture of their paths.

Each path is drawn from one member, and ``state["member"]`` says which. The central forecast takes
every member. Indicators are averaged, and not rates, so a layer is applied to each member.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gapc._coupling import in_common, part_of
from gapc._noise import Noise
from gapc._types import Array
from gapc.errors import deduplicated
from gapc.lifetable import Request
from gapc.projection.base import Part, Projection
from gapc.projection.history import History
from gapc.projection.indicators import ages_given, evaluate
from gapc.projection.states import State, nested, of_paths, unnested

_EVERY_MEMBER = -1


class Mixture(Projection):
    """The members come with weights that sum to 1."""

    def __init__(self, history: History, members: Sequence[tuple[float, Projection]]) -> None:
        super().__init__(history)
        self._members = list(members)
        self.thread_safe = all(member.thread_safe for _, member in members)

    def draw(self, steps: int, noise: Noise) -> State:
        chosen = np.full(noise.n_paths, _EVERY_MEMBER)
        if noise.generator is not None:
            # Evenly spaced, so that each member gets its share of the paths to within one.
            places = in_common(
                noise, lambda source, n: (source.permutation(n) + source.random()) / n
            )
            chosen = np.searchsorted(np.cumsum([w for w, _ in self._members])[:-1], places)
        state = {"member": chosen}
        for place, (_, member) in enumerate(self._members):
            paths = np.flatnonzero((chosen == place) | (chosen == _EVERY_MEMBER))
            if len(paths):
                own = member.draw(steps, part_of(noise, paths))
                spread = {name: _among(part, paths, len(chosen)) for name, part in own.items()}
                state |= nested(str(place), spread)
        return state

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        """The mean of the members' rates. Excluded final years have none."""
        request = Request(self.history.gives[0])
        values = evaluate(self, state, request, np.arange(ages_given(self, request))[rows])
        return np.pad(values, ((0, 0), (0, 0), (self.history.gap, 0)), constant_values=np.nan)

    def forewarn(self) -> None:
        with deduplicated():
            for _, member in self._members:
                member.forewarn()

    def members(self) -> list[tuple[float, Projection]]:
        return [
            (weight * share, model)
            for weight, member in self._members
            for share, model in member.members()
        ]

    def states(self, state: State) -> Iterator[tuple[int, Array, State]]:
        """For each member that has any of these paths: its place, the paths, and its own state."""
        chosen = state["member"]
        for place in range(len(self._members)):
            paths = np.flatnonzero((chosen == place) | (chosen == _EVERY_MEMBER))
            if len(paths):
                yield place, paths, of_paths(unnested(str(place), state), paths)

    def parts(self, state: State) -> Iterator[Part]:
        for place, paths, own in self.states(state):
            weight, member = self._members[place]
            weights = np.where(state["member"][paths] == place, 1.0, weight)
            for part in member.parts(own):
                yield part._replace(
                    paths=paths[part.paths], weights=weights[part.paths] * part.weights
                )

    def map(self, layer: Callable[[Projection], Projection]) -> Projection:
        return Mixture(self.history, [(w, member.map(layer)) for w, member in self._members])

    def without_layers(self) -> Projection:
        return Mixture(self.history, [(w, member.without_layers()) for w, member in self._members])


def _among(values: Array, paths: Array, count: int) -> Array:
    """One member's part of a state, in its own paths' rows among all of them."""
    if len(values) > 1 and not values.strides[0]:  # shared by every path
        return np.broadcast_to(values[0], (count, *values.shape[1:]))
    spread = np.zeros((count, *values.shape[1:]), values.dtype)
    spread[paths] = values
    return spread
