"""Writing results, so that a failed run harms no file and text never becomes a formula."""

from __future__ import annotations

import io
import os
import re
import shutil
import uuid
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".xlsx")
PAGE_SUFFIXES = (".html", ".htm", "")  # none, as for a pipe
_SHEET_ROWS = 1_048_575
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def check(output: str | None, inputs: Collection[str], suffixes: tuple[str, ...]) -> None:
    """Refuse an output that cannot be written, before the long work starts."""
    if output is None:
        return
    path = Path(output)
    if path.suffix.lower() not in suffixes:
        endings = " or ".join(filter(None, suffixes))
        raise click.ClickException(f"The output must end in {endings}: {output}")
    # Check what will be written: "missing/../a.csv" names no file, yet resolves to one.
    target = _target(output)
    if not target.parent.is_dir():
        raise click.ClickException(f"The folder of the output does not exist: {path.parent}")
    for known in (target, path):
        if known.exists() and any(known.samefile(name) for name in inputs):
            raise click.ClickException(f"The output would overwrite the input {output}.")


def _target(output: str) -> Path:
    """The file that a name leads to, through any links."""
    target = Path(os.path.realpath(output))
    if target.is_symlink():
        raise click.ClickException(f"The output {output} is a link that leads back to itself.")
    return target


def write(output: str, content: bytes) -> None:
    """Replace the file in one step, so that it is always either the old one or the new."""
    path = Path(output)
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        path.write_bytes(content)
        return
    path = _target(output)
    draft = path.with_name(f".gapc-{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        raise click.ClickException(f"Cannot write {output}: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)
    click.echo(f"Wrote {click.format_filename(output)}", err=True)


def write_table(output: str, table: pd.DataFrame, about: Mapping[str, str]) -> None:
    """Write CSV, or a workbook whose second sheet says how the table was made."""
    workbook = output.lower().endswith(".xlsx")
    write(output, _workbook(table, about) if workbook else csv(table).encode())


def csv(table: pd.DataFrame) -> str:
    """CSV, with an apostrophe before any text that a spreadsheet would run as a formula."""

    def as_text(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    words = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{str(name): words[name].map(as_text) for name in words})
    return safe.to_csv(index=False, lineterminator="\n")


def _workbook(table: pd.DataFrame, about: Mapping[str, str]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(table) > _SHEET_ROWS:
        raise click.ClickException(f"{len(table):,} rows do not fit on a sheet. Write CSV instead.")
    book = Workbook(write_only=True)
    rows = [table.columns, *table.astype(object).where(table.notna(), None).to_numpy()]
    for title, content in (("results", rows), ("about", list(about.items()))):
        sheet = book.create_sheet(title)
        for row in content:
            cells: list[Any] = list(row)
            for column, value in enumerate(cells):
                if isinstance(value, str):
                    cells[column] = WriteOnlyCell(sheet, _CONTROL.sub("\ufffd", value))
                    cells[column].data_type = "s"
            sheet.append(cells)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
