"""Whether the last age group is open, and whether to believe it.

A mistake here moves every life expectancy. An open group with no rate of its own takes that of
Kannisto's law, in `Grid.repaired`.
"""

import numpy as np

from gapc._checks import spans
from gapc._types import Array
from gapc.data.grid import Grid
from gapc.errors import warn
from gapc.lifetable import AgeLayout, kannisto

_ADULT = 50
_TOO_FEW_TO_MATTER = 98
_SURE = 3.0  # standard errors
# The open group's rate over that of the law, beyond which it is doubted: in all years, and in one.
_OVERALL, _IN_A_YEAR = (0.86, 1.4), (0.6, 2.0)
_LEAST_EFFECT = 0.1  # years of life at 65


def ends_in_certain_death(q: Array) -> bool:
    """Whether a table of probabilities closes itself, with a last value of 1 in every year."""
    known = q[-1][~np.isnan(q[-1])]
    return bool(len(q) > 1 and len(known) and (known == 1).all())


def by_year_and_all(values: Array) -> Array:
    """Values by year along the last axis, and then their total."""
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


def vet(grid: Grid, labelled: bool) -> None:
    """Warn of a last age that seems open and is not said to be, or whose rate cannot be right.

    `labelled` says whether its label gave its last age too, as "85-89" does.
    """
    layout = grid.layout
    if layout.open_age and kannisto.can_fit(layout):
        _doubt_open_rate(grid)
    elif not layout.open_age and len(layout) >= 3 and layout.ages[-1] >= _ADULT:
        hint = " If it does not, label it with both its ends." if layout.widths[-1] > 1 else ""
        warn(
            "last-age-seems-open",
            f"The last age, {layout.label(-1)}, is out of line with those before it, as if it held "
            "everyone older too. If it does, pass open_age=True. Otherwise life expectancies are "
            f"too low.{hint}",
            _seems_open(grid, labelled),
        )


def _seems_open(grid: Grid, labelled: bool) -> bool:
    """An open group has more deaths, and a higher rate, than the ages below it lead up to.

    After single ages it stands out. After wide groups it hardly does, and most such tables do end
    in an open group, so unless a label says otherwise a slight sign is enough.
    """
    single = grid.layout.widths[-2:].min() == 1
    top = grid.take(slice(-8 if grid.layout.widths[-2] == 1 else -3, None), slice(None))
    years, middles = (top.effective_weights > 0).all(axis=0), top.layout.midpoints
    if not top.rates[:, years].any(axis=1).all():
        return False

    def excess(values: Array) -> float:
        steps = np.diff(np.log(values)) / np.diff(middles)
        return float((steps[-1] - steps[-4:-1].mean()) * (middles[-1] - middles[-2]))

    least = 0.12 if single else 0.3 if labelled else 0.01
    if top.deaths is None or top.exposures is None:
        rates = top.rates[:, years].mean(axis=1)
        bends = np.diff(np.log(rates[:-1]), 2)
        noise = np.sqrt(np.mean(bends**2)) if len(bends) else 0.0
        return middles[-1] < _TOO_FEW_TO_MATTER and excess(rates) > least + 2 * noise
    deaths, exposures = top.deaths[:, years].sum(axis=1), top.exposures[:, years].sum(axis=1)
    error = np.sqrt((1 / deaths[-2:]).sum())
    if single:  # a large birth cohort can crowd one age too, but by less
        return bool(excess(exposures / top.layout.widths) > 0.7 + error)
    higher = excess(deaths / exposures) > least + labelled * _SURE * error
    return bool(higher and excess(deaths / top.layout.widths) > -0.25)


def _doubt_open_rate(grid: Grid) -> None:
    """Compare the open group's rate with the one that the ages below it imply."""
    layout, used = grid.layout, grid.effective_weights > 0
    used &= used[-1]
    cells = (grid.rates, 1.0) if grid.deaths is None else grid.counts()
    sums, sizes = (by_year_and_all(np.where(used, v, 0.0)) for v in cells)
    rates = sums / np.where(sizes > 0, sizes, np.nan)
    counts = () if grid.deaths is None else (sums, sizes)
    law = kannisto.fit(rates, layout, *counts).rates(layout)[-1]
    low, high = np.array([_IN_A_YEAR] * used.shape[1] + [_OVERALL]).T
    margin = np.ones(len(law))
    if counts:  # the law's own error is larger than that of the group's deaths
        margin = np.exp(2 * _SURE / np.sqrt(np.fmax(law * sizes[-1], 1.0)))
    own = np.where(rates[-1] > 0, rates[-1], np.nan)  # a rate of 0 is repaired, with a warning
    doubted = (own * margin < low * law) | (own / margin > high * law)
    doubted &= _reaching(rates, layout) * np.abs(1 / own - 1 / law) > _LEAST_EFFECT
    if doubted.any():
        last = np.flatnonzero(doubted)[-1]
        years = "" if doubted[-1] else f" in {spans(grid.periods.starts[doubted[:-1]])}"
        warn(
            "doubtful-open-group",
            f"The open group {layout.label(-1)} has a death rate of {own[last]:.2g}{years}, where "
            f"the ages below it imply about {law[last]:.2g}. Its life expectancy is 1 over that "
            "rate, and enters every other. Check its figures, and that it holds everyone older.",
        )


def _reaching(rates: Array, layout: AgeLayout) -> Array:
    """The share of those aged 65 who reach the open group."""
    rows = layout.closed & (layout.ages >= 65)
    return np.exp(-layout.widths[rows] @ np.nan_to_num(rates[rows]))
