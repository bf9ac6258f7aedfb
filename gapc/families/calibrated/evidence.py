"""From a sample to the model's state: which years are used, and as known when.

A year of weight w is in a share w of the filters and out of the rest, as it is for the dynamics of
an index. Any other weight multiplies its cell's deaths and exposure.
"""

from dataclasses import dataclass, replace

import numpy as np

from gapc._types import Array
from gapc.core.sample import WorkingSample
from gapc.data.counts import latest, working_counts
from gapc.data.grid import Grid
from gapc.dynamics.layers import layers
from gapc.errors import ModelError
from gapc.families.calibrated.filtering import Posterior, filtered
from gapc.families.calibrated.knots import KNOTS
from gapc.families.calibrated.model import Setting, model_of
from gapc.families.calibrated.options import Assumptions
from gapc.families.calibrated.reference import bundled_years, first_reference_year
from gapc.lifetable import AgeLayout, kannisto

_FEWEST_PERIODS = 5
_YEARS_WITHOUT_REFERENCE = 50  # of data that end before the reference's estimates begin


@dataclass(frozen=True, eq=False)
class Evidence:
    """One set of years, with its `share` of the forecast.

    `origin` is its last year that was not simulated. `closure` is added to the model's log rates,
    and is 0 at the ages that the data show.
    """

    share: float
    posterior: Posterior
    origin: int
    closure: Array


def evidence_of(sample: WorkingSample, assumptions: Assumptions, rates: Array) -> list[Evidence]:
    """What `rates` show, which are the sample's own or a formula's. The widest set is first."""
    grid = sample.grid
    if grid.kept.sum() < _FEWEST_PERIODS:
        raise ModelError(
            f"This projection needs at least {_FEWEST_PERIODS} years or periods of data, not "
            f"{grid.kept.sum()}."
        )
    exposures = exposures_of(grid, sample.population.last_real_year)
    exposures = exposures * _cell_weights(grid)
    return [
        _evidence(sample, assumptions, np.nan_to_num(rates), exposures * years, share)
        for share, years in layers(grid.year_weights, _FEWEST_PERIODS)
    ]


def _cell_weights(grid: Grid) -> Array:
    return grid.weights / np.where(grid.kept, grid.year_weights, 1.0)


def exposures_of(grid: Grid, last_real_year: int | None = None) -> Array:
    """Bare rates have the exposures that would make their real years as rough as they are."""
    if grid.exposures is not None:
        return np.nan_to_num(grid.exposures)
    real = grid.periods.starts <= (last_real_year or grid.periods.starts[-1])
    exposures = working_counts(replace(grid, weights=1.0 * (grid.weights > 0) * real))[1]
    return np.where(real, exposures, latest(exposures)[:, None])


def _evidence(
    sample: WorkingSample, assumptions: Assumptions, rates: Array, exposures: Array, share: float
) -> Evidence:
    starts, ends = sample.years, sample.years + sample.periods.widths - 1
    kept, bundled = exposures.any(axis=0), bundled_years()
    real = ends[kept & (ends <= (sample.population.last_real_year or ends[-1]))]
    origin = int(real[-1] if len(real) else ends[kept][0])
    as_of = min(max(assumptions.as_of or origin, bundled[0]), bundled[-1])
    recent = kept & (starts >= first_reference_year())
    referenced = bool(origin >= bundled[0] and recent.sum() >= _FEWEST_PERIODS)
    if not referenced:
        earliest = min(origin - _YEARS_WITHOUT_REFERENCE + 1, starts[kept][-_FEWEST_PERIODS])
        recent = kept & (starts >= earliest)
    used = slice(np.flatnonzero(recent)[0], np.flatnonzero(recent)[-1] + 1)
    if not (rates * exposures)[:, used].any():
        raise ModelError("The last years of the data have no deaths to project from.")
    layout = projected_layout(sample.layout)
    groups = tuple(layout.ages.tolist()), tuple(layout.widths.tolist()), layout.open_age, layout.sex
    top = sample.ages[-1] + sample.layout.widths[-1] - 1
    last_age = int(KNOTS[-1] if sample.layout.open_age else top)
    model = model_of(Setting(as_of, assumptions.half_life, referenced, *groups, last_age))
    periods = tuple(map(range, starts[used].tolist(), (ends[used] + 1).tolist()))
    observed = np.nan_to_num(sample.rates[:, used])
    posterior = filtered(model, periods, rates[:, used], exposures[:, used], observed)
    # Light weights overstate the sampling noise, so small surprises are then no sign of steadiness.
    weight = np.average(_cell_weights(sample.grid), weights=exposures)
    posterior = replace(posterior, real_shares=posterior.real_shares * min(weight, 1.0))
    # The closure is fixed in a year that later data do not move, so that an update is exact.
    anchor = min(as_of, origin) if as_of >= ends[used][0] else origin
    level = posterior.fitted[:, np.flatnonzero(recent[used] & (ends[used] <= anchor))[-1]]
    closure = _closure(level, sample.layout, top_seen=bool(exposures[-1, used].any()))
    return Evidence(share, posterior, origin, closure)


def projected_layout(layout: AgeLayout) -> AgeLayout:
    """The data's groups, and more up to 120 if the last is closed and the law can carry it on."""
    extends = not layout.open_age and kannisto.can_fit(layout)
    return layout.extended(kannisto.CLOSING_AGE) if extends else layout


def _closure(log_rates: Array, data: AgeLayout, *, top_seen: bool) -> Array:
    """What moves added ages, or an open group with no rate, on to Kannisto's law.

    From there they change as the model's own oldest ages do. A line refitted to each projected
    year would tilt instead, and make the oldest worse off as the old improve.
    """
    rates = np.exp(log_rates[: len(data), None])
    if len(log_rates) > len(data):
        rates = kannisto.close(rates, data)[0]
    elif data.open_age and not top_seen and kannisto.can_fit(data):
        rates[-1] = kannisto.fit(rates, data).rates(data)[-1]
    return np.log(rates[:, 0]) - log_rates
