"""The populations and origins on which `auto` is tuned and judged."""

from __future__ import annotations

from collections.abc import Iterable

import gapc
from benchmarks._tools import hmd

# Alternate countries in alphabetical order, split before any tuning.
TUNING = ("BEL", "CHE", "ESP", "GBRTENW", "JPN", "POL", "USA")
HELD_OUT = ("AUS", "CAN", "DNK", "FRATNP", "ITA", "NLD", "SWE")
WINDOW = 30
SHORTEST = 17
BASELINE = {"adjust": "none", "jump_off": "observed"}

# Name: origins, horizon, and weight in the tuning.
DESIGNS = {
    "1984-1999, 20 years": ((1984, 1989, 1994, 1999), 20, 0.30),
    "1964-1979, 20 years": ((1964, 1969, 1974, 1979), 20, 0.25),
    "1964-1999, 10 years": (tuple(range(1964, 2000, 5)), 10, 0.15),
    "2004, 15 years": ((2004,), 15, 0.10),
    "2009, 10 years": ((2009,), 10, 0.15),
    "2014, 5 years": ((2014,), 5, 0.05),
}


def populations(countries: Iterable[str], first_year: int = 1946) -> dict[str, gapc.MortalityData]:
    """Both sexes of each country, closed at 100, between the war and the pandemic."""
    found = {}
    for country in countries:
        for sex in ("female", "male"):
            data = hmd(country, sex)
            years = max(first_year, data.years[0]), 2019
            found[f"{country} {sex}"] = data.select(years=years).close_at(100)
    return found


def training(data: gapc.MortalityData, origin: int) -> gapc.MortalityData | None:
    """Up to 30 years that end at the origin, or None if there are too few."""
    first = max(origin - WINDOW + 1, data.years[0])
    return data.select(years=(first, origin)) if origin - first + 1 >= SHORTEST else None
