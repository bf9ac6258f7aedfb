"""Fitting 50 years by 101 ages and forecasting 20, for the models outside the GAPC family."""

from __future__ import annotations

from functools import partial

import gapc
from benchmarks._tools import hmd, seconds, shown, table

QUICK = "lc-svd tlb lee-miller bms lc-rotated logit-q logit-l coda li-lee rwd maxent"
TARGETS = dict.fromkeys(QUICK.split(), "50 ms") | {"hu": "0.5 s", "bohk-rau": "5 s"}
OTHERS = ("hu-robust", "hu-weighted", "e-arima", "e-ets", "auto")


def main() -> None:
    data, both = (
        hmd("FRATNP", sex).select(years=(1960, 2009)).close_at(100) for sex in ("female", "total")
    )
    rows = []
    for name in [*TARGETS, *OTHERS]:
        model = gapc.model(name, **({"reference": both} if name == "li-lee" else {}))
        times = (
            seconds(partial(_forecast, model, data), 3),
            seconds(partial(_paths, model.fit(data)), 2),
        )
        rows.append([name, shown(times[0]), TARGETS.get(name, "-"), shown(times[1])])
    table(["Model", "Fit and forecast", "Target", "1,000 paths to an interval for e0"], rows)


def _forecast(model: gapc.Predictor, data: gapc.MortalityData) -> None:
    model.fit(data).forecast(20).table("e")


def _paths(fit: gapc.Fit) -> None:
    fit.simulate(20, n_paths=1000, seed=1).interval("e", age=0)
