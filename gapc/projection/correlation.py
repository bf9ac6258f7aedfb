"""Tying together the paths of populations that were fitted apart."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from gapc._coupling import FEWEST_SHOCKS, Coupling, Gap, Kin
from gapc._noise import Noise
from gapc._parallel import one_thread
from gapc._types import Array
from gapc.data.grid import Grid
from gapc.errors import collected, naming, warn
from gapc.projection.base import Projection
from gapc.projection.checks import overall_level

_LEAST_REAL_SHARE = 0.25  # of a change's variance, however few the deaths
_SEX_IN_LABEL = re.compile(r"\b(females?|males?|women|men|total)\b|\W")
_FACTOR_ROUNDS = 100
_USUAL_CORRELATION = 0.5  # of two gaps, as the standard deviation of a weak prior about 0


def links(
    projections: Mapping[Any, Projection], horizons: Mapping[Any, int]
) -> dict[Any, Callable[[Noise], Noise]]:
    """For each population, what correlates its noise with the others' over its horizon."""
    draws = []
    for name, projection in projections.items():
        with collected(), naming(name):  # so that an error names its population
            projection.forewarn()
        steps = math.ceil(horizons[name] / projection.history.grid.periods.step)
        draws.append(partial(projection.draw, projection.history.gap + steps))
    with one_thread():
        coupling = Coupling(draws, _loadings([one.driver for one in projections.values()]))
        coupling.kin = _kin(coupling.gaps) if coupling.gaps else {}
    return {name: partial(_linked, coupling, party) for party, name in enumerate(projections)}


def _linked(coupling: Coupling, party: int, noise: Noise) -> Noise:
    return coupling.world(noise)(party)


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

    Sampling noise weakens the correlation in the data. It is taken out here, because paths that
    are to have it get it afterwards, each population's by itself.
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


def _kin(gaps: Mapping[int, Gap]) -> dict[int, Kin]:
    """Copies are one population. A label marks one country, unless it has a sex twice."""
    table = pd.DataFrame(gaps.values(), index=list(gaps)).fillna({"label": "", "sex": ""})
    table["label"] = [_SEX_IN_LABEL.sub("", label.lower()) for label in table["label"]]
    data = [(gap.sex, *gap.surprises.items()) if gap.surprises else n for n, gap in gaps.items()]
    table["population"] = pd.Series(data).factorize()[0]
    distinct = table.sort_values("label").groupby("population").first()
    crowded = distinct["label"][distinct.duplicated(["label", "sex"])]
    names = distinct["label"].mask(
        distinct["label"].isin(crowded), "#" + distinct.index.astype(str)
    )
    countries = names.factorize()[0]
    loadings = _one_factor(*_between_countries(distinct, countries))
    return {
        party: Kin(number, int(countries[number]), float(loadings[countries[number]]))
        for party, number in table["population"].items()
    }


def _between_countries(gaps: pd.DataFrame, countries: Array) -> tuple[Array, Array]:
    """The correlations of their gaps, net of sampling noise, and which of those are measured."""
    surprises = pd.DataFrame(list(gaps["surprises"]), index=gaps.index, dtype=float).T
    seen, real = surprises.notna().to_numpy(float), np.outer(gaps["real"], gaps["real"])
    observed = surprises.corr(min_periods=FEWEST_SHOCKS + 1).to_numpy()
    # The observed correlation over the root of `real`, shrunk by its standard error. Without that,
    # a small population's luck would be magnified into a strong tie, of either sign.
    variance = (1 - observed**2) ** 2 / np.maximum(seen.T @ seen, 1)
    pairs = observed * np.sqrt(real) / (real + variance / _USUAL_CORRELATION**2)
    # Unlike sexes are less correlated for that reason alone, so they count only for want of others.
    sexes, members = gaps["sex"].to_numpy(), np.eye(countries.max() + 1)[countries]
    weights = np.where(sexes[:, None] == sexes, 1.0, 1e-6) * ~np.isnan(pairs)
    totals = members.T @ weights @ members
    matrix = members.T @ (weights * np.nan_to_num(pairs)) @ members / np.maximum(totals, 1e-300)
    return np.clip(matrix, -1, 1), (totals > 0) & ~np.eye(len(totals), dtype=bool)


def _one_factor(matrix: Array, measured: Array) -> Array:
    """Loadings whose products are near the measured correlations, by iterated principal axes."""
    filled = np.where(measured, matrix, 0.0)
    for _ in range(_FACTOR_ROUNDS):
        values, vectors = np.linalg.eigh(filled)
        loadings = np.clip(vectors[:, -1] * np.sqrt(max(values[-1], 0.0)), -1, 1)
        filled = np.where(measured, matrix, np.outer(loadings, loadings))
    # The sign is arbitrary, and would otherwise differ between processors.
    return loadings * np.sign(np.cos(np.arange(len(loadings))) @ loadings)
