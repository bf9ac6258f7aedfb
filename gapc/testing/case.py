"""A model with the data that it is checked on, and the assertions that the checks share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.core import Fit, Predictor
from gapc.data import MortalityData
from gapc.data.mortality import data_of, population_of

HORIZON = 6
PATHS = 60


@dataclass
class Case:
    """One population's data, which may be the one with this `name` among `several`.

    `whole` gives the fit to all of the data, which every check shares.
    """

    predictor: Predictor
    data: MortalityData
    whole: Callable[[], Any]
    several: Mapping[Any, MortalityData] | None = None
    name: Any = None

    @property
    def fit(self) -> Fit:
        return self.whole() if self.several is None else self.whole()[self.name]

    def refitted(self, change: Callable[[MortalityData], MortalityData]) -> Fit:
        """The fit after every population's data are changed alike."""
        if self.several is None:
            return self.predictor.fit(change(self.data))
        return self.predictor.fit({k: change(one) for k, one in self.several.items()})[self.name]

    @property
    def indicator(self) -> str:
        return self.predictor.gives[0]

    def forecast(self, fit: Fit, horizon: int = HORIZON) -> pd.DataFrame:
        return fit.forecast(horizon * self.step).table(self.indicator)

    def paths(self, fit: Fit, seed: int = 1) -> Any:
        simulation = fit.simulate(HORIZON * self.step, n_paths=PATHS, seed=seed)
        return simulation.to_numpy(self.indicator)

    @property
    def step(self) -> int:
        return population_of(self.data).grid.periods.step


def require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def same(first: Any, second: Any, message: str, tolerance: float = 1e-10) -> None:
    alike = np.shape(first) == np.shape(second)
    require(alike and np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True), message)


def scaled(data: MortalityData, factor: Array) -> MortalityData:
    """The data with their deaths and rates multiplied, by cell or by year."""
    population = population_of(data)
    grid = population.grid
    deaths = None if grid.deaths is None else grid.deaths * factor
    return data_of(population.changed(replace(grid, rates=grid.rates * factor, deaths=deaths)))
