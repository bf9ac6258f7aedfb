"""The ages at which the model is run, and how any age group's rate follows from those.

Log death rates are smooth in age, so 27 knots carry all that can be forecast. The filter then costs
the same for single ages as for groups.
"""

import numpy as np

from gapc._types import Array
from gapc.lifetable import AgeLayout, kannisto, m_to_q, q_to_d

KNOTS = np.array([0, 1, 3, 6, *range(10, 99, 4)])
"""Closer together in childhood, where the curve bends most."""

GROUP_EDGES = np.array([0, 1, *range(5, KNOTS[-1], 5), KNOTS[-1] + 1])
"""Of the five-year groups in which the reference countries are seen. The rest is mostly noise."""

_OLD_KNOTS = KNOTS > 85  # through which Kannisto's law is carried on


def interpolation(ages: Array) -> Array:
    """Ages by knots: a natural cubic spline from age 1, which is level above the last knot."""
    inner = KNOTS[1:]

    def terms(x: Array) -> Array:
        return np.column_stack([np.abs(x[:, None] - inner) ** 3, np.ones(len(x)), x]) / 1e3

    at_knots = terms(inner)
    natural = np.pad(at_knots[:, -2:].T, ((0, 0), (0, 2)))
    weights = np.linalg.solve(np.vstack([at_knots, natural]), np.eye(len(inner) + 2)[:, :-2])
    spline = terms(np.minimum(ages, inner[-1])) @ weights
    return np.column_stack([ages == 0, spline * (ages > 0)[:, None]])


def five_year_groups() -> Array:
    """Those groups by knots: the mean over each one's ages."""
    single = interpolation(np.arange(GROUP_EDGES[-1]))
    return np.add.reduceat(single, GROUP_EDGES[:-1]) / np.diff(GROUP_EDGES)[:, None]


def group_loadings(layout: AgeLayout, curve: Array) -> tuple[Array, Array]:
    """Each group's log rate as loadings on the knots, and an offset.

    Both come from the life table of a `curve` of log rates at the knots. A group's loading is the
    mean over its deaths, and the offset gives it that table's rate.
    """
    last = max(kannisto.CLOSING_AGE, int(layout.ages[-1] + layout.widths[-1]))
    ages = np.arange(last + 1)
    single = AgeLayout(ages, np.ones_like(ages), open_age=True)
    loadings = interpolation(ages)
    rates = np.exp(loadings @ curve + _rise_above_the_knots(ages, curve))
    deaths = q_to_d(m_to_q(rates[:, None], single))[:, 0]
    ends = np.where(layout.closed, layout.ages + layout.widths, last + 1)
    weights = deaths * ((ages >= layout.ages[:, None]) & (ages < ends[:, None]))
    weights /= weights.sum(axis=1, keepdims=True)
    grouped = weights @ loadings
    return grouped, -np.log(weights @ (1 / rates)) - grouped @ curve


def _rise_above_the_knots(ages: Array, curve: Array) -> Array:
    """How far log m goes on rising after the last knot, by Kannisto's law."""
    logits = -np.log(np.expm1(-curve[_OLD_KNOTS]))
    slope = np.polyfit(KNOTS[_OLD_KNOTS], logits, 1)[0]
    line = logits[-1] + slope * np.maximum(ages - KNOTS[-1], 0)
    return -np.log1p(np.exp(-line)) - curve[-1]
