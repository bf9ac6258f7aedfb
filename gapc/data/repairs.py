"""Filling the holes in a grid, for models that need a rate in every cell."""

from dataclasses import replace

import numpy as np

from gapc._checks import spans
from gapc.data.grid import Grid, interpolated
from gapc.errors import DataError, warn


def filled(grid: Grid, *, zeros: bool) -> Grid:
    """The grid with a rate in every cell of each kept year: above 0, if `zeros` are filled too."""
    grid = grid.repaired()
    rates = grid.rates.copy()
    uneven = (grid.weights > 0) & (grid.weights < grid.weights.max(axis=0))
    warn(
        "weights-ignored",
        "This model weighs whole years, from 0 to 1, by the largest weight in each. Within a year "
        "every cell above 0 counts alike, and so do weights above 1.",
        uneven.any() or np.ptp(np.maximum(grid.weights.max(axis=0)[grid.kept], 1)) > 0,
    )
    zero = rates == 0
    if zeros and zero.any():
        if grid.exposures is not None:
            rates[zero] = 0.5 / grid.exposures[zero]
        else:
            lowest = np.where(rates > 0, rates, np.inf).min(axis=1, keepdims=True)
            rates = np.where(zero, np.where(lowest < np.inf, lowest / 2, np.nan), rates)
        warn("zero-deaths", "{count} cell(s) with no deaths count as half a death.", zero.sum())
    holes = np.isnan(rates) & grid.kept
    rates = interpolated(rates, holes)
    empty = np.isnan(rates[:, grid.kept]).any(axis=1)
    if empty.any():
        raise DataError(
            f"Ages {spans(grid.layout.ages[empty])} have no usable rate in any year, and this "
            "model needs one at every age. Select other ages, or pool the top ones with close_at."
        )
    warn(
        "interpolated-cells",
        "{count} missing or excluded cell(s) are interpolated from the years around them.",
        holes.sum(),
    )
    return replace(grid, rates=rates)
