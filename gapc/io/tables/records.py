"""Every table of a file as one list of values, each with all the labels that apply to it.

A label may stand in the value's row, above its column, over its section, in the title or in the
sheet's name. The nearest wins. After this stage the layout no longer matters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.errors import ReadError
from gapc.io.cells.decode import Source
from gapc.io.cells.formats import attempts
from gapc.io.cells.sheets import Pool, Sheet, build
from gapc.io.cells.split import ALIGNED, SEPARATORS
from gapc.io.log import Log, NoTable, listed, quoted
from gapc.io.meanings import labels, phrases, words
from gapc.io.meanings.phrases import Meaning
from gapc.io.options import Options
from gapc.io.tables.body import Body, read_body
from gapc.io.tables.find import Block, find_blocks
from gapc.io.tables.headings import Column
from gapc.io.tables.layout import COHORT_REFUSAL, Layout, understand
from gapc.io.tables.measures import apart_from_counts
from gapc.io.tables.structure import refuse_records
from gapc.io.tables.titles import Titles

KEYS = ("age", "year", "sex", "quantity", "cohort")
NO_YEAR = 100  # stands for the year of a table that has none


@dataclass(frozen=True, eq=False)
class Origin:
    """The column that values came from, and what its heading and title say together."""

    block: Block
    layout: Layout
    column: Column
    meaning: Meaning


@dataclass(frozen=True, eq=False)
class Records:
    """Parallel arrays with one entry for each value. Labels are codes into the pool, 0 if unsaid.

    `keys` are the labels that the reader understands. `facets` are labels as the file names and
    writes them, for the user to choose by. `hint` is what the file's name suggests.
    """

    pool: Pool
    origins: list[Origin]
    origin: Array
    row: Array
    value: Array
    keys: dict[str, Array]
    facets: dict[str, Array]
    hint: Meaning
    sheets: list[Sheet]

    def take(self, kept: Array) -> Records:
        """Some of the values."""
        return replace(
            self,
            origin=self.origin[kept],
            row=self.row[kept],
            value=self.value[kept],
            keys={name: codes[kept] for name, codes in self.keys.items()},
            facets={name: codes[kept] for name, codes in self.facets.items()},
        )

    def used(self) -> list[Origin]:
        """The columns that still have values here."""
        return [self.origins[place] for place in pd.unique(self.origin)]

    def facet_texts(self, *, without: tuple[str, ...] = ()) -> list[list[str]]:
        """The distinct labels of each facet, other than those named."""
        return [self.pool.distinct(c) for name, c in self.facets.items() if name not in without]

    def place(self, at: int) -> str:
        """Where a person finds one value."""
        return self.origins[self.origin[at]].block.sheet.place(self.row[at])


@dataclass(frozen=True, eq=False)
class _Part:
    origins: list[Origin]
    rows: Array
    keys: dict[str, Array]
    facets: dict[str, Array]


def scan(source: Source, options: Options) -> tuple[Records, Log]:
    """All the values of a file, whatever its form."""
    log = Log(source.name)
    stem = PurePath(source.name).stem if source.named else ""
    hint = phrases.describe(labels.phrase(stem))
    if {"cmx", "cexposures", "fltcoh", "mltcoh", "bltcoh"} & set(labels.tokens(stem)):
        raise log.error(COHORT_REFUSAL)
    content, failure = source.content, None
    known = _from_attrs(content, options, log) if isinstance(content, pd.DataFrame) else Meaning()
    for said in [known, replace(known, year=str(NO_YEAR))][: 1 + options.undated]:
        for pages in attempts(content, options, log):
            for page in pages:
                refuse_records(page, log)
            trial, sheets = log.copy(), build(pages, log)
            try:
                return _joined(_parts(sheets, said, options, trial), sheets, hint), trial
            except NoTable as error:
                failure = failure or error
    undated = " With no year, read_table gives it." * str(failure).startswith("the year is not")
    raise log.error(
        f"Found no table by age and year: {failure}. A long table needs columns for age, year and "
        "the values, which columns={'age': ..., 'year': ..., 'value': ...} can name; a matrix "
        f"needs ages down and years across, or the reverse.{undated}"
    )


def _from_attrs(frame: pd.DataFrame, options: Options, log: Log) -> Meaning:
    attrs = frame.attrs if "age_widths" in frame.attrs else {}
    # pandas hands attrs on to `table * 1000`, so the unit there may have been applied already.
    if attrs.get("unit", 1) != 1 and options.scale is None:
        raise log.error(
            f"Its file gave the numbers in units of {attrs['unit']:g}. Pass "
            f"scale={attrs['unit']:g}, or scale=1 if you have converted them."
        )
    sex, quantity, moment, place = map(attrs.get, ("sex", "quantity", "stock_date", "label"))
    return Meaning(sex=sex, quantity=quantity, moment=moment, place=place)


def _parts(sheets: list[Sheet], known: Meaning, options: Options, log: Log) -> list[_Part]:
    parts: list[_Part] = []
    failures = []
    for sheet in sheets:
        try:
            parts += _sheet_parts(sheet, known, options, log)
        except NoTable as error:
            failures.append(error)
        except ReadError as error:
            if len(sheets) == 1:
                raise
            names = listed((each.name for each in sheets), 30)
            raise ReadError(f"{error} To read one sheet alone, pass sheet= from {names}.") from None
    if not parts:
        raise failures[0] if failures else NoTable("the workbook has no visible sheet")
    return parts


def _sheet_parts(sheet: Sheet, known: Meaning, options: Options, log: Log) -> list[_Part]:
    parts: list[_Part] = []
    failure = None
    titles = Titles(sheet.name, known)
    for block in find_blocks(sheet, options):
        lines = block.title + [sheet.texts(row)[0] for row in block.header]
        context = titles.over(block.title, lines[len(block.title) :])
        trial = log.copy()
        try:
            _refuse_cohorts([*lines, sheet.name], log)
            layout = understand(block, options, trial)
            parts.append(_part(block, layout, read_body(block, layout, trial), context, trial))
            if "year" not in (*layout.keys, *block.across.values()):
                titles.warn_of_two_years(trial)
            log.notes, log.notices = trial.notes, trial.notices
            sheet.read[block.header] = sheet.read[block.body] = True
        except NoTable as error:
            failure = error
            titles = titles if parts else Titles(sheet.name, known)
    if not parts:
        raise failure or NoTable("no row looks like a header above rows of numbers")
    if sheet.separator:
        kind = "position" if sheet.separator == ALIGNED else SEPARATORS.get(sheet.separator)
        log.note(f"Cells are separated by {kind or repr(sheet.separator)}.")
    return parts


def _refuse_cohorts(lines: list[str], log: Log) -> None:
    for line in lines:
        phrase = labels.phrase(line[:500])
        if words.COHORT_TITLE.search(phrase) and "period" not in phrase.split():
            raise log.error(COHORT_REFUSAL)


def _part(block: Block, layout: Layout, body: Body, title: Meaning, log: Log) -> _Part:
    pool, shape = block.sheet.pool, (len(body.rows), len(layout.values))
    by_row = {role: body.labels[column.index] for role, column in layout.keys.items()}
    facets = {
        column.name: body.labels[column.index] for column in [*layout.others, *layout.keys.values()]
    }
    if "sex" in by_row:
        by_row["sex"] = _sexes(by_row["sex"], layout.keys["sex"], pool)
    if not any(column.meaning.quantity for column in layout.values):
        by_row |= _row_quantities(layout, body, pool)
    if "section" in body.sections:
        facets["section"] = body.sections["section"]
    facets = {name: codes[:, None] for name, codes in facets.items()}
    for column in layout.keys.values():
        title = title.over(Meaning(moment=labels.moment_of(column.name)))
    if len(layout.values) == 1 and words.TOTAL.fullmatch(words.fold(layout.values[0].name)):
        title = title.over(Meaning(sex="total"))
    keys = {}
    for key in KEYS:
        above = np.array([pool.add(getattr(c.meaning, key, None)) for c in layout.values])
        codes = np.full(shape, pool.add(getattr(title, key, None)), np.int32)
        for nearer in (body.sections.get(key), above, by_row.get(key)):
            if nearer is not None:
                nearer = nearer if nearer is above else nearer[:, None]
                codes = np.where(nearer > 0, nearer, codes)
        keys[key] = codes
        undated = key == "year" and title.year == str(NO_YEAR)
        if undated and any(_holds_years(column, pool) for column in layout.others):
            codes[:] = 0  # years that were not understood must not pass for none
        if key in ("age", "year") and not codes.all():
            raise NoTable(_no_axis(key, layout, pool))
        if key == "year" and not (undated or above.any() or key in by_row | body.sections):
            log.note("With no year in the table, the year was taken from its title or sheet.")
    facets["column"] = np.array([pool.add(" ".join(c.headings) or c.name) for c in layout.values])
    spanning = [column.headings[0] if len(column.headings) > 1 else "" for column in layout.values]
    facets["heading"] = np.array(list(map(pool.add, spanning)))
    facets["title"] = np.array(pool.add(block.title[-1] if block.title else None))
    facets["sheet"] = np.array(pool.add(block.sheet.name))
    facets = {name: np.broadcast_to(codes, shape) for name, codes in facets.items()}
    origins = [Origin(block, layout, c, c.meaning.over(title)) for c in layout.values]
    return _Part(origins, body.rows, keys, facets)


def _holds_years(column: Column, pool: Pool) -> bool:
    texts = pool.distinct(column.cells)
    return len(texts) > 1 and all(map(labels.YEAR.search, texts))


def _no_axis(key: str, layout: Layout, pool: Pool) -> str:
    for column in layout.others:
        if phrases.role_named(column.name) == (key, True):
            example = quoted(pool.texts[column.cells[0]])
            return f"the labels in {quoted(column.name)}, such as {example}, are no {key}s"
    return f"the {key} is not given among the columns {listed(layout.names)}"


def _sexes(codes: Array, column: Column, pool: Pool) -> Array:
    """Each row's sex. A label that names none stays as it is, to be refused if it is selected."""
    known = phrases.parse_sexes(pool.distinct(codes), column.name)
    return pool.apply(lambda text: pool.add(known.get(text) or quoted(text)), codes, np.int32)


def _row_quantities(layout: Layout, body: Body, pool: Pool) -> dict[str, Array]:
    """What each row measures, if a column says so. A second may say that it is a rate of that."""
    others = [c for c in layout.others if phrases.role_named(c.name)[0] != "place"]
    columns = [body.labels[column.index] for column in others]
    columns = [codes for codes in columns if 0 < len(pool.distinct(codes)) <= 30]
    named = [each for codes in columns if (each := _quantities_in(codes, pool)) is not None]
    if not named:
        return {}
    found = max(named, key=lambda each: len(pd.unique(each)) > 1)  # not the data set's own name
    for codes in columns:
        for pattern, name in ((words.QUANTITIES["rate"], "rate"), (words.DERIVED, "other")):
            marked = pool.apply(lambda text, p=pattern: bool(p.fullmatch(words.fold(text))), codes)
            found[marked & (found == pool.add("deaths"))] = pool.add(name)
    return {"quantity": found}


def _quantities_in(codes: Array, pool: Pool) -> Array | None:
    """Each row's quantity, if at least half of the column's labels name one."""
    texts = pool.distinct(codes)
    said = [phrases.describe(text).quantity if len(text) > 1 else None for text in texts]
    if set(texts) <= set(words.SYMBOLS) and len(texts) > 1:
        said = [words.SYMBOLS[text] for text in texts]
    if 2 * sum(map(bool, said)) < len(texts):
        return None
    said = apart_from_counts(list(zip(texts, said, strict=True)))
    named = {text: name or "other" for text, name in zip(texts, said, strict=True)}
    return pool.apply(lambda text: pool.add(named.get(text)), codes, np.int32)


def _joined(parts: list[_Part], sheets: list[Sheet], hint: Meaning) -> Records:
    origins: list[Origin] = []
    origin, row, value = [], [], []
    for part in parts:
        count, sheet = len(part.origins), part.origins[0].block.sheet
        origin.append(np.tile(np.arange(count, dtype=np.int32) + len(origins), len(part.rows)))
        row.append(np.repeat(part.rows.astype(np.int32), count))
        value.append(sheet.codes[part.rows][:, [o.column.index for o in part.origins]].ravel())
        origins += part.origins

    def gathered(tables: list[dict[str, Array]]) -> dict[str, Array]:
        names = dict.fromkeys(name for table in tables for name in table)
        blanks = [np.zeros(len(each), np.int32) for each in row]
        return {
            name: np.concatenate(
                [t.get(name, blank).ravel() for t, blank in zip(tables, blanks, strict=True)],
                dtype=np.int32,
            )
            for name in list(names)[:200]
        }

    keys, facets = gathered([p.keys for p in parts]), gathered([p.facets for p in parts])
    origin_of, row_of, value_of = map(np.concatenate, (origin, row, value))
    return Records(sheet.pool, origins, origin_of, row_of, value_of, keys, facets, hint, sheets)
