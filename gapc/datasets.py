"""Real data that come with the package."""

from importlib import resources

import pandas as pd

from gapc._checks import choice
from gapc.data.mortality import SEXES, MortalityData

__all__ = ["denmark"]

_CREDIT = "Source: Statistics Denmark, as tabulated in the data set M.dk of the R package Epi."


def denmark(sex: str) -> MortalityData:
    """Deaths and person-years in Denmark, ages 0-99+, 1974-2012.

    The figures are Statistics Denmark's, as tabulated in ``M.dk`` of the R package Epi.

    Parameters
    ----------
    sex : {"female", "male", "total"}
        Whose deaths and exposures to give.

    Returns
    -------
    MortalityData
        Deaths and central exposures, by single ages and years.

    Examples
    --------
    >>> import gapc
    >>> gapc.datasets.denmark("male")
    <MortalityData: Denmark, male, ages 0-99+, years 1974-2012, central exposure>
    """
    choice("sex", sex, SEXES)
    with resources.files("gapc.data").joinpath("denmark.csv").open("rb") as file:
        rows = pd.read_csv(file)
    if sex != "total":
        rows = rows[rows["sex"] == sex]
    sums = rows.groupby(["age", "year"])[["deaths", "exposure"]].sum().unstack()
    return MortalityData(
        sums["deaths"], sums["exposure"], open_age=True, sex=sex, label="Denmark", notes=[_CREDIT]
    )
