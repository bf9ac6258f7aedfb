"""What keeps a forecast from being featured: the warnings that call it bad, by code."""

from collections.abc import Iterable

from gapc.errors import Notice
from gapc.projection.checks import RUNAWAY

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
