"""`auto` beside `lc`: its fit, its fans and its capital, and how its paths grow."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from functools import partial

import gapc
from benchmarks._tools import ew_male, shown, table

_scales = itertools.count()


def main() -> None:
    ages = {"55-89": ew_male().select(ages=(55, 89)), "0-100": ew_male().close_at(100)}
    whole = ew_male().select(ages=(0, 99), years=(1962, 2011))
    fitting = _seconds(partial(gapc.fit, "auto"), partial(_another, whole))
    print(f"A fit of 100 ages by 50 years takes {shown(fitting)} (target 300 ms).\n")

    work = {
        f"Interval of {indicator}, {count:,} paths of {horizon} years": partial(
            _interval, indicator, count, horizon
        )
        for indicator in "em"
        for count, horizon in [(1000, 30), (10_000, 60)]
    }
    work |= {
        "Fan chart of e, 1,000 paths of 30 years": _fan,
        "One-year capital, 1,000 paths": _capital,
    }
    rows = []
    for (label, one), (span, data) in itertools.product(work.items(), ages.items()):
        lc, auto = (_seconds(one, partial(_fit, name, data)) for name in ("lc", "auto"))
        rows.append([label, span, shown(lc), shown(auto), f"{auto / lc:.1f}"])
    table(["Work", "Ages", "lc", "auto", "Ratio (target 2)"], rows)

    rows = []
    for horizon in (60, 600):
        taken = _seconds(partial(_interval, "e", 1000, horizon), partial(_fit, "auto", whole))
        rows.append([f"One population, {horizon} years", shown(taken)])
    for count in (10, 20, 40):
        taken = _seconds(
            lambda fit: fit.simulate(30, seed=1), partial(_several, ages["55-89"], count), 2
        )
        rows.append([f"{count} populations, 30 years", shown(taken)])
    table(["1,000 paths of auto", "Time"], rows)


def _seconds(work: Callable, prepare: Callable, repeats: int = 5) -> float:
    """The least processor time, each on something freshly prepared, so that set-up counts."""
    times = []
    for _ in range(repeats):
        fresh, start = prepare(), time.process_time()
        work(fresh)
        times.append(time.process_time() - start)
    return min(times)


def _another(data: gapc.MortalityData) -> gapc.MortalityData:
    """With new exposures, so that nothing is left over from an earlier fit's filter."""
    scale = 1 + next(_scales) / 1000
    return gapc.MortalityData(
        data.deaths * scale, data.exposures * scale, sex=data.sex, open_age=data.open_age
    )


def _fit(name: str, data: gapc.MortalityData) -> gapc.Fit:
    return gapc.fit(name, _another(data))


def _several(data: gapc.MortalityData, count: int) -> gapc.JointFit:
    return gapc.fit("auto", {str(number): _another(data) for number in range(count)})


def _interval(indicator: str, count: int, horizon: int, fit: gapc.Fit) -> None:
    fit.simulate(horizon, n_paths=count, seed=1).interval(indicator, age=65)


def _fan(fit: gapc.Fit) -> None:
    from matplotlib.figure import Figure

    fit.simulate(30, seed=1).plot_fan("e", ages=65, ax=Figure().subplots())


def _capital(fit: gapc.Fit) -> None:
    gapc.capital(gapc.Annuity(70), fit, interest=0.03, seed=1)
