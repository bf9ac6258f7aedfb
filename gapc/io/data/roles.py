"""Which values of a file serve as the deaths or rates, and which as the exposures."""

from dataclasses import replace

import numpy as np

from gapc.data.last_age import ends_in_certain_death
from gapc.errors import OptionError, ReadError
from gapc.io.cells.decode import Source
from gapc.io.data import accounts, selection
from gapc.io.data.assemble import Table, assemble
from gapc.io.data.pairing import exposures_from_stock
from gapc.io.log import listed, quoted
from gapc.io.meanings import labels, words
from gapc.io.options import RATES, Options
from gapc.io.tables.records import scan
from gapc.lifetable import AgeLayout, q_to_m

_FIRST = ("deaths", "m", "q", "rate", None)
_AT_RISK = ("exposures", "population")


class File:
    """A scanned file, narrowed by the user's filter, from which tables are taken."""

    def __init__(self, source: Source, options: Options) -> None:
        self.options = options
        self.whole, self.log = scan(source, options)
        self.records, self._wanted = selection.where(self.whole, options.where, self.log)
        self.found = selection.quantities(self.records)

    def table(self, quantity: str | None, options: Options | None = None) -> Table:
        """The values that the file calls `quantity`, or those that the options ask for."""
        options, log = options or self.options, self.log.copy()
        if options.quantity:
            quantity = options.quantity
            records = selection.as_quantity(self.records, quantity, log)
        else:
            records = selection.of_quantity(self.records, quantity)
            hint = records.hint.quantity
            hinted = quantity in (None, "rate") and hint in ("m", "q")
            if hinted and selection.looks_like_rates(records):
                log.note(f"The values are {hint}, by the file's name.")
                quantity = hint
        table = assemble(records, self.whole, quantity, options, log)
        accounts.settle(table, self._wanted)
        return table

    def first_of(self, *quantities: str | None) -> list[str | None]:
        """Those of the quantities that the file has, in the order given."""
        return [quantity for quantity in quantities if quantity in self.found]


def mortality_table(file: File, paired: bool) -> Table:
    """The deaths or rates. With exposures from elsewhere, unnamed counts are deaths."""
    if file.options.quantity not in _FIRST:
        raise OptionError(
            f"The first table must be 'deaths', 'm' or 'q', not {file.options.quantity!r}. For "
            "other quantities use read_table."
        )
    choices = file.first_of(*_FIRST)
    if not choices and not file.options.quantity:
        advice = "Are the two files swapped? The deaths come first. " * paired
        raise file.log.error(
            f"Expected deaths or rates, but found {listed(map(str, file.found))}. {advice}Name "
            "the right column with columns={'deaths': ...}, say what the values are with "
            "quantity=, or use read_table for a single table."
        )
    table = file.table(choices[0] if choices else None)
    _refuse_m_or_q(table, "quantity='m' or quantity='q'")
    if not table.quantity:
        _warn_if_expected(table)
    if table.quantity == "deaths" or file.first_of(*_AT_RISK):
        refuse_rivals(table, file.options, "deaths")
    return replace(table, quantity=table.quantity or "deaths")


def with_open_rate(q: Table, file: File) -> Table:
    """Central rates from a life table's q, with 1 / e in the open group, whose q says nothing."""
    if not ends_in_certain_death(q.values):
        return q
    try:
        e = file.table("e", replace(file.options, quantity=None, scale=None))
    except ReadError:  # the law of the ages below will serve, with a warning
        return q
    if (e.ages, e.years) != (q.ages, q.years):
        return q
    firsts, stops = np.array(q.ages).T
    m = q_to_m(q.values, AgeLayout(firsts, stops - firsts, open_age=True, sex=q.sex))
    m[-1] = 1 / np.where(e.values[-1] > 0, e.values[-1], np.nan)
    q.log.note("The last q is 1, so that age is an open group, with 1 / e as its death rate.")
    return replace(q, values=m, quantity="m", open_age=True)


def _warn_if_expected(table: Table) -> None:
    block = table.records.used()[0].block
    for text in [*block.title[-1:], block.sheet.name]:
        if words.EXPECTED.search(labels.phrase(text)):
            table.log.warn(
                "assumed-quantity",
                f"The values under {quoted(text)} were taken as the actual deaths.",
            )


def refuse_rivals(table: Table, options: Options, wanted: str) -> None:
    """Refuse a doubtful choice, such as "COVID deaths", while other counts lie unused."""
    of_rates = table.quantity in RATES
    if (options.quantity and of_rates) or options.columns.keys() & {table.quantity, "value"}:
        return
    for origin in table.records.used():
        column, unknown = origin.column, origin.layout.unknown
        doubtful = column.meaning.quantity and column.meaning.other_words
        if of_rates:
            doubtful = "l" not in (other.meaning.quantity for other in origin.layout.values)
        if doubtful and unknown:
            raise table.log.error(
                f"The {wanted} could come from {quoted(column.name)}, or be under "
                f"{listed(unknown)}. Say which, as in columns={{{wanted!r}: {unknown[0]!r}}} or "
                f"columns={{{table.quantity!r}: {column.name!r}}}."
            )
        phrase = labels.phrase(column.name)
        borrowed = words.EXPECTED.search(phrase) or words.STANDARD.search(phrase)
        if of_rates and wanted == "exposures" and borrowed:
            raise table.log.error(
                f"The rates under {quoted(column.name)} seem not to be the observed ones, so they "
                "give no exposures. Name the exposures with columns={'exposures': ...}, or if the "
                f"rates are observed pass columns={{{table.quantity!r}: {column.name!r}}}."
            )


def _refuse_m_or_q(table: Table, how: str) -> None:
    unnamed = not table.quantity and selection.looks_like_rates(table.records)
    if table.quantity == "rate" or unnamed:
        raise table.log.error(
            f"The values could be central death rates m or probabilities of death q. Pass {how}."
        )


def exposure_table(file: File, options: Options, first: Table, own: bool) -> Table | None:
    """The exposures or population, or else rates that imply them. `own` means the deaths' file."""
    implied = RATES if first.quantity == "deaths" else ()
    if options.quantity not in (None, *_AT_RISK, *implied):
        raise OptionError(
            f"The second table must be 'exposures' or 'population', or rates if the first is "
            f"deaths, not {options.quantity!r}."
        )
    choices = file.first_of(*_AT_RISK, *implied, *[None] * (not own))
    if not choices and not options.quantity:
        if own:
            return None
        raise file.log.error(
            f"Expected exposures or a population, but found {listed(map(str, file.found))}. Are "
            "the two files swapped, or the same? Otherwise name the right column with "
            "columns={'exposures': ...}, or pass quantity='exposures'."
        )
    table = file.table(choices[0] if choices else None, options)
    _refuse_m_or_q(table, "quantity=('deaths', 'm') or quantity=('deaths', 'q')")
    refuse_rivals(table, options, "exposures")
    return table


def stated_type(table: Table) -> str | None:
    """The word "initial", if the nearest label of the exposures says so."""
    origin = table.records.used()[0]
    facets = table.records.facet_texts(without=("column", "heading", "title"))
    in_rows = [texts[0] for texts in facets if texts]
    nearest_first = [*reversed(origin.column.headings), *in_rows, *reversed(origin.block.title)]
    for text in nearest_first:
        phrase = labels.phrase(text)
        heads = text in origin.column.headings
        if (heads and "central" in phrase) or "central expos" in phrase:
            break
        initial = "initial" in phrase if heads else _ends_initial(phrase)
        if initial or words.INITIAL.search(phrase):
            table.log.note(f"The exposures are initial, by {quoted(text)}.")
            return "initial"
    return None


def _ends_initial(phrase: str) -> bool:
    """As "Exposed to risk (initial)" does, and "Exposures: initial results" does not."""
    return phrase.endswith(" initial") and bool(words.QUANTITIES["exposures"].search(phrase))


def as_exposures(table: Table, date: str | None, beside_deaths: bool, initial: bool) -> Table:
    """Person-years from a table that may hold stocks."""
    if table.quantity in RATES:
        return table
    if table.quantity == "exposures":
        if date and date != "middle":
            raise table.log.error(
                "The values are exposures already, so stock_date= does not apply. If they are "
                "stocks after all, pass quantity='population' too."
            )
        return table
    hinted = table.quantity is None and table.records.hint.quantity == "population"
    whole = bool((np.nan_to_num(table.values) % 1 == 0).all())
    stock = table.quantity == "population" or table.closing or (hinted and whole)
    stated = table.moment
    if date and stated and date != stated:
        table.log.warn(
            "label-conflict",
            f"The file dates its stocks at the {stated} of the year, not the {date}.",
        )
    if day := date or stated:
        if initial:
            raise table.log.error(
                "A dated population gives central exposures, not initial ones. Leave out "
                "exposure_type=, or pass quantity='exposures' to take the numbers as they stand."
            )
        return exposures_from_stock(table, day)
    if stock and any(stop - first > 1 for first, stop in table.years):
        raise table.log.error(
            "A population over several years could be their average or their sum. Pass "
            "stock_date='middle' for an average, or quantity='exposures' for person-years."
        )
    if stock and not beside_deaths:
        raise table.log.error(
            "This is a population, and the file does not say on which day it was counted. Pass "
            "stock_date='start' (1 January, as in the Human Mortality Database), 'end' (31 "
            "December) or 'middle' (a mid-year or average population)."
        )
    sentence = "The values were taken as exposures; for 1 January or 31 December stocks, pass "
    table.log.warn("assumed-quantity", sentence + "stock_date=.", bool(hinted))
    table.log.note(sentence + "stock_date=.")
    return replace(table, quantity="exposures")
