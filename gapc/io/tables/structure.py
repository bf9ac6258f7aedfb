"""What the shape of a table says where its words are unknown."""

import re
from dataclasses import replace

import numpy as np

from gapc._types import Array
from gapc.io.cells.sheets import Pool, Rows
from gapc.io.log import Log, quoted
from gapc.io.meanings import labels, phrases, words
from gapc.io.meanings.numerals import is_missing
from gapc.io.tables.headings import Column

_DATE = re.compile(
    r"(\d{4})[-/.]\d\d?[-/.](\d\d?)|(\d\d?)[-/. ](?:\d\d?|[A-Za-z]{3,})[-/. ](\d{4})"
)


def refuse_records(page: Rows, log: Log) -> None:
    """Dates of birth are scattered over many years and days, as the dates of a table are not."""
    rows = page.cells[:60]
    for place in range(min(max(map(len, rows), default=0), 50)):
        cells = [str(row[place]).strip() for row in rows if len(row) > place]
        dates = [found for cell in cells if (found := _DATE.match(cell))]
        years = [int(date[1] or date[4]) for date in dates]
        scattered = len({date[2] or date[3] for date in dates}) > 5 and np.ptp(years) > 10
        named = any(words.BIRTH_DATE.search(labels.phrase(c[:80])) for c in cells[:5])
        if dates and (named or (scattered and years not in (sorted(years), sorted(years)[::-1]))):
            raise log.error(
                "These are individual records, one person to a row. This reader takes deaths "
                "and exposures by age and year. Tabulate the records first, with gapc.read_records."
            )


def sizes(codes: Array, pool: Pool) -> Array:
    """Each cell's digits as a number, which will do for comparing cells printed alike."""
    found = np.fmax(pool.plain[codes], pool.stored[codes])
    printed = np.isnan(found) & pool.numeric[codes]
    found[printed] = pool.apply(lambda text: float(re.sub(r"\D", "", text)), codes[printed], float)
    return np.nan_to_num(found)


def is_sum(rows: Array, others: Array, values: Array, pool: Pool) -> bool:
    """Whether some rows add up to the others in every column, but for rounding."""
    own, rest = (sizes(values[each], pool).sum(axis=0) for each in (rows, others))
    return bool(own.any() and (np.abs(own - rest) <= 0.003 * rest).all())


def with_ages_inferred(key: Array, valued: Array, values: Array, pool: Pool, log: Log) -> Array:
    """The age labels, with a known one for each unknown that its place or its sum explains."""
    ages = {text: labels.parse_age(text) for text in pool.distinct(key[valued])}
    unknown = [text for text, age in ages.items() if age is None]
    if not 0 < len(unknown) <= 3:
        return key
    key, rows = key.copy(), np.flatnonzero(valued)
    firsts = pool.apply(lambda t: a.first if (a := ages.get(t)) else -1, key[rows], int)
    added = valued & ~pool.apply(lambda t: getattr(ages.get(t), "kind", "") == "total", key)
    added[rows[np.flatnonzero(firsts >= 0).max(initial=0)] + 1 :] = False
    infants = any(map(_is_infancy, ages.values()))
    marks = {text: valued & pool.apply(text.__eq__, key) for text in unknown}
    for text, own in marks.items():
        beside = [np.r_[firsts[1:], -1][own[rows]], np.r_[-1, firsts[:-1]][own[rows]]]
        if len(ages) > 3 and is_sum(own, added & ~own, values, pool):
            key[own] = pool.add("total")
            log.note(f"{quoted(text)} is the sum of the other ages, and was taken as their total.")
        elif not infants and _may_be_infancy(text) and any((side == 1).all() for side in beside):
            key[own] = pool.add("0")
            log.note(f"{quoted(text)} stands next to age 1, and was taken as age 0.")
    return key


def _is_infancy(age: labels.Age | None) -> bool:
    return age is not None and age.first == 0 and age.kind not in ("total", "unknown")


def _may_be_infancy(text: str) -> bool:
    """A label that denies something, such as "Not recorded" or "Stillbirths", is no age."""
    return not (is_missing(text) or words.DENIAL.search(labels.phrase(text)))


def with_both_sexes(key: Array, valued: Array, values: Array, pool: Pool, log: Log) -> Array:
    """The sex labels, with "total" for a lone unknown one that is the sum of the others."""
    texts = pool.distinct(key[valued])
    known = phrases.parse_sexes(texts)
    if len(texts) == 3 and sorted(known.values()) == ["female", "male"]:
        own = valued & ~pool.apply(known.__contains__, key)
        if is_sum(own, valued & ~own, values, pool):
            log.note(f"{quoted(pool.texts[key[own][0]])} is the sum of the sexes, so their total.")
            return np.where(own, pool.add("total"), key)
    return key


def infer_headings(columns: list[Column], pool: Pool, log: Log) -> None:
    """Where ages run across: an unknown heading before age 1, and rates that repeat the ages."""
    ages = [labels.parse_age(column.meaning.age or "") for column in columns]
    if not any(map(_is_infancy, ages)):
        for column, age, after in zip(columns[1:], ages[1:], ages[2:], strict=False):
            known = age or column.meaning.year or words.is_known(column.name)
            before_one = after and after.first == 1
            suspect = column.own and before_one and not known and _may_be_infancy(column.name)
            if suspect and pool.numeric[column.cells].all():
                column.meaning = replace(column.meaning, age="0")
                log.note(f"{quoted(column.name)} stands next to age 1, and was taken as age 0.")
    aged = [column for column in columns if column.meaning.age]
    runs = aged[: len(aged) // 2], aged[len(aged) // 2 :]
    if aged and [c.headings for c in runs[0]] == [c.headings for c in runs[1]]:
        small = [np.mean([(sizes(c.cells, pool) < 1).mean() for c in run]) > 0.95 for run in runs]
        if small[0] != small[1]:
            for column in runs[int(small[1])]:
                column.meaning = replace(column.meaning, quantity="rate")
            log.note("The ages come twice, and the numbers under 1 were taken as rates.")


def footer_start(codes: Array, data: Array, pool: Pool) -> int:
    """The first line of prose after the last row of data, unless rows of numbers follow it."""
    if not data.any():
        return len(codes)
    numbers = pool.numeric[codes].sum(axis=1)
    for row in range(np.flatnonzero(data)[-1] + 1, len(codes)):
        texts = [pool.texts[code] for code in codes[row] if code and not pool.numeric[code]]
        if len(re.findall(r"[^\W\d]{2,}", " ".join(texts))) >= 3:
            below = numbers[row:].max()
            if below < 2 or 2 * below < numbers[data].max():
                return row
    return len(codes)
