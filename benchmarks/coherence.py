"""Whether joint models forecast two sexes better than separate ones, for docs/models/joint.md."""

from __future__ import annotations

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import gapc
from benchmarks import _protocol as protocol
from benchmarks._tools import table
from gapc.errors import collected

ORIGINS, HORIZON, PATHS = range(1979, 2000, 5), 20, 400
NAMES = "lc", "common-age-effect", "joint-kappa", "common-factor", "li-lee-poisson"
# From the observed rates, so that a model is judged on its trend and not on its last fitted year.
MODELS = {name: gapc.model(name, jump_off="observed") for name in (*NAMES, "hu", "product-ratio")}
MODELS["auto"] = gapc.model("auto")


def main() -> None:
    countries = protocol.HELD_OUT + protocol.TUNING
    work = (
        delayed(_rows)(list(protocol.populations([country]).values()), origin)
        for country in countries
        for origin in ORIGINS
    )
    scores = pd.DataFrame([row for rows in Parallel(n_jobs=-1)(work) for row in rows])
    print(f"{len(scores) // len(MODELS)} pairs of country and origin\n")
    by_origin, rows = scores.groupby(["model", "origin"]).mean(), []
    styles = {"e65": ".2f", "inside": ".0%", "gap": ".2f", "gap inside": ".0%"}
    for model in MODELS:
        own = by_origin.loc[model]
        cells = (
            f"{own[k].mean():{s}} ({own[k].min():{s}}–{own[k].max():{s}})"
            for k, s in styles.items()
        )
        rows.append([f"`{model}`", *cells])
    table(["Model", "Error in e65", "Inside 95%", "Error in the gap", "Gap inside 95%"], rows)


def _rows(pair: list[gapc.MortalityData], origin: int) -> list[dict]:
    pair = [data.select(ages=protocol.PENSION_AGES) for data in pair]
    past = {data.sex: protocol.training(data, origin) for data in pair}
    if None in past.values():
        return []
    rows = []
    with collected():
        observed = np.array([d.table("e").loc[65, origin + 1 : origin + HORIZON] for d in pair])
        for name, model in MODELS.items():
            fit = model.fit(past)
            centre = np.array([one.table("e").loc[65] for one in fit.forecast(HORIZON).values()])
            joint = fit.simulate(HORIZON, n_paths=PATHS, seed=origin)
            paths = np.array([one.paths("e", age=65) for one in joint.values()])
            errors = observed - centre
            rows.append(
                {
                    "model": name,
                    "origin": origin,
                    "e65": np.abs(errors).mean(),
                    "inside": _inside(observed, paths),
                    "gap": np.abs(errors[0] - errors[1]).mean(),
                    "gap inside": _inside(observed[0] - observed[1], paths[0] - paths[1]),
                }
            )
    return rows


def _inside(observed: np.ndarray, paths: np.ndarray) -> float:
    lower, upper = np.quantile(paths, [0.025, 0.975], axis=-2)
    return float(((lower <= observed) & (observed <= upper)).mean())
