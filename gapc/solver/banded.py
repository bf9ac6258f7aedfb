"""The information matrix of a linear model on many years, in time and memory linear in them.

A year meets only the cohorts that are alive in it. So the period and cohort indices, put in the
order of time, have a banded matrix. The terms by age meet every year, and form its border. So do a
few values of each index, which leaves the band definite, and the constraints to the border alone.
"""

import numpy as np

from gapc._types import Array
from gapc.solver.information import Dense
from gapc.solver.linear import (
    BandFactorisation,
    BorderedFactorisation,
    Factorisation,
    Factors,
    Part,
)
from gapc.solver.structure import Structure

SMALLEST_BANDED = 400  # parameters, below which one dense matrix is as fast
_ANCHORS = 4
_LEAST_PIVOT = 1e-7


class Band:
    """Where each cell's part of each pair of blocks goes, in the bands or else in the border."""

    def __init__(self, structure: Structure) -> None:
        self.structure, times = structure, np.full(structure.size, np.nan)
        for product in structure.of_kind("period") + structure.of_kind("cohort"):
            index, born = product.index, product.kind == "cohort"
            times[index.place] = index.dimension.labels + born * structure.age.labels.mean()
            if born or any(map(structure.of_kind, ("age", "trend", "covariate"))):
                anchors = np.linspace(0, len(index.dimension) - 1, _ANCHORS + 2)[1:-1]
                times[index.place][anchors.astype(int)] = np.nan
        self.shared = np.isnan(times)
        self.inner = times.argsort(kind="stable")[: (~self.shared).sum()]
        self.outer = np.flatnonzero(self.shared)
        order = np.r_[self.inner, self.outer].argsort()
        cells = [order[own.place][own.dimension.of_cell] for own, _ in structure.blocks]
        self.pairs = [(i, j) for i in range(len(cells)) for j in range(i + 1)]
        low = np.concatenate([np.minimum(cells[i], cells[j]) for i, j in self.pairs])
        high = np.concatenate([np.maximum(cells[i], cells[j]) for i, j in self.pairs])
        count, inside = len(self.inner), high < len(self.inner)
        self.width = int((high - low)[inside].max(initial=0)) + 1
        self.places = np.where(
            inside,
            low * self.width + high - low,
            count * self.width + (high - count) * structure.size + low,
        )

    @property
    def saves_time(self) -> bool:
        return 5 * (self.width + len(self.outer)) < self.structure.size


class Banded:
    """J'WJ of a structure that has no estimated shape."""

    def __init__(self, band: Band, theta: Array, weights: Array) -> None:
        self._band, self._theta, self._weights = band, theta, weights

    def factorise(self, tolerance: float = 1e-12, like: Factors | None = None) -> Factors:
        band, structure = self._band, self._band.structure
        if not isinstance(like, Factorisation):
            slopes = [partner.at_cells(self._theta) for _, partner in structure.blocks]
            weighted = [self._weights * slope for slope in slopes]
            values = np.concatenate([weighted[i] * slopes[j] for i, j in band.pairs])
            count, cut = len(band.inner), len(band.inner) * band.width
            sums = np.bincount(band.places, values, cut + len(band.outer) * structure.size)
            factor = BandFactorisation(sums[:cut].reshape(count, -1).T, _LEAST_PIVOT)
            if factor.definite:
                border, lower = np.hsplit(sums[cut:].reshape(-1, structure.size), [count])
                part = Part(factor, band.inner, band.outer, border)
                corner = lower + np.tril(lower, -1).T
                return BorderedFactorisation([part], band.shared, corner, tolerance, like)
        # Some terms overlap, which only pivoting over all the parameters can sort out.
        dense = Dense(structure, self._theta, self._weights, structure.places)
        return dense.factorise(tolerance, like if isinstance(like, Factorisation) else None)
