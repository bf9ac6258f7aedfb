"""Checking and writing a command's output."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".xlsx")
PAGE_SUFFIXES = (".html", ".htm", "")  # none, as for a pipe


def check(output: str | None, inputs: Collection[str], suffixes: tuple[str, ...]) -> None:
    """Refuse an output that cannot be written, before the long work starts."""
    from gapc.io.writing.files import target_of

    if output is None:
        return
    path = Path(output)
    if path.suffix.lower() not in suffixes:
        endings = " or ".join(filter(None, suffixes))
        raise click.ClickException(f"The output must end in {endings}: {output}")
    # Check what will be written: "missing/../a.csv" names no file, yet resolves to one.
    target = target_of(output)
    if not target.parent.is_dir():
        raise click.ClickException(f"The folder of the output does not exist: {path.parent}")
    for known in (target, path):
        if known.exists() and any(known.samefile(name) for name in inputs):
            raise click.ClickException(f"The output would overwrite the input {output}.")


def write(output: str, content: bytes) -> None:
    """Write the whole file, or leave it as it was."""
    from gapc.io.writing.files import replace_file

    path = Path(output)
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        path.write_bytes(content)
        return
    replace_file(output, content)
    click.echo(f"Wrote {click.format_filename(output)}", err=True)


def write_table(output: str, table: pd.DataFrame, about: Mapping[str, str]) -> None:
    """Write CSV, or a workbook whose second sheet says how the table was made."""
    from gapc.io.writing.sheets import csv, workbook

    write(
        output, workbook(table, about) if output.lower().endswith(".xlsx") else csv(table).encode()
    )
