"""What is wrong with the data, and the warnings that keep a forecast from being recommended."""

from collections.abc import Iterable

import numpy as np

from gapc.data.grid import Grid
from gapc.errors import Notice, warn
from gapc.projection.checks import RUNAWAY

SHORTEST_TRAINING = 15
NEEDS_AGE_TERM = ("childhood-without-age-term", "open-group-without-age-term")
_FEW_DEATHS = 100
_FLAWS = {
    "not-converged": "it did not converge",
    "unconverged-forecast": "it did not converge",
    "childhood-without-age-term": "it has no age term, and so cannot describe childhood",
    "open-group-without-age-term": "it has no age term, and so misplaces the open age group",
    **dict.fromkeys(RUNAWAY, "its forecast runs away from anything in the data"),
    "rising-rates": "its forecast has mortality rising at ages where it has been falling",
    "offsetting-trends": "its indices carry large trends that offset each other",
    "flat-fan": "its intervals do not widen with the horizon",
}


def flaw(notices: Iterable[Notice]) -> str | None:
    """The first reason among these warnings not to use a forecast, if there is one."""
    codes = {notice.code for notice in notices}
    return next((reason for code, reason in _FLAWS.items() if code in codes), None)


def warn_if_thin(grid: Grid) -> None:
    """Warn of few deaths, or of a short series."""
    used = grid.effective_weights > 0
    years = int(used.any(axis=0) @ grid.periods.widths)
    yearly = np.inf if grid.deaths is None else grid.deaths[used].sum() / max(years, 1)
    for lacking, what in (
        (years < SHORTEST_TRAINING, f"{years} years"),
        (yearly < _FEW_DEATHS, f"{yearly:.0f} deaths a year"),
    ):
        warn(
            "thin-data",
            f"There are only {what}, too few to learn a trend from. A fitted model's "
            "intervals leave out much of that doubt.",
            lacking,
        )
