"""A projection along indices that the user gives."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._noise import Noise
from gapc._types import Array
from gapc.errors import OptionError, collected, warn
from gapc.projection.base import Layer, Projection
from gapc.projection.forecast import Forecast
from gapc.projection.horizon import Horizon
from gapc.projection.states import State


class Scenario(Layer):
    """One given path. Its life tables are closed as a simulated path's are."""

    def __init__(self, inner: Projection, state: State) -> None:
        super().__init__(inner)
        self._state = state

    def draw(self, steps: int, noise: Noise) -> State:
        return self._state

    def rates(self, state: State, rows: slice, out: Array | None = None) -> Array:
        return self.inner.rates(state, rows, out)

    def central(self, steps: int) -> Array:
        return self.inner.central(steps)


def scenario(
    projection: Projection, kappa: Any, gamma: Any, completed: Callable[[State, Array], State]
) -> Forecast:
    """`completed` puts a path of kappa into the central state, with all that follows from it."""
    past, step = projection.history.indices(), projection.history.grid.periods.step
    kappa = _table("kappa", kappa, past)
    with collected():  # the forecast gives the warnings that bear on it
        horizon = Horizon(projection, step * len(kappa))
        state = horizon.draw(Noise())
    if list(kappa.index) != list(horizon.years):
        raise OptionError(
            f"kappa needs consecutive years from {horizon.years[0]}, the first that is forecast, "
            f"as in forecast.kappa. Its rows run from {kappa.index[0]} to {kappa.index[-1]}."
        )
    if gamma is not None:
        gamma, path = _table("gamma", gamma, past), state["gamma"].copy()
        cohorts = horizon.index_labels("gamma", path.shape[1])
        rows = cohorts.get_indexer(gamma.index)
        later = gamma.index.isin(range(cohorts[-1] + step, cohorts[-1] + 10_000, step))
        if len(wrong := gamma.index[(rows < 0) & ~later]):
            raise OptionError(
                f"gamma has the row {wrong[0]}, but the cohorts that are forecast are "
                f"{spans(cohorts.to_numpy(), step)}, as in forecast.gamma."
            )
        warn("unused-option", "{count} cohort(s) of gamma enter after kappa ends.", later.sum())
        path[0, rows[~later]] = gamma.to_numpy()[~later]
        state["gamma"] = path
    # Excluded final years come first, and keep their central values.
    path = np.vstack([state["kappa"][0, : -len(kappa)], kappa.to_numpy()])
    return Forecast(Scenario(projection, completed(state, path[None])), horizon.length)


def _table(name: str, given: Any, past: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The user's values, with the model's columns in the model's order."""
    if name not in past:
        raise OptionError(f"This model has no index {name}, so predict cannot take one.")
    terms = list(past[name].columns)
    if isinstance(given, pd.Series) and len(terms) == 1:
        given = given.to_frame(terms[0])
    laid_out = isinstance(given, pd.DataFrame) and given.index.nlevels == 1 and len(given)
    if not laid_out or sorted(map(str, given)) != sorted(terms) or not given.index.is_unique:
        raise OptionError(
            f"{name} must be one path, laid out as forecast.{name}: one row for each "
            f"{past[name].index.name}, and the columns {terms}."
        )
    table = given[terms].apply(pd.to_numeric, errors="coerce").astype(float)
    if (labels := table.index.astype(str)).str.isdecimal().all():  # years as text or as periods
        table.index = labels.astype(int)
    if len(bad := table.index[~np.isfinite(table).all(axis=1)]):
        raise OptionError(f"{name} needs finite numbers, and lacks one in {bad[0]}.")
    return table
