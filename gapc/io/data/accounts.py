"""The last step of reading: no numbers of a file may have been dropped in silence.

Whatever the stages before did, a number must be in the table, or be of an age and year that the
table has, or be set aside by the user's own choice. Any other is named here.
"""

import numpy as np

from gapc._checks import spans
from gapc._types import Array
from gapc.data.mortality import SEXES
from gapc.io.data import parts
from gapc.io.data.assemble import Table
from gapc.io.data.groups import Span
from gapc.io.tables.records import Records

# Quantities that another part of a file could hold in place of the one that was read.
_KIN = ({"m", "q", "rate"}, {"exposures", "population"}, {"deaths"}, {"l"}, {"d"}, {"e"}, {"other"})


def settle(table: Table, wanted: Records) -> None:
    """Warn of what is lost. `wanted` are the values that ``where=`` did not rule out."""
    pool, keys = wanted.pool, wanted.keys
    for sheet in wanted.sheets:
        numbers = pool.numeric[sheet.codes[~sheet.read]].sum(axis=1)
        rows = (numbers > 1) & (2 * numbers >= (sheet.codes[~sheet.read] > 0).sum(axis=1))
        if numbers[rows].sum() >= 6:
            table.log.warn(
                "numbers-left-out",
                "{count} row(s) of numbers were not understood as a table by age and year, from "
                f"{sheet.place(np.flatnonzero(~sheet.read)[rows.argmax()])} on.",
                rows.sum(),
            )
    others = set().union(*(kin for kin in _KIN if table.quantity not in kin))
    others = others if table.quantity else others - {"deaths"}
    lost = pool.numeric[wanted.value] & ~pool.apply(others.__contains__, keys["quantity"])
    lost &= ~pool.apply(lambda sex: sex in SEXES and sex != table.sex, keys["sex"])
    ages, years = (parts.firsts(wanted, key)[lost] for key in ("age", "year"))
    row, column = _place(ages, table.ages, table.open_age), _place(years, table.years, False)
    missed = (ages >= 0) & (years >= 0) & ~np.isin(years, list(table.log.accounted))
    missed &= (row < 0) | ((column < 0) & (not table.rolling))
    if missed.any():
        at = np.flatnonzero(lost)[missed.argmax()]
        table.log.warn(
            "numbers-left-out",
            f"{{count}} number(s) at ages {spans(ages[missed])} in {spans(years[missed])} were "
            f"left out, first on {wanted.place(at)}. Their labels do not say that they are of the "
            "sex, place or quantity that was read. If they are, word them as the others are.",
            missed.sum(),
        )


def _place(values: Array, groups: list[Span], open_ended: bool) -> Array:
    """The group that holds each value, or -1."""
    firsts, stops = np.array(groups).T
    place = firsts.searchsorted(values, side="right") - 1
    return np.where((values < stops[place]) | (open_ended & (place == len(groups) - 1)), place, -1)
