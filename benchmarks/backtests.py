"""Pascariu et al.'s 18 origins for four models: time and peak memory by number of populations."""

from __future__ import annotations

import pandas as pd

import gapc
from benchmarks._tools import data_dir, isolated, seconds, shown, table


def main() -> None:
    results = {count: isolated(_backtest, count) for count in (1, 3, 30)}
    table(
        ["Populations", "Time, with scores (target 2 s each)", "Peak memory"],
        [[count, shown(time), f"{memory:.0f} MB"] for count, (time, memory) in results.items()],
    )


def _backtest(count: int) -> float:
    files = sorted((data_dir() / "maxent").glob("*.csv"))
    data = {
        number: gapc.MortalityData.from_rates(
            pd.read_csv(files[number % len(files)], index_col=0), open_age=True, sex="male"
        )
        for number in range(count)
    }
    models = ["rwd", gapc.model("lc-svd", adjust="none", jump_off="observed"), "coda", "maxent"]
    return seconds(
        lambda: gapc.backtest(models, data, horizon=20, train=20).scores(), 1 + (count == 1)
    )
