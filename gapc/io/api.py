"""`read` and `read_table`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from gapc._checks import choice, flag
from gapc.data import grid
from gapc.data.axes import period_of
from gapc.data.mortality import MortalityData
from gapc.errors import DataError, ReadError, merged, reissue
from gapc.io.cells.decode import load
from gapc.io.cells.formats import check_sheet
from gapc.io.data import pairing, plausibility, roles, selection
from gapc.io.data.assemble import Table
from gapc.io.data.groups import Span
from gapc.io.log import Log, listed
from gapc.io.options import COUNTS, RATES, Options, check_options, check_pair, check_stock_date
from gapc.io.tables.records import NO_YEAR

T = TypeVar("T")
Readable: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame
Each: TypeAlias = T | tuple[T | None, T | None] | None


def read(
    path: Readable,
    exposures: Readable | None = None,
    *,
    sex: str | None = None,
    quantity: Each[str] = None,
    sheet: Each[str | int] = None,
    where: Each[Mapping[str, Any] | str] = None,
    columns: Each[Mapping[str, str | int]] = None,
    scale: Each[float] = None,
    decimal: Each[str] = None,
    encoding: Each[str] = None,
    stock_date: str | None = None,
    exposure_type: str | None = None,
    open_age: bool = False,
    label: str | None = None,
) -> MortalityData:
    """Read one population's mortality from one or two files.

    The layout, encoding, separator and language are inferred, and ``notes`` on the result says
    how. What cannot be inferred raises a `ReadError` that names the option to pass.

    Parameters
    ----------
    path : path, open file or DataFrame
        Deaths, rates or a life table, with or without the exposures. A long table or a matrix
        either way round, as text, xlsx, xls, ods, XTbML or a file of R's, perhaps in a zip.
        URLs are not fetched.
    exposures : path, open file or DataFrame, optional
        Exposures or population stocks, or rates that imply them.
    sex : {"female", "male", "total"}, optional
        Needed if there are several. A missing total is the sum of the sexes.
    quantity, sheet, where, columns, scale, decimal, encoding : optional
        As in `read_table`. One value serves both files; a pair ``(deaths, exposures)`` gives each
        its own, even within one file. A unit that the file states is applied.
    stock_date : {"start", "middle", "end"}, optional
        When in the year a population was counted. Stocks at either end are averaged.
    exposure_type : {"central", "initial"}, optional
        Central, unless the file says initial.
    open_age : bool
        Say that the last age holds everyone older, where its label does not.
    label : str, optional
        A name for plots and reports. By default the place that the file names.

    Returns
    -------
    MortalityData
        The population. Its ``notes`` say what was inferred.

    Examples
    --------
    >>> import io, gapc
    >>> text = "Alter;Jahr;Gestorbene;Exposure\\n65;2020;12;1.000,5\\n66 und mehr;2020;90;2.000"
    >>> data = gapc.read(io.StringIO(text))
    >>> float(data.exposures.loc[65, 2020]), data.open_age
    (1000.5, True)
    """
    options = check_pair(
        sex=sex,
        quantity=quantity,
        sheet=sheet,
        where=where,
        columns=columns,
        scale=scale,
        decimal=decimal,
        encoding=encoding,
    )
    date, open_age = check_stock_date(stock_date), flag("open_age", open_age)
    if exposure_type is not None:
        choice("exposure_type", exposure_type, ("central", "initial"))
    options = replace(options[0], stock_date=date), replace(options[1], stock_date=date)
    first, second = _two_tables(path, exposures, options, exposure_type == "initial")
    if open_age:
        first, second = replace(first, open_age=True), second and replace(second, open_age=True)
    with merged():
        try:
            return _data(first, second, exposure_type, label)
        except DataError as error:
            raise error if isinstance(error, ReadError) else first.log.error(str(error)) from None


def read_table(
    path: Readable,
    *,
    sex: str | None = None,
    quantity: str | None = None,
    sheet: str | int | None = None,
    where: Mapping[str, Any] | str | None = None,
    columns: Mapping[str, str | int] | None = None,
    scale: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read one quantity of one population as a table of ages by years.

    Parameters
    ----------
    path : path, open file or DataFrame
        A long table or a matrix either way round, in any format that `read` takes.
    sex : {"female", "male", "total"}, optional
        Needed if there are several. A missing total is the sum of the sexes.
    quantity : {"deaths", "exposures", "population", "m", "q", "l", "d", "e"}, optional
        Which of several to take, or what unnamed values are.
    sheet : str or int, optional
        A workbook's sheet, an object of R's or a file in a zip, by name or by position from 0.
        By default all are searched.
    where : str or mapping, optional
        Keeps the rows with a label: ``"Japan"``, or ``{"country": "Japan"}``. A list keeps several.
    columns : mapping, optional
        Headings, or positions from 0, for ``"age"``, ``"year"``, ``"sex"``, ``"value"`` or a
        quantity, where they are not recognised: ``{"deaths": "Tote"}``.
    scale : float, optional
        Multiplies the values: 1000 for thousands, 1e-5 for rates per 100,000. Without it they
        are as printed, with a warning if the file states a unit.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it open.
    encoding : str, optional
        The encoding of a text file, where the inferred one is wrong.

    Returns
    -------
    DataFrame
        Integer ages down and years across, NaN where missing. A table with no year has one
        column, named for its quantity. ``attrs`` holds what was inferred:
        quantity, sex, label, unit, stock_date, open_age, age_widths, year_widths and notes.

    Examples
    --------
    >>> import io, gapc
    >>> text = "Male deaths\\nAge,2019,2020\\nunder 1,31,28\\n1-4,7,5\\n5 and over,912,980\\n"
    >>> table = gapc.read_table(io.StringIO(text))
    >>> float(table.loc[1, 2020]), table.attrs["sex"], table.attrs["age_widths"][1]
    (5.0, 'male', 4)
    """
    options = check_options(
        sex=sex,
        quantity=quantity,
        sheet=sheet,
        where=where,
        columns=columns,
        scale=scale,
        decimal=decimal,
        encoding=encoding,
    )
    source = load(path, "")
    check_sheet([source.content], [options])
    file = roles.File(source, replace(options, undated=True))
    named = [role for role in options.columns if role in file.found]
    if quantity is None and len(named) != 1:
        named = [selection.only_quantity(file.records, file.log) or ""]
    table = file.table(named[0] or None if named else None)
    if table.quantity in COUNTS:
        roles.refuse_rivals(table, options, table.quantity)
    if table.sex in ("female", "male") and not selection.names_sex(table.records):
        table.log.warn(
            "label-conflict", f"The file names no sex, so sex={table.sex!r} only labels it."
        )
    table.log.warn(
        "numbers-left-out",
        "{count} stock(s) from before a change of territory were left out. For exposures, give "
        "the file itself to read, which uses both.",
        len(table.closing),
    )
    if scale is not None:
        table = _in_units(table)
    elif table.unit != 1:
        table.log.warn(
            "units-as-printed",
            f"The numbers are as printed, in units of {table.unit:g}. Pass scale={table.unit:g} to "
            "convert them.",
        )
    reissue(table.log.notices)
    return _public(table)


def _two_tables(
    path: Readable, exposures: Readable | None, options: tuple[Options, Options], initial: bool
) -> tuple[Table, Table | None]:
    one = exposures is None or exposures is path
    sources = [load(path, "" if one else "first ")]
    sources.append(sources[0] if one else load(exposures, "second "))
    check_sheet((source.content for source in sources), options)
    # Options that only pick from a scanned file do not call for a second scan.
    alike = [replace(each, quantity=None, scale=None, decimal=None) for each in options]
    own = one and repr(alike[0]) == repr(alike[1])
    if not one:
        options = _without(options[0], "exposures", "population"), _without(options[1], "deaths")
    file = roles.File(sources[0], options[0])
    first = _in_units(roles.mortality_table(file, paired=not own))
    if first.quantity == "q" and "e" in file.found:
        first = roles.with_open_rate(first, file)
    other = file if own else roles.File(sources[1], options[1])
    second = roles.exposure_table(other, options[1], first, own)
    if second is None:
        if first.quantity == "deaths":
            raise file.log.error(
                "There are deaths or other counts, but no exposures. Pass their file second, or "
                "name their column with columns={'exposures': ...}; the columns are "
                f"{listed(first.records.used()[0].layout.names)}. For rates pass quantity='m' or "
                "'q', and for this table alone use read_table."
            )
        return first, None
    here, there = (table.records.used()[0].block for table in (first, second))
    beside = one and (here.sheet.name, here.header) == (there.sheet.name, there.header)
    return first, _in_units(roles.as_exposures(second, options[1].stock_date, beside, initial))


def _without(options: Options, *quantities: str) -> Options:
    """The options without the columns that can only be meant for the other file."""
    kept = {role: name for role, name in options.columns.items() if role not in quantities}
    return replace(options, columns=kept)


def _in_units(table: Table) -> Table:
    if table.unit == 1:
        return table
    table.log.note(f"The numbers were multiplied by {table.unit:g}.")
    with np.errstate(over="ignore"):
        closing = {year: stock * table.unit for year, stock in table.closing.items()}
        return replace(table, values=table.values * table.unit, closing=closing, unit=1.0)


def _data(first: Table, second: Table | None, kind: str | None, label: str | None) -> MortalityData:
    log = Log()
    if second is not None:
        pairing.check_same_population(first, second, log)
        first, second = pairing.on_one_grid(first, second, log)
        kind = kind or roles.stated_type(second)
    tables = [first] if second is None else [first, second]
    sex = next((table.sex for table in tables if table.sex), None)
    for table in tables:
        if table.quantity in RATES:
            plausibility.check_rates(table)
        elif table.quantity == "deaths":
            plausibility.check_deaths(table)
    if second is not None and second.quantity in RATES:
        second, kind = _implied_exposures(first, second, sex), "central"
    elif second is not None and first.quantity == "deaths":
        plausibility.check_counts(first, second, log)
    if _is_stepped(first):
        log.note("The years come in equal steps, and each stands for the period up to the next.")
    logs = [table.log for table in tables] + [log]
    common: dict[str, Any] = _axes(first) | {
        "exposure_type": kind or "central",
        "sex": sex,
        "label": label or next((table.place for table in tables if table.place), None),
        "notes": dict.fromkeys(note for each in logs for note in each.notes),
    }
    reissue(dict.fromkeys(notice for each in logs for notice in each.notices))
    exposures = None if second is None else second.values
    if first.quantity == "deaths":
        return MortalityData(first.values, exposures, **common)
    quantity = str(first.quantity)
    return MortalityData.from_rates(first.values, quantity=quantity, exposures=exposures, **common)


def _implied_exposures(deaths: Table, rates: Table, sex: str | None) -> Table:
    quantity = str(rates.quantity)
    data = MortalityData.from_rates(rates.values, quantity=quantity, sex=sex, **_axes(rates))
    m = data.table("m")[[first for first, _ in rates.years]].to_numpy()
    usable = (m > 0) & (deaths.values > 0)
    rates.log.note("The exposures are the deaths divided by the rates.")
    rates.log.warn(
        "missing-cells",
        "{count} cell(s) with no deaths give no exposure, and are missing. Rates fitted without "
        "them are too high: use real exposures if there are many.",
        ((m == 0) | (deaths.values == 0)).sum(),
    )
    values = np.divide(deaths.values, m, out=np.full(m.shape, np.nan), where=usable)
    return replace(rates, values=values, quantity="exposures")


def _axes(table: Table) -> dict[str, Any]:
    def ranges(groups: list[Span]) -> list[str]:
        return [f"{first}-{stop - 1}" for first, stop in groups]

    years = [first for first, _ in table.years] if _is_stepped(table) else ranges(table.years)
    ages = ranges(table.ages)
    if table.bare_top and len(set(np.diff(table.ages[-2:]).ravel())) == 1 < len(ages):
        ages[-1] = str(table.ages[-1][0])
    return {"ages": ages, "years": years, "open_age": table.open_age}


def _is_stepped(table: Table) -> bool:
    """Whether the years are bare labels such as 1990, 1995, 2000, which say nothing of a width."""
    firsts, stops = np.array(table.years).T
    bare = (stops - firsts == 1).all() and len(firsts) > 2
    return bool(bare and period_of(firsts, np.diff(table.ages)) > 1)


def _public(table: Table) -> pd.DataFrame:
    ages, years = (np.array(groups, np.int64)[:, 0] for groups in (table.ages, table.years))
    frame = grid.frame(table.values, ages, years)
    if table.years[0][0] == NO_YEAR == table.years[-1][0]:
        frame.columns = pd.Index([table.quantity or "value"])
    frame.attrs = {
        "quantity": table.quantity,
        "sex": table.sex,
        "label": table.place,
        "unit": table.unit,
        "stock_date": table.moment if table.quantity in ("population", None) else None,
        "open_age": table.open_age,
        "age_widths": {first: stop - first for first, stop in table.ages},
        "year_widths": {} if _is_stepped(table) else {a: b - a for a, b in table.years},
        "notes": tuple(table.log.notes),
    }
    return frame
