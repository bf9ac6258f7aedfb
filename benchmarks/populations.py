"""Joint models beside R's gnm, and how their time grows with the number of populations."""

from __future__ import annotations

from functools import partial

import pandas as pd

import gapc
from benchmarks._tools import data_dir, hmd, isolated, peer, seconds, shown, table

SHARED = ("common-factor", "common-age-effect", "joint-kappa")
COUNTS = (5, 10, 20, 30)
YEARS = (1970, 2019)


def main() -> None:
    codes = "BEL", "DNK", "NLD", "SWE"
    four = {code: hmd(code, "male").select(ages=(55, 89), years=YEARS) for code in codes}
    cells = pd.concat(
        pd.DataFrame({"deaths": d.deaths.stack(), "exposure": d.exposures.stack(), "population": k})
        for k, d in four.items()
    )
    gnm, rows = peer("Rscript", "gnm_joint.R", cells.to_csv()), []
    for name in SHARED:
        ours, fit = seconds(partial(gapc.fit, name, four), 200), gapc.fit(name, four)
        time, theirs = gnm.get(name, [0, 0])
        figures = shown(time), f"{time / ours:.0f}", f"{round(theirs - fit.loglik, 2) + 0:.3g}"
        rows.append([name, shown(ours), *(figures if time else "---"), 100])
    table(["Four populations", "gapc", "gnm", "Ratio", "Loglik less ours", "Target"], rows)

    many = {name: isolated(_growth, name) for name in (*SHARED, "li-lee-poisson", "lc")}
    table(
        ["91 ages by 50 years", *(f"{count} populations" for count in COUNTS), "Peak memory"],
        [[name, *times, f"{memory:.0f} MB"] for name, (times, memory) in many.items()],
    )


def _growth(name: str) -> list[str]:
    codes = sorted(file.name.partition(".")[0] for file in data_dir().glob("hmd/*.Deaths_1x1.txt"))
    every = [
        hmd(code, sex).select(ages=(0, 90), years=YEARS)
        for code in codes
        for sex in ("female", "male")
    ]
    fits = (partial(gapc.fit, name, dict(enumerate(every[:count]))) for count in COUNTS)
    return [shown(seconds(fit, 3)) + ("" if fit().converged else ", NOT CONVERGED") for fit in fits]
