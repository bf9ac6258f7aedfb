"""Filling the holes in a grid, for models that need a rate in every cell."""

from dataclasses import replace

import numpy as np

from gapc._checks import spans
from gapc.data.counts import unweighted_counts
from gapc.data.grid import Grid, interpolated
from gapc.errors import DataError, warn

# The log of a Poisson count stands for about half a death too few, and a repaired 0 for half a
# death too many. At this many deaths a cell, that is 2.5% of them.
_FEW_FOR_LOGS = 20


def filled(grid: Grid, *, zeros: bool) -> Grid:
    """The grid with a rate in every cell of each kept year: above 0, if `zeros` are filled too."""
    if zeros:
        _warn_of_log_bias(grid)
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


def _warn_of_log_bias(grid: Grid) -> None:
    _, _, deaths, exposures = unweighted_counts(grid)[0]
    observed = exposures > 0
    if grid.made_up is not None:
        observed &= ~grid.made_up
    warn(
        "log-bias",
        f"The data average under {_FEW_FOR_LOGS} deaths a cell, which biases a model that takes "
        "logs of the rates or needs them above 0. Its rates are too high where cells have no "
        "deaths, and can be too low where they have a few, so life expectancy may be years out. "
        "Use 'lc' or 'auto', which model the counts.",
        deaths[observed].sum() < _FEW_FOR_LOGS * observed.sum(),
    )
