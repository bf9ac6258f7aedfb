"""Rows of cells from what is tabular already: workbooks and DataFrames."""

import io
import re
import warnings
from typing import Any

import pandas as pd

from gapc._checks import suggest
from gapc.io.cells.limits import check_size
from gapc.io.cells.sheets import Rows
from gapc.io.log import Log, listed
from gapc.io.meanings import labels, phrases
from gapc.io.meanings.words import fold

# What a number format prints without effect on the number.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')


def from_xlsx(content: bytes, sheet: str | int | None, log: Log) -> list[Rows]:
    """The chosen sheet, or every visible one. Formulas give the values last saved with them."""
    import openpyxl

    # openpyxl warns of the styles and extensions that it would lose on saving, and offers no
    # other way to stop that. Nothing is saved here.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=True, keep_links=False
        )
        hidden = [page.title for page in book.worksheets if page.sheet_state != "visible"]
        names = chosen([page.title for page in book.worksheets], sheet, log, hidden)
        return _pages([book[name] for name in names], log)


def from_other_workbook(content: bytes, sheet: str | int | None, log: Log) -> list[Rows]:
    """The same from .xls or .ods."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    hidden = [
        page.name for page in book.sheets_metadata if page.visible != SheetVisibleEnum.Visible
    ]
    pages = [book.get_sheet_by_name(name) for name in chosen(book.sheet_names, sheet, log, hidden)]
    check_size(sum(page.total_height * page.total_width for page in pages), log)
    return [
        Rows([list(map(_as_cell, row)) for row in page.to_python(skip_empty_area=False)], page.name)
        for page in pages
    ]


def chosen(names: list[str], wanted: str | int | None, log: Log, hidden: Any = ()) -> list[str]:
    """The name that is wanted, or every one that is not hidden."""
    if wanted is None:
        text = f"{{count}} hidden sheet(s) were not read: {listed(hidden)}. sheet= reads one."
        log.warn("numbers-left-out", text, len(hidden))
        return [name for name in names if name not in hidden]
    found = [name for name in names if name == str(wanted)]
    found = found or [name for name in names if fold(name) == fold(str(wanted))]
    if isinstance(wanted, int) and wanted < len(names):
        found = [names[wanted]]
    if not found:
        raise log.error(
            f"There is no sheet {wanted!r}.{suggest(wanted, names)} The sheets are "
            f"{listed(names, 30)}."
        )
    return found[:1]


def _pages(sheets: list[Any], log: Log) -> list[Rows]:
    pages, seen = [], 0
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers declare a size that leaves out most of the sheet
        cells, lines = [], []
        blank = True
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            seen += len(values) + 1
            check_size(seen, log)
            row = [str(value) if isinstance(value, bool) else value for value in values]
            while row and row[-1] is None:
                row.pop()
            if row or not blank:
                cells.append(row)
                lines.append(line)
            blank = not row
        if any(type(value) is str and "%" in value for row in cells for value in row):
            _show_percentages(sheet, dict(zip(lines, cells, strict=True)))
        pages.append(Rows(cells, sheet.title, "", lines))
    return pages


def _show_percentages(sheet: Any, rows: dict[int, list[Any]]) -> None:
    """A cell shown as 1% holds 0.01, which a heading's "%" must not divide by 100 again."""
    for line, row in enumerate(sheet.iter_rows(), 1):
        for place, cell in enumerate(row):
            if type(cell.value) in (int, float) and "%" in _LITERAL.sub("", cell.number_format):
                rows[line][place] = f"{100 * cell.value:.15f}%"


def from_frame(frame: pd.DataFrame, log: Log) -> Rows:
    """A DataFrame as it would be printed. One from `read_table` gets its groups back."""
    check_size(frame.size, log)
    if frame.empty:
        raise log.error("The table is empty.")
    levels = [frame.columns.get_level_values(i).tolist() for i in range(frame.columns.nlevels)]
    stubs = [frame.index.get_level_values(i).tolist() for i in range(frame.index.nlevels)]
    names = list(frame.index.names)
    if "age_widths" in frame.attrs and (names, frame.columns.names) == (["age"], ["year"]):
        top = max(frame.attrs["age_widths"]) if frame.attrs.get("open_age") else None
        stubs = [_grouped(stubs[0], frame.attrs["age_widths"], top)]
        levels = [_grouped(levels[0], frame.attrs.get("year_widths", {}), None)]
    if names == [None] and _counts_rows(frame):
        stubs, names = [], []
    header = [[*[None] * len(names), *level] for level in levels]
    header[-1][: len(names)] = names
    columns = stubs + [frame.iloc[:, i].tolist() for i in range(frame.shape[1])]
    for place, column in enumerate(columns):
        if any(kind is bool or kind.__hash__ is None for kind in set(map(type, column))):
            columns[place] = list(map(_as_cell, column))
    cells = [*header, *zip(*columns, strict=True)]
    return Rows(cells, lines=range(-len(header), len(frame)))


def _as_cell(value: Any) -> Any:
    """True must not pass for 1, and a list cannot be pooled."""
    return value if pd.api.types.is_scalar(value) and not isinstance(value, bool) else str(value)


def _grouped(starts: list[Any], widths: dict[int, int], top: int | None) -> list[Any]:
    def label(start: Any) -> Any:
        if start == top:
            return f"{start}+"
        return f"{start}-{start + widths[start] - 1}" if widths.get(start, 1) > 1 else start

    return [label(start) for start in starts]


def _counts_rows(frame: pd.DataFrame) -> bool:
    """Whether an index without a name merely numbers the rows, rather than giving their ages."""
    if not pd.api.types.is_integer_dtype(frame.index):
        return False
    headings = [str(name) for name in frame.columns.get_level_values(-1)]
    if frame.index.equals(pd.RangeIndex(len(frame))):
        return not all(map(labels.is_likely_year, headings))
    roles = [phrases.role_named(text)[0] for text in headings if not labels.parse_age(text)]
    return "age" in roles and not all(labels.is_likely_year(str(row)) for row in frame.index[:5])
