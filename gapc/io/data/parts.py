"""Values that are parts of one cell: sexes, Lexis shapes, and the weeks or months of a year."""

import datetime

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._types import Array
from gapc.io.log import Log
from gapc.io.meanings import labels, phrases, words
from gapc.io.options import Options
from gapc.io.tables.records import Records

_BY_MARK = {"q": 4, "m": 12, "w": 52}


def of_years(
    records: Records, quantity: str | None, options: Options, log: Log
) -> tuple[Records, Array]:
    """The values of the whole years, and a number for the part of the year that each covers."""
    pool, first = records.pool, firsts(records, "year")
    codes, needed = _from_facets(records, options) or _from_labels(records, first, quantity)
    if not needed:
        return _one_date(records, first, options, log)
    kinds = pool.apply(lambda t: getattr(labels.parse_age(t), "kind", ""), codes, "U7")
    if (kinds == "total").any():  # the file's own sum, where it has one
        kept = (kinds == "total") == np.isin(first, first[kinds == "total"])
        first, codes, kinds, records = first[kept], codes[kept], kinds[kept], records.take(kept)
    counted = (kinds != "unknown") & pool.numeric[records.value]
    counts = pd.Series(codes[counted]).groupby(first[counted]).nunique()
    long_years = needed == 52 and counts.max() > 52
    short = [
        year
        for year, count in counts.drop(first[kinds == "total"]).items()
        if count < needed + (long_years and datetime.date(year, 12, 28).isocalendar()[1] == 53)
    ]
    if len(short) == len(counts):
        raise log.error(f"The values are for parts of a year, and no year has all {needed}.")
    log.note(f"The {needed} parts of each year were combined.")
    log.warn(
        "numbers-left-out",
        f"{{count}} incomplete year(s) were left out: {spans(short)}.",
        len(short),
    )
    log.accounted.update(short)
    kept = ~np.isin(first, short)
    place = pd.Series(codes[kept]).groupby(first[kept]).rank(method="dense").to_numpy(int) - 1
    return records.take(kept), place


def firsts(records: Records, key: str) -> Array:
    """Each value's first age or year, or -1 if it is a total or is unknown."""

    def first(text: str) -> int:
        label = labels.parse_age(text) if key == "age" else labels.parse_year(text)
        vague = getattr(label, "kind", "") in ("total", "unknown", "rest")
        return label.first if label and not vague else -1

    return records.pool.apply(first, records.keys[key], int)


def _from_facets(records: Records, options: Options) -> tuple[Array, int] | None:
    """A column of weeks, months or quarters, unless the user chose among them."""
    chosen = [words.fold(name) for name in options.where or ()]
    for name, codes in records.facets.items():
        needed = phrases.parts_named(name) if codes.all() else 0
        if name in ("column", "section") and len(texts := records.pool.distinct(codes)) in (12, 13):
            needed = 12 * (
                {1, 12} <= {words.MONTHS.get(t) for x in texts for t in labels.tokens(x)}
            )
        if needed > 1 and words.fold(name) not in chosen:
            return codes, needed
    return None


def _from_labels(records: Records, first: Array, quantity: str | None) -> tuple[Array, int]:
    """Years such as 2005Q1, or the dates on which weeks or months of events begin or end."""
    codes = records.keys["year"]
    texts = records.pool.distinct(codes)
    marks = {mark[1] for text in texts if (mark := labels.PART.fullmatch(words.fold(text)))}
    if len(marks) == 1:
        return codes, _BY_MARK[marks.pop()]
    if quantity == "population" or len(texts) == len(pd.unique(first)):
        return codes, 0
    dates = pd.to_datetime([text[:10] for text in texts], format="%Y-%m-%d", errors="coerce")
    days = dates.sort_values().to_series().diff().dt.days.median()
    if dates.hasnans or not days or (quantity is None and days > 80):
        return codes, 0
    return codes, min((365, 52, 12, 4, 2), key=lambda count: abs(365 / count - days))


def _one_date(records: Records, first: Array, options: Options, log: Log) -> tuple[Records, Array]:
    """Of stocks counted on several days in a year, those of one day."""
    days = records.pool.apply(
        lambda t: getattr(labels.parse_year(t), "moment", "") or "", records.keys["year"], "U6"
    )
    if (days != "").any() and pd.Series(days).groupby(first).nunique().max() > 1:
        day = next(d for d in (options.stock_date, "start", "end", "middle") if (days == d).any())
        log.warn(
            "numbers-left-out",
            f"There are several dates in a year, and only those at its {day} were read. Choose "
            "others with stock_date= or where={'year': [...]}.",
            day != options.stock_date,
        )
        log.accounted.update(np.setdiff1d(first, first[days == day]).tolist())
        records = records.take(days == day)
    return records, np.zeros(len(records.value), int)


def of_cells(records: Records, summed: bool, counts: bool, log: Log) -> Array:
    """Numbers for the parts of a cell that are to be added: sexes, and Lexis shapes."""
    part = pd.factorize(records.keys["sex"])[0] if summed else np.zeros(len(records.value), int)
    shapes = [codes for name, codes in records.facets.items() if phrases.parts_named(name) == 1]
    if counts and records.keys["cohort"].any():
        shapes = [firsts(records, "year") - firsts(records, "age") - firsts(records, "cohort") == 1]
    if counts and shapes and len(distinct := pd.unique(shapes[0])) > 1:
        log.note("The Lexis triangles or other shapes of each age and year were added.")
        part = len(distinct) * part + pd.factorize(shapes[0])[0]
    return part
