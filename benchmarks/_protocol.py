"""The populations and origins on which forecasts are judged."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

import gapc
from benchmarks._tools import hmd
from gapc._types import Array

# Alternate countries in alphabetical order. docs/accuracy.md says how far each half shaped methods.
TUNING = ("BEL", "CHE", "ESP", "GBRTENW", "JPN", "POL", "USA")
HELD_OUT = ("AUS", "CAN", "DNK", "FRATNP", "ITA", "NLD", "SWE")
REFERENCE = tuple(country for country in TUNING + HELD_OUT if country != "POL")
EAST, EAST_HELD_OUT = ("POL", "BGR", "EST", "LVA", "SVK"), ("LVA", "SVK")
WINDOW = 30
SHORTEST = 15
PRESETS = ("lc", "cbd", "apc", "plat", "m7", "rh")
PENSION_AGES, PENSION_HORIZONS = (55, 89), {1984: 15, 1994: 15, 2004: 15, 2009: 10}


def populations(
    countries: Iterable[str], last_year: int | None = 2019
) -> dict[str, gapc.MortalityData]:
    """Both sexes of each country, closed at 100, from the war until, by default, the pandemic."""
    found = {}
    for country in countries:
        for sex in ("female", "male"):
            data = hmd(country, sex)
            years = max(1946, data.years[0]), last_year
            found[f"{country} {sex}"] = data.select(years=years).close_at(100)
    return found


def training(data: gapc.MortalityData, origin: int) -> gapc.MortalityData | None:
    """Up to 30 years that end at the origin, or None if there are too few."""
    first = max(origin - WINDOW + 1, data.years[0])
    return data.select(years=(first, origin)) if origin - first + 1 >= SHORTEST else None


def years_lived(m: Array) -> Array:
    """Between 65 and 90, by one aged 65, from rates at 55-89 on the second axis from the end."""
    survivors = np.cumprod(1 - m[..., 10:35, :] / (1 + m[..., 10:35, :] / 2), axis=-2)
    return 0.5 + survivors.sum(axis=-2) - survivors[..., -1, :] / 2
