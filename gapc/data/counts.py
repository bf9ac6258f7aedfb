"""Counts for smoothers, which weigh each cell by its deaths even when only rates are known."""

from __future__ import annotations

import numpy as np

from gapc._types import Array
from gapc.data.grid import Grid
from gapc.lifetable import AgeLayout


def working_counts(grid: Grid) -> tuple[Array, Array]:
    """Deaths and exposures, scaled by the relative weights and 0 in cells without weight."""
    weights = grid.effective_weights
    rates = np.where(weights > 0, grid.rates, np.nan)
    exposures = _implied_exposures(rates, grid.layout) if grid.exposures is None else grid.exposures
    exposures = np.where(weights > 0, exposures * weights / (weights.max() or 1.0), 0.0)
    return np.nan_to_num(rates) * exposures, exposures


def _implied_exposures(rates: Array, layout: AgeLayout) -> Array:
    """A stationary population of the size that would make bare rates as rough as they are."""
    known = np.isfinite(rates)
    mean = np.nan_to_num(rates).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    shape = layout.widths * np.exp(-np.cumsum(layout.widths * mean))
    # The square root of a Poisson count has variance 1/4, so these differences have variance 1.
    roots = np.sqrt(rates / np.where(mean > 0, mean, np.nan)[:, None])
    deaths = np.maximum(shape * mean, 1e-300)
    scale = 2 / (1 / deaths[1:] + 1 / deaths[:-1])
    squares = np.diff(np.diff(roots, axis=0), axis=1) ** 2 * scale[:, None]
    if rates.shape[1] == 1:  # a single year has only its bends over age
        squares = np.diff(np.sqrt(deaths), 2) ** 2 / 1.5
    squares = squares[squares > 0]
    births = 0.455 / max(float(np.median(squares)), 1e-9) if squares.size else 1e9
    return np.broadcast_to(births * shape[:, None], rates.shape)
