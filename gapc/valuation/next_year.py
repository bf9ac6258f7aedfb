"""One more year of data, drawn from a model's own paths, and the model fitted again with it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gapc._types import Array
from gapc.core.fit import Fit, source_of
from gapc.core.joint import JointFit
from gapc.core.options import changed, options_of
from gapc.core.populations import by_name
from gapc.core.predictor import is_joint
from gapc.data import MortalityData
from gapc.data.axes import Axis
from gapc.data.counts import latest
from gapc.data.grid import Grid, rates_from
from gapc.data.mortality import data_of, population_of
from gapc.errors import GapcError, ModelError
from gapc.families.relative.model import RelativeFit, reference_of, reference_state
from gapc.lifetable import Request
from gapc.projection import State


@dataclass(frozen=True, eq=False)
class News:
    """What one population's next year brings on each of some paths, as paths by ages.

    `observed` are deaths, or rates if the data have no counts. `change` is the level of the true
    rates against that of the last fitted year. A scheme's `reference` has news of its own.
    """

    observed: Array
    change: Array
    reference: News | None

    def take(self, paths: slice) -> News:
        theirs = self.reference and self.reference.take(paths)
        return News(self.observed[paths], self.change[paths], theirs)


def last_exposures(grid: Grid) -> Array:
    """Those of the last year, or where one is missing, of the year before."""
    exposures = grid.counts()[1]
    return np.nan_to_num(np.where(np.isnan(exposures[:, -1]), latest(exposures), exposures[:, -1]))


def check_whole(fit: Any) -> None:
    """Refuse part of a joint model, which without the other populations would be another model."""
    reference = getattr(fit.predictor, "reference", None)
    whole = not (isinstance(reference, JointFit) and set(reference) - set(by_name(fit)))
    if isinstance(fit, Fit) and is_joint(fit.predictor):
        try:
            again = fit.predictor.fit(fit.data)
            whole = isinstance(again, Fit) and again.forecast(1).table("m").equals(
                fit.forecast(1).table("m")
            )
        except GapcError:
            whole = False
    if not whole:
        raise ModelError(
            "The one-year method refits the whole of a joint model. Pass the joint fit, and not "
            "one population's view; for schemes, give one for each population of a joint reference."
        )
    if not isinstance(reference, JointFit):
        for view in by_name(fit).values():
            if isinstance(view, RelativeFit) and isinstance(reference_of(view), Fit):
                check_whole(reference_of(view))


def news_of(fit: Fit, state: State, generator: np.random.Generator) -> News:
    """The first year of these paths, with the chance in its deaths."""
    source = source_of(fit)
    grid, rows = source.grid, np.arange(len(source.grid.layout))
    rates = source.evaluate(state, Request("m"), rows)[:, :, 0]
    before = source.past[: len(rows), -1 - source.gap]
    change = np.nanmedian(rates / np.where(before > 0, before, np.nan), axis=1)
    observed = rates
    if grid.exposures is not None:
        mean, theta = rates * last_exposures(grid), getattr(fit, "theta", None)
        if theta is not None and np.isfinite(theta):
            mean *= generator.gamma(theta, 1 / theta, mean.shape)
        observed = generator.poisson(np.minimum(mean, 1e15)).astype(float)
    reference = reference_of(fit) if isinstance(fit, RelativeFit) else None
    theirs = (
        news_of(reference, reference_state(state), generator)
        if isinstance(reference, Fit)
        else None
    )
    return News(observed, change, theirs)


def appended(data: MortalityData, observed: Array) -> MortalityData:
    """The data with one more year. An age that was never given weight gets none."""
    population = population_of(data)
    grid, periods = population.grid, population.grid.periods
    columns = {"rates": observed, "weights": grid.weights.max(axis=1)}
    if grid.exposures is not None:
        exposures = last_exposures(grid)
        columns |= {
            "rates": rates_from(observed, exposures),
            "deaths": observed,
            "exposures": exposures,
        }
    if grid.made_up is not None:
        columns["made_up"] = grid.made_up[:, -1]
    longer: dict[str, Any] = {k: np.column_stack([getattr(grid, k), v]) for k, v in columns.items()}
    years = Axis("year", np.r_[periods.starts, periods.starts[-1] + 1], np.r_[periods.widths, 1])
    return data_of(population.changed(replace(grid, periods=years, **longer)))


def refitted(fit: Any, news: Mapping[Any, News], path: int) -> Any:
    """The same model, fitted to the data and to each population's news on one path."""
    views, predictor = by_name(fit), fit.predictor
    data = {name: appended(view.data, news[name].observed[path]) for name, view in views.items()}
    if all(isinstance(view, RelativeFit) for view in views.values()):
        predictor = changed(predictor, reference=_references(fit, news, path))
    elif "reference" in options_of(predictor):
        change = float(np.mean([one.change[path] for one in news.values()]))
        last = max(view.data.years[-1] for view in views.values())
        moved = None if "reference" in views else _moved(predictor.reference, last, change)
        predictor = changed(predictor, reference=moved)
    return predictor.fit(data if isinstance(fit, JointFit) else data[""])


def _references(fit: Any, news: Mapping[Any, News], path: int) -> Any:
    """Each scheme's reference, refitted. Most of a scheme's risk is that of its reference."""
    given = fit.predictor.reference
    theirs = {name: one.reference for name, one in news.items() if one.reference is not None}
    if isinstance(given, JointFit):
        return refitted(given, theirs, path)
    found = {
        name: refitted(reference_of(view), {"": theirs[name]}, path)
        if name in theirs
        else reference_of(view)
        for name, view in by_name(fit).items()
    }
    return found if isinstance(given, Mapping) else next(iter(found.values()))


def _moved(reference: Any, last: int, change: float) -> Any:
    """Data that a model leans on but does not project: they gain a year with the same change."""
    if isinstance(reference, Mapping):
        return {name: _moved(one, last, change) for name, one in reference.items()}
    if isinstance(reference, tuple | list):
        return [_moved(one, last, change) for one in reference]
    if reference is None:
        return None
    known = reference.select(years=(None, min(last, reference.years[-1])))
    grid = population_of(known).grid
    rates = latest(np.where(grid.weights > 0, grid.rates, np.nan)) * change
    return appended(known, rates if grid.exposures is None else rates * last_exposures(grid))
