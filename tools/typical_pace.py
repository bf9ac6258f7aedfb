"""Make gapc/families/calibrated/pace.csv: ``python -m tools.typical_pace``, with GAPC_DATA set.

Each year's value uses the data up to that year and none after it.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._protocol import HELD_OUT, TUNING
from benchmarks._tools import hmd

AGES = (40, 79)
WINDOWS = (15, 30)
FIRST_YEAR = 1900
# Wars and pandemics. Those who lived through them knew that they were no trend.
SHOCKS = [*range(1914, 1920), *range(1939, 1946), *range(2020, 2023)]
FILE = Path(__file__).parents[1] / "gapc" / "families" / "calibrated" / "pace.csv"


def levels() -> pd.DataFrame:
    """The mean log death rate over the ages, years by populations."""
    return pd.DataFrame(
        {
            (country, sex): np.log(hmd(country, sex).select(ages=AGES).table("m")).mean()
            for country in TUNING + HELD_OUT
            for sex in ("female", "male")
        }
    ).sort_index()


def pace(levels: pd.DataFrame, year: int) -> float:
    """The yearly fall in log m: the mean over the populations, and then over the two windows."""
    means = []
    for window in WINDOWS:
        known = levels.loc[year - window + 1 : year].drop(SHOCKS, errors="ignore")
        series = (column.dropna() for _, column in known.items())
        means.append(np.mean([np.polyfit(s.index, s, 1)[0] for s in series if 2 * len(s) > window]))
    return -float(np.mean(means))


def paces(levels: pd.DataFrame) -> pd.Series:
    """Up to the last year that half of the populations have reached."""
    last = levels.index[levels.notna().mean(axis=1) >= 0.5][-1]
    years = pd.RangeIndex(FIRST_YEAR, last + 1, name="year")
    return pd.Series([pace(levels, year) for year in years], years, name="pace").round(5)


if __name__ == "__main__":
    paces(levels()).to_csv(FILE, lineterminator="\n")
