"""A formula's linear predictor as a list of terms, and the one place where they are added up.

Each pass over the cells of many paths costs about as much as the exponential. So there are few,
and they are made in place, on as many ages or paths as stay in the processor's cache.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.lifetable import by_age
from gapc.solver.links import SAFE_PREDICTOR, Link

_CACHED_CELLS = 2**16


@dataclass(frozen=True, eq=False)
class Terms:
    """Products of `shapes`, paths by ages by terms, and `courses`, paths by terms by years.

    One set of shapes may serve every path. The `tables` are terms that vary by age and year
    together, as paths by ages by years, each with any factors by age that multiply it.
    """

    shapes: Array
    courses: Array
    tables: list[tuple[Array, Array | None]]

    def total(self) -> Array:
        """The predictor, paths by ages by years."""
        out = np.empty(self._shape)
        for _ in self._added(out, by_path=True):
            pass
        return out

    def rates(self, link: Link, jump: Array | None = None, out: Array | None = None) -> Array:
        """Central rates. `jump`, paths by ages by 1, multiplies the link's own rate."""
        by_path = out is not None or len(self.shapes) > 1
        if out is None:
            out = (np.empty if by_path else by_age)(self._shape)
        clip = not self._is_safe()
        for part in self._added(out, by_path=by_path):
            eta = out[part]
            own = link.rate(eta, out=eta, clip=clip)
            if jump is not None:
                own *= self._by_path(jump)[part]
            if (central := link.central(own)) is not eta:
                eta[...] = central
        return out

    @property
    def _shape(self) -> tuple[int, int, int]:
        return len(self.courses), self.shapes.shape[1], self.courses.shape[2]

    def _is_safe(self) -> bool:
        """Whether the factors alone show that no cell needs clipping, which saves a pass."""
        if self.tables:
            return False
        shapes = np.abs(self.shapes).max(axis=(0, 1))
        courses = [np.abs(course).max() for course in self.courses.transpose(1, 0, 2)]
        return bool(shapes @ courses < SAFE_PREDICTOR)

    def _by_path(self, values: Array) -> Array:
        return np.broadcast_to(values, (len(self.courses), *values.shape[1:]))

    def _added(self, out: Array, *, by_path: bool) -> Iterator[tuple[slice, ...]]:
        """Fill `out` a part at a time, and give the place of each part as it is done."""
        shapes = self._by_path(self.shapes)
        tables = [(self._by_path(t), f if f is None else self._by_path(f)) for t, f in self.tables]
        if not by_path:  # one product of matrices gives every path
            flat = self.courses.transpose(1, 0, 2).reshape(self.courses.shape[1], -1)
            table_by_age = out.transpose(1, 0, 2).reshape(out.shape[1], -1)
        count = len(out) if by_path else out.shape[1]
        length = math.ceil(_CACHED_CELLS * count / out.size)
        for start in range(0, count, length):
            some = slice(start, start + length)
            part = (some,) if by_path else (slice(None), some)
            if by_path:
                np.matmul(shapes[some], self.courses[some], out=out[some])
            else:
                np.matmul(shapes[0, some], flat, out=table_by_age[some])
            eta = out[part]
            for table, factor in tables:
                eta += table[part] if factor is None else table[part] * factor[part]
            yield part
