"""A table as CSV or as a workbook."""

import io
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gapc.errors import OptionError

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Text with a mark in place of each character that XML cannot hold."""
    return _CONTROL.sub("\ufffd", text)


def csv(table: pd.DataFrame) -> str:
    """CSV, with an apostrophe before any text that a spreadsheet would run as a formula."""

    def as_text(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    safe = table.copy()
    for place, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            safe.isetitem(place, table.iloc[:, place].map(as_text))
    return safe.to_csv(index=False, header=list(map(as_text, table.columns)), lineterminator="\n")


def workbook(table: pd.DataFrame, about: Mapping[str, str]) -> bytes:
    """A workbook, with a second sheet if there is anything to say `about` the table."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(table) > _SHEET_ROWS or table.shape[1] > _SHEET_COLUMNS:
        raise OptionError(
            f"{len(table):,} rows by {table.shape[1]:,} do not fit on a sheet. Write CSV instead."
        )
    book = Workbook(write_only=True)
    rows = [table.columns, *table.astype(object).where(table.notna(), None).to_numpy()]
    for title, content in [("results", rows), *[("about", list(about.items()))] * bool(about)]:
        sheet = book.create_sheet(title)
        for row in content:
            cells: list[Any] = list(row)
            for column, value in enumerate(cells):
                if isinstance(value, str):
                    cells[column] = WriteOnlyCell(sheet, printable(value))
                    cells[column].data_type = "s"
            sheet.append(cells)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
