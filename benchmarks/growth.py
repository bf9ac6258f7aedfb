"""How the time of a fit grows with the number of years."""

from __future__ import annotations

from functools import partial

import numpy as np

import gapc
from benchmarks._tools import seconds, shown, table


def main() -> None:
    rows = []
    for name, ages, repeats in (("hu", (0, 100), 3), ("m7", (55, 89), 15), ("apc", (55, 89), 15)):
        short, long = (
            np.mean(
                [seconds(partial(gapc.fit, name, _data(ages, n, s)), repeats) for s in range(3)]
            )
            for n in (50, 500)
        )
        rows.append([name, shown(short), shown(long), f"{long / short:.1f}", 12])
    table(["Fit", "50 years", "500 years", "Ratio", "Target"], rows)


def _data(span: tuple[int, int], count: int, seed: int) -> gapc.MortalityData:
    """Invented deaths, whose rates wander in level and in slope."""
    generator, ages = np.random.default_rng(seed), np.arange(span[0], span[1] + 1)
    level, slope = generator.normal([[-0.002], [0]], [[0.015], [0.0002]], (2, count)).cumsum(axis=1)
    usual = np.log(3e-4 + 3e-5 * np.exp(0.095 * ages))[:, None]
    rates = np.exp(usual + level + np.outer(ages - ages.mean(), slope))
    exposures = np.full(rates.shape, 1e5)
    deaths = generator.poisson(exposures * rates)
    return gapc.MortalityData(deaths, exposures, ages=ages, years=np.arange(2020 - count, 2020))
