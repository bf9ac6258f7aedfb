"""Simulated paths in bounded memory.

Paths are drawn in blocks, each from its own random stream. The states of the first blocks are
kept, and any others are drawn again when needed, to the same values. Blocks run on threads, and
the result does not depend on their number.
"""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from gapc._noise import Noise, stream
from gapc._parallel import on_threads, one_thread
from gapc._types import Array
from gapc.errors import OptionError, merged
from gapc.lifetable import Request
from gapc.projection.horizon import Horizon
from gapc.projection.indicators import fill
from gapc.projection.states import State

BLOCK = 1000  # part of what a seed means: changing it changes every simulation
_KEPT_BYTES = 2**28
_QUANTILE_BYTES = 2**27
_ASSUMED_MEMORY = 2**34
_REVIEWED = 80  # paths that are checked for runaway rates
_IN_CHUNKS = "Loop over simulation.chunks(indicator), or use quantile, interval or paths."


class Paths:
    """The random states of a simulation, and the indicators that they lead to.

    `link` turns a block's noise into noise that is correlated with other populations'.
    """

    def __init__(
        self, horizon: Horizon, n_paths: int, root: int, link: Callable[[Noise], Noise] | None
    ) -> None:
        self.horizon, self.root, self.link = horizon, root, link
        self.n_paths = n_paths
        self.n_blocks = math.ceil(n_paths / BLOCK)
        self._kept: list[State] = []
        with one_thread(), merged():
            self._kept.append(first := self.state(0))
            size = sum(part.nbytes for part in first.values() if part.strides[0]) + 8 * BLOCK
            # A thread holds a block's state, and a few times as much while it draws one.
            threads = max(_KEPT_BYTES // (3 * size), 1)
            self.threads = threads if horizon.projection.thread_safe else 1
            kept = range(1, min(_KEPT_BYTES // size, self.n_blocks))
            self._kept += on_threads(self.state, kept, label="Drawing", most=self.threads)
        self.review(_REVIEWED)
        horizon.projection.check_spread(self.state(0))

    def __getstate__(self) -> dict[str, object]:
        # Pickling would write out in full what the paths share. They can be drawn again instead.
        return self.__dict__ | {"_kept": []}

    def state(self, number: int) -> State:
        """The state of one block."""
        if number < len(self._kept):
            return self._kept[number]
        noise = Noise(min(BLOCK, self.n_paths - number * BLOCK), stream(self.root, number))
        return self.horizon.draw(self.link(noise) if self.link else noise)

    def review(self, most: int | None = None) -> None:
        """Warn if the first paths run away."""
        self.horizon.review(self.state(0), most)

    def values(self, request: Request, rows: Array, blocks: range | None = None) -> Array:
        """The indicator for some blocks, or all: paths by rows by years."""
        blocks = blocks or range(self.n_blocks)
        n_paths = min(self.n_paths, blocks.stop * BLOCK) - blocks.start * BLOCK
        shape = n_paths, len(rows), len(self.horizon.columns(request))
        check_size(shape)
        out = np.empty(shape)

        def fill_block(number: int) -> None:
            block = out[(number - blocks.start) * BLOCK :][:BLOCK]
            fill(block, self.horizon.projection, self.state(number), request, rows)

        on_threads(fill_block, blocks, label="Paths", most=self.threads)
        return out

    def blocks(self, request: Request, rows: Array) -> Iterator[Array]:
        return (self.values(request, rows, range(n, n + 1)) for n in range(self.n_blocks))

    def batches(self, request: Request, rows: Array) -> list[Array]:
        """The rows, as many at a time as the budget allows for all the paths."""
        size = max(_QUANTILE_BYTES // (8 * self.n_paths * len(self.horizon.columns(request))), 1)
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def quantiles(self, request: Request, rows: Array, probabilities: Sequence[float]) -> Array:
        """Probabilities by rows by years."""
        batches = self.batches(request, rows)
        with merged():
            parts = [_quantiles(self.values(request, some), probabilities) for some in batches]
        return np.concatenate(parts, axis=1)


def _quantiles(values: Array, probabilities: Sequence[float]) -> Array:
    """Over the paths. Sorting one age at a time is several times as fast as `numpy.quantile`."""
    out = np.empty((len(probabilities), *values.shape[1:]))
    for row in range(values.shape[1]):
        ordered = np.ascontiguousarray(values[:, row].T)
        ordered.sort()
        out[:, row] = between(ordered, probabilities)
    return out


def between(ordered: Array, probabilities: Sequence[float]) -> Array:
    """The quantiles of values that are sorted along the last axis, along a new first axis."""
    places = np.array(probabilities) * (ordered.shape[-1] - 1)
    low, high = ordered[..., places.astype(int)], ordered[..., np.ceil(places).astype(int)]
    found = np.where(np.isnan(ordered[..., -1:]), np.nan, low + places % 1 * (high - low))
    return np.moveaxis(found, -1, 0)


def check_size(shape: tuple[int, ...], alternative: str = _IN_CHUNKS) -> None:
    """Refuse an array of floats that would take over half of the memory."""
    size, limit = 8 * math.prod(shape), _memory() // 2
    if size > limit:
        raise OptionError(
            f"An array of {' by '.join(f'{n:,}' for n in shape)} values needs {size / 1e9:,.1f} "
            f"GB, and the limit here is {limit / 1e9:,.1f} GB, half of the memory. {alternative}"
        )


def _memory() -> int:
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return _ASSUMED_MEMORY
    try:  # a container may be allowed far less than the machine has
        return min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory
