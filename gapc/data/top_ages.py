"""Changing where a grid ends: pooling the top ages, or extending them."""

from dataclasses import replace

import numpy as np

from gapc._checks import whole
from gapc._types import Array
from gapc.data.axes import OLDEST_AGE
from gapc.data.grid import Grid, rates_from
from gapc.errors import DataError, warn
from gapc.lifetable import AgeLayout, Request, compute


def pool(grid: Grid, age: int) -> Grid:
    """One open group from this age up."""
    row = grid.age_axis.position(age)
    old = grid.layout
    widths = np.r_[old.widths[:row], old.widths[max(row - 1, 0)]]
    layout = AgeLayout(old.ages[: row + 1], widths, True, old.sex)

    def topped(values: Array, top: Array) -> Array:
        return np.vstack([values[:row], top])

    weights = topped(grid.weights, _pooled_weights(grid, row))
    if grid.deaths is None or grid.exposures is None:
        expectancy = compute(grid.repaired().rates, old, Request("e"))[row]
        return replace(
            grid, layout=layout, weights=weights, rates=topped(grid.rates, 1 / expectancy)
        )

    warn(
        "incomplete-open-group",
        f"The data stop at age {old.describe().split('-')[1]}, so the open group {age}+ lacks "
        "everyone older and its rate is too low. Use extend, or leave the last age closed.",
        not old.open_age,
    )
    known = ~np.isnan(grid.deaths[row:] + grid.exposures[row:])
    some = known.any(axis=0)
    warn(
        "incomplete-open-group",
        f"{{count}} cell(s) with missing deaths or exposure are left out of the group {age}+.",
        (~known & some).sum(),
    )
    deaths, exposures = (
        topped(counts, np.where(some, counts[row:].sum(axis=0, where=known), np.nan))
        for counts in (grid.deaths, grid.exposures)
    )
    rates = topped(grid.rates, rates_from(deaths[-1], exposures[-1]))
    made_up = None if grid.made_up is None else topped(grid.made_up, grid.made_up[row:].max(axis=0))
    return Grid(layout, grid.periods, rates, weights, deaths, exposures, grid.trusted, made_up)


def _pooled_weights(grid: Grid, row: int) -> Array:
    """The least weight among the cells that hold anything: one excluded cell taints the sum."""
    weights, held = grid.weights[row:], ~np.isnan(grid.rates[row:])
    held |= ~held.any(axis=0)
    least = np.where(held, weights, np.inf).min(axis=0)
    warn(
        "excluded-open-group",
        f"The group {grid.layout.ages[row]}+ takes in an excluded cell, and so is excluded, in "
        "{count} year(s). To keep it, call close_at before exclude.",
        ((least == 0) & (held & (weights > 0)).any(axis=0)).sum(),
    )
    return least


def extend(grid: Grid, age: int) -> Grid:
    """Kannisto's rates in unusable old cells and above the last closed age."""
    age = whole("age", age, maximum=OLDEST_AGE)
    kept = int(grid.layout.closed.sum())
    if age < grid.layout.ages[-1] + (not grid.layout.open_age):
        raise DataError(
            f"The data already cover ages {grid.layout.describe()}, so they cannot be extended "
            f"to {age}. Use close_at({age}) to pool the top ages."
        )
    # An excluded cell must not reach the new ages through the curve. A year that is excluded
    # whole reaches only its own.
    hidden = (grid.weights == 0) & (grid.weights > 0).any(axis=0)
    visible = replace(grid, rates=np.where(hidden, np.nan, grid.rates))
    if grid.exposures is not None:
        visible = replace(visible, exposures=np.where(hidden, np.nan, grid.exposures))
    visible = visible.repaired()
    rates, layout = visible.closed(age)
    if layout.ages[-1] != age:
        raise DataError(f"Age {age} does not start a group. Extend to {layout.ages[-1]}.")
    rates[:kept] = np.where(hidden[:kept], grid.rates[:kept], rates[:kept])
    above = np.tile(grid.weights.max(axis=0), (len(layout) - kept, 1))
    weights = np.vstack([grid.weights[:kept], above])
    if grid.deaths is None or visible.exposures is None or grid.exposures is None:
        return Grid(layout, grid.periods, rates, weights, trusted=grid.trusted)

    exposures = _survivors_exposure(visible.exposures[:kept], rates, layout)
    deaths = rates * exposures
    same = hidden[:kept] | np.isnan(rates[:kept]) | (rates[:kept] == grid.rates[:kept])
    deaths[:kept][same] = grid.deaths[:kept][same]
    exposures[:kept][same] = grid.exposures[:kept][same]
    made_up = np.ones(rates.shape, dtype=bool)
    made_up[:kept] = ~same if grid.made_up is None else ~same | grid.made_up[:kept]
    return Grid(layout, grid.periods, rates, weights, deaths, exposures, grid.trusted, made_up)


def _survivors_exposure(observed: Array, rates: Array, layout: AgeLayout) -> Array:
    """Exposure where none was observed: that of the age below, thinned by the rates."""
    exposures = np.full(rates.shape, np.nan)
    exposures[: len(observed)] = observed
    for row in range(1, len(rates)):
        hazard = layout.widths[row - 1] * np.fmin(rates[row - 1], rates[row])
        thinned = exposures[row - 1] * np.exp(-hazard)
        exposures[row] = np.where(exposures[row] > 0, exposures[row], thinned)
    return exposures
