"""Simulated paths in bounded memory.

Paths are drawn in blocks, each from its own random stream. The states of the first blocks are
kept, and any others are drawn again when needed, to the same values.
"""

from __future__ import annotations

import math
import os
from pathlib import Path

import numpy as np

from gapc._noise import Noise, stream
from gapc._parallel import one_thread, progress
from gapc._types import Array
from gapc.errors import OptionError, merged
from gapc.lifetable import Request
from gapc.projection.source import Source, State

BLOCK = 1000  # part of what a seed means: changing it changes every simulation
_KEPT_BYTES = 2**28
_ASSUMED_MEMORY = 2**34


class Paths:
    """The random states of a simulation, and the indicators that they lead to."""

    def __init__(self, source: Source, steps: int, n_paths: int, root: int) -> None:
        self._source, self._steps, self._root = source, steps, root
        self.n_paths = n_paths
        self.n_blocks = math.ceil(n_paths / BLOCK)
        self._kept: list[State] = []
        size = 0
        with one_thread(), merged():
            for number in progress(range(self.n_blocks), total=self.n_blocks, label="Drawing"):
                self._kept.append(self.state(number))
                own = (part for part in self._kept[-1].values() if part.strides[0])
                size += sum(part.nbytes for part in own) + 8 * BLOCK
                if size > _KEPT_BYTES:
                    break

    def __getstate__(self) -> dict[str, object]:
        # Pickling would write out in full what the paths share. They can be drawn again instead.
        return self.__dict__ | {"_kept": []}

    def state(self, number: int) -> State:
        """The state of one block."""
        if number < len(self._kept):
            return self._kept[number]
        noise = Noise(min(BLOCK, self.n_paths - number * BLOCK), stream(self._root, number))
        return self._source._draw(self._steps, noise)

    def values(self, request: Request, rows: Array, n_years: int, blocks: range) -> Array:
        """The indicator for some blocks: paths by rows by years."""
        n_paths = min(self.n_paths, blocks.stop * BLOCK) - blocks.start * BLOCK
        out = np.empty((n_paths, len(rows), n_years))
        with one_thread(), merged():
            for number in progress(blocks, total=len(blocks), label="Paths"):
                block = out[(number - blocks.start) * BLOCK :][:BLOCK]
                self._source._fill(block, self.state(number), request, rows)
        return out


def check_size(shape: tuple[int, ...], alternative: str) -> None:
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
