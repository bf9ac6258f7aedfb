"""How many AutoARIMA forecasts of real series change when the last bits of the series do."""

from __future__ import annotations

import numpy as np

import gapc
from benchmarks._tools import hmd, table

COUNTRIES = "AUS BEL CAN CHE DNK ESP FRATNP GBRTENW ITA JPN NLD SWE USA".split()  # noqa: SIM905
HORIZON = 50
NOTICEABLE = 0.01  # of the forecast's standard error


def series_of(data: gapc.MortalityData) -> list[np.ndarray]:
    """The six scores of `hu`, and life expectancy at every third age from 1 to 82."""
    scores = gapc.fit("hu", data, period=gapc.RandomWalk()).kappa
    return [*scores.to_numpy().T, *data.table("e").loc[1:82:3].to_numpy()]


def movement(dynamics: gapc.AutoARIMA, values: np.ndarray, generator: np.random.Generator) -> float:
    """The most that the forecast or its standard error moves, as a share of that error."""
    nudged = values + np.spacing(values) * generator.integers(-4, 5, len(values))
    fits = (dynamics.fit(series).process.models[0] for series in (values, nudged))
    (mean, response), (other_mean, other_response) = (fit.future(HORIZON) for fit in fits)
    error, other_error = np.linalg.norm([response, other_response], axis=2)
    return float(np.abs([(other_mean - mean) / error, other_error / error - 1]).max())


def main() -> None:
    series = [
        values
        for country in COUNTRIES
        for sex in ("female", "male")
        for values in series_of(hmd(country, sex).select(years=(1970, 2019)).close_at(100))
    ]
    generator = np.random.default_rng(0)
    moves = np.array([movement(gapc.AutoARIMA(), values, generator) for values in series])
    row = [len(series), (moves > NOTICEABLE).sum(), 2, f"{moves.max():.1g}"]
    table(["Series", "Forecasts changed", "Target", "Largest move, in standard errors"], [row])
