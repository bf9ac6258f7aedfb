"""Values that are parts of one cell: sexes, Lexis shapes, and the weeks or months of a year."""

import datetime
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._types import Array
from gapc.io.log import Log, listed
from gapc.io.meanings import labels, phrases, words
from gapc.io.options import Options
from gapc.io.tables import structure
from gapc.io.tables.records import Records


def of_years(
    records: Records, quantity: str | None, options: Options, log: Log
) -> tuple[Records, Array]:
    """The values of the whole years, and a number for the part of the year that each covers."""
    pool, first = records.pool, firsts(records, "year")
    codes, needed = _from_labels(records, first, quantity) or _from_facets(records, options)
    if not needed:
        return _one_date(records, first, options, log)
    if (codes == codes[0]).all():  # the date of a stock, or a part that the user has cut out
        if quantity != "population" and _kind(part := pool.texts[codes[0]]) == "part":
            log.warn("assumed-quantity", f"The values are for {part!r} alone, not a whole year.")
        return records, np.zeros(len(first), int)
    kinds = pool.apply(_kind, codes, "U7")
    counted = (kinds == "part") & pool.numeric[records.value]
    counts = pd.Series(codes[counted]).groupby(first[counted]).nunique()
    totalled = np.unique(first[(kinds == "total") & pool.numeric[records.value]])
    if counts.max() > needed + (needed > 12):
        names = listed(pool.distinct(codes[first == counts.idxmax()])[::-1], 14)
        raise log.error(f"A year has more than {needed} parts: {names}. Call their sum 'Total'.")
    without_week = re.sub(r"(?i)\d+ ?-?[wu]", "", pool.texts[codes[0]])
    if needed == 52 and not labels.YEAR.search(without_week):  # numbered weeks, and not dates
        counts = _less_leap_weeks(counts, log)
    whole = np.r_[np.setdiff1d(totalled, counts.index), counts.index[counts >= needed]]
    short = np.setdiff1d(first, whole).tolist()
    kept = ~np.isin(first, short) & ((kinds == "total") == np.isin(first, totalled))
    if not kept.any():
        raise log.error(f"The values are for parts of a year, and no year has all {needed}.")
    if quantity in ("deaths", "exposures", None):
        sizes = pd.Series(structure.sizes(records.value, pool))
        sums = sizes[counted].groupby([first[counted], codes[counted]], sort=False).sum()
        _refuse_running_totals(sums, log)
        _check_totals(sizes, first, kinds == "total", log)
    or_total = ", or its total taken" if len(totalled) else ""
    log.note(f"The parts of each year were combined{or_total}.")
    text = f"{{count}} incomplete year(s) were left out: {spans(short)}."
    log.warn("numbers-left-out", text, len(short))
    log.accounted.update(short)
    place = pd.Series(codes[kept]).groupby(first[kept]).rank(method="dense").to_numpy(int) - 1
    years, which = np.unique(first, return_inverse=True)
    plain = np.array([pool.add(str(year)) for year in years], np.int32)[which]
    return replace(records, keys=records.keys | {"year": plain}).take(kept), place


def _less_leap_weeks(counts: pd.Series, log: Log) -> pd.Series:
    """The counts without the calendar's 53rd weeks, unless the file never has one."""
    extra = np.array([datetime.date(year, 12, 28).isocalendar()[1] - 52 for year in counts.index])
    if counts.max() > 52:
        return counts - extra
    if len(lacking := counts.index[(counts == 52) & (extra > 0)]):
        log.warn("missing-cells", f"There is no week 53 in {spans(lacking)}, which may lack 2%.")
    return counts


def _check_totals(sizes: pd.Series, years: Array, is_total: Array, log: Log) -> None:
    own, added = (sizes[rows].groupby(years[rows]).sum() for rows in (is_total, ~is_total))
    off = (own / added - 1).abs().loc[lambda gap: gap.between(0.005, 1e9)].index
    text = f"The totals for {spans(off)} are not the sums of their parts. The totals were read."
    log.warn("label-conflict", text, len(off))


def _refuse_running_totals(sums: pd.Series, log: Log) -> None:
    """`sums` are by year and part, in the file's order."""

    def runs(year: pd.Series) -> bool:
        steady = year.is_monotonic_increasing or year.is_monotonic_decreasing
        return steady and year.max() > max(2, len(year) / 2) * year.min() > 0

    full = sums[sums.groupby(level=0).transform("size") > 3]
    if len(full) and full.groupby(level=0).apply(runs).all():
        raise log.error(
            "The values grow through every year, so they seem to be running totals and cannot be "
            "added up. Keep only each year's last part, in the file or with where=."
        )


def _kind(text: str) -> str:
    """Whether a label is of a part, of the total, or of events whose part is unknown."""
    phrase = labels.phrase(text)
    if re.fullmatch("(.*[A-Za-z])?(99|00?)", text) or words.UNKNOWN.search(phrase):
        return "unknown"
    return "total" if re.fullmatch(r"\d{4}", text) or words.TOTAL.search(phrase) else "part"


def firsts(records: Records, key: str) -> Array:
    """Each value's first age or year, or -1 if it is a total or is unknown."""

    def first(text: str) -> int:
        label = labels.parse_age(text) if key == "age" else labels.parse_year(text)
        vague = getattr(label, "kind", "") in ("total", "unknown", "rest")
        return label.first if label and not vague else -1

    return records.pool.apply(first, records.keys[key], int)


def _from_facets(records: Records, options: Options) -> tuple[Array, int]:
    """The finest column of weeks, months or quarters, unless the user chose among them."""
    chosen = [words.fold(name) for name in options.where or ()]
    found = [(records.value, 0)]
    for name, codes in records.facets.items():
        over_ages = np.array_equal(codes, records.keys["age"])  # a corner names the row beside it
        needed = phrases.parts_named(name) if codes.all() and not over_ages else 0
        if name in ("column", "section") and len(texts := records.pool.distinct(codes)) > 3:
            phrase = " ".join(word for text in texts for word in labels.tokens(text))
            months = {words.MONTHS.get(word) for word in phrase.split()}
            dated = any(map(labels.moment_of, texts))
            needed = 12 * ({1, 6, 12} <= months and not dated)
            for count, mark in ((4, "q|t|k|quarter"), (52, "w|wk|week")):
                if len(set(re.findall(rf"\b(?:{mark}) (\d\d?)\b", phrase))) >= count:
                    needed = count
        if needed > 1 and words.fold(name) in chosen:
            return found[0]
        found += [(codes, needed)] * (needed > 1)
    return max(found, key=lambda each: each[1])


def _from_labels(records: Records, first: Array, quantity: str | None) -> tuple[Array, int] | None:
    """Years such as 2005Q1, or the dates on which weeks or months of events begin or end."""
    codes = records.keys["year"]
    texts = records.pool.distinct(codes)
    several = len(texts) > len(pd.unique(first))
    needed = max(map(labels.parts_in_year, texts))
    if all(map(labels.ISO_MONTH.fullmatch, texts)) and len(texts) > 6 * len(pd.unique(first)):
        needed = 12
    if needed and (several or quantity != "population"):
        return codes, needed
    if quantity == "population" or not several:
        return None
    plain = [re.sub("[./]", "-", text[:10]) for text in texts]
    for form in ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y"):
        dates = pd.to_datetime(plain, format=form, errors="coerce").to_numpy("M8[D]")
        if not np.isnat(dates).any() and (days := np.median(np.diff(np.sort(dates)).astype(int))):
            if days == 1 and len(texts) <= 12 * len(pd.unique(first)):
                continue  # the first of each month, read the wrong way round
            needed = min((365, 52, 12, 4, 2), key=lambda count: abs(365 / count - days))
            return (codes, needed) if quantity or needed > 4 else None
    return None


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
    if shapes and {"VV", "VH"} & set(records.pool.distinct(shapes[0])):
        log.warn("other-age-basis", "The shapes VV and VH reach into another age or year.")
    if counts and records.keys["cohort"].any():
        shapes = [firsts(records, "year") - firsts(records, "age") - firsts(records, "cohort") == 1]
    if counts and shapes and len(distinct := pd.unique(shapes[0])) > 1:
        cells = [records.keys[key] for key in ("age", "year", "sex")]
        if pd.Series(shapes[0]).groupby(cells).nunique().max() > 2:
            raise log.error("A cell has over two Lexis shapes, which overlap. Choose with where=.")
        log.note("The Lexis triangles or other shapes of each age and year were added.")
        part = len(distinct) * part + pd.factorize(shapes[0])[0]
    return part
