"""Intervals at age 65 from many paths: time beside one exponential, threads, and peak memory."""

from __future__ import annotations

import os
from functools import cache, partial

import numpy as np

import gapc
from benchmarks._tools import ew_male, isolated, seconds, shown, table

_COHORT = {"basis": "cohort", "interest": 0.02}
WORK = {  # the model, its ages, the horizon, the indicator and its options, and the target
    "e, lc closed at 100, 50 years": ("lc", None, 50, "e", {}, 3),
    "e, lc on 55-89, 50 years": ("lc", (55, 89), 50, "e", {}, 7),
    "Cohort annuity, lc on 55-89, 60 years": ("lc", (55, 89), 60, "annuity", _COHORT, 7),
    "e, auto closed at 100, 50 years": ("auto", None, 50, "e", {}, 20),
}
LONG = [  # the model, its paths and the horizon
    ("lc", 100_000, 50),
    ("auto", 1000, 600),
    ("auto", 1000, 1000),
    ("rwd", 1000, 600),
    ("e-rwd", 1000, 600),
    ("e-ets", 1000, 600),
]


def main() -> None:
    cube = np.random.default_rng(1).normal(size=(10_000, 36, 50))
    unit, rows = seconds(partial(np.exp, cube)), []
    for label, (*work, target) in WORK.items():
        times = []
        for threads in ("2", "1"):
            os.environ["GAPC_THREADS"] = threads
            times.append(seconds(partial(_interval, 10_000, *work), 5))
        two, one = times
        rows.append(
            [label, shown(one), f"{one / unit:.1f}", shown(two), f"{two / unit:.1f}", target]
        )
    print(f"One numpy.exp over 10,000 by 36 by 50 values takes {shown(unit)}.\n")
    table(
        ["10,000 paths", "One thread", "In numpy.exp", "Two threads", "In numpy.exp", "Target"],
        rows,
    )

    rows = []
    for name, count, horizon in LONG:
        time, memory = isolated(_timed, count, name, None, horizon, "e", {})
        rows.append(
            [f"{name}, {count:,} paths of {horizon:,} years", shown(time), f"{memory:.0f} MB"]
        )
    table(["e, closed at 100", "Time", "Peak memory (target 600 MB)"], rows)


def _interval(
    count: int, name: str, ages: tuple | None, horizon: int, indicator: str, options: dict
) -> None:
    fit = _fit(name, ages)
    fit.simulate(horizon, n_paths=count, seed=1).interval(indicator, age=65, **options)


@cache
def _fit(name: str, ages: tuple | None) -> gapc.Fit:
    return gapc.fit(name, ew_male().select(ages=ages) if ages else ew_male().close_at(100))


def _timed(*work: object) -> float:
    return seconds(partial(_interval, *work), 2)
