"""The random state of some paths, and how to work through it a few paths at a time."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from gapc._noise import Noise
from gapc._types import Array
from gapc.lifetable import by_age

State: TypeAlias = dict[str, Array]
"""Everything random about some paths. The first axis of each array runs over the paths."""

# Rates made at a time: one age's then fit the cache, and are still worth a thread's turn.
_CHUNK_CELLS = 2**21
_CACHED_CELLS, _FEW_PATHS = 2**17, 8
_USUAL_AGES = 100  # which a model may make in order to give a few


def shared(noise: Noise, values: Array) -> Array:
    """A part of a state that is the same in every path, and takes the memory of one."""
    return np.broadcast_to(values, (noise.n_paths, *values.shape))


def count_paths(state: State) -> int:
    return max(map(len, state.values()), default=1)


def of_paths(state: State, paths: slice | Array) -> State:
    """The state of some of the paths."""
    return {name: part[paths] for name, part in state.items()}


def nested(prefix: str, state: State) -> State:
    """A state under a prefix, so that it can lie inside another model's."""
    return {f"{prefix}/{name}": part for name, part in state.items()}


def unnested(prefix: str, state: State) -> State:
    """The state that `nested` put under this prefix."""
    start = f"{prefix}/"
    return {name[len(start) :]: part for name, part in state.items() if name.startswith(start)}


def chunks(state: State, cells: int, most: int = _CHUNK_CELLS) -> Iterator[tuple[slice, State]]:
    """The paths a few at a time, given the rates that each one has."""
    count = count_paths(state)
    length = math.ceil(count / math.ceil(count * cells / most))
    for start in range(0, count, length):
        paths = slice(start, start + length)
        yield paths, of_paths(state, paths)


def gathered(rates_of: Callable[[State, slice], Array], state: State, rows: slice) -> Array:
    """A model's rates, made a few paths at a time in the processor's cache, and laid out by age."""
    count = count_paths(state)
    if count <= _FEW_PATHS:
        return rates_of(state, rows)
    first = rates_of(of_paths(state, slice(_FEW_PATHS)), rows)
    out = by_age((count, *first.shape[1:]))
    out[:_FEW_PATHS] = first
    cells = max(first.shape[1], _USUAL_AGES) * first.shape[2]
    for paths, some in chunks(of_paths(state, slice(_FEW_PATHS, None)), cells, _CACHED_CELLS):
        out[_FEW_PATHS:][paths] = rates_of(some, rows)
    return out
