"""The value of a book after one more year of data, on many paths.

This is the method of Richards, Currie and Ritchie (2014): draw next year's deaths, refit the model
and its time series, and revalue on the new central forecast, at the same ages and date.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gapc._noise import Noise, stream
from gapc._parallel import one_thread, run
from gapc._types import Array
from gapc.core.fit import source_of
from gapc.core.populations import by_name
from gapc.data import tables
from gapc.errors import GapcError, ModelError, collected, warn
from gapc.families.formula.updates import Updates
from gapc.lifetable import AgeLayout, closing, kannisto, m_to_q
from gapc.projection.paths import BLOCK
from gapc.projection.simulation import paths_of
from gapc.valuation.flows import Flows, Need
from gapc.valuation.mortality import Projected
from gapc.valuation.next_year import News, appended, check_whole, last_exposures, news_of, refitted
from gapc.valuation.values import Valuation

_BATCH = 50


def revalued(best: Valuation, fit: Any, n_paths: int, root: int, n_jobs: int) -> Array:
    """The value after each refit that succeeded. Warns of the others."""
    with one_thread(), collected():  # the best estimate has warned of the model and the data
        check_whole(fit)
        simulation = fit.simulate(1, n_paths=n_paths, seed=root)
        work = Revaluer(fit, best.flows, best.year, _updates(fit, best.flows))
    total = sum(-(-min(BLOCK, n_paths - start) // _BATCH) for start in range(0, n_paths, BLOCK))
    tasks = _batches(fit, simulation, root)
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


def _batches(fit: Any, simulation: Any, root: int) -> Iterator[dict[Any, News]]:
    paths = {name: paths_of(view) for name, view in by_name(simulation).items()}
    for block in range(next(iter(paths.values())).n_blocks):
        generator = stream(root, block, 1)
        with collected():
            news = {
                k: news_of(v, paths[k].state(block), generator) for k, v in by_name(fit).items()
            }
        for start in range(0, len(next(iter(news.values())).change), _BATCH):
            yield {name: one.take(slice(start, start + _BATCH)) for name, one in news.items()}


def _updates(fit: Any, flows: Flows) -> dict[Any, Updates] | None:
    """The fast way to refit each population, if every one has it."""
    views = by_name(fit)
    if (
        not Updates.serve(fit.predictor)
        or len({view.data.years[-1] for view in views.values()}) > 1
    ):
        return None
    found = {}
    for name in flows.needs:
        view = views[name]
        expected = view.forecast(1).table("m").iloc[:, 0] * last_exposures(source_of(view).grid)
        found[name] = Updates(view.predictor, appended(view.data, expected.to_numpy()))
    return found if all(one.usable for one in found.values()) else None


@dataclass(frozen=True, eq=False)
class Revaluer:
    """All that a worker needs."""

    fit: Any
    flows: Flows
    year: int
    updates: Mapping[Any, Updates] | None

    def __call__(self, news: Mapping[Any, News]) -> tuple[Array, str]:
        """The value on each path, NaN where the refit failed, and the first reason for that."""
        values, reasons = np.full(len(next(iter(news.values())).change), np.nan), []
        with collected():
            if self.updates is not None:
                values = self._together(self.updates, news)
            for path in np.flatnonzero(~np.isfinite(values)).tolist():
                try:
                    values[path] = self._alone(news, path)
                except (GapcError, np.linalg.LinAlgError) as error:
                    values[path] = np.nan
                    reasons.append(str(error))
        return values, next(iter(reasons), "")

    def _alone(self, news: Mapping[Any, News], path: int) -> float:
        fit = refitted(self.fit, news, path)
        if not fit.converged:
            raise ModelError("It did not converge.")
        chances = {}
        for name, need in self.flows.needs.items():
            source, end = source_of(by_name(fit)[name]), self.year + int(need.years.max()) - 1
            steps = source.gap + max(end - int(source.grid.periods.starts[-1]), 1)
            chances[name] = Projected(source, end, source.draw(steps, Noise())).chances(
                need, self.year
            )
        value = self.flows.value(chances)[0]
        if not np.isfinite(value):
            raise ModelError("Its forecast has no rate at some ages.")
        return value

    def _together(self, updates: Mapping[Any, Updates], news: Mapping[Any, News]) -> Array:
        chances, settled = {}, np.array(True)
        for name, need in self.flows.needs.items():
            rates, own = updates[name].rates(news[name].observed, max(int(need.years.max()) - 1, 1))
            chances[name], settled = _chances(rates, updates[name].layout, need), settled & own
        return np.where(settled, self.flows.value(chances), np.nan)


def _chances(rates: Array, layout: AgeLayout, need: Need) -> Array:
    """q from the new year on, where each path is a central forecast with a closure of its own."""
    first, top = need.ages[0] - layout.ages[0], int((need.ages + need.years).max())
    if top - 1 > layout.ages[layout.closed][-1]:
        guide = closing.guide_from(kannisto.held(rates[..., 1:], layout), layout, 0)
        rates, layout = tables.model_rates(rates, layout, guide, split=True)
    rows = slice(first, top - layout.ages[0])
    return m_to_q(rates[:, rows], layout.take(rows))
