"""Life expectancy, lifespan disparity and annuities, by one recursion down the ages.

Each is built backwards, value(x) = own(x) + p(x) value(x + n). This never divides by the survivors,
who vanish at the oldest ages, and a cohort needs only a shift of one column. It holds one age at a
time, so the work stays in the processor's cache.
"""

import numpy as np

from gapc._types import Array
from gapc.errors import OptionError
from gapc.lifetable.conversions import group_a, group_q, m_to_q
from gapc.lifetable.layout import SMALL_TABLE, AgeLayout, by_age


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
    widths, v = layout.widths.tolist(), None if interest is None else 1 / (1 + interest)
    if diagonal:
        out[...] = np.nan
    places: dict[int, list[int]] = {}
    for place, row in enumerate(rows.tolist()):
        places.setdefault(row, []).append(place)
    # In a small table the calls cost more than the arithmetic, so all its chances come at once.
    chances = m_to_q(m, layout) if m.size < SMALL_TABLE else None
    yearly = ((layout.widths == 1) & (layout.ages > 0) & layout.closed).tolist()
    values: list[Array] = []  # at the age above: the value, and for disparity life expectancy too
    for row in range(top, int(rows.min()) - 1, -1):
        years = slice(0, n_years)
        if diagonal:  # the cohorts that pass a wanted age, and reach the top within the years
            years = slice(max(row - highest, 0), n_years - (top - row))
            if years.stop <= years.start:
                break
            values = [value[..., int(row < highest) :] for value in values]
        rate = m[..., row, years]
        if chances is None and yearly[row] and not disparity:
            values = [_single_age(rate, v, *values)]
        else:
            q = group_q(rate, layout, row) if chances is None else chances[..., row, years]
            p, a, n = 1 - q, group_a(rate, layout, row), widths[row]
            if v is not None:
                values = [_annuity(p, a, n, v, *values) if values else _open_annuity(rate, v)]
            elif disparity:
                values = _disparity(p, q, a, n, *values) if values else [a + 0 * p] * 2
            else:
                values = [_life(p, q, a, n, *values) if values else a + 0 * p]
        for place in places.get(row, ()):
            out[..., place, years] = values[0]
    return out


def _single_age(rate: Array, v: float | None, above: Array) -> Array:
    """`_life`, or with `v` `_annuity`, where a is a half, in the fewest passes over many paths.

    Here p = (2 - m) / (2 + m), so q need not be formed. The result takes the place of `above`.
    """
    if not rate.max() <= 2:  # all die at that rate. Looking costs far less than capping.
        rate = np.minimum(rate, 2.0)
    if v is None:
        work = 2 - rate
        above *= work
        above += 2
        above /= np.add(2, rate, out=work)
    else:
        work = 2 + rate
        np.divide(4 * v, work, out=work)
        work -= v
        above *= work
        above += 1
    return above


def _life(p: Array, q: Array, a: Array | float, n: int, above: Array) -> Array:
    """Those who die live a years, and the others all n and what they expect above.

    The result takes the place of `above`, and `q` is used up.
    """
    q *= a
    q += p if n == 1 else n * p
    above *= p
    above += q
    return above


def _disparity(p: Array, q: Array, a: Array | float, n: int, above: Array, e: Array) -> list[Array]:
    """A death loses life expectancy at its mean age, between that at the ends of the group."""
    own = _life(p, q, a, n, e.copy())
    lost = own + a / n * (e - own)
    return [lost + p * (above - lost), own]


def _annuity(p: Array, a: Array | float, n: int, v: float, above: Array) -> Array:
    """The value, on entering a group, of a payment at the start of each year of life."""
    above *= p
    above *= v**n
    above += 1
    for year in range(1, n):  # survivors follow the parabola that gives this a
        s = year / n
        above += v**year * (1 - (1 - p) * (s + (3 - 6 * a / n) * s * (1 - s)))
    return above


def _open_annuity(rate: Array, v: float) -> Array:
    remainder = 1 - v * np.maximum(1 - rate / (1 + rate / 2), 0.0)
    if v > 1 and (remainder <= 0).any():
        raise OptionError(
            "interest is so far below zero that it outruns the open group's death rate, and the "
            "annuity has no finite value."
        )
    return 1 / np.where(rate > 0, remainder, np.nan)
