"""From the selected values to one grid of ages by years."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._types import Array
from gapc.io.cells.limits import check_size
from gapc.io.data import groups, parts, selection, values
from gapc.io.data.groups import Span
from gapc.io.log import Log, listed
from gapc.io.meanings import labels, phrases
from gapc.io.options import Options
from gapc.io.tables.layout import COHORT_REFUSAL
from gapc.io.tables.records import Records

MAX_AGES, MAX_YEARS = 1000, 5000


@dataclass(frozen=True, eq=False)
class Table:
    """One quantity of one population. The values are yet to be multiplied by `unit`.

    `closing` holds, by year, the stock before a change of territory; `values` has the one after.
    `by_sex` says that the file has other sexes too, and `rolling` that each year stands for a
    longer period around it. `bare_top` says that the last age's label gave no width.
    """

    values: Array
    ages: list[Span]
    years: list[Span]
    open_age: bool
    quantity: str | None
    sex: str | None
    place: str | None
    unit: float
    moment: str | None
    records: Records
    log: Log
    closing: dict[int, Array]
    by_sex: bool
    rolling: bool
    bare_top: bool


def assemble(
    records: Records, whole: Records, quantity: str | None, options: Options, log: Log
) -> Table:
    """The table of `records`, which are one quantity's values out of the `whole` file."""
    log = log.copy()
    by_sex = len(pd.unique(records.keys["sex"])) > 1
    records, sex, summed = selection.of_sex(records, options.sex, quantity, log)
    place = selection.one_place(records, log)
    counts = selection.are_counts(records, quantity)
    records, unknown = _without_totals(records, log)
    records, of_year = parts.of_years(records, quantity, options, log)
    age, ages = _parsed(records, "age")
    ages = _as_before_filter(ages, records, whole, options)
    year, years = _parsed(records, "year")
    part = parts.of_cells(records, summed, counts, log) * (of_year.max() + 1) + of_year
    selection.refuse_repeats(records, (part * len(ages) + age) * len(years) + year, log)
    found = values.numbers(records, whole, quantity in ("m", "q"), options, log)
    _check_grid(part.max() + 1, len(ages), len(years), log)
    layers = np.full((part.max() + 1, len(ages), len(years)), np.nan)
    given, dashed = np.zeros((2, *layers.shape), bool)
    layers[part, age, year], given[part, age, year] = found, True
    if counts:
        dashed[part, age, year] = values.dashes(records)
        layers = values.settle_dashes(layers, dashed, log)
    grid = _added(layers, given, records, part, summed)
    if of_year.any():
        grid = _over_the_year(grid, given, year, of_year, quantity, counts, log)
    _check_absent(records, given.any(axis=0), ages, years, (age[-1], year[-1]), log)
    _report_unknown(unknown, whole, counts, options, log)

    age_groups, grid, open_age = groups.age_groups(ages, grid, counts, log)
    periods, grid, closing = _by_period(years, _parsed(whole, "year")[1], grid, log)
    _check_filled(grid, log)
    if counts:
        _refuse_hidden_total(grid, age_groups, log)
    unit = options.scale or values.stated_unit(records, whole, quantity, log)
    _describe(records, quantity, log)
    said = quantity, sex, place, unit, _moment(records, years)
    rolling = min((x.last or 0) - x.first for x in years) > max(b - a for a, b in periods)
    return Table(
        grid,
        age_groups,
        periods,
        open_age,
        *said,
        records,
        log,
        closing,
        by_sex,
        rolling,
        ages[-1].last is None,
    )


def _parsed(records: Records, key: str) -> tuple[Array, list[Any]]:
    """The distinct ages or years in order, and each value's place among them."""
    places, codes = pd.factorize(records.keys[key])
    found: list[Any] = [labels.PARSERS[key](records.pool.texts[code]) for code in codes]
    if key == "age":  # "0" and "under 1" are one age
        found = [labels.Age(x.first) if x.last == x.first else x for x in found]
    distinct = sorted(set(found), key=lambda x: (x.last == labels.OPEN_END, x.first, str(x)))
    order = {label: place for place, label in enumerate(distinct)}
    return np.array([order[label] for label in found])[places], distinct


def _as_before_filter(
    ages: list[labels.Age], records: Records, whole: Records, options: Options
) -> list[labels.Age]:
    """Single ages stay single when a filter keeps only every fifth."""
    names = options.where if isinstance(options.where, Mapping) else {}
    if not any(phrases.role_named(name)[0] == "age" for name in names):
        return ages
    own = whole.keys["age"][np.isin(whole.origin, records.origin)]
    firsts = {age.first for age in map(labels.parse_age, whole.pool.distinct(own)) if age}
    single = [age.last is None and {age.first - 1, age.first + 1} & firsts for age in ages]
    return [
        labels.Age(age.first, age.first, "firm") if is_single and age.first > 1 else age
        for age, is_single in zip(ages, single, strict=True)
    ]


def _without_totals(records: Records, log: Log) -> tuple[Records, Records]:
    """The values that have an age, and those of unknown age."""
    kinds = records.pool.apply(
        lambda text: getattr(labels.parse_age(text), "kind", ""), records.keys["age"], "U7"
    )
    unknown = kinds == "unknown"
    kept = ~unknown & (kinds != "total")
    if not kept.any():
        raise log.error("The table has totals only, and no values by age.")
    if (kinds == "total").any():
        log.note("Totals over the ages were left out.")
    return records.take(kept), records.take(unknown)


def _added(layers: Array, given: Array, records: Records, part: Array, summed: bool) -> Array:
    """The sum of the parts. A triangle or an unknown sex may be absent; men or women may not."""
    total = np.where(given.any(axis=0), np.where(given, layers, 0).sum(axis=0), np.nan)
    for sex in ("male", "female") * summed:
        own = np.unique(part[records.keys["sex"] == records.pool.add(sex)])
        total[~given[own].any(axis=0)] = np.nan
    return total


def _over_the_year(
    sums: Array,
    given: Array,
    year: Array,
    part: Array,
    quantity: str | None,
    counts: bool,
    log: Log,
) -> Array:
    """Events and exposure add up over a year. A population or a yearly rate is averaged."""
    parts_in_year = pd.Series(part).groupby(year).nunique().to_numpy()
    present = given.reshape(-1, part.max() + 1, *sums.shape).any(axis=0).sum(axis=0)
    if counts and quantity != "population":
        text = "{count} cell(s) have no row for some parts of their year, which count as 0."
        log.warn("missing-cells", text, ((present > 0) & (present < parts_in_year)).sum())
        text = "The parts of each year were added up. For stocks, pass quantity='population'."
        log.warn("assumed-quantity", text, quantity is None)
        return sums
    if quantity not in ("population", "m"):
        raise log.error(
            "Rates for parts of a year can be averaged only if they are central rates a year. If "
            "so, pass quantity='m'. Otherwise read the deaths, with quantity='deaths'."
        )
    return sums / np.maximum(present, 1)


def _check_grid(layers: int, ages: int, years: int, log: Log) -> None:
    if ages > MAX_AGES or years > MAX_YEARS:
        raise log.error(
            f"{ages:,} ages by {years:,} years make a grid above the limit of {MAX_AGES:,} by "
            f"{MAX_YEARS:,}. Check that the right columns were taken, with columns=."
        )
    check_size(layers * ages * years, log)


def _check_absent(
    records: Records,
    given: Array,
    ages: list[labels.Age],
    years: list[labels.Year],
    last: tuple[int, int],
    log: Log,
) -> None:
    """Report cells that have no row. If they are just the tail of the file, it was cut off."""
    is_open = np.array([age.last == labels.OPEN_END for age in ages])
    absent = ~given
    if is_open.sum() > 1 or any(age.kind == "rest" for age in ages):  # the top age varies
        top = np.where(given & ~is_open[:, None], np.arange(len(ages))[:, None], -1).max(axis=0)
        topped = given[is_open].any(axis=0)
        absent &= ~(topped & (is_open[:, None] | (np.arange(len(ages))[:, None] > top)))
    if not absent.any():
        return
    block = records.origins[records.origin[-1]].block
    tail = absent[last[0] + 1 :, last[1]].sum(), absent[last[0], last[1] + 1 :].sum()
    near_end = block.sheet.separator and block.body[-1] - records.row[-1] < 3
    sure = is_open.any() or block.sheet.unfinished or absent.sum() >= 5
    if near_end and sure and absent.sum() in tail:
        raise log.error(
            f"The file seems cut off: it stops on {records.place(-1)}, {absent.sum():,} row(s) "
            "short of a full table. Download it again, add the rows with NA, or keep the complete "
            "years with where={'year': range(...)}."
        )
    row, column = np.argwhere(absent)[0]
    age = "the open age" if is_open[row] else f"age {ages[row].first}"
    thin = [year.first for year, n in zip(years, given.mean(axis=0), strict=True) if n < 0.1]
    log.warn(
        "missing-cells",
        f"{{count}} cell(s) have no row in the file and are missing, first {age} "
        f"in {years[column].first}. If rows of 0 deaths were left out, put them back: rates are "
        "too high without them." + f" Is the year {spans(thin)} a typo?" * bool(thin),
        absent.sum(),
    )


def _report_unknown(
    unknown: Records, whole: Records, counts: bool, options: Options, log: Log
) -> None:
    if counts and len(unknown.value):
        found = values.numbers(unknown, whole, False, options, log)
        log.warn(
            "numbers-left-out",
            f"{np.nansum(found):,.0f} of unknown age, in {{count}} cell(s), were left out.",
            (found > 0).sum(),
        )


def _by_period(
    years: list[labels.Year], every: list[labels.Year], grid: Array, log: Log
) -> tuple[list[Span], Array, dict[int, Array]]:
    after = {year.first for year in years if year.side != "-"}
    before = [i for i, year in enumerate(years) if year.side == "-" and year.first in after]
    closing = {years[place].first: grid[:, place] for place in before}
    if closing:
        log.note(f"The territory changed in {spans(closing)}, which has a stock before and after.")
    kept = [place for place in range(len(years)) if place not in before]
    years, grid = [years[place] for place in kept], grid[:, kept]
    periods, order = groups.year_groups(years, every, np.isfinite(grid).sum(axis=0) > 0, log)
    return periods, grid[:, order], closing


def _check_filled(grid: Array, log: Log) -> None:
    known = ~np.isnan(grid)
    if not known.any():
        raise log.error(
            "Every value in the table is missing. If it is a workbook of formulas, open and save "
            "it once, so that their results are stored."
        )
    # Cohorts observed up to one date lose an age for each later year of birth.
    oldest = len(grid) - known[::-1].argmax(axis=0)
    if len(oldest) > 8 and known[:, -8:].any(axis=0).all() and (np.diff(oldest[-8:]) == -1).all():
        raise log.error(COHORT_REFUSAL)
    if not known.all():
        log.note(f"{(~known).sum():,} cell(s) are missing.")


def _refuse_hidden_total(grid: Array, ages: list[Span], log: Log) -> None:
    """Where one age always holds half of the counts, it is their total, and the ages are codes."""
    total = np.nansum(grid, axis=0)
    half = (np.abs(2 * grid - total) <= 1e-3 * total).all(axis=1)
    half[1:] &= grid.shape[1] > 1  # in a single year, an open group could do so by chance
    if half.any() and len(ages) >= 10 and total.min() >= 200:
        raise log.error(
            f"The values at age {ages[half.argmax()][0]} are the sum of all the others, so the "
            "labels seem to be codes and not ages. Label each group by its ages, as in '5-9', and "
            "the total as 'Total'."
        )


def _moment(records: Records, years: list[labels.Year]) -> str | None:
    """The day of the year that the values refer to, if the file gives one and only one."""
    found = {year.moment for year in years}
    if found == {None}:
        facets = records.facet_texts(without=("title", "sheet"))
        in_rows = [labels.moment_of(texts[0]) for texts in facets if len(texts) == 1]
        last, origins = max(year.last or year.first for year in years), records.used()
        late = {block for block in {o.block for o in origins} if _dated_after(block.title, last)}
        stated = [(o.column if o.block in late else o).meaning.moment for o in origins]
        found = {moment or next(filter(None, in_rows), None) for moment in stated}
    return (found.pop() or records.hint.moment) if len(found) == 1 else None


def _dated_after(title: list[str], last_year: int) -> bool:
    """A day in the title that falls after the table's last year is that of publication."""
    lines = [phrases.describe_title([line]) for line in title]
    years = [labels.parse_year(line.year or "") for line in lines if line.moment]
    return bool(years) and all(year and year.first > last_year for year in years)


def _describe(records: Records, quantity: str | None, log: Log) -> None:
    origins = records.used()
    first = origins[0]
    axes = {
        role: f"in {first.layout.keys[role].name!r}" if role in first.layout.keys else "in headings"
        for role in ("age", "year")
    }
    what = {None: "values", "rate": "rates", "m": "central rates", "q": "probabilities"}
    under = f" under {listed((origin.column.name for origin in origins), 3)}"
    log.note(
        f"Read {what.get(quantity, quantity)}{under * (not first.block.across)} from "
        f"{records.place(0)} on, with ages {axes['age']} and years {axes['year']}."
    )
