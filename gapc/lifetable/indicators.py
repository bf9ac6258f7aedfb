"""Every indicator from a surface of central rates, on a period or a cohort basis."""

from dataclasses import dataclass

import numpy as np

from gapc._checks import choice, flag, number, whole
from gapc._types import Array
from gapc.errors import OptionError
from gapc.lifetable import kannisto
from gapc.lifetable.closing import full_layout
from gapc.lifetable.conversions import m_to_q, q_to_l, years_lived
from gapc.lifetable.expectations import expectation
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

    def years_spanned(self, layout: AgeLayout, rows: Array) -> int:
        """The fewest calendar years that the diagonal of any of these rows runs through."""
        if self.looks_down:
            return int(layout.ages[rows.min()] - layout.ages[0] + layout.widths[0])
        full = layout if layout.open_age else layout.extended(kannisto.CLOSING_AGE)
        return int(full.ages[-1] - layout.ages[rows.max()] + full.widths[-1])


def compute(
    m: Array, layout: AgeLayout, request: Request, step: int = 1, rows: Array | None = None
) -> Array:
    """The indicator at these rows of `m`, or at all. Its columns are `step` years apart."""
    if request.diagonal and (layout.widths[layout.closed] != step).any():
        raise OptionError(
            f"basis='cohort' needs age groups as wide as the periods ({step} year(s)), so that a "
            "cohort moves one group each period. Use basis='period', or single ages and years."
        )
    if not request.looks_up:
        values = _at_every_age(m, layout, request, step)
        if rows is None:
            return values
        in_order = len(rows) and (np.diff(rows) == 1).all()  # then nothing need be copied
        return values[..., slice(rows[0], rows[-1] + 1) if in_order else rows, :]
    return expectation(
        *kannisto.close(m, layout),
        np.arange(len(layout)) if rows is None else rows,
        interest=request.interest,
        disparity=request.indicator == "e_dagger",
        diagonal=request.diagonal,
    )


def _at_every_age(m: Array, layout: AgeLayout, request: Request, step: int) -> Array:
    if request.indicator == "m":
        return m
    if request.indicator == "improvement":
        return _improvement(m, step)
    q = m_to_q(m, layout)
    if request.indicator == "q":
        return q
    survivors = _cohort_survivors(q) if request.diagonal else q_to_l(q)
    return survivors if request.indicator == "l" else survivors * q


def full_table(m: Array, layout: AgeLayout) -> dict[str, Array]:
    """The columns of the familiar period table, from rates whose last group is open."""
    q, a = m_to_q(m, layout), years_lived(m, layout)
    survivors = q_to_l(q)
    lived = layout.widths[:, None] * (1 - q) + a * q
    e = expectation(m, layout, np.arange(len(layout)))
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
