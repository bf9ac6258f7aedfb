"""A table carried on to 120, and kept steady over the years of a forecast.

Kannisto's line is fitted afresh to each year. If mortality falls faster at 80 than at 95 the line
tilts, and its far end rises although every fitted rate falls. So a projection takes a `Guide` from
its central forecast, and all its paths share that guide: they keep their spread.
"""

from dataclasses import dataclass, replace

import numpy as np

from gapc._types import Array
from gapc.lifetable import kannisto
from gapc.lifetable.layout import AgeLayout

_EDGE_YEARS = 5  # closed ages may worsen as fast as this many of the last fitted ages do


@dataclass(frozen=True)
class Guide:
    """What a central forecast fixes for the last `years` columns of any path's table.

    `factors`, closed ages by years, multiply the law's rates. `slope` splits an open group.
    """

    years: int
    factors: Array | None = None
    slope: Array | None = None


def guide_from(central: Array, layout: AgeLayout) -> Guide:
    """The guide from a central forecast, ages by steps.

    Several central forecasts, along a first axis, give a guide for as many paths.
    """
    years = central.shape[-1]
    if layout.open_age:
        return Guide(years, slope=kannisto.fit(central[..., :1], layout).slope)
    factors = restraint(central, layout)
    return Guide(years, factors=None if (factors == 1).all() else factors)


def restraint(central: Array, layout: AgeLayout) -> Array:
    """Factors of at most 1 that stop closed ages from worsening faster than the last fitted ones.

    A closed rate may also keep up with the very last fitted rate where that would overtake it, so
    that the table does not come to fall with age.
    """
    law = kannisto.close(central, layout)[0][..., len(layout) :, :]
    ends = layout.ages + layout.widths
    edge = central[..., ends > ends[-1] - _EDGE_YEARS, :]
    edge = np.log(np.where(edge > 0, edge, np.nan))
    allowed = np.exp(np.maximum(np.diff(edge.mean(axis=-2, keepdims=True)), 0.0))
    last, rates = np.exp(edge[..., -1:, :]), law.copy()
    for step in range(1, law.shape[-1]):
        before = rates[..., step - 1]
        abreast = last[..., step] * np.minimum(before / last[..., step - 1], 1.0)
        highest = np.maximum(before * allowed[..., step - 1], abreast)
        rates[..., step] = np.fmin(law[..., step], highest)  # afresh after a step with no rates
    return rates / law


def full_layout(layout: AgeLayout) -> AgeLayout:
    """The groups of a table that runs to an open one at 120 or above."""
    if layout.open_age and layout.ages[-1] >= kannisto.CLOSING_AGE:
        return layout
    return layout.extended(kannisto.CLOSING_AGE)


def completed(
    m: Array,
    layout: AgeLayout,
    deaths: Array | None = None,
    exposures: Array | None = None,
    *,
    split: bool = False,
    guide: Guide | None = None,
) -> tuple[Array, AgeLayout]:
    """The rates that a life table uses. With `split`, an open group too is carried on to 120."""
    full = full_layout(layout)
    if layout.open_age and (not split or full is layout):
        return m, layout
    if not layout.open_age:
        m = kannisto.close(m, layout, deaths, exposures)[0]
        if guide is not None and guide.factors is not None:
            m[..., len(layout) :, -guide.years :] *= guide.factors
        return m, full
    curve = kannisto.fit(m, layout, deaths, exposures)
    if guide is not None and guide.slope is not None:
        slope = curve.slope.copy()
        slope[..., -guide.years :] = guide.slope
        curve = replace(curve, slope=slope)
    above = curve.spread(m[..., -1:, :], full.take(slice(len(layout) - 1, None)))
    return np.concatenate([m[..., :-1, :], above], axis=-2), full
