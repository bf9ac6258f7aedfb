"""Negative binomial fits beside R's, and the time that smoothing takes."""

from __future__ import annotations

from functools import partial

import pandas as pd

import gapc
from benchmarks._tools import ew_male, peer, seconds, shown, table


def main() -> None:
    data = ew_male().select(ages=(55, 89), years=(1961, 2011))
    cells = pd.DataFrame({"deaths": data.deaths.stack(), "exposure": data.exposures.stack()})
    theirs, rows = peer("Rscript", "negative_binomial.R", cells.to_csv()), []
    for name in ("apc", "cbd", "lc"):
        work = partial(gapc.fit, name, data, link="log", clip=0, family="negative-binomial")
        ours, (time, loglik) = seconds(work, 200), theirs.get(name, [0, 0])
        figures = shown(time), f"{time / ours:.0f}", f"{round(loglik - work().loglik, 2) + 0:.3g}"
        rows.append([name, shown(ours), *(figures if time else "---"), 30])
    table(["Negative binomial", "gapc", "R", "Ratio", "Loglik less ours", "Target"], rows)

    adults = ew_male().select(ages=(20, 100), years=(1971, 2011))
    given = gapc.model("cmi-style").smooth
    chosen = {name: gapc.Smooth(order=one.order) for name, one in given.items()}
    rows = [
        [label, shown(seconds(partial(_smoothed, adults, smooth), repeats)), target]
        for label, smooth, repeats, target in (
            ("given", given, 30, "50 ms"),
            ("chosen by BIC", chosen, 2, ""),
        )
    ]
    table(["Penalised APCI, with four lambdas", "Time", "Target"], rows)


def _smoothed(data: gapc.MortalityData, smooth: dict[str, gapc.Smooth]) -> float:
    return gapc.fit("apci", data, clip=0, smooth=smooth).bic
