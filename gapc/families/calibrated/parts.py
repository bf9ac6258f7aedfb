"""The independent parts of a change in log mortality, each as a small block of a state.

A part has a covariance between two cells that lie some ages and some years apart. At the knots it
is held as independent standard normal numbers, and next year's are their regression on this
year's, plus noise. So a pace that drifts up the ages, or a cohort, needs no machinery of its own.
``docs/models/calibrated.md`` has the table that this file follows.
"""

import enum
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from gapc._types import Array
from gapc.families.calibrated.knots import KNOTS

Parameters: TypeAlias = Mapping[str, float]
"""One term's estimates. A name is that of a part, a dot, and a quantity, as in ``pace.sd``."""

# Infants' mortality moves apart from children's, as if they were 15 years younger.
_POSITIONS = np.where(KNOTS == 0, -15.0, KNOTS)
_YOUNG = 1 / (1 + np.exp((KNOTS - 42) / 6))
_OLD = 1 / (1 + np.exp((86 - KNOTS) / 4))
_SMALLEST_VARIANCE = 1e-5  # as a share of a part's largest: smaller directions are left out

_UNKNOWN = 3.0  # a deviation in log m that is as good as a flat prior
_OLDEST_SD = 0.3  # about the usual gap of a laggard, most of which its oldest do not share

# What is known of the trend before any reference is seen: about 1.5% a year up to middle age, and
# less among the old. Its deviation is so wide that a few years of data outweigh it.
_TAPER = np.interp(KNOTS, (40, 105), (1, 0))
_USUAL_TREND, _TREND_SD = -0.015, 0.01


class Kind(enum.Enum):
    """How a part reaches the log rate."""

    CHANGE = enum.auto()  # it is added to the level every year
    LEVEL = enum.auto()  # it is in the level, and stays there
    PASSING = enum.auto()  # it is in the level for a while


class Part(NamedTuple):
    """Its `loading`, knots by states, times a state that starts as standard normal about `mean`.

    Each year the state is multiplied by the `transition`, and gains `noise` times standard normals.
    """

    kind: Kind
    loading: Array
    transition: Array
    noise: Array
    mean: float = 0.0


def gaussian(distance: Array, length: float, common: float = 0.0) -> Array:
    """The correlation of ages that lie this far apart, with a part that is `common` to all."""
    return (common + np.exp(-0.5 * (distance / length) ** 2)) / (1 + common)


def distances(speed: float = 0.0) -> Array:
    """From next year's knots to this year's, for something that moves up the ages."""
    return _POSITIONS[:, None] - speed - _POSITIONS


def root(covariance: Array) -> Array:
    """Columns whose outer products sum to a covariance, largest first, without the tiny ones."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > max(_SMALLEST_VARIANCE * values[-1], 1e-14))[::-1]
    columns = vectors[:, kept] * np.sqrt(values[kept])
    # Signs are arbitrary, and would otherwise differ between processors.
    return columns * np.sign(np.cos(np.arange(len(values))) @ columns + 1e-300)


def _fixed_in_age(kind: Kind, sizes: Array, correlation: Array, persistence: float) -> Part:
    loading = root(correlation * np.outer(sizes, sizes))
    identity = np.eye(loading.shape[1])
    return Part(kind, loading, persistence * identity, np.sqrt(1 - persistence**2) * identity)


def _moving(sizes: Array, covariance: Callable[[Array], Array], speed: float, life: float) -> Part:
    shapes = root(covariance(distances()))
    inverse = shapes.T / (shapes**2).sum(axis=0)[:, None]
    transition = np.exp(-1 / life) * inverse @ covariance(distances(speed)) @ inverse.T
    noise = np.linalg.cholesky(np.eye(len(transition)) - transition @ transition.T)
    return Part(Kind.CHANGE, sizes[:, None] * shapes, transition, noise)


def _among(group: Array, factor: float) -> Array:
    return 1 + (factor - 1) * group


def _pace(p: Parameters) -> Part:
    sizes = p["pace.sd"] * (1 - _YOUNG) * _among(_OLD, p["pace.old"])
    covariance = partial(gaussian, length=p["pace.length"], common=p["pace.common"])
    return _moving(sizes, covariance, p["pace.speed"], p["pace.life"])


def _lasting(p: Parameters) -> Part:
    sizes = p["lasting.sd"] * _among(_YOUNG, p["lasting.young"])
    correlation = gaussian(distances(), p["lasting.length"])
    return _fixed_in_age(Kind.CHANGE, sizes, correlation, np.exp(-1 / p["lasting.life"]))


def _young(p: Parameters) -> Part:
    persistence = np.exp(-1 / p["young.life"])
    correlation = gaussian(distances(), p["young.length"])
    return _fixed_in_age(Kind.CHANGE, p["young.sd"] * _YOUNG, correlation, persistence)


def _cohorts(p: Parameters) -> Part:
    def covariance(distance: Array) -> Array:
        broad, narrow = p["cohorts.broad"] ** 2, p["cohorts.narrow"] ** 2
        return broad * gaussian(distance, 9) + narrow * gaussian(distance, 3)

    sizes = (1 - _YOUNG) * _among(_OLD, p["cohorts.old"])
    return _moving(sizes, covariance, 1.0, p["cohorts.life"])


def _one_year(kind: Kind, name: str, p: Parameters) -> Part:
    sizes = p[f"{name}.sd"] * _among(_YOUNG, p[f"{name}.young"])
    correlation = gaussian(distances(), p[f"{name}.length"], p[f"{name}.common"])
    return _fixed_in_age(kind, sizes, correlation, 0.0)


def _excess(p: Parameters) -> Part:
    """The pandemic's. It starts at 0, and takes its noise only in the pandemic's years."""
    shock = _fixed_in_age(
        Kind.PASSING, np.full(len(KNOTS), p["excess.sd"]), gaussian(distances(), 20, 1), 0.0
    )
    return shock._replace(transition=0.5 ** (1 / p["excess.half_life"]) * shock.noise)


def _trend(p: Parameters) -> Part:
    loading, none = _TREND_SD * _TAPER[:, None], np.zeros((1, 0))
    return Part(Kind.CHANGE, loading, np.eye(1), none, _USUAL_TREND / _TREND_SD)


def _advantage(p: Parameters) -> Part:
    """The level to which a gap tends: one number for all ages, and one more for the oldest.

    Populations differ least among the oldest. Without the second number, a laggard's oldest would
    be forecast to fall as far behind as its other ages, and their rates would rise.
    """
    loading = np.column_stack([np.full(len(KNOTS), _UNKNOWN), _OLDEST_SD * _OLD])
    return Part(Kind.LEVEL, loading, np.eye(2), np.zeros((2, 0)))


_IN_BOTH: dict[str, Callable[[Parameters], Part]] = {
    "pace": _pace,
    "young": _young,
    "cohorts": _cohorts,
    "shifts": lambda p: _one_year(Kind.CHANGE, "shifts", p),
    "shocks": lambda p: _one_year(Kind.PASSING, "shocks", p),
    "excess": _excess,
}
PARTS = {
    "common": {"trend": _trend, "lasting": _lasting} | _IN_BOTH,
    "gap": {"advantage": _advantage} | _IN_BOTH,
}
"""For each term, what makes each of its parts."""
