"""`write_table`."""

import os

import pandas as pd

from gapc._checks import choice
from gapc.errors import OptionError
from gapc.io.writing.files import replace_file
from gapc.io.writing.sheets import csv, workbook
from gapc.io.writing.xtbml import xtbml


def write_table(
    table: pd.DataFrame | pd.Series, path: str | os.PathLike[str], *, name: str | None = None
) -> None:
    """Write a table as XTbML, CSV or a workbook. The file is written whole or not at all.

    Parameters
    ----------
    table : DataFrame or Series
        For XTbML, probabilities of death by age, or by age and year. The others take any table.
    path : path
        The file, whose ending chooses the format: ``.xml``, ``.csv`` or ``.xlsx``.
    name : str, optional
        The table's name in XTbML, or on a workbook's second sheet.

    Examples
    --------
    >>> import gapc
    >>> forecast = gapc.fit("lc", gapc.datasets.denmark("male")).forecast(50)
    >>> gapc.write_table(forecast.table("q", to_age=120), "table.xml")  # doctest: +SKIP
    """
    if not isinstance(table, pd.DataFrame | pd.Series) or table.empty:
        raise OptionError(
            "write_table takes first a DataFrame or a Series with values in it, such as "
            "forecast.table('q'), and then the path."
        )
    if not isinstance(path, str | os.PathLike) or not isinstance(name, str | None):
        raise OptionError("path must be the name of a file, and name must be text.")
    path = os.path.expanduser(os.fsdecode(path))
    ending = choice(
        "The file's ending", os.path.splitext(path)[1].lower(), (".xml", ".csv", ".xlsx")
    )
    if ending == ".xml":
        content = xtbml(table, name or "Mortality table")
    elif ending == ".csv":
        content = csv(_flat(table)).encode(errors="replace")
    else:
        content = workbook(_flat(table), {"Name": name} if name else {})
    replace_file(path, content)


def _flat(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """The table with its labels as columns, under one row of headings."""
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if table.columns.nlevels > 1:
        table = table.set_axis([" ".join(map(str, labels)) for labels in table.columns], axis=1)
    labels = table.index.set_names(range(table.index.nlevels)).to_frame(index=False)
    labels.columns = pd.Index(["" if one is None else one for one in table.index.names])
    return pd.concat([labels, table.reset_index(drop=True)], axis=1)
