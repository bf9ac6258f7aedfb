"""AutoARIMA beside R's auto.arima, on the indices of four populations."""

from __future__ import annotations

from functools import partial

import numpy as np

import gapc
from benchmarks._tools import hmd, peer, seconds, shown, table


def main() -> None:
    series = []
    for population in ("DNK", "FRATNP", "JPN", "USA"):
        data = hmd(population, "female").select(years=(1950, 2000)).close_at(100)
        log_m = np.log(data.table("m").clip(lower=1e-5).to_numpy())
        _, sizes, courses = np.linalg.svd(log_m - log_m.mean(axis=1, keepdims=True))
        series += [*(sizes[:3, None] * courses[:3]), data.table("e").loc[0].to_numpy()]
    theirs = peer("Rscript", "auto_arima.R", "".join(" ".join(map(str, y)) + "\n" for y in series))
    search = gapc.AutoARIMA().fit
    ours = np.array([seconds(partial(search, y), 3) for y in series])
    row = [f"{len(series)} searches", shown(ours.sum()), "-", "-", "-"]
    if theirs:
        times, aicc = np.array(list(theirs.values())).T
        no_worse = np.array([search(y).process.models[0].aicc for y in series]) < aicc + 0.01
        ratios = f"{times.sum() / ours.sum():.1f} (least {(times / ours).min():.1f})"
        row[2:] = shown(times.sum()), ratios, f"{no_worse.sum()} of {len(series)}"
    table(["Work", "gapc", "auto.arima", "Ratio (target 1)", "AICc no higher"], [row])
