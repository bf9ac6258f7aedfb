"""Reading deaths and exposures from files."""

from __future__ import annotations

from typing import Any

import pandas as pd

from gapc._checks import choice
from gapc.data.mortality import SEXES, MortalityData

__all__ = ["read", "read_table"]


def _labelled(path: Any, sex: str | None) -> pd.DataFrame:
    column = choice("sex", sex, SEXES).title()
    rows = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".", dtype={"Year": str, "Age": str})
    table = rows.pivot(index="Age", columns="Year", values=column)
    return table.loc[rows["Age"].unique(), rows["Year"].unique()]


def read(path: Any, exposures: Any = None, *, sex: str | None = None) -> MortalityData:
    """Deaths and exposures from a pair of Human Mortality Database files."""
    return MortalityData(_labelled(path, sex), _labelled(exposures, sex), sex=sex)


def read_table(path: Any, *, sex: str | None = None) -> pd.DataFrame:
    """One Human Mortality Database file as a table of ages by years."""
    table = _labelled(path, sex)
    table.index = pd.Index([int(a.rstrip("+").split("-")[0]) for a in table.index], name="age")
    table.columns = pd.Index([int(y[:4]) for y in table.columns], name="year")
    return table
