"""The age groups of a table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gapc._types import Array

SMALL_TABLE = 2**16  # cells, below which it is faster to work on all ages at once


def by_age(shape: tuple[int, ...]) -> Array:
    """An empty array of shape ``(..., ages, years)`` in which each age's values lie together.

    Life tables work through one age at a time, and are several times as fast on such an array.
    """
    *before, n_ages, n_years = shape
    axes = range(1, len(before) + 1)
    return np.empty((n_ages, *before, n_years)).transpose(*axes, 0, -1)


@dataclass(frozen=True, eq=False)
class AgeLayout:
    """What a life table must know beside the rates.

    Attributes
    ----------
    ages : array of int
        The first age of each group.
    widths : array of int
        The years in each group. The open group repeats the width before it.
    open_age : bool
        Whether the last group holds everyone of that age and over.
    sex : str or None
        Decides how long the infants who die have lived.
    """

    ages: Array
    widths: Array
    open_age: bool = False
    sex: str | None = None

    def __len__(self) -> int:
        return len(self.ages)

    @property
    def midpoints(self) -> Array:
        """The age at the middle of each group."""
        return self.ages + self.widths / 2

    @property
    def closed(self) -> Array:
        """True for every group but an open one."""
        return np.arange(len(self)) < len(self) - self.open_age

    def take(self, rows: slice) -> AgeLayout:
        """The layout of some consecutive groups."""
        to_end = rows.indices(len(self))[1] == len(self)
        return AgeLayout(self.ages[rows], self.widths[rows], self.open_age and to_end, self.sex)

    def extended(self, top: int) -> AgeLayout:
        """Further groups as wide as the last, up to an open one at `top` or just above."""
        width = int(self.widths[-1])
        first = int(self.ages[-1]) + width
        ages = np.arange(first, max(top, first) + width, width)
        widths = np.r_[self.widths, np.full(len(ages), width)]
        return AgeLayout(np.r_[self.ages, ages], widths, True, self.sex)

    def label(self, row: int) -> str:
        """One group, such as ``65``, ``65-69`` or ``100+``."""
        first, last = self.ages[row], self.ages[row] + self.widths[row] - 1
        if not self.closed[row]:
            return f"{first}+"
        return f"{first}-{last}" if last > first else str(first)

    def describe(self) -> str:
        """The range of ages, such as ``55-89`` or ``0-110+``."""
        top = f"{self.ages[-1]}+" if self.open_age else self.ages[-1] + self.widths[-1] - 1
        return f"{self.ages[0]}-{top}"
