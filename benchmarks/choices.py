"""Whether the search, or the negative binomial, chooses a formula that forecasts better."""

from __future__ import annotations

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import gapc
from benchmarks import _protocol as protocol
from benchmarks._tools import table
from benchmarks.search import PRESETS
from gapc.errors import collected

FAMILIES = {"Poisson": "poisson", "negative binomial": "negative-binomial"}


def main() -> None:
    work = (
        delayed(_rows)(data.select(ages=protocol.PENSION_AGES), origin, horizon)
        for data in protocol.populations(protocol.HELD_OUT).values()
        for origin, horizon in protocol.PENSION_HORIZONS.items()
    )
    scores = pd.DataFrame([row for rows in Parallel(n_jobs=-1)(work) for row in rows])
    print(f"{len(scores) // scores['choice'].nunique()} pairs of population and origin\n")
    by_origin = scores.groupby(["choice", "origin"], sort=False).mean()
    styles, rows = {"calibrated": ".3f", "inside": ".0%", "classical": ".3f"}, []
    for choice, own in by_origin.groupby("choice", sort=False):
        cells = (
            f"{own[k].mean():{s}} ({own[k].min():{s}}–{own[k].max():{s}})"
            for k, s in styles.items()
        )
        rows.append([choice, *cells])
    table(["Choice", "Error, calibrated", "Inside 95%", "Error, classical"], rows)


def _rows(data: gapc.MortalityData, origin: int, horizon: int) -> list[dict]:
    past, rows = protocol.training(data, origin), []
    if past is None:
        return rows
    observed = protocol.years_lived(
        data.table("m").loc[:, origin + 1 : origin + horizon].to_numpy()
    )
    with collected():
        for name, family in FAMILIES.items():
            named = gapc.compare(PRESETS, past, family=family).query("converged")
            chosen = {"Best named model": named, "Search": gapc.search(past, family=family)}
            for how, ranking in chosen.items():
                model = gapc.model(ranking.index[0], link="log", clip=3, family=family)
                row = {"choice": f"{how}, {name}", "origin": origin}
                for projection in ("classical", "calibrated"):
                    fit = gapc.fit(model, past, projection=projection)
                    centre = protocol.years_lived(fit.forecast(horizon).table("m").to_numpy())
                    row[projection] = np.abs(observed - centre).mean()
                paths = protocol.years_lived(fit.simulate(horizon, seed=origin).to_numpy("m"))
                lower, upper = np.quantile(paths, [0.025, 0.975], axis=0)
                rows.append(row | {"inside": ((lower <= observed) & (observed <= upper)).mean()})
    return rows
