"""The value of a book after one more year of data, on many paths.

This is the method of Richards, Currie and Ritchie (2014): draw next year's deaths, refit the model
and its time series, and revalue on the new central forecast, at the same ages and date.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gapc._noise import Noise, stream
from gapc._parallel import one_thread, run
from gapc._types import Array
from gapc.core.builtin import Shortcut
from gapc.core.fit import Fit, projection_of, simulate_through
from gapc.core.joint import JointFit
from gapc.core.next_year import NextYear, SimulatedYear, Years
from gapc.core.populations import by_name
from gapc.errors import GapcError, ModelError, collected, reissue, warn
from gapc.lifetable import AgeLayout, m_to_q
from gapc.projection import Simulation
from gapc.projection.base import close_forecasts
from gapc.projection.joint import JointSimulation
from gapc.projection.paths import BLOCK
from gapc.projection.sampling import sampled
from gapc.projection.simulation import paths_of
from gapc.valuation.flows import Flows, Need
from gapc.valuation.mortality import Projected
from gapc.valuation.values import Valuation

_BATCH = 50


def true_paths(
    fit: Fit | JointFit, horizon: int, n_paths: int, root: int
) -> Simulation | JointSimulation:
    """Paths of the true rates, to which a book is exposed."""
    if isinstance(fit, JointFit):
        return fit.simulate(horizon, n_paths=n_paths, seed=root, sampling=False)
    return simulate_through(fit, lambda one: sampled(one, False), horizon, n_paths, root)


def revalued(best: Valuation, fit: Any, n_paths: int, root: int, n_jobs: int) -> Array:
    """The value after each refit that succeeded. Warns of the others."""
    with one_thread(), collected() as notices:
        model, simulation = NextYear(fit), true_paths(fit, 1, n_paths, root)
        work = Revaluer(model, best.flows, best.year, model.shortcuts(list(best.flows.needs)))
    # The best estimate has warned of everything but the spread of the paths.
    reissue(notice for notice in notices if notice.code in ("inseparable-sampling", "flat-fan"))
    total = sum(-(-min(BLOCK, n_paths - start) // _BATCH) for start in range(0, n_paths, BLOCK))
    tasks = _batches(model, simulation, root)
    results = list(run(work, tasks, total=total, n_jobs=n_jobs, label="Refits"))
    values = np.concatenate([values for values, _ in results])
    failed, reason = np.isnan(values), next((why for _, why in results if why), "")
    if failed.sum() > n_paths / 2:
        raise ModelError(f"{failed.sum():,} of {n_paths:,} refits failed. The first: {reason}")
    warn(
        "failed-refits",
        f"{{count}} of {n_paths:,} refits failed and are left out, so the capital may be too low. "
        f"The first: {reason}",
        failed.sum(),
    )
    return values[~failed]


def _batches(model: NextYear, simulation: Any, root: int) -> Iterator[Years]:
    paths = {name: paths_of(view) for name, view in by_name(simulation).items()}
    for block in range(next(iter(paths.values())).n_blocks):
        with collected():
            states = {name: one.state(block) for name, one in paths.items()}
            years = model.draw(states, stream(root, block, 1))
        for start in range(0, len(years[0].change), _BATCH):
            some = slice(start, start + _BATCH)
            yield [SimulatedYear(year.observed[some], year.change[some]) for year in years]


@dataclass(frozen=True, eq=False)
class Revaluer:
    """All that a worker needs."""

    model: NextYear
    flows: Flows
    year: int
    shortcuts: Mapping[Any, Shortcut]

    def __call__(self, years: Years) -> tuple[Array, str]:
        """The value on each path, NaN where the refit failed, and the first reason for that."""
        values, reasons = np.full(len(years[0].change), np.nan), []
        with collected():
            if self.shortcuts:
                values = self._together(years)
            for path in np.flatnonzero(~np.isfinite(values)).tolist():
                try:
                    values[path] = self._alone(years, path)
                except (GapcError, np.linalg.LinAlgError) as error:
                    values[path] = np.nan
                    reasons.append(str(error))
        return values, next(iter(reasons), "")

    def _alone(self, years: Years, path: int) -> float:
        fits, chances = self.model.refitted(years, path), {}
        if not all(fit.converged for fit in fits.values()):
            raise ModelError("It did not converge.")
        for name, need in self.flows.needs.items():
            projection, end = projection_of(fits[name]), self.year + int(need.years.max()) - 1
            steps = projection.history.gap + max(end - int(fits[name].data.years[-1]), 1)
            forecast = Projected(projection, end, projection.draw(steps, Noise()))
            chances[name] = forecast.chances(need, self.year)
        value = self.flows.value(chances)[0]
        if not np.isfinite(value):
            raise ModelError("Its forecast has no rate at some ages.")
        return value

    def _together(self, years: Years) -> Array:
        chances, settled = {}, np.array(True)
        for name, need in self.flows.needs.items():
            shortcut, steps = self.shortcuts[name], max(int(need.years.max()) - 1, 1)
            rates, own = shortcut.rates(self.model.observed(years, name), steps)
            chances[name], settled = _chances(rates, shortcut.layout, need), settled & own
        return np.where(settled, self.flows.value(chances), np.nan)


def _chances(rates: Array, layout: AgeLayout, need: Need) -> Array:
    """q from the new year on, where each path is a central forecast with a closure of its own."""
    if need.oldest > layout.ages[layout.closed][-1]:
        rates, layout = close_forecasts(rates, layout, split=True, first=1)
    rows = slice(need.ages[0] - layout.ages[0], need.oldest + 1 - layout.ages[0])
    return m_to_q(rates[:, rows], layout.take(rows))
