"""The one gate on the level of mortality, which data pass whichever way they come in."""

import numpy as np

from gapc._checks import spans
from gapc._types import Array
from gapc.data import last_age
from gapc.data.grid import Grid
from gapc.errors import DataError, warn

# By age, about the lowest death rates that any nation has had.
_LOWEST = {
    0.5: 16e-4,
    1.5: 2e-4,
    8: 5e-5,
    20: 2e-4,
    40: 5e-4,
    60: 3e-3,
    75: 0.012,
    85: 0.048,
    95: 0.2,
}
# For each band of ages, the multiples of those that are believed. Insured lives die less than a
# nation, and the young far more in a famine or a war. In old age all populations are much alike.
_BANDS = {(0, 40): (0.15, 2000), (40, 70): (0.25, 100), (70, 85): (0.4, 14), (85, 100): (0.4, 8)}
_SURE = 4.0  # standard deviations of a count
_FEW_DEATHS = 10


def vet(grid: Grid, top_labelled: bool) -> None:
    """Refuse rates that nobody can have, and warn of those that nobody has had."""
    _refuse_impossible(grid)
    if _level_is_human(grid):
        last_age.vet(grid, top_labelled)


def _refuse_impossible(grid: Grid) -> None:
    ages, rates = grid.layout.ages, np.where(grid.weights > 0, grid.rates, np.nan)
    judged = ~np.isnan(rates)
    if grid.deaths is not None and not grid.trusted:
        judged &= grid.deaths > _FEW_DEATHS  # a handful of lives can have any rate
    high = judged & (rates > 1) & (ages < 90)[:, None]
    cause = (
        "If they are per 1,000, multiply them by 0.001, and if per 100,000, by 1e-5. gapc.read "
        "does that with scale=."
        if grid.trusted
        else "Are deaths and exposures swapped, or in different units? The deaths come first. If "
        "the exposures are in thousands, multiply them, or pass scale=(1, 1000) to gapc.read."
    )
    # In old age a rate can pass 1, though not by far, so the younger ages decide if there are any.
    young = judged[ages < 80].any()
    values = rates[judged & (ages < 80)[:, None]] if young else rates[judged] / 3
    if (values > 1).sum() > min(max(0.05 * len(values), 2), max(len(values) - 1, 0)):
        raise DataError(
            f"Death rates of up to {rates[judged].max():,.1f} cannot be per person. {cause}"
        )
    warn(
        "implausible-rates",
        f"{{count}} death rate(s) are above 1 at ages {spans(ages[high.any(axis=1)])}. {cause}",
        high.sum(),
    )


def _level_is_human(grid: Grid) -> bool:
    """Warn of the oldest band of ages that is out of bounds, over all years or in some."""
    layout, known = grid.layout, grid.effective_weights > 0
    lowest = np.exp(np.interp(layout.midpoints, list(_LOWEST), np.log(list(_LOWEST.values()))))
    for (first, stop), bounds in reversed(_BANDS.items()):
        rows = (layout.midpoints >= first) & (layout.midpoints < stop) & layout.closed
        rows &= layout.widths <= 10
        ratios, low, high = _ratios(grid, known & rows[:, None], lowest[:, None], *bounds)
        if (outside := low | high).any():
            worst = ratios[outside][-1]
            years = "" if outside[-1] else f" in {spans(grid.periods.starts[outside[:-1]])}"
            cause = (
                "Are the exposures in months, weeks or days, where they must be in years? Or are "
                "the deaths in thousands, or of only part of the population?"
                if low.any()
                else "Are the deaths and exposures of one population, and in the same unit?"
            )
            warn(
                "implausible-rates",
                f"Death rates at ages {spans(layout.ages[rows], layout.widths.max())}{years} are "
                f"{worst:.2g} times the lowest of any nation, which no human population has. "
                f"{cause} Convert them, or pass scale= to gapc.read.",
            )
            return False
    return True


def _ratios(grid: Grid, cells: Array, lowest: Array, least: float, most: float) -> list[Array]:
    """Rates over the lowest, by year and then in all; and which are surely too low or high."""
    exposures = 1 / lowest if grid.exposures is None else grid.exposures
    deaths, expected = (
        last_age.by_year_and_all(np.where(cells, rates * exposures, 0.0).sum(axis=0))
        for rates in (grid.rates, lowest)
    )
    if grid.exposures is None:  # nothing says how noisy bare rates are, but for their zeros
        zeros = last_age.by_year_and_all((cells & (grid.rates == 0)).sum(axis=0))
        doubt = np.where(zeros > 0, np.inf, 0.0)
    else:
        doubt = _SURE * np.sqrt(deaths + _SURE)
    low, high = deaths + doubt < least * expected, deaths - doubt > most * expected
    return [deaths / np.where(expected > 0, expected, 1.0), low, high]
