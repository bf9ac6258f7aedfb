"""Which format some bytes are in, and so how they become rows of cells."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pandas as pd

from gapc.errors import GapcError, OptionError
from gapc.io.cells import limits, r_objects, tabular, xtbml
from gapc.io.cells.decode import decode, unpacked
from gapc.io.cells.sheets import Rows
from gapc.io.cells.split import Ranking, readings
from gapc.io.log import Log, listed
from gapc.io.options import Options

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_R = re.compile(rb"RD[XA][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23](\r?\n\d+){2}")
_NO_DATA = re.compile(r"(?i)/$|(^|/)(\.|__)|read_?me|meta_?data|licen[cs]e|\.(pdf|html?|json|md)$")


def _has_sheets(content: object) -> bool:
    """Whether the content may hold several named tables, of which ``sheet=`` chooses one."""
    return isinstance(content, bytes) and bool(content[:4] in (_ZIP, _XLS) or _R.match(content))


def check_sheet(contents: Iterable[object], options: Iterable[Options]) -> None:
    """Refuse ``sheet=`` if none of the files could have sheets."""
    if any(each.sheet is not None for each in options) and not any(map(_has_sheets, contents)):
        raise OptionError("sheet= applies to workbooks, zips and R's files only, and this is none.")


def attempts(
    content: bytes | str | pd.DataFrame, options: Options, log: Log, rank: Ranking | None = None
) -> Iterator[list[Rows]]:
    """The likely readings of a file as sheets, best first."""
    sheet = options.sheet
    if isinstance(content, pd.DataFrame):
        yield [tabular.from_frame(content, log)]
        return
    if isinstance(content, bytes) and _has_sheets(content):
        with _damage(log):
            if content.startswith(_ZIP) and (member := _data_file(content, sheet, log)):
                content, sheet = member[0], None if member[1] else sheet
            pages = _sheets(content, sheet, log) if _has_sheets(content) else None
        if pages is not None:
            yield pages
            return
    text = decode(content, options.encoding, log)
    if xtbml.holds_tables(text):
        with _damage(log):
            pages = xtbml.from_text(text, options.scale is not None, log)
        yield pages
    else:
        yield from ([rows] for rows in readings(text, log, rank))


def _sheets(content: bytes, sheet: str | int | None, log: Log) -> list[Rows]:
    if _R.match(content):
        return r_objects.from_r(content, sheet, log)
    if content.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.check_archive(archive, log)
            if "content.xml" not in archive.namelist():
                return tabular.from_xlsx(content, sheet, log)
            limits.check_ods(archive.read("content.xml"), log)
    else:
        limits.check_xls(content, log)
    return tabular.from_other_workbook(content, sheet, log)


def _data_file(content: bytes, sheet: str | int | None, log: Log) -> tuple[bytes, bool] | None:
    """A zip's data file, and whether `sheet` chose it. None if the zip is itself a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if any(re.fullmatch(r"xl/.*workbook\.xml|content\.xml", name) for name in names):
            return None
        files = [name for name in names if not _NO_DATA.search(name)]
        if len(files) != 1 and (sheet is None or not files):
            raise log.error(f"The zip holds {listed(names, 30)}. Name the data file with sheet=.")
        name = files[0] if len(files) == 1 else tabular.chosen(files, sheet, log)[0]
        log.note(f"The file {name!r} was read from the zip.")
        with archive.open(name) as file:
            return unpacked(file, name), len(files) > 1 or sheet == name


@contextmanager
def _damage(log: Log) -> Iterator[None]:
    """Damage surfaces as any error of the libraries that read these formats, or as Rust's panic."""
    try:
        yield
    except (GapcError, KeyboardInterrupt):
        raise
    except BaseException as error:
        raise log.error(
            f"The file is damaged or cut off, or has a password ({type(error).__name__}). Download "
            "or save it again."
        ) from error
