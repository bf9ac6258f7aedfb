"""Conversions among m, q, l and d, with the Human Mortality Database's conventions.

In a group of width n, q = n m / (1 + (n - a) m), where a is the time lived in the group by
those who die in it. Ages run along the second axis from the end.
"""

import numpy as np

from gapc._types import Array
from gapc.lifetable.layout import AgeLayout

# Andreev and Kingkade's a at age 0: two limits of m, then an intercept and slope for each range.
_INFANT = {
    "female": ((0.01724, 0.06891), (0.14903, 0.04667, 0.31411), (-2.05527, 3.88089, 0.0)),
    "male": ((0.0230, 0.08307), (0.14929, 0.02832, 0.29915), (-1.99545, 3.26021, 0.0)),
}
# Children die early in a wide group. This is a / n, by first age: a is 0.65 at 0-4, 1.6 at 1-4.
# A group that reaches past childhood, such as 0-64, is like any other wide one.
_CHILD_SHARE = {0: 0.13, 1: 0.4}


def m_to_q(m: Array, layout: AgeLayout) -> Array:
    """Probabilities of death from central rates. Never above 1, and 1 in the open group."""
    q = _yearly_q(m)
    for row in [*_special_rows(layout), *[len(layout) - 1] * layout.open_age]:
        q[..., row, :] = group_q(m[..., row, :], layout, row)
    return q


def group_q(rate: Array, layout: AgeLayout, row: int) -> Array:
    """The probability of death in one group, from its rates. The array is a new one."""
    n = layout.widths[row]
    if layout.open_age and row == len(layout) - 1:
        return np.where(np.isnan(rate), np.nan, 1.0)
    if n == 1 and layout.ages[row]:
        return _yearly_q(rate)
    if _is_young(layout, row):
        return np.minimum(n * rate / (1 + (n - _young_a(rate, layout, row)) * rate), 1.0)
    return -np.expm1(-n * rate * (1 + _tilt(n) * rate))


def _yearly_q(m: Array) -> Array:
    q = 0.5 * m
    q += 1
    np.divide(m, q, out=q)
    # Looking for a value above 1 costs far less than capping every one.
    return q if not q.size or q.max() <= 1 else np.minimum(q, 1.0, out=q)


def q_to_m(q: Array, layout: AgeLayout) -> Array:
    """Central rates from probabilities. NaN in the open group, whose q of 1 says nothing."""
    m = q / (1 - 0.5 * q)
    for row in _special_rows(layout):
        chance, n = q[..., row, :], layout.widths[row]
        if _is_young(layout, row):
            rate = chance / n
            for _ in range(8):  # a moves little with m, so each round gains two digits
                rate = chance / (n - (n - _young_a(rate, layout, row)) * chance)
        else:
            hazard = -np.log1p(-np.minimum(chance, 1 - 1e-16)) / n
            rate = 2 * hazard / (1 + np.sqrt(1 + 4 * _tilt(n) * hazard))
        m[..., row, :] = rate
    if layout.open_age:
        m[..., -1, :] = np.nan
    return m


def with_open_ratio(q: Array, layout: AgeLayout, last_rates: Array) -> Array:
    """Central rates from q, with the open group at its last ratio to the age below."""
    m = q_to_m(q, layout)
    if layout.open_age:
        m[..., -1, :] = m[..., -2, :] * last_rates[-1] / last_rates[-2]
    return m


def years_lived(m: Array, layout: AgeLayout) -> Array:
    """The mean time a lived in each group by those who die in it."""
    a = np.empty(m.shape)
    for row in range(len(layout)):
        a[..., row, :] = group_a(m[..., row, :], layout, row)
    return a


def group_a(rate: Array, layout: AgeLayout, row: int) -> Array | float:
    """The same for one group, from its rates."""
    n = layout.widths[row]
    if layout.open_age and row == len(layout) - 1:
        return 1 / np.where(rate > 0, rate, np.nan)
    if n == 1 and layout.ages[row]:
        return 0.5
    if _is_young(layout, row):
        return _young_a(rate, layout, row)
    rate = np.maximum(rate, 1e-7)  # the two large terms below cancel as m nears 0
    return n + 1 / rate + n / np.expm1(-n * rate * (1 + _tilt(n) * rate))


def q_to_l(q: Array) -> Array:
    """Survivors to the start of each group, from a radix of 1."""
    survivors = np.ones(q.shape)
    np.cumprod(1 - q[..., :-1, :], axis=-2, out=survivors[..., 1:, :])
    survivors[..., 0, :][np.isnan(q[..., 0, :])] = np.nan
    return survivors


def q_to_d(q: Array) -> Array:
    """The distribution of deaths. It sums to 1 if the last group is open."""
    return q_to_l(q) * q


def pooled_rate(m: Array, layout: AgeLayout) -> Array:
    """The rate of one open group that holds all these ages: 1 over the years lived in it."""
    return 1 / (q_to_d(m_to_q(m, layout)) / m).sum(axis=-2)


def d_to_q(d: Array) -> Array:
    """Probabilities of death from the deaths of a table whose last group is open."""
    # Summing from the top keeps the precision that 1 - cumsum(d) loses at the oldest ages.
    survivors = np.flip(np.cumsum(np.flip(d, axis=-2), axis=-2), axis=-2)
    return np.divide(d, survivors, out=np.ones(d.shape), where=survivors != 0)


def _special_rows(layout: AgeLayout) -> Array:
    """The closed groups in which a is not half a year."""
    return np.flatnonzero(((layout.ages == 0) | (layout.widths > 1)) & layout.closed)


def _is_young(layout: AgeLayout, row: int) -> bool:
    return bool(layout.ages[row] in _CHILD_SHARE and layout.ages[row] + layout.widths[row] <= 15)


def _young_a(m: Array, layout: AgeLayout, row: int) -> Array:
    if layout.widths[row] > 1:
        return np.full(m.shape, _CHILD_SHARE[layout.ages[row]] * layout.widths[row])
    sexes = [layout.sex] if layout.sex in _INFANT else list(_INFANT)
    total = np.zeros(m.shape)
    for sex in sexes:
        limits, intercepts, slopes = _INFANT[sex]
        piece = (m >= limits[0]).astype(np.intp) + (m >= limits[1])
        total += np.take(intercepts, piece) + np.take(slopes, piece) * m
    return total / len(sexes)


def _tilt(n: int) -> float:
    """Reed and Merrell's allowance for a hazard that grows by about 10% a year within a group.

    Unlike a = n / 2, it keeps q below 1 at any rate and can be inverted exactly. The cap keeps a
    inside a very wide group.
    """
    return min(0.008 * n**2, 0.25 * n)
