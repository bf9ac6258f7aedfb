"""What each row of a table is: data, a heading for the rows below, a total, or a stray."""

import re
from dataclasses import dataclass

import numpy as np

from gapc._types import Array
from gapc.io.cells.sheets import Pool
from gapc.io.log import Log, NoTable, listed, quoted
from gapc.io.meanings import labels, phrases, words
from gapc.io.meanings.labels import PARSERS
from gapc.io.meanings.numerals import is_missing
from gapc.io.tables import structure
from gapc.io.tables.find import Block
from gapc.io.tables.headings import Column
from gapc.io.tables.layout import Layout

_SECTION_KINDS = ("age", "year", "sex", "quantity")


@dataclass(frozen=True, eq=False)
class Body:
    """The data rows, the label of each in every label column, and the sections it lies in."""

    rows: Array
    labels: dict[int, Array]
    sections: dict[str, Array]


def read_body(block: Block, layout: Layout, log: Log) -> Body:
    """Label the data rows. A row of numbers is never left out in silence."""
    pool, codes = block.sheet.pool, block.sheet.codes[block.body]
    values = codes[:, [column.index for column in layout.values]]
    readable = (pool.numeric | pool.missing)[values].sum(axis=1)
    filled = (codes > 0).sum(axis=1)
    valued = (readable > 0) & (2 * readable >= (values > 0).sum(axis=1)) & (filled > 1)
    if not valued.any():
        raise NoTable("the header has no rows of numbers under it")
    found = _labels(codes, valued, layout, pool)
    if "age" in layout.keys:
        place = layout.keys["age"].index
        found[place] = structure.with_ages_inferred(found[place], valued, values, pool, log)
    if "sex" in layout.keys:
        place = layout.keys["sex"].index
        found[place] = structure.with_both_sexes(found[place], valued, values, pool, log)
    keys = {role: found[column.index] for role, column in layout.keys.items() if role in PARSERS}
    valid = np.ones(len(codes), bool)
    for role, key in keys.items():
        valid &= pool.apply(lambda text, role=role: PARSERS[role](text) is not None, key)
    data = valid & (valued | _without_values(codes, valued, values, layout))
    if not data.any():
        first = [pool.texts[key[valued.argmax()]] for key in keys.values()]
        raise NoTable(f"no row has both an age and a year (the first has {listed(first)})")
    above = np.arange(len(codes)) < structure.footer_start(codes, data & valued, pool)
    if not above.all():
        log.note(f"The text from {block.sheet.place(block.body[above.sum()])} on is a footer.")
    data, valued, filled = data & above, valued & above, filled * above
    headings = ~data & ~valued & (filled <= 3)
    codes = _spelt_out(codes, ~data, pool)
    subtotals = _subtotals(codes, valued, data, headings, layout, pool)
    data &= ~subtotals
    _check_strays(block, layout, found, data, (valued | (filled > 3)) & ~data & ~subtotals, log)
    _check_lengths(block, layout, data, log)
    sections = _sections(codes, headings | subtotals, data, pool)
    return Body(block.body[data], {index: each[data] for index, each in found.items()}, sections)


def _carried(codes: Array) -> Array:
    """Each blank takes the last code above it."""
    return codes[np.maximum.accumulate(np.where(codes > 0, np.arange(len(codes)), 0))]


def _labels(codes: Array, valued: Array, layout: Layout, pool: Pool) -> dict[int, Array]:
    """Each label column, filled down if it is written only on the first row of each run."""
    roles = {column.index: role for role, column in layout.keys.items()}
    places = [*roles, *(column.index for column in layout.others)]
    found = {place: codes[:, place] for place in places}
    for place, own in found.items():
        written = own[valued]
        repeats = (written[1:] == written[:-1]) & (written[1:] > 0)
        if (written == 0).mean() < 0.3 or repeats.any():
            continue
        sources = own
        if parse := PARSERS.get(roles.get(place, "")):
            sources = np.where(valued | pool.apply(lambda t, f=parse: bool(f(t)), own), own, 0)
        carried = _carried(sources)
        if carried[valued.argmax()]:
            found[place] = np.where(_moves_on(codes, layout, pool), carried, own)
    return found


def _moves_on(codes: Array, layout: Layout, pool: Pool) -> Array:
    """The rows with a new label of their own. The others are subtotals, and inherit nothing."""
    moves = np.zeros(len(codes), bool)
    for column in layout.keys.values():
        own = codes[:, column.index]
        moves |= (own > 0) & (np.diff(own, prepend=0) != 0)
    for column in layout.others:
        own = codes[~moves, column.index]
        moves[~moves] = (own > 0) & ~pool.apply(_is_total, own)
    return moves


def _without_values(codes: Array, valued: Array, values: Array, layout: Layout) -> Array:
    """Rows that are data though they have no numbers: blank cells, or text to be refused."""
    keys = [column.index for role, column in layout.keys.items() if role != "cohort"]
    if not layout.keys.keys() & PARSERS.keys():
        return np.zeros(len(codes), bool)
    innermost = max(keys, key=lambda place: np.count_nonzero(codes[valued, place]))
    before_end = np.arange(len(codes)) < np.flatnonzero(valued)[-1]
    no_footnote = before_end | (len(keys) > 1) | ~values.any(axis=1)
    no_footnote |= (values > 0).all(axis=1) & (values.shape[1] > 1)
    return (codes[:, innermost] > 0) & no_footnote


def _first_cells(codes: Array) -> Array:
    return codes[np.arange(len(codes)), (codes > 0).argmax(axis=1)]


def _spelt_out(codes: Array, between: Array, pool: Pool) -> Array:
    """The cells, with sexes in full where initials such as M and F head the sections."""
    first = _first_cells(codes[between])
    sexes = phrases.parse_sexes(text for text in pool.distinct(first) if len(text) == 1)
    if not {"male", "female"} <= set(sexes.values()):
        return codes
    codes, rows = codes.copy(), np.flatnonzero(between)
    spelt = pool.apply(lambda text: pool.add(sexes.get(text)), first, np.int32)
    codes[rows, (codes[rows] > 0).argmax(axis=1)] = np.where(spelt > 0, spelt, first)
    return codes


def _subtotals(
    codes: Array, valued: Array, data: Array, headings: Array, layout: Layout, pool: Pool
) -> Array:
    """Rows such as ``Males  5210  5180`` that head a section and give its total too."""
    none = np.zeros(len(codes), bool)
    if "sex" in layout.keys or not layout.keys:
        return none
    first = _first_cells(codes)
    dated = "year" in layout.keys or layout.values[0].meaning.year

    def heads(text: str) -> bool:
        meaning = phrases.describe(text)
        return not meaning.other_words and bool(meaning.sex or (meaning.year and not dated))

    marked = none.copy()
    marked[valued & ~data] = pool.apply(heads, first[valued & ~data])
    if not marked.any() or not data[np.flatnonzero(marked)[-1] :].any():
        return none
    if not dated:
        return marked
    # Among sexes, a Total that opens a run of rows stands for both.
    opens = np.r_[data[1:], False] & ~np.r_[False, (marked | headings)[:-1]]
    return marked | (opens & valued & pool.apply(_is_total, first))


def _is_total(text: str) -> bool:
    return words.TOTAL.search(labels.phrase(text[:200])) is not None


def _sections(codes: Array, headings: Array, data: Array, pool: Pool) -> dict[str, Array]:
    """For each kind of heading between the rows, the one that each data row lies under."""
    found: dict[str, Array] = {}
    for row in np.flatnonzero(headings[: np.flatnonzero(data)[-1]]):
        cells = pool.distinct(codes[row])
        cells = cells[:1] + [c for c in cells[1:] if len(cells) < 3 and phrases.describe(c).year]
        text = " ".join(cells)
        meaning = phrases.describe(text)
        said = {kind: value for kind in _SECTION_KINDS if (value := getattr(meaning, kind))}
        if _is_total(text) and not meaning.other_words | bool(said.keys() - {"age"}):
            said = {"sex": "total"}
        if len(labels.tokens(text)) > 8:
            said = {}
        if not said or meaning.other_words or meaning.unit:
            said["section"] = text
        for kind, value in said.items():
            found.setdefault(kind, np.zeros(len(codes), np.int32))[row] = pool.add(value)
    if "sex" in found and pool.distinct(found["sex"]) == ["total"]:
        totals = found.pop("sex")
        if "age" in found:  # among ages, a Total is theirs
            found["age"] = np.maximum(found["age"], totals)
    return {kind: _carried(marks)[data] for kind, marks in found.items()}


def _check_strays(
    block: Block, layout: Layout, found: dict[int, Array], data: Array, strays: Array, log: Log
) -> None:
    """Refuse rows of numbers with a bad label inside the table. Report those around it."""
    sheet, pool = block.sheet, block.sheet.pool
    first, last = np.flatnonzero(data)[[0, -1]]
    keys = {role: column for role, column in layout.keys.items() if role in PARSERS}
    places = [column.index for column in layout.values]
    dropped = []
    for at in np.flatnonzero(strays):
        row = block.body[at]
        texts = {role: pool.texts[found[column.index][at]] for role, column in keys.items()}
        bad = {role: text for role, text in texts.items() if PARSERS[role](text) is None}
        numbers = pool.numeric[sheet.codes[row, places]].mean()
        if not bad or not numbers or any(map(_is_total, texts.values())):
            continue
        role, text = next(iter(bad.items()))
        if not text and any(map(_is_total, sheet.texts(row))):
            continue
        adjoins = first - 1 <= at <= last + 1 and numbers >= 0.5
        like_label = len(text) < 40 and (any(map(str.isdigit, text)) or is_missing(text))
        footnote = re.match(r"\(?\d\)", text)
        if first < at < last or (adjoins and like_label and len(bad) == 1 and not footnote):
            raise log.error(_bad_label(role, text, keys[role], sheet.place(row)))
        if numbers >= 0.5:
            dropped.append(sheet.line(row)[:30])
    log.warn(
        "numbers-left-out",
        f"{{count}} row(s) of numbers around the table have no age or year, and were left out: "
        f"{listed(dropped, 3)}.",
        len(dropped),
    )


def _bad_label(role: str, text: str, column: Column, place: str) -> str:
    if not text:
        return f"There is no {role} in {quoted(column.name)} on {place}. Fill it in."
    forms = "'65', '1-4' or '100+'" if role == "age" else "'2019', '2015-2019' or a date"
    dated = role == "age" and any(part.isalpha() for part in labels.tokens(text)[:2])
    mangled = role == "age" and (labels.parse_year(text) or (dated and "-" in text))
    hint = " A spreadsheet may have turned a group such as 1-4 into a date." if mangled else ""
    return (
        f"Cannot understand the {role} {quoted(text)} on {place}.{hint} Write it like {forms}, "
        f"or name the right column with columns={{{role!r}: ...}}."
    )


def _check_lengths(block: Block, layout: Layout, data: Array, log: Log) -> None:
    """In text, a row with too few or too many fields has its numbers under the wrong headings."""
    sheet, rows = block.sheet, block.body[data]
    if not sheet.separator:
        return
    extra = sheet.pool.numeric[sheet.codes[rows, layout.width :]].any(axis=1)
    if extra.any():
        raise log.error(
            f"There are more cells on {sheet.place(rows[extra.argmax()])} than headings. Is a "
            "heading missing, or does a number or label hold the separator without quotes?"
        )
    needed = max(column.index for column in [*layout.values, *layout.keys.values()]) + 1
    short = sheet.lengths[rows] < needed
    last = rows[-1] == block.body[-1]
    if short[-1] and last and short.sum() == 1 and (sheet.unfinished or len(sheet.separator) == 1):
        raise log.error(
            f"The file is cut off: {sheet.place(rows[-1])} stops short. Download it again."
        )
    # Some programs leave out blank cells at the end of every row that has them.
    if short.any() and (sheet.separator == " " or short.sum() < 3) and len(sheet.separator) == 1:
        raise log.error(
            f"There are fewer cells on {sheet.place(rows[short.argmax()])} than headings, so its "
            "numbers cannot be placed. Mark a missing value with NA."
        )
    if last and sheet.unfinished and len(rows) > 10:
        texts = [sheet.pool.texts[code] for code in sheet.codes[rows[-200:], needed - 1]]
        decimals = [len(text.partition(".")[2]) for text in texts if text[:1].isdigit()]
        if len(decimals) > 10 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]:
            raise log.error(
                f"The file is cut off in the last number, on {sheet.place(rows[-1])}. Download "
                "it again."
            )
