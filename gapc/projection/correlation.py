"""Tying together the paths of populations that were fitted apart."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from gapc._coupling import FEWEST_SHOCKS, Coupling
from gapc._noise import Noise
from gapc._types import Array
from gapc.data.grid import Grid
from gapc.errors import warn
from gapc.projection.checks import overall_level
from gapc.projection.source import Source, State

_LEAST_REAL_SHARE = 0.25  # of a change's variance, however few the deaths


def coupled(sources: Mapping[Any, Source], steps: Mapping[Any, int]) -> dict[Any, Source]:
    """The sources, with noise that is correlated over these steps after each one's data."""
    draws = [partial(one.draw, one.gap + steps[name]) for name, one in sources.items()]
    coupling = Coupling(draws, _loadings([one.driver or one.seen for one in sources.values()]))
    return {
        name: replace(one, draw=partial(_draw, coupling, party, one.draw))
        for party, (name, one) in enumerate(sources.items())
    }


def _draw(
    coupling: Coupling, party: int, draw: Callable[[int, Noise], State], steps: int, noise: Noise
) -> State:
    return draw(steps, coupling.world(noise)(party))


def changes_in_level(grids: Sequence[Grid]) -> tuple[Array, Array]:
    """The last years that all have, and each population's steps in overall mortality over them.

    The steps are populations by years, less their trend and per unit of time.
    """
    last = min(grid.periods.starts[-1] for grid in grids)
    cut = (g.take(slice(None), slice(int((g.periods.starts <= last).sum()))) for g in grids)
    levels = [overall_level(grid) for grid in cut if grid.weights.any()]
    years = reduce(np.intersect1d, (own for own, _ in levels))
    if len(levels) < len(grids) or len(years) <= FEWEST_SHOCKS:
        return years[:0], np.zeros((len(grids), 0))
    steps = np.diff([level[np.isin(own, years)] for own, level in levels], axis=1)
    gaps = np.diff(years) / grids[0].periods.step
    return years, (steps - np.outer(steps.sum(axis=1), gaps / gaps.sum())) / np.sqrt(gaps)


def correlations(changes: Array) -> Array:
    """Between the rows. A row that never moves is correlated with no other."""
    units = changes / np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-12)
    matrix = units @ units.T
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _loadings(grids: Sequence[Grid]) -> Array:
    """A root of the correlations between the true changes in level.

    Sampling noise weakens the correlation in the data. It is taken out here, because a model that
    has it adds it to each population's paths again.
    """
    years, changes = changes_in_level(grids)
    if not len(years):
        warn(
            "uncorrelated-paths",
            "The fits share too few years to measure a correlation, so their shocks are drawn "
            "independently. Fit the same years.",
            len(grids) > 1,
        )
        return np.eye(len(grids))
    real = np.ones(len(grids))
    for number, grid in enumerate(grids):
        if grid.deaths is not None:
            deaths = np.nansum(grid.deaths[:, np.isin(grid.periods.starts, years)], axis=0)
            sampling = 2 * np.mean(1 / np.maximum(deaths, 1.0))
            real[number] = 1 - sampling / max(changes[number].var(ddof=1), 1e-300)
    real = np.maximum(real, _LEAST_REAL_SHARE)
    matrix = np.clip(correlations(changes) / np.sqrt(np.outer(real, real)), -1, 1)
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(values * (values > 1e-9)) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)
