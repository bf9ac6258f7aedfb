"""Putting deaths and exposures on one grid, and refusing two tables that do not belong together."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gapc._checks import spans
from gapc.io.data.assemble import Table
from gapc.io.data.groups import Span
from gapc.io.data.selection import names_sex, plain_name
from gapc.io.log import Log
from gapc.io.options import COUNTS

UNCHECKED = "If they do belong together, pass the results of read_table to MortalityData."


def exposures_from_stock(table: Table, date: str) -> Table:
    """Person-years as the mean of the stocks at each year's two ends, or as the mid-year stock."""
    log = table.log
    if date == "middle":
        log.note("The population at mid-year was taken as the exposure.")
        widths = np.diff(table.years).ravel()
        if (widths > 1).any():
            log.note("It was multiplied by the number of years in each period.")
        return replace(table, values=table.values * widths, quantity="exposures")
    firsts = [first for first, _ in table.years]
    pairs = [place for place, year in enumerate(firsts[:-1]) if firsts[place + 1] == year + 1]
    if not pairs:
        raise log.error(
            f"Stocks at the {date} of the year give an exposure only for two years in a row, and "
            f"the file has {spans(firsts)}."
        )
    closing = [table.closing.get(firsts[place + 1], table.values[:, place + 1]) for place in pairs]
    years = [firsts[place] + (date == "end") for place in pairs]
    log.note(f"Each exposure is the mean of two stocks, counted at the {date} of a year.")
    return replace(
        table,
        values=(table.values[:, pairs] + np.column_stack(closing)) / 2,
        years=[(year, year + 1) for year in years],
        quantity="exposures",
    )


def check_same_population(first: Table, second: Table, log: Log) -> None:
    """Refuse tables that say they are of different sexes or places."""
    names = first.log.name, second.log.name
    if first.sex and second.sex and first.sex != second.sex:
        raise log.error(
            f"The files are of different populations: {names[0]} is {first.sex!r} and {names[1]} "
            f"is {second.sex!r}."
        )
    for one, other in ((first, second), (second, first)):
        if one.by_sex and one.sex != "total" and not names_sex(other.records):
            raise log.error(
                f"{one.log.name} is by sex, but {other.log.name} names no sex and may be of both "
                f"together. Pass sex='total', or if it is {one.sex} too, hand it over as "
                f"read_table(path, sex={one.sex!r})."
            )
    if first.place and second.place:
        here, there = plain_name(first.place), plain_name(second.place)
        code_and_name = (len(here) <= 3) != (len(there) <= 3)
        if here != there and not code_and_name:
            raise log.error(
                f"The files are of different populations: {names[0]} is for {first.place!r} and "
                f"{names[1]} for {second.place!r}. {UNCHECKED}"
            )


def on_one_grid(first: Table, second: Table, log: Log) -> tuple[Table, Table]:
    """Both tables on the ages and years that they share, in the coarser groups of the two."""
    tables = [first, second]
    if first.rolling != second.rolling and {first.quantity, second.quantity} <= set(COUNTS):
        raise log.error(
            "One table counts over periods that overlap, and the other does not. Use files with "
            "the same periods."
        )
    top = min(table.ages[-1][0] for table in tables)
    # An open group takes in the other table's older ages. A closed last age does not.
    is_open = any(table.open_age and table.ages[-1][0] == top for table in tables)
    if is_open:
        tables = [_pooled(table, top, log) for table in tables]
    elif first.open_age or second.open_age:
        tables = [_without_open_group(table) for table in tables]
    ages = _shared([table.ages for table in tables], "age", log)
    years = _shared([table.years for table in tables], "year", log)
    for name, shared in (("age", ages), ("year", years)):
        starts = {a for table in (first, second) for a, _ in getattr(table, f"{name}s")}
        covered = {value for span in shared for value in range(*span)}
        lost = {a for a in starts - covered if not (name == "age" and is_open and a >= top)}
        log.warn(
            "numbers-left-out",
            f"{{count}} {name}(s) are in one table only, and left out: {spans(lost)}.",
            len(lost),
        )
    first, second = (_regrouped(table, ages, years, is_open) for table in tables)
    return first, second


def _without_open_group(table: Table) -> Table:
    if not table.open_age:
        return table
    return replace(table, ages=table.ages[:-1], values=table.values[:-1], open_age=False)


def _pooled(table: Table, top: int, log: Log) -> Table:
    firsts = [first for first, _ in table.ages]
    if top not in firsts:
        raise log.error(f"The open group {top}+ of one table starts no age group of the other.")
    row = firsts.index(top)
    above = table.values[row:]
    if len(above) > 1:
        _need_counts(table)
        table.log.warn(
            "groups-pooled",
            f"{{count}} ages were pooled into {top}+, the other table's open group.",
            len(above),
        )
    # Blank cells above the oldest person are nobody; a blank below a count is a real gap.
    beyond = np.logical_and.accumulate(np.isnan(above[::-1]))[::-1] & ~np.isnan(above[0])
    values = np.vstack([table.values[:row], np.where(beyond, 0, above).sum(axis=0)])
    return replace(table, ages=[*table.ages[:row], (top, top + 1)], values=values)


def _need_counts(table: Table) -> None:
    if table.quantity not in COUNTS:
        raise table.log.error(
            "Its ages or years are grouped more finely than the other table's, and rates cannot "
            "be added up. Use files with the same groups."
        )


def _shared(both: list[list[Span]], name: str, log: Log) -> list[Span]:
    """The narrowest groups that each of the two lists covers with whole groups of its own."""
    edges = sorted(set.intersection(*({edge for span in own for edge in span} for own in both)))
    covered = [{value for span in own for value in range(*span)} for own in both]
    found = [
        (first, stop)
        for first, stop in pairwise(edges)
        if all(values.issuperset(range(first, stop)) for values in covered)
    ]
    if not found:
        ranges = " and ".join(spans(values) for values in covered)
        raise log.error(f"The two tables have no {name}s in common: they cover {ranges}.")
    if any(span not in own for own in map(set, both) for span in found):
        log.warn(
            "groups-pooled",
            f"The tables group their {name}s differently, so the finer groups were added up.",
        )
    return found


def _regrouped(table: Table, ages: list[Span], years: list[Span], is_open: bool) -> Table:
    values = table.values
    for own, wanted in ((table.ages, ages), (table.years, years)):
        bounds = np.searchsorted([first for first, _ in own], np.array(wanted))
        if (np.diff(bounds) > 1).any():
            _need_counts(table)
        values = np.array([values[start:stop].sum(axis=0) for start, stop in bounds]).T
    return replace(table, values=values, ages=ages, years=years, open_age=is_open)
