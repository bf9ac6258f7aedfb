"""Counts for smoothers, which weigh each cell by its deaths even when only rates are known."""

from dataclasses import replace

import numpy as np

from gapc._types import Array
from gapc.data.grid import Grid, interpolated
from gapc.dynamics.layers import layers
from gapc.lifetable import AgeLayout, kannisto

_THIN_AGE = 100
_FEWEST_YEARS = 3  # for a variance of the steps between them


def working_counts(grid: Grid) -> tuple[Array, Array]:
    """Deaths and exposures, scaled by the relative weights.

    They are 0 in cells without weight, but for a wide open group, which is filled in.
    """
    weights = grid.effective_weights
    rates = np.where(weights > 0, grid.rates, np.nan)
    exposures = grid.exposures
    if exposures is None:
        exposures = np.asarray(
            sum(
                share * _implied_exposures(np.where(years, rates, np.nan), grid.layout)
                for share, years in layers(grid.year_weights, _FEWEST_YEARS)
            )
        )
    exposures = np.where(weights > 0, exposures * weights / (weights.max() or 1.0), 0.0)
    if grid.layout.open_age and grid.layout.ages[-1] < _THIN_AGE and len(rates) > 1:
        _fill_open_group(rates, exposures, grid.layout)
    return np.nan_to_num(rates) * exposures, exposures


def unweighted_counts(grid: Grid) -> list[tuple[float, Array, Array, Array]]:
    """For each layer of years: its share, its years as a mask, and their deaths and exposures.

    A weight says how far to believe a cell, and not how many people were in it. So the size of
    the chance in deaths must come from these counts, and never from `working_counts`.
    """
    return [
        (share, years, *working_counts(replace(grid, weights=1.0 * (grid.weights > 0) * years)))
        for share, years in layers(grid.year_weights, _FEWEST_YEARS)
    ]


def recent_exposures(grid: Grid) -> Array:
    """Each age's last exposure, blended with earlier ones if the last year counts in part."""
    return np.asarray(
        sum(share * latest(exposures) for share, _, _, exposures in unweighted_counts(grid))
    )


def latest(exposures: Array) -> Array:
    """Each row's last exposure above 0."""
    return exposures[np.arange(len(exposures)), (exposures > 0).cumsum(axis=1).argmax(axis=1)]


def _fill_open_group(rates: Array, exposures: Array, layout: AgeLayout) -> None:
    """Across a hole, a smoother would give the whole group the low rate of its first age."""
    holes = (exposures[-1] == 0) & exposures.any(axis=0)
    if not holes.any():
        return
    filled = interpolated(rates[-1:], holes[None])[0]
    if kannisto.can_fit(layout):
        law = kannisto.fit(rates, layout, rates * exposures, exposures).rates(layout)[-1]
        filled = np.where(np.isnan(law), filled, law)
    holes &= filled > 0
    rates[-1, holes] = filled[holes]
    # As in a stationary population, where those who enter the group stay 1 / m years.
    entering = latest((exposures / layout.widths[:, None])[:-1].T)
    exposures[-1, holes] = entering[holes] / filled[holes]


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
