"""Every indicator from a surface of central rates, on a period or a cohort basis.

Expectations are built backwards, value(x) = own(x) + p(x) value(x + n). This never divides by
the survivors, who vanish at the oldest ages, and a cohort needs only a shift of one column.
"""

from dataclasses import dataclass

import numpy as np

from gapc._checks import choice, flag, number, whole
from gapc._types import Array
from gapc.errors import OptionError
from gapc.lifetable import kannisto
from gapc.lifetable.closing import full_layout
from gapc.lifetable.conversions import m_to_q, q_to_l, years_lived
from gapc.lifetable.layout import AgeLayout

TITLES = {
    "m": "Death rate",
    "q": "Probability of death",
    "l": "Survivors",
    "d": "Life-table deaths",
    "e": "Life expectancy",
    "e_dagger": "Lifespan disparity",
    "improvement": "Rate of improvement",
    "annuity": "Annuity value",
}
INDICATORS = tuple(TITLES)


@dataclass(frozen=True)
class Request:
    """A checked request for an indicator. `history` asks for past years before a forecast.

    `to_age` is the age at which the rows end, if not the data's last.
    """

    indicator: str
    basis: str = "period"
    interest: float | None = None
    history: bool = False
    to_age: int | None = None

    def __post_init__(self) -> None:
        choice("indicator", self.indicator, INDICATORS)
        choice("basis", self.basis, ("period", "cohort"))
        flag("history", self.history)
        if self.to_age is not None:
            whole("to_age", self.to_age)
        if self.indicator != "annuity":
            if self.interest is not None:
                raise OptionError(f"interest applies to 'annuity' only, not to {self.indicator!r}.")
        elif self.interest is None:
            raise OptionError("An annuity needs a yearly rate: pass interest=0.03 for 3%.")
        else:
            number("interest (a fraction: 0.03 is 3%)", self.interest, above=-1, below=1)

    @property
    def looks_up(self) -> bool:
        """Whether a value depends on every older age, and so on a closed table."""
        return self.indicator in ("e", "e_dagger", "annuity")

    @property
    def looks_down(self) -> bool:
        """Whether a value depends on every younger age."""
        return self.indicator in ("l", "d")

    @property
    def diagonal(self) -> bool:
        """Whether the request follows cohorts. One cell's rate is the same on either basis."""
        return self.basis == "cohort" and (self.looks_up or self.looks_down)

    @property
    def title(self) -> str:
        """The indicator's name for an axis or a heading."""
        details = ["cohort"] * self.diagonal
        if self.interest is not None:
            details.append(f"{100 * self.interest:g}% interest")
        return TITLES[self.indicator] + (f" ({', '.join(details)})" if details else "")

    def extends(self, data: AgeLayout) -> bool:
        """Whether the rows go past the data's last group, and so come from a table to 120."""
        if self.to_age is None:
            return False
        end = int(data.ages[-1] + data.widths[-1])
        limit = max(kannisto.CLOSING_AGE, int(data.ages[-1]) if data.open_age else end - 1)
        if not data.ages[0] <= self.to_age <= limit:
            raise OptionError(
                f"to_age must be from {data.ages[0]} to {limit} for ages {data.describe()}, not "
                f"{self.to_age}."
            )
        if data.open_age:
            return bool(self.to_age > data.ages[-1])
        return self.to_age >= end

    def n_rows(self, data: AgeLayout) -> int:
        """The number of age groups in the answer."""
        ages = full_layout(data).ages if self.extends(data) else data.ages
        return len(ages) if self.to_age is None else int((ages <= self.to_age).sum())

    def rows_needed(self, layout: AgeLayout, rows: Array, extends: bool = False) -> slice:
        """The ages whose rates decide the values at these rows."""
        first = 0 if self.looks_down else int(rows.min())
        if not self.looks_up and not extends:
            return slice(first, int(rows.max()) + 1)
        if not layout.open_age or (extends and full_layout(layout) is not layout):
            kannisto.require(layout)
        old = int(np.searchsorted(layout.ages, kannisto.first_age(layout)))
        return slice(min(first, old), len(layout))

    def years_spanned(self, layout: AgeLayout, rows: Array) -> int:
        """The fewest calendar years that the diagonal of any of these rows runs through."""
        if self.looks_down:
            return int(layout.ages[rows.min()] - layout.ages[0] + layout.widths[0])
        full = layout if layout.open_age else layout.extended(kannisto.CLOSING_AGE)
        return int(full.ages[-1] - layout.ages[rows.max()] + full.widths[-1])


def compute(m: Array, layout: AgeLayout, request: Request, step: int = 1) -> Array:
    """The indicator at every age and year of `m`, whose columns are `step` years apart."""
    if request.indicator == "m":
        return m
    if request.indicator == "q":
        return m_to_q(m, layout)
    if request.indicator == "improvement":
        return _improvement(m, step)
    if request.diagonal and (layout.widths[layout.closed] != step).any():
        raise OptionError(
            f"basis='cohort' needs age groups as wide as the periods ({step} year(s)), so that a "
            "cohort moves one group each period. Use basis='period', or single ages and years."
        )
    if request.looks_down:
        q = m_to_q(m, layout)
        survivors = _cohort_survivors(q) if request.diagonal else q_to_l(q)
        return survivors if request.indicator == "l" else survivors * q
    return _expectation(*kannisto.close(m, layout), request)[..., : len(layout), :]


def full_table(m: Array, layout: AgeLayout) -> dict[str, Array]:
    """The columns of the familiar period table, from rates whose last group is open."""
    q, a = m_to_q(m, layout), years_lived(m, layout)
    survivors = q_to_l(q)
    lived = _lived(q, a, layout)
    e = _backwards(lived, 1 - q, diagonal=False)
    return {
        "m": m,
        "q": q,
        "a": a,
        "l": survivors,
        "d": survivors * q,
        "L": survivors * lived,
        "T": survivors * e,
        "e": e,
    }


def _improvement(m: Array, step: int) -> Array:
    ratio = np.full(m.shape, np.nan)
    np.divide(m[..., 1:], m[..., :-1], out=ratio[..., :-1], where=m[..., :-1] > 0)
    return 1 - ratio ** (1 / step)


def _cohort_survivors(q: Array) -> Array:
    survivors = np.full(q.shape, np.nan)
    survivors[..., 0, :] = np.where(np.isnan(q[..., 0, :]), np.nan, 1.0)
    for row in range(1, q.shape[-2]):
        survivors[..., row, 1:] = survivors[..., row - 1, :-1] * (1 - q[..., row - 1, :-1])
    return survivors


def _expectation(m: Array, layout: AgeLayout, request: Request) -> Array:
    q, a = m_to_q(m, layout), years_lived(m, layout)
    p = 1 - q
    if request.interest is not None:
        v = 1 / (1 + request.interest)
        onward = p * v ** layout.widths[:, None].astype(float)
        return _backwards(_payments(m, q, a, layout, v), onward, request.diagonal)
    e = _backwards(_lived(q, a, layout), p, request.diagonal)
    if request.indicator == "e":
        return e
    # Life expectancy at the mean age of death, between its values at the ends of the group.
    lost = e.copy()
    share = a[..., :-1, :] / layout.widths[:-1, None]
    lost[..., :-1, :] += share * (_next(e[..., 1:, :], request.diagonal) - e[..., :-1, :])
    return _backwards(q * lost, p, request.diagonal)


def _lived(q: Array, a: Array, layout: AgeLayout) -> Array:
    """Years lived in each group by one who enters it."""
    return layout.widths[:, None] * (1 - q) + a * q


def _payments(m: Array, q: Array, a: Array, layout: AgeLayout, v: float) -> Array:
    """The value, on entering each group, of the yearly payments that fall in it."""
    paid = np.where(np.isnan(q), np.nan, 1.0)
    for row in np.flatnonzero((layout.widths > 1) & layout.closed):
        n = layout.widths[row]
        bend = 3 - 6 * a[..., row, :] / n  # survivors follow the parabola that gives this a
        for year in range(1, n):
            s = year / n
            paid[..., row, :] += v**year * (1 - q[..., row, :] * (s + bend * s * (1 - s)))
    top = m[..., -1, :]
    remainder = 1 - v * np.maximum(1 - top / (1 + top / 2), 0.0)
    if v > 1 and (remainder <= 0).any():
        raise OptionError(
            "interest is so far below zero that it outruns the open group's death rate, and the "
            "annuity has no finite value."
        )
    paid[..., -1, :] = 1 / np.where(top > 0, remainder, np.nan)
    return paid


def _next(values: Array, diagonal: bool) -> Array:
    """Values at the next age, moved to the column of those who will reach it."""
    if not diagonal:
        return values
    shifted = np.full(values.shape, np.nan)
    shifted[..., :-1] = values[..., 1:]
    return shifted


def _backwards(own: Array, onward: Array, diagonal: bool) -> Array:
    total = own.copy()
    for row in range(own.shape[-2] - 2, -1, -1):
        total[..., row, :] += onward[..., row, :] * _next(total[..., row + 1, :], diagonal)
    return total
