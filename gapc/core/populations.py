"""Matching several populations' ages and years."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from gapc._checks import spans
from gapc._coupling import FEWEST_SHOCKS
from gapc._types import Array
from gapc.core.sample import WorkingSample, sample_of
from gapc.data import MortalityData
from gapc.data.axes import Axis
from gapc.data.grid import Grid
from gapc.data.mortality import population_of
from gapc.errors import DataError, OptionError, naming

MOST_POPULATIONS = 200


def by_name(result: Any) -> Mapping[Any, Any]:
    """Data or results by population. A single population has the empty name."""
    return result if isinstance(result, Mapping) else {"": result}


def checked(data: Mapping[Any, Any]) -> dict[Any, MortalityData]:
    """The populations, if they are data and not too many."""
    if not 1 <= len(data) <= MOST_POPULATIONS:
        raise OptionError(f"Give from 1 to {MOST_POPULATIONS} populations, not {len(data):,}.")
    for name, one in data.items():
        population_of(one, f"data[{name!r}]")
    return dict(data)


def matched(data: Mapping[Any, Any]) -> dict[Any, MortalityData]:
    """The populations, if they have the same ages and enough years in common."""
    grids = {name: population_of(one).grid for name, one in checked(data).items()}
    first, *others = grids
    for place, name in enumerate(others):
        _check_ages((repr(first), grids[first]), (repr(name), grids[name]))
        for earlier in [first, *others[:place]]:
            check_periods((repr(earlier), grids[earlier]), (repr(name), grids[name]))
    kept = {name: g.periods.starts[g.effective_weights.any(axis=0)] for name, g in grids.items()}
    shared = reduce(np.intersect1d, kept.values())
    if others and len(shared) <= FEWEST_SHOCKS:
        step = grids[first].periods.step
        listed = "; ".join(f"{name!r} has {spans(v, step) or 'none'}" for name, v in kept.items())
        raise DataError(
            f"The populations need at least {FEWEST_SHOCKS + 1} years in common, to show how they "
            f"move together, and have {len(shared)}: {listed}. Fit them one at a time instead."
        )
    return dict(data)


def matched_grids(data: Any) -> dict[Any, Grid]:
    """The grid of one population, or those of several that are `matched`, by name."""
    members = matched(data) if isinstance(data, Mapping) else by_name(data)
    return {name: population_of(one).grid for name, one in members.items()}


def _check_ages(*pair: tuple[str, Grid]) -> None:
    (name, ours), (other, theirs) = ((label, grid.layout) for label, grid in pair)
    same = np.array_equal(ours.ages, theirs.ages) and (ours.widths == theirs.widths).all()
    if not same or ours.open_age != theirs.open_age:
        alike = len({*ours.widths[:-1], *theirs.widths[:-1]}) == 1
        remedy = "Make them alike with select(ages=...) or close_at."
        raise DataError(
            f"The populations must have the same ages, but {name} has {ours.describe()} in "
            f"{len(ours)} groups and {other} has {theirs.describe()} in {len(theirs)}. "
            + (remedy if alike else f"{remedy} If the groups differ in width, add up the narrower.")
        )


def check_periods(*pair: tuple[str, Grid]) -> None:
    """Refuse two populations, each with its name, whose years are not grouped alike."""
    (name, ours), (other, theirs) = ((label, grid.periods) for label, grid in pair)
    starts, widths = _united([ours, theirs])
    if ours.step != theirs.step or (np.diff(starts) < widths[:-1]).any():
        raise DataError(
            f"The populations' years must be grouped alike, but {name} has {ours.describe()} in "
            f"periods of {ours.step} and {other} has {theirs.describe()} in periods of "
            f"{theirs.step}. Select whole periods that start in the same years."
        )


def _united(axes: list[Axis]) -> Array:
    """The start and the width of every period that any has, in order."""
    periods = [np.array([axis.starts, axis.widths]) for axis in axes]
    if all(np.array_equal(one, periods[0]) for one in periods[1:]):  # usual, and much faster
        return periods[0]
    return np.unique(np.hstack(periods), axis=1)


def samples_of(data: Mapping[Any, MortalityData]) -> dict[Any, WorkingSample]:
    """Each population's sample, with its name on any warning."""
    samples = {}
    for name, one in data.items():
        with naming(name):
            samples[name] = sample_of(one)
    return samples


def timeline(samples: Iterable[WorkingSample]) -> WorkingSample:
    """A sample with every year and the largest weights of these, and no rates."""
    samples = list(samples)
    starts, widths = _united([one.periods for one in samples])
    weights = np.max([placed(one.weights.T, one.years, starts, 0.0).T for one in samples], axis=0)
    grid = Grid(samples[0].layout, Axis("year", starts, widths), weights * np.nan, weights)
    return WorkingSample(samples[0].data, grid)


def placed(values: Array, labels: Array, among: Array, fill: float = np.nan) -> Array:
    """Rows with these labels, put at the labels `among`. Any others are left out."""
    result = np.full((len(among), *values.shape[1:]), fill)
    _, rows, own = np.intersect1d(among, labels, return_indices=True)
    result[rows] = values[own]
    return result
