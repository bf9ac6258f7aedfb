"""The search beside the best named model, and whether a better BIC gives a better forecast."""

from __future__ import annotations

from functools import partial

import numpy as np

import gapc
from benchmarks import _protocol as protocol
from benchmarks._tools import seconds, shown, table

PRESETS = [
    name
    for name, equation in gapc.models()["equation"].items()
    if "~" in equation and "share" not in equation and name != "cmi-style"
]


def main() -> None:
    rows = []
    for group, countries in (("tuning", protocol.TUNING), ("held out", protocol.HELD_OUT)):
        gains, times = [], []
        for data in protocol.populations(countries).values():
            data, found = data.select(ages=protocol.PENSION_AGES, years=(1970, 2019)), []
            times.append(seconds(partial(_search, data, found), 2))
            named = gapc.compare(PRESETS, data)
            gains.append(named.loc[named["converged"], "bic"].min() - found[0])
        rows.append(
            [
                f"{len(gains)} {group}",
                f"{np.mean(np.array(gains) > 2):.0%}",
                f"{np.median(gains):.0f} ({min(gains):.0f} to {max(gains):.0f})",
                f"{shown(np.median(times))} ({shown(max(times))})",
                "70%, 3 s",
            ]
        )
    table(["Populations", "Better by over 2", "Gain in BIC", "Median time (most)", "Target"], rows)


def _search(data: gapc.MortalityData, found: list[float]) -> None:
    found.append(gapc.search(data)["bic"].iloc[0])
