"""From text to rows of cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gapc.io.cells.limits import check_text
from gapc.io.cells.sheets import Rows, clean
from gapc.io.log import Log
from gapc.io.meanings import labels
from gapc.io.meanings.numerals import is_missing, is_number

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
ALIGNED = "  "
Ranking = Callable[[str], list[str]]
_CHUNK = re.compile(r"\S+(?: \S+)*")


def readings(text: str, log: Log, rank: Ranking | None = None) -> Iterator[Rows]:
    """The likely ways to split the text, best first. `rank` may choose the separators instead."""
    unfinished = not text.rstrip(" ").endswith("\n")
    if declared := re.match(r'"?sep ?= ?(.)"?[,;\t]*\n', text, re.I):
        text, separators = "\n" + text[declared.end() :], [declared[1]]
    else:
        separators = (rank or _ranked)(text)
    for separator in separators:
        check_text(text, separator, log)
        for rows in _spaced(text, log) if separator == " " else [_delimited(text, separator, log)]:
            rows.unfinished = unfinished
            yield rows


def _ranked(text: str) -> list[str]:
    """Separators by the share of digits that end up in a number or a label."""
    middle = len(text) // 2
    lines = text[:40_000].split("\n")[:60] + text[middle : middle + 40_000].split("\n")[1:40]
    scores = {}
    for separator in SEPARATORS:
        score = 0
        for line in lines:
            line = line[:600].replace("\t", " ") if separator == " " else line[:600]
            if separator in line.strip(" "):
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                score += sum(sum(map(str.isdigit, c)) for c in cells if _understood(clean(c)))
        scores[separator] = score
    best = max(scores.values())
    likely = [mark for mark, score in scores.items() if score and score >= best / 2]
    # Spaces also part "65 years" and "1 234", so they need a clear lead over a real separator.
    ranked = sorted(likely, key=lambda mark: scores[mark] < 0.75 * best)
    return ranked or [max(",;\t ", key=text.count)]


def _understood(cell: str) -> bool:
    if is_number(cell):
        return True
    return not re.search(r"[;|]|\d,\d", cell) and bool(
        labels.parse_age(cell) or labels.parse_year(cell)
    )


def _delimited(text: str, separator: str, log: Log) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    cells: list[Sequence[str]] = []
    lines, line = [], 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and any(_swallows(cell, separator) for cell in row):
                raise csv.Error
            cells.append(tuple(row))  # the garbage collector would keep revisiting lists
            lines.append(line + 1)
            line = reader.line_num
    except csv.Error:
        raise log.error(
            f"A quotation mark on line {line + 1} is never closed, or the line is not a row of "
            "a table. Correct the line."
        ) from None
    last = text.rpartition("\n")[2]
    if last.count('"') % 2 and re.search(r'"[\d,. ]*$', last) and lines[-1] == line:
        raise log.error(f"The file is cut off inside quotes on line {line}. Download it again.")
    return Rows(_unpacked(cells) if separator == "\t" else cells, "", separator, lines)


def _swallows(cell: str, separator: str) -> bool:
    """Whether a quoted cell has run on into rows of numbers."""
    rest = cell.partition("\n")[2][:5000]
    parts = [part.strip('" ') for part in re.split(f"[\n{re.escape(separator)}]", rest)]
    parts = list(filter(None, parts))
    return sum(map(is_number, parts)) >= max(2, len(parts) / 3)


def _unpacked(cells: list[Sequence[str]]) -> list[Sequence[str]]:
    """Part a first column that packs several, under a heading such as ``sex,age,geo\\time``."""
    firsts = [row[0] for row in cells if len(row) > 1]
    counts = {first.count(",") for first in firsts}
    if len(counts) != 1 or counts == {0} or not re.search(r"\\|,age\b|^age,", firsts[0], re.I):
        return cells
    return [[*row[0].partition("\\")[0].split(","), *row[1:]] if row else row for row in cells]


def _spaced(text: str, log: Log) -> Iterator[Rows]:
    if not text.isascii():
        text = re.sub(r"(?<=\d)[\u00a0\u202f\u2009](?=\d)", "'", text)
    lines = text.split("\n")
    if '"' in text:
        yield _delimited("\n".join(line.expandtabs().strip() for line in lines), " ", log)
        return
    # Tuples, because the garbage collector would keep revisiting this many lists.
    cells = list(map(tuple, map(str.split, lines)))
    if _ragged(cells) and (aligned := _by_position(text.expandtabs().split("\n"), cells)):
        yield Rows(aligned, "", ALIGNED)
    yield Rows(cells, "", " ")


def _is_data(parts: tuple[str, ...]) -> bool:
    numbers = sum(part[0].isdigit() for part in parts)
    marks = sum(not part[0].isdigit() and is_missing(part) for part in parts)
    return numbers >= 2 and numbers + marks >= 0.4 * len(parts)


def _ragged(cells: list[tuple[str, ...]]) -> bool:
    """Whether the rows of numbers, and the heading above them, differ in length."""
    lengths = np.fromiter(map(len, cells), int, len(cells))
    usual = np.bincount(lengths, weights=lengths > 0).argmax()
    first = next((i for i, row in enumerate(cells) if len(row) == usual and _is_data(row)), 0)
    above = next((row for row in reversed(cells[:first]) if row), cells[first])
    odd = (cells[row] for row in np.flatnonzero(lengths != usual) if row > first)
    return len(above) != int(usual) or any(map(_is_data, odd))


def _by_position(lines: list[str], cells: list[tuple[str, ...]]) -> list[list[str]] | None:
    """Cells by where they stand, if gutters two spaces wide run down all the rows of numbers."""
    data = [_is_data(row) and "  " in line.strip() for line, row in zip(lines, cells, strict=True)]
    chunks = [list(_CHUNK.finditer(line)) for line in lines]
    inked = np.zeros(max(map(len, lines)) + 2, bool)
    seen = {m.span() for row, is_data in zip(chunks, data, strict=True) if is_data for m in row}
    for start, stop in seen:
        inked[start : stop + 1] = True
    edges = np.flatnonzero(np.diff(np.r_[False, inked])).reshape(-1, 2)
    if not 2 <= len(edges) <= 2000:
        return None
    columns: dict[tuple[int, int], int] = {}
    rows = []
    for row, is_data in zip(chunks, data, strict=True):
        placed = [""] * len(edges) if row else []
        for chunk in row:
            if (span := chunk.span()) not in columns:
                overlap = np.minimum(edges[:, 1], span[1]) - np.maximum(edges[:, 0], span[0])
                columns[span] = int(overlap.argmax())
            if placed[columns[span]] and is_data:
                return None
            placed[columns[span]] = f"{placed[columns[span]]} {chunk[0]}".strip()
        rows.append(placed)
    while rows[-1] and not rows[-1][-1]:  # a last line with no line end may have been cut
        rows[-1].pop()
    return rows
