"""The limits on a file's size. Each is checked on the bytes, before any cell is made of them."""

import io
import re
import struct
import zipfile

import numpy as np

from gapc.io.log import Log

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_CELLS = 20_000_000
MAX_ROWS = 5_000_000
MAX_EMPTY_ROWS = 1_100_000  # a spreadsheet may export every row that it has
MAX_ELEMENTS = 2_000_000  # of XML, in one row of a sheet or in a workbook's other parts
_CHUNK = 2**22
# The records of an .xls file that start a sheet, and that hold values. The first holds a run.
_XLS_START, _XLS_CELLS = 0x809, (0xBD, 0x06, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E)


def check(count: int, limit: int, what: str, log: Log) -> None:
    """Refuse a count past its limit."""
    if count > limit:
        raise log.error(
            f"The file has more than the limit of {limit:,} {what}. Keep only the table of one "
            "population."
        )


def check_size(cells: int, log: Log) -> None:
    """Refuse a grid past the limit, counting every row as long as the longest."""
    check(cells, MAX_CELLS, "cells", log)


def check_text(text: str, separator: str, log: Log) -> None:
    """Refuse a text that would split into too many rows or cells."""
    rows, empty, total, widest = text.count("\n"), 0, 0, 0
    check(rows, MAX_ROWS, "rows", log)
    for start in range(0, len(text) if len(text) > _CHUNK else 0, _CHUNK):
        letters = np.frombuffer(text[start : start + _CHUNK].encode("ascii", "replace"), np.uint8)
        inked = (letters > ord(" ")) & (letters != ord(separator))
        marks = inked & ~np.roll(inked, 1) if separator == " " else letters == ord(separator)
        lines = np.r_[0, np.flatnonzero(letters == ord("\n"))]
        widths = np.add.reduceat(marks, lines, dtype=np.int32)
        total, widest = total + int(widths.sum()), max(widest, int(widths.max()))
        empty += int((~np.logical_or.reduceat(inked, lines)).sum())
        check(empty, MAX_EMPTY_ROWS, "empty rows", log)
        check_size(max(total, rows * widest), log)


def check_archive(archive: zipfile.ZipFile, log: Log) -> None:
    """Refuse an archive that unpacks to too much, or whose XML a parser could not hold."""
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise log.error(
            f"The file unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. Save "
            "the table that you need by itself."
        )
    cells = rows = 0
    for member in archive.infolist():
        if member.file_size < MAX_ELEMENTS or not member.filename.endswith((".xml", ".rels")):
            continue
        with archive.open(member) as file:
            held = 0  # a parser lets go of the elements only at the end of a row
            while chunk := file.read(_CHUNK):
                held += _elements(chunk.partition(b"row>")[0])
                check(held, MAX_ELEMENTS, "cells in one row, or items in one list", log)
                held = _elements(chunk.rpartition(b"row>")[2]) if b"row>" in chunk else held
                cells += chunk.count(b"c ") + chunk.count(b"c/>") + chunk.count(b"<c>")
                rows += chunk.count(b"row ") + chunk.count(b"row/>") + chunk.count(b"<row>")
                check_size(cells, log)
                check(rows, MAX_ROWS, "rows", log)


def _elements(xml: bytes) -> int:
    return xml.count(b"<") - xml.count(b"</")


def check_ods(xml: bytes, log: Log) -> None:
    """Refuse a sheet whose repeated rows and cells stand for too large a grid."""
    total = row = column = width = height = repeats = 0
    for tag in re.finditer(rb"<\w+:(?:covered-)?table(-row|-cell|)([\s/][^>]*)?>", xml):
        count = int(found[1]) if (found := re.search(rb"-repeated=.(\d+)", tag[0])) else 1
        if tag[1] == b"-cell":
            column += count
            if b"value-type" in tag[0]:
                width, height = max(width, column), row + repeats
                check_size(total + width * height, log)
        elif tag[1]:
            row, column, repeats = row + repeats, 0, count
        else:
            total, row, width, height, repeats = total + width * height, 0, 0, 0, 0


def check_xls(content: bytes, log: Log) -> None:
    """Refuse sheets whose few cells lie so far apart that their grids would be too large."""
    from olefile import OleFileIO

    with OleFileIO(io.BytesIO(content)) as file:
        records = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    at = total = height = width = 0
    while at + 12 <= len(records):
        kind, size, row, column = struct.unpack_from("<4H", records, at)
        if kind == _XLS_START:
            total, height, width = total + height * width, 0, 0
        elif kind in _XLS_CELLS:
            run = size // 6 if kind == _XLS_CELLS[0] else 1
            height, width = max(height, row + 1), max(width, column + run)
            check_size(total + height * width, log)
        at += 4 + size
