"""Kannisto's law, logit m linear in age from 80 up, to repair and to close a table."""

from dataclasses import dataclass

import numpy as np

from gapc._poisson import fit_poisson
from gapc._types import Array
from gapc.errors import DataError, warn
from gapc.lifetable.conversions import pooled_rate
from gapc.lifetable.layout import SMALL_TABLE, AgeLayout, by_age

FIRST_AGE = 80
CLOSING_AGE = 120
_LEVEL_AGE = 110  # an open group from here up has, near enough, the rate of its first age
LOWEST_OPEN_AGE = 75
_FEWEST_YEARS = 5
_YEARS_BELOW = 10
_YOUNGEST = 55
_HIGHEST_RATE = 0.99
_OLDEST = 100
_FLOOR_SHARE = 0.5


@dataclass(frozen=True)
class Curve:
    """One line for each year: level and slope have shape ``(..., 1, years)``."""

    level: Array
    slope: Array

    def rates(self, layout: AgeLayout, out: Array | None = None) -> Array:
        """The law's rate at the middle of each group. An open group's is 1 / e at its start."""
        shape = *self.level.shape[:-2], len(layout), self.level.shape[-1]
        rates, distance = by_age(shape) if out is None else out, _distance(layout)
        if rates.size < SMALL_TABLE:
            rates[...] = _expit(self.level + self.slope * distance)
        else:
            self._age_by_age(distance[:, 0], rates)
        if layout.open_age and layout.ages[-1] < _LEVEL_AGE:
            ages = np.arange(layout.ages[-1], CLOSING_AGE + 1)
            single = AgeLayout(ages, np.ones_like(ages), open_age=True)
            rates[..., -1, :] = pooled_rate(self.rates(single), single)
        return rates

    def _age_by_age(self, distance: Array, rates: Array) -> None:
        """The odds of survival fall by one factor with each step, which saves exponentials."""
        level, slope = self.level[..., 0, :], self.slope[..., 0, :]
        gaps = np.diff(distance).tolist()
        odds = np.exp(-np.maximum(level + slope * distance[0], -500.0))
        factors = {gap: np.exp(-gap * slope) for gap in set(gaps)}
        for row in range(len(distance)):
            if row:
                odds *= factors[gaps[row - 1]]
            # np.reciprocal gives the same, and is slower.
            np.divide(1, np.add(odds, 1, out=rates[..., row, :]), out=rates[..., row, :])

    def spread(self, pooled: Array, layout: AgeLayout) -> Array:
        """Rates for the groups that make up an open one, whose rate is `pooled`.

        They have this slope, at the level that keeps e at the first age equal to 1 / `pooled`. A
        rate that the law cannot reach is repeated at every age, which keeps e for rates to 2.
        """
        reachable = (pooled > 0) & (pooled < _HIGHEST_RATE)
        target = _logit(np.where(reachable, pooled, 0.5))
        rise = np.nan_to_num(self.slope) * (layout.midpoints - layout.midpoints[0])[:, None]
        level, before = target, None
        for _ in range(50):  # secants: the logit of 1 / e is nearly a line in the level
            m = _expit(level + rise)
            miss = _logit(pooled_rate(m, layout)[..., None, :]) - target
            if not (np.abs(miss) > 1e-11).any():
                break
            gradient = np.ones(miss.shape)
            if before is not None:
                np.divide(miss - before[1], level - before[0], gradient, where=level != before[0])
            before = level, miss
            level = level - miss / np.clip(gradient, 0.1, 2.0)
        return np.where(reachable, m, pooled)


def first_age(layout: AgeLayout) -> int:
    """Where the line starts: at 80, or lower under an open group that leaves too few ages there."""
    old = layout.widths[(layout.ages >= FIRST_AGE) & layout.closed]
    top = int(layout.ages[-1])
    if (len(old) >= 2 and old.sum() >= _FEWEST_YEARS) or not layout.open_age or len(layout) < 3:
        return FIRST_AGE
    first = min(top - _YEARS_BELOW, int(layout.ages[-3]))
    return first if top >= LOWEST_OPEN_AGE and first >= _YOUNGEST else FIRST_AGE


def can_fit(layout: AgeLayout) -> bool:
    """Whether there are enough old ages to carry a line."""
    old = _old(layout)
    return bool(old.sum() >= 2 and layout.widths[old].sum() >= _FEWEST_YEARS)


def require(layout: AgeLayout) -> None:
    """Refuse a layout with too few old ages."""
    if not can_fit(layout):
        raise DataError(
            f"Ages {layout.describe()} have too few old ages to close or extend a life table: "
            f"Kannisto's law needs at least two closed age groups that span {_FEWEST_YEARS} "
            f"years from age {FIRST_AGE} up, or an open group from {LOWEST_OPEN_AGE} up. Select "
            "older ages too, or keep the open group if you dropped one. Only if the last age "
            "really holds everyone older, pass open_age=True."
        )


def fit(
    m: Array, layout: AgeLayout, deaths: Array | None = None, exposures: Array | None = None
) -> Curve:
    """Fit each year, by Poisson likelihood if there are counts and else by least squares.

    The slope is never negative: rates that fall with age would make survivors all but immortal.
    A year with fewer than two usable ages gets NaN.
    """
    require(layout)
    old = np.flatnonzero(_old(layout))
    rows = slice(old[0], old[-1] + 1)
    x = _distance(layout)[rows]
    rate = m[..., rows, :]
    if deaths is None and rate.size and rate.min() > 0 and rate.max() <= _HIGHEST_RATE:
        return _even_line(x, _logit(rate))
    usable = rate > 0
    rate = np.minimum(np.where(usable, rate, 0.5), _HIGHEST_RATE)
    logit = _logit(rate)
    if deaths is None or exposures is None:
        return _line(x, logit, usable.astype(float))
    known = np.isfinite(deaths[..., rows, :]) & (exposures[..., rows, :] > 0)
    deaths = np.where(known, deaths[..., rows, :], 0.0)
    exposures = np.where(known, exposures[..., rows, :], 0.0)
    return _poisson(x, deaths, exposures, _line(x, logit, deaths * (1 - rate) ** 2))


def repair(
    m: Array,
    layout: AgeLayout,
    deaths: Array | None = None,
    exposures: Array | None = None,
    *,
    keep_high: bool = False,
) -> tuple[Array, Array]:
    """Rates with the law's value from age 80 wherever they are missing, 0 or above 1.

    Returns the rates and a mask of the cells replaced. `keep_high` trusts rates above 1.
    """
    bad = ~(m > 0) if keep_high else ~((m > 0) & (m <= 1))
    bad &= ((layout.ages >= FIRST_AGE) | ~layout.closed)[:, None]
    if not bad.any() or not can_fit(layout):
        return m, np.zeros(m.shape, dtype=bool)
    law = fit(m, layout, deaths, exposures).rates(layout)
    bad &= np.isfinite(law)
    return np.where(bad, law, m), bad


def close(
    m: Array,
    layout: AgeLayout,
    deaths: Array | None = None,
    exposures: Array | None = None,
    *,
    top: int | None = None,
) -> tuple[Array, AgeLayout]:
    """A table that ends in an open group, with the law's rates above the last closed age.

    Without `top`, a table that is open already stays as it is and any other goes on to 120.
    """
    if layout.open_age and top is None:
        return m, layout
    curve = fit(m, layout, deaths, exposures)
    kept = int(layout.closed.sum())
    wider = layout.take(slice(kept)).extended(top or CLOSING_AGE)
    full = by_age((*m.shape[:-2], len(wider), m.shape[-1]))
    full[..., :kept, :] = m[..., :kept, :]
    above = curve.rates(wider.take(slice(kept, None)), full[..., kept:, :])
    if first_age(layout) < FIRST_AGE:  # so wide a group says more than the ages below it do
        split = curve.spread(m[..., -1:, :], wider.take(slice(kept, None)))
        np.copyto(above, split, where=~np.isnan(split))
    return full, wider


def held(m: Array, layout: AgeLayout) -> Array:
    """A model's rates as a life table takes them: kept from collapsing at the oldest ages.

    Hardly anyone is observed there, so a model can fit rates near 0. As the open group lives
    1 / m years, those few survivors would add centuries to every life expectancy.
    """
    oldest = np.flatnonzero((layout.ages >= _OLDEST) | (~layout.closed & (layout.ages > FIRST_AGE)))
    old = np.flatnonzero((layout.ages >= FIRST_AGE) & (layout.ages < _OLDEST) & layout.closed)
    if not len(oldest) or not len(old):
        return m
    floor = _FLOOR_SHARE * np.fmax.reduce(m[..., old[0] : old[-1] + 1, :], axis=-2, keepdims=True)
    low = m[..., oldest[0] :, :] < floor
    if low.any():
        m = m.copy(order="K")
        np.copyto(m[..., oldest[0] :, :], floor, where=low)
    warn(
        "held-old-ages",
        "{count} modelled rate(s) at the oldest ages fall below half of the highest at 80-99, and "
        "are held there in the life table. Pooling the top ages with close_at(100) may avoid this.",
        low.sum(),
    )
    return m


def _old(layout: AgeLayout) -> Array:
    # The open group's rate is a mean over many ages, so it has no place on the line.
    return (layout.ages >= first_age(layout)) & layout.closed


def _distance(layout: AgeLayout) -> Array:
    return (layout.midpoints - FIRST_AGE)[:, None]


def _logit(rate: Array) -> Array:
    odds = 1 - rate
    return np.log(np.divide(rate, odds, out=odds), out=odds)


def _expit(value: Array) -> Array:
    return 1 / (1 + np.exp(-np.maximum(value, -500.0)))


def _line(x: Array, y: Array, weights: Array) -> Curve:
    def total(values: Array) -> Array:
        return values.sum(axis=-2, keepdims=True)

    weight = np.where(total(weights > 0) >= 2, total(weights), np.nan)
    centre = total(weights * x) / weight
    spread = weights * (x - centre)
    slope = np.maximum(total(spread * y) / total(spread * (x - centre)), 0.0)
    return Curve(total(weights * y) / weight - slope * centre, slope)


def _even_line(x: Array, y: Array) -> Curve:
    """The same with equal weights, as for every model's rates, in one product of matrices."""
    centred = x[:, 0] - x.mean()
    weights = np.array([np.full(len(x), 1 / len(x)), centred / (centred @ centred)])
    mean, slope = np.tensordot(weights, np.moveaxis(y, -2, 0), 1)[..., None, :]
    slope = np.maximum(slope, 0.0)
    return Curve(mean - slope * x.mean(), slope)


def _poisson(x: Array, deaths: Array, exposures: Array, start: Curve) -> Curve:
    def mean(logit: Array) -> tuple[Array, Array]:
        logit = np.clip(logit, -20.0, 20.0)  # so that no cell's weight rounds to 0
        rate = _expit(logit)
        expected = exposures * rate
        gradient = np.where(expected > 0, expected * (1 - rate), 1.0)
        return expected * (1 - rate) ** 2, logit + (deaths - expected) / gradient

    def regress(weights: Array, working: Array) -> tuple[Array, None]:
        line = _line(x, working, weights)
        return line.level + line.slope * x, None

    logit, _ = fit_poisson(
        mean,
        regress,
        start.level + start.slope * x,
        subject="Kannisto's law to a year's old ages",
        tolerance=1e-10,
        most_steps=100,
        axis=-2,
    )
    return _even_line(x, logit)
