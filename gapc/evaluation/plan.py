"""Which years of which populations a backtest fits and scores."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gapc._checks import spans, whole
from gapc._noise import entropy, stream
from gapc._types import Array
from gapc.data import MortalityData
from gapc.data.mortality import check_data
from gapc.errors import DataError, OptionError, warn
from gapc.lifetable import Request

_SHORTEST_EXPANDING = 10


@dataclass(frozen=True, eq=False)
class Plan:
    """`origins` holds each population's last fitted years."""

    populations: dict[Any, MortalityData]
    origins: dict[Any, list[int]]
    horizon: int
    train: int | None
    n_paths: int
    root: int

    @property
    def cases(self) -> list[tuple[Any, int]]:
        return [(name, origin) for name, origins in self.origins.items() for origin in origins]

    def training(self, population: Any, origin: int) -> MortalityData:
        """The only data that a fit is given."""
        data = self.populations[population]
        years = data.years[data.years <= origin]
        if self.train is not None:
            years = years[years > origin - self.train]
        return data.select(years=(years[0], origin))

    def seed(self, population: Any, origin: int, model: Any) -> int:
        """A seed that adding a model or a population does not change."""
        names = (zlib.crc32(repr(name).encode()) for name in (population, model))
        return entropy(stream(self.root, origin, *names))

    def observed(self, population: Any, request: Request) -> dict[int, Array]:
        """What followed each origin, ages by steps: NaN where excluded, short or yet to come."""
        data = self.populations[population]
        data = data.select(years=(min(self.origins[population]), None))
        grid = data._grid
        table = (
            data._with(grid.bridged())
            .table(request.indicator, interest=request.interest)
            .to_numpy()
        )
        left_out = grid.weights == 0
        left_out[:, -1] |= _ends_short(data)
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


def make_plan(data: Any, horizon: Any, train: Any, origins: Any, n_paths: Any, seed: Any) -> Plan:
    """Check the arguments of `backtest`."""
    if not isinstance(data, Mapping):
        data = {check_data(data)._name() or "data": data}
    populations = {name: check_data(one, f"data[{name!r}]") for name, one in data.items()}
    if not populations:
        raise OptionError("No populations were given.")
    horizon = whole("horizon", horizon, minimum=1, maximum=1000)
    train = None if train is None else whole("train", train, minimum=2)
    if whole("n_paths", n_paths, minimum=0) == 1:
        raise OptionError("n_paths must be 0, for point forecasts alone, or at least 2.")
    warn(
        "short-origins",
        "{count} population(s) end in a short period, which is not scored: forecasts are for full "
        "ones.",
        sum(map(_ends_short, populations.values())),
    )
    if origins is None:
        found = {name: _every_origin(one, horizon, train) for name, one in populations.items()}
    else:
        found = _given_origins(populations, origins)
        _warn_of_short(populations, found, horizon, train)
    lacking = [name for name, years in found.items() if not years]
    if lacking:
        raise DataError(
            f"{lacking[0]!r}, with the years {populations[lacking[0]]._grid.periods.describe()}, "
            f"has no origin with {train or _SHORTEST_EXPANDING} years to fit and {horizon} to "
            "score. Shorten horizon= or train=, or give other origins=."
        )
    return Plan(populations, found, horizon, train, int(n_paths), entropy(seed))


def _ends_short(data: MortalityData) -> bool:
    periods = data._grid.periods
    return bool(periods.widths[-1] < periods.step)


def _every_origin(data: MortalityData, horizon: int, train: int | None) -> list[int]:
    step, kept = data._grid.periods.step, data._grid.effective_weights.any(axis=0)
    years = data.years[kept]
    if _ends_short(data):
        years = years[years < data.years[-1]]
    if not len(years):
        return []
    first = years[0] + (train or max(_SHORTEST_EXPANDING, 3 * step)) - step
    return [
        int(origin)
        for origin in years[(years >= first) & (years + horizon <= years[-1])]
        if ((years > origin) & (years < origin + horizon + step)).any()
    ]


def _given_origins(populations: dict[Any, MortalityData], origins: Any) -> dict[Any, list[int]]:
    several = isinstance(origins, Iterable) and not isinstance(origins, str)
    wanted = sorted({whole("origins", origin) for origin in (origins if several else [origins])})
    labels = {name: _period_labels(data) for name, data in populations.items()}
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


def _period_labels(data: MortalityData) -> dict[int, int]:
    """The label of each period but the last, by its first year and by its last."""
    starts, widths = data.years[:-1].tolist(), data._grid.periods.widths[:-1].tolist()
    return {year: a for a, n in zip(starts, widths, strict=True) for year in (a, a + n - 1)}


def _warn_of_short(
    populations: dict[Any, MortalityData],
    origins: dict[Any, list[int]],
    horizon: int,
    train: int | None,
) -> None:
    ends = [(origin, populations[name]) for name in origins for origin in origins[name]]
    warn(
        "short-origins",
        f"{{count}} origin(s) have fewer than the {train} years of train=, and use those.",
        sum(
            origin - data.years[0] + data._grid.periods.step < (train or 0) for origin, data in ends
        ),
    )
    warn(
        "short-origins",
        f"{{count}} origin(s) leave fewer than {horizon} years, and are scored on those there are.",
        sum(origin + horizon > data.years[-1] for origin, data in ends),
    )
