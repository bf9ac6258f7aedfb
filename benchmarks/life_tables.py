"""An interval for life expectancy at 65 from many paths: time and peak memory."""

from __future__ import annotations

import gapc
from benchmarks._tools import ew_male, isolated, seconds, shown, table


def main() -> None:
    results = {count: isolated(_interval, count) for count in (10_000, 100_000)}
    base = results[10_000][0]
    table(
        ["Paths, by 50 years by 101 ages", "Time", "Ratio", "Peak memory (target 1 GB)"],
        [
            [f"{count:,}", shown(time), f"{time / base:.1f}", f"{memory:.0f} MB"]
            for count, (time, memory) in results.items()
        ],
    )


def _interval(n_paths: int) -> float:
    fit = gapc.fit("lc", ew_male())
    return seconds(lambda: fit.simulate(50, n_paths=n_paths, seed=1).interval("e", age=65), 2)
