"""Which years of which populations a backtest fits and scores."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gapc._checks import LONGEST_HORIZON, few, path_count, spans, whole
from gapc._noise import entropy, stream
from gapc._types import Array
from gapc.data import MortalityData, tables
from gapc.data.grid import Grid
from gapc.data.mortality import data_of, population_of
from gapc.data.population import Population
from gapc.errors import DataError, OptionError, warn
from gapc.lifetable import Request
from gapc.projection.sampling import check_sampling

MOST_SCORED_PATHS = 1_000_000
_SHORTEST_EXPANDING = 10


@dataclass(frozen=True, eq=False)
class Plan:
    """`origins` holds each population's last fitted years. The user may have `named` them."""

    populations: dict[Any, Population]
    origins: dict[Any, list[int]]
    horizon: int
    train: int | None
    n_paths: int
    root: int
    sampling: bool | None
    named: bool

    @property
    def cases(self) -> list[tuple[Any, int]]:
        return [(name, origin) for name, origins in self.origins.items() for origin in origins]

    def training(self, population: Any, origin: int) -> MortalityData:
        """The only data that a fit is given."""
        whole_span = self.populations[population]
        years = whole_span.grid.periods.starts
        first = 0 if self.train is None else (years <= origin - self.train).sum()
        return data_of(whole_span.take(slice(None), slice(first, (years <= origin).sum())))

    def all_training(self, origin: int) -> dict[Any, MortalityData]:
        """What a joint fit is given: every population that has data in the window."""
        first = -math.inf if self.train is None else origin - self.train
        kept = {
            name: one.grid.periods.starts[one.grid.effective_weights.any(axis=0)]
            for name, one in self.populations.items()
        }
        return {
            name: self.training(name, origin)
            for name, years in kept.items()
            if ((years > first) & (years <= origin)).any()
        }

    def seed(self, population: Any, origin: int, model: Any) -> int:
        """A seed that adding a model or a population does not change."""
        names = (zlib.crc32(repr(name).encode()) for name in (population, model))
        return entropy(stream(self.root, origin, *names))

    def observed(self, population: Any, request: Request) -> dict[int, Array]:
        """What followed each origin, ages by steps: NaN where excluded, short or yet to come."""
        grid = self.populations[population].grid
        first = grid.periods.position(min(self.origins[population]))
        grid = grid.take(slice(None), slice(first, None))
        table = tables.observed(grid.bridged(), request).to_numpy()
        left_out = grid.weights == 0
        left_out[:, -1] |= _ends_short(grid)
        if request.looks_up or request.looks_down:
            left_out = left_out.all(axis=0)
        elif request.indicator == "improvement":
            left_out = left_out | np.roll(left_out, -1, axis=1)
        steps = math.ceil(self.horizon / grid.periods.step)
        table = np.pad(
            np.where(left_out, np.nan, table), ((0, 0), (0, steps)), constant_values=np.nan
        )
        starts = {origin: grid.periods.position(origin) + 1 for origin in self.origins[population]}
        return {origin: table[:, start : start + steps] for origin, start in starts.items()}


def make_plan(
    data: Any, horizon: Any, train: Any, origins: Any, n_paths: Any, seed: Any, sampling: Any
) -> Plan:
    """Check the arguments of `backtest`."""
    if not (named := isinstance(data, Mapping)):
        data = {population_of(data).name or "data": data}
    populations = {name: population_of(one, f"data[{name!r}]") for name, one in data.items()}
    if not populations:
        raise OptionError("No populations were given.")
    grids = {name: population.grid for name, population in populations.items()}
    horizon = whole("horizon", horizon, minimum=1, maximum=LONGEST_HORIZON)
    train = None if train is None else whole("train", train, minimum=2)
    if path_count(n_paths, minimum=0, maximum=MOST_SCORED_PATHS) == 1:
        raise OptionError("n_paths must be 0, for point forecasts alone, or at least 2.")
    for grid in grids.values():
        check_sampling(sampling, grid)
    warn(
        "unused-option",
        "The choice of sampling has no effect, since there are no paths. Give n_paths too.",
        sampling is not None and not n_paths,
    )
    warn(
        "short-origins",
        "{count} population(s) end in a short period, which is not scored: forecasts are for full "
        "ones.",
        sum(map(_ends_short, grids.values())),
    )
    if origins is None:
        found = {name: _every_origin(one, horizon, train) for name, one in grids.items()}
    else:
        found = _given_origins(grids, origins)
        _warn_of_short(grids, found, horizon, train)
    lacking = [name for name, years in found.items() if not years]
    if lacking:
        raise DataError(
            f"{lacking[0]!r}, with the years {grids[lacking[0]].periods.describe()}, "
            f"has no origin with {train or _SHORTEST_EXPANDING} years to fit and {horizon} to "
            "score. Shorten horizon= or train=, or give other origins=."
        )
    return Plan(populations, found, horizon, train, int(n_paths), entropy(seed), sampling, named)


def _ends_short(grid: Grid) -> bool:
    return bool(grid.periods.widths[-1] < grid.periods.step)


def _every_origin(grid: Grid, horizon: int, train: int | None) -> list[int]:
    step, kept = grid.periods.step, grid.effective_weights.any(axis=0)
    years = grid.periods.starts[kept]
    if _ends_short(grid):
        years = years[years < grid.periods.starts[-1]]
    if not len(years):
        return []
    first = years[0] + (train or max(_SHORTEST_EXPANDING, 3 * step)) - step
    return [
        int(origin)
        for origin in years[(years >= first) & (years + horizon <= years[-1])]
        if ((years > origin) & (years < origin + horizon + step)).any()
    ]


def _given_origins(grids: dict[Any, Grid], origins: Any) -> dict[Any, list[int]]:
    wanted = sorted({whole("origins", origin) for origin in few("origins", origins)})
    labels = {name: _period_labels(grid) for name, grid in grids.items()}
    found = {
        name: sorted({own[origin] for origin in wanted if origin in own})
        for name, own in labels.items()
    }
    nowhere = set(wanted).difference(*labels.values())
    if nowhere:
        raise DataError(
            f"The origins {spans(nowhere)} are outside the data, neither start nor end a period, "
            "or leave no later year to score."
        )
    warn(
        "skipped-origins",
        "{count} pair(s) of population and origin lie outside its years, and are skipped.",
        sum(origin not in own for own in labels.values() for origin in wanted),
    )
    return found


def _period_labels(grid: Grid) -> dict[int, int]:
    """The label of each period but the last, by its first year and by its last."""
    starts, widths = grid.periods.starts[:-1].tolist(), grid.periods.widths[:-1].tolist()
    return {year: a for a, n in zip(starts, widths, strict=True) for year in (a, a + n - 1)}


def _warn_of_short(
    grids: dict[Any, Grid],
    origins: dict[Any, list[int]],
    horizon: int,
    train: int | None,
) -> None:
    ends = [(origin, grids[name]) for name in origins for origin in origins[name]]
    warn(
        "short-origins",
        f"{{count}} origin(s) have fewer than the {train} years of train=, and use those.",
        sum(
            origin - grid.periods.starts[0] + grid.periods.step < (train or 0)
            for origin, grid in ends
        ),
    )
    warn(
        "short-origins",
        f"{{count}} origin(s) leave fewer than {horizon} years, and are scored on those there are.",
        sum(origin + horizon > grid.periods.starts[-1] for origin, grid in ends),
    )
