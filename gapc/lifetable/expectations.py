"""Life expectancy, lifespan disparity and annuities, by one recursion down the ages.

Each is built backwards, value(x) = own(x) + p(x) value(x + n). This never divides by the survivors,
who vanish at the oldest ages, and a cohort needs only a shift of one column. It holds one age at a
time, so the work stays in the processor's cache.
"""

import numpy as np

from gapc._types import Array
from gapc.errors import OptionError
from gapc.lifetable.conversions import group_a, group_q
from gapc.lifetable.layout import AgeLayout, by_age


def expectation(
    m: Array,
    layout: AgeLayout,
    rows: Array,
    *,
    interest: float | None = None,
    disparity: bool = False,
    diagonal: bool = False,
) -> Array:
    """Life expectancy at these rows of a table whose last group is open, or else what is asked."""
    top, n_years, highest = len(layout) - 1, m.shape[-1], int(rows.max())
    out = by_age((*m.shape[:-2], len(rows), n_years))
    if diagonal:
        out[...] = np.nan
    places: dict[int, list[int]] = {}
    for place, row in enumerate(rows.tolist()):
        places.setdefault(row, []).append(place)
    values: list[Array] = []  # at the age above: the value, and for disparity life expectancy too
    for row in range(top, int(rows.min()) - 1, -1):
        years = slice(0, n_years)
        if diagonal:  # the cohorts that pass a wanted age, and reach the top within the years
            years = slice(max(row - highest, 0), n_years - (top - row))
            if years.stop <= years.start:
                break
            values = [value[..., int(row < highest) :] for value in values]
        rate = m[..., row, years]
        if interest is not None:
            values = [_annuity(rate, layout, row, 1 / (1 + interest), *values)]
        elif disparity:
            values = _disparity(rate, layout, row, *values)
        else:
            values = [_life(rate, layout, row, *values)]
        for place in places.get(row, ()):
            out[..., place, years] = values[0]
    return out


def _life(rate: Array, layout: AgeLayout, row: int, above: Array | None = None) -> Array:
    """Those who die live a years, and the others the group's width and what they expect above."""
    a = group_a(rate, layout, row)
    if above is None:
        return np.asarray(a)
    p = group_q(rate, layout, row)
    np.subtract(1, p, out=p)
    above += layout.widths[row] - a
    p *= above
    p += a
    return p


def _disparity(
    rate: Array, layout: AgeLayout, row: int, above: Array | None = None, e: Array | None = None
) -> list[Array]:
    """A death loses life expectancy at its mean age, between that at the ends of the group."""
    own = _life(rate, layout, row, None if e is None else e.copy())
    if above is None or e is None:
        return [own, own]
    lost = own + group_a(rate, layout, row) / layout.widths[row] * (e - own)
    return [above + group_q(rate, layout, row) * (lost - above), own]


def _annuity(
    rate: Array, layout: AgeLayout, row: int, v: float, above: Array | None = None
) -> Array:
    """The value, on entering a group, of a payment at the start of each year of life."""
    if above is None:
        remainder = 1 - v * np.maximum(1 - rate / (1 + rate / 2), 0.0)
        if v > 1 and (remainder <= 0).any():
            raise OptionError(
                "interest is so far below zero that it outruns the open group's death rate, and "
                "the annuity has no finite value."
            )
        return 1 / np.where(rate > 0, remainder, np.nan)
    n, q = int(layout.widths[row]), group_q(rate, layout, row)
    total = 1 - q
    total *= above
    total *= v**n
    total += 1
    if n > 1:
        bend = 3 - 6 * group_a(rate, layout, row) / n  # survivors follow the parabola with this a
        for year in range(1, n):
            s = year / n
            total += v**year * (1 - q * (s + bend * s * (1 - s)))
    return total
