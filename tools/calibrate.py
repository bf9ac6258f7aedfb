"""Make the files that the calibrated projection bundles: ``python -m tools.calibrate``.

It needs GAPC_DATA. Each year's row uses the data up to that year and none after it.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

from gapc.families.calibrated.parts import Parameters
from gapc.families.calibrated.reference import COMMON_YEARS
from tools import reference_countries as countries
from tools.likelihood import Likelihood, of_sexes

FOLDER = Path(__file__).parents[1] / "gapc" / "families" / "calibrated"
FIRST_ORIGIN = 1964  # which has 15 years to learn from
YEARS = {"common": COMMON_YEARS, "gap": 35}

# A weak prior keeps the search off flat ridges. Its centres are round numbers, and its deviations
# are of logs: 1 allows a factor of seven either way.
_IN_BOTH = {
    "pace.sd": (0.005, 1.0),
    "pace.length": (20, 0.25),
    "pace.common": (1, 1.0),
    "pace.speed": (0.5, 0.5),
    "young.sd": (0.02, 1.0),
    "young.length": (5, 0.5),
    "young.life": (1, 1.0),
    "cohorts.broad": (0.005, 1.0),
    "cohorts.narrow": (0.005, 1.0),
    "cohorts.old": (1, 0.5),
    "shifts.sd": (0.005, 1.0),
    "shifts.length": (20, 0.5),
    "shifts.common": (1, 1.0),
    "shifts.young": (1, 1.0),
    "shocks.sd": (0.01, 1.0),
    "shocks.length": (20, 0.5),
    "shocks.common": (1, 1.0),
    "shocks.young": (1, 1.0),
    "excess.sd": (0.05, 1.0),
    "cells.sd": (0.005, 1.0),
    **{
        f"{part}.sexes": (0.5, 1.0)
        for part in ("pace", "young", "cohorts", "shifts", "shocks", "excess")
    },
}
PRIORS = {
    "common": _IN_BOTH
    | {
        "pace.life": (10, 0.5),
        "pace.old": (1, 0.5),
        "cohorts.life": (50, 0.5),
        "lasting.sd": (0.005, 0.5),
        "lasting.length": (20, 0.5),
        "lasting.life": (60, 0.5),
        "lasting.young": (1, 0.5),
        "lasting.sexes": (0.5, 1.0),
        "trend.sexes": (0.5, 1.0),
    },
    "gap": _IN_BOTH
    | {"pace.life": (30, 0.5), "cohorts.life": (50, 0.25), "level.reversion": (0.05, 1.0)},
}
FIXED = {
    "common": {"excess.half_life": 1.0, "start.sd": 1.0},
    "gap": {"excess.half_life": 1.0, "start.sd": 1.0, "pace.old": 1.0},
}


def likelihood(term: str, origin: int) -> Likelihood:
    """One term's, on the years up to an origin."""
    years = range(max(origin - YEARS[term] + 1, countries.FIRST_YEAR), origin + 1)
    if term == "common":
        series = of_sexes(*(countries.common(sex, years) for sex in countries.SEXES))
    else:
        series = [
            one
            for country in countries.COUNTRIES
            for one in of_sexes(*(countries.gap(country, sex, years) for sex in countries.SEXES))
        ]
    return Likelihood(term, series, years, PRIORS[term], FIXED[term])


def estimates(term: str, origins: Iterable[int]) -> pd.DataFrame:
    """A row for each origin. Each search starts from the estimates of the one before."""
    rows: dict[int, Parameters] = {}
    found = None
    for origin in origins:
        found, value = likelihood(term, origin).maximum(found)
        rows[origin] = found
        print(f"{term} {origin}: {value:.1f}", flush=True)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")


def main() -> None:
    for name, table_of in (
        ("reference_errors", countries.sampling_errors),
        ("reference", countries.mean_log_rates),
    ):
        reference = pd.concat({sex: table_of(sex) for sex in countries.SEXES})
        reference.rename_axis(["sex", "year"]).to_csv(FOLDER / f"{name}.csv", lineterminator="\n")
    origins = range(FIRST_ORIGIN, reference.index[-1][1] + 1)
    tables = Parallel(n_jobs=2)(delayed(estimates)(term, origins) for term in YEARS)
    for term, table in zip(YEARS, tables, strict=True):
        table.to_csv(FOLDER / f"{term}.csv", float_format="%.4g", lineterminator="\n")


if __name__ == "__main__":
    main()
