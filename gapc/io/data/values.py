"""The numbers of the selected cells, and their unit."""

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.io.cells.sheets import Pool
from gapc.io.log import Log, quoted
from gapc.io.meanings import labels, numerals, phrases, words
from gapc.io.options import COUNTS, RATES, Options
from gapc.io.tables.records import Records

# Beside a count above this, a nil is too unlikely to be what a dash means.
_NEAR_NIL = 30


def numbers(records: Records, whole: Records, rates: bool, options: Options, log: Log) -> Array:
    """Each value as a number, NaN where it is blank or marked as missing."""
    pool = records.pool
    places, codes = pd.factorize(records.value)
    values = pool.stored[codes]
    printed = np.flatnonzero(pool.numeric[codes] & np.isnan(values))
    decimal = options.decimal
    if decimal is None:
        separator = records.used()[0].block.sheet.separator
        own = _printed(codes, pool)
        decimal = numerals.decimal_mark(own, lambda: _by_quantity(whole), separator, rates, log)
        if decimal == "," and any("," in text for text in own):
            log.note("The decimal mark is a comma.")
    if decimal == ".":
        values[printed] = pool.plain[codes[printed]]
        printed = printed[np.isnan(values[printed])]
    values[printed] = [numerals.to_float(pool.texts[code], decimal) for code in codes[printed]]
    problems = {
        "is not a number" + f" with decimal={decimal!r}" * bool(options.decimal): (
            ~np.isfinite(values) & (codes > 0) & ~pool.missing[codes]
        ),
        "is negative": values < 0,
    }
    for problem, wrong in problems.items():
        if wrong.any():
            at = int(wrong[places].argmax())
            raise log.error(
                f"The value {quoted(pool.texts[records.value[at]])} under "
                f"{quoted(records.origins[records.origin[at]].column.name)} on {records.place(at)} "
                f"{problem} ({wrong[places].sum():,} such). Correct it, or leave it blank if it "
                "is missing."
            )
    return values[places]


def _printed(codes: Array, pool: Pool) -> list[str]:
    """The numbers that say something of how the file prints them. A stored fraction does not."""
    telling = pool.numeric[codes] & ~(pool.stored[codes] > np.floor(pool.stored[codes]))
    return list(map(pool.texts.__getitem__, codes[telling].tolist()))


def _by_quantity(records: Records) -> list[list[str]]:
    kinds = records.keys["quantity"]
    return [
        _printed(pd.unique(records.value[kinds == kind]), records.pool) for kind in pd.unique(kinds)
    ]


def dashes(records: Records) -> Array:
    """Which values are a dash."""
    marked = records.pool.missing[records.value]
    marked[marked] = records.pool.apply(numerals.is_dash, records.value[marked])
    return marked


def settle_dashes(layers: Array, dashed: Array, log: Log) -> Array:
    """Read a dash as nil where the counts around it are small. Elsewhere it stays missing."""
    if not dashed.any():
        return layers
    table = pd.DataFrame(layers.reshape(-1, layers.shape[-1]))
    same_age = np.fmin(table.ffill(axis=1), table.bfill(axis=1)).to_numpy()
    same_year = np.fmin(table.ffill(), table.bfill()).to_numpy()
    near = np.where(np.isnan(same_age), same_year, same_age)
    nil = dashed & ((near <= _NEAR_NIL) & ~np.isnan(same_year)).reshape(layers.shape)
    if nil.any():
        log.note(f"{nil.sum():,} dash(es) among small counts were read as 0.")
    log.warn(
        "blank-counts",
        "{count} dash(es) stand where a count of 0 is unlikely, and were read as missing.",
        (dashed & ~nil).sum(),
    )
    return np.where(nil, 0.0, layers)


def stated_unit(records: Records, whole: Records, quantity: str | None, log: Log) -> float:
    """What the file says its numbers must be multiplied by."""
    if any(text[-1] in "%‰" for text in records.pool.distinct(records.value[:200])):
        return 1.0  # the cells carry their own unit
    units = set()
    in_rows = {
        unit
        for name, codes in records.facets.items()
        if name not in ("column", "heading", "title", "sheet") and len(pd.unique(codes)) <= 3
        for text in records.pool.distinct(codes)
        if (unit := phrases.describe(text).unit)
    }
    counts = set(COUNTS) & set(whole.pool.distinct(whole.keys["quantity"]))
    for origin in records.used():
        if quantity == "exposures":
            _refuse_short_times([*origin.column.headings, origin.block.sheet.name], log)
        own = origin.column.meaning.unit
        found = {own} if own else in_rows or {origin.meaning.unit or 1.0}
        # A title's "per 1,000" speaks of the rates, and its "thousands" of the counts.
        wrong = {
            u for u in found if (quantity in COUNTS and u < 1) or (quantity in RATES and u > 1)
        }
        units |= (found - wrong) or {1.0}
        shared = sum(o.block is origin.block for o in whole.origins) > 1 and len(counts) > 1
        if not own and not in_rows and max(units) > 1 and shared:
            raise log.error(
                f"The title gives a unit of {max(units):g}, but not whether it is that of the "
                f"deaths, the population or both. Pass scale=({max(units):g}, {max(units):g}) or "
                f"scale=(1, {max(units):g}), for (deaths, exposures)."
            )
    if len(units) > 1:
        raise log.error("The values are in different units. Choose some with where= or sheet=.")
    return units.pop()


def _refuse_short_times(headings: list[str], log: Log) -> None:
    for heading in headings:
        if words.SHORT_TIMES.search(labels.phrase(heading)):
            raise log.error(
                f"Exposures must be in years, and these are headed {quoted(heading)}. For months "
                "pass scale=(1, 1 / 12), or scale=1 / 12 to read_table; for years, scale=1."
            )
