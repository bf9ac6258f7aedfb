"""The work of a backtest at one origin, which may run in another process."""

import pickle
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from gapc._types import Array
from gapc.core import Fit, Predictor
from gapc.core.fit import projection_of, simulate_through
from gapc.core.holdings import as_known_in
from gapc.data import MortalityData
from gapc.errors import GapcError, ModelError, collected, texts
from gapc.evaluation.measures import logarithm
from gapc.lifetable import Request
from gapc.projection.forecast import state_of
from gapc.projection.indicators import Surface, surfaces
from gapc.projection.paths import between
from gapc.projection.sampling import as_scored
from gapc.projection.simulation import paths_of

_PROBABILITIES = (0.1, 0.9, 0.025, 0.975)


@dataclass(frozen=True)
class Trial:
    """The data up to one origin: of one population, or of all of them for joint models.

    `later_e` has the populations to score. It is for scoring the paths, and reaches no fit.
    `seeds` are by population and model.
    """

    origin: int
    data: MortalityData | dict[Any, MortalityData]
    predictors: dict[Any, Predictor]
    seeds: dict[tuple[Any, Any], int]
    horizon: int
    n_paths: int
    sampling: bool | None
    later_e: dict[Any, Array | None]


@dataclass
class Outcome:
    """What one model left: pickles by name, or the reason that it failed."""

    kept: dict[Any, bytes] = field(default_factory=dict)
    reason: str | None = None
    warnings: list[str] = field(default_factory=list)
    converged: bool = True


def run_trial(trial: Trial) -> dict[tuple[Any, int, Any], Outcome]:
    """Fit and forecast, by population, origin and model. No model's failure stops another."""
    outcomes = {}
    for label, predictor in trial.predictors.items():
        with collected() as notices:
            try:
                fit = as_known_in(predictor, trial.origin).fit(trial.data)
                each = {name: _attempt(trial, fit, name, label) for name in trial.later_e}
            except Exception as error:  # a plugin may raise anything
                kind = "" if isinstance(error, GapcError) else f"{type(error).__name__}: "
                each = {name: Outcome(reason=f"{kind}{error}") for name in trial.later_e}
        for name, outcome in each.items():
            outcome.warnings = texts(notices)
            outcomes[name, trial.origin, label] = outcome
    return outcomes


def _attempt(trial: Trial, whole: Any, name: Any, label: Any) -> Outcome:
    fit: Fit = whole[name] if isinstance(trial.data, dict) else whole
    forecast = surfaces(*state_of(fit.forecast(trial.horizon)))
    if not all(np.isfinite(surface.values).all() for surface in forecast):
        raise ModelError("The forecast is not finite.")
    kept: dict[Any, bytes] = {"surfaces": pickle.dumps(forecast)}
    if trial.n_paths:
        as_scored(projection_of(fit), trial.sampling)  # for its warnings, which are kept here
        # It carries lambdas too, and plugins that are defined in a script or a notebook.
        kept["fit"] = cloudpickle.dumps(fit)
        if (later := trial.later_e[name]) is not None:  # the usual request, while workers are here
            e, seed = Request("e"), trial.seeds[name, label]
            kept[e, False] = summarise_paths(
                fit, e, later, trial.horizon, trial.n_paths, seed, trial.sampling
            )
    return Outcome(kept, converged=fit.converged)


def point_forecast(forecast: list[Surface], request: Request, step: int, n_ages: int) -> Array:
    """The indicator at as many of the data's ages as the model gives, by steps."""
    parts = [surface.weight * surface.indicator(request, step) for surface in forecast]
    given = min(n_ages, *map(len, parts))
    return np.sum([part[:given] for part in parts], axis=0)


def summarise_paths(
    fit: Fit,
    request: Request,
    later: Array,
    horizon: int,
    count: int,
    seed: int,
    sampling: bool | None,
    log: bool = False,
) -> bytes:
    """By age and step: the 80% and 95% bounds, the CRPS, and the share of paths below `later`."""
    with collected():
        paths = paths_of(
            simulate_through(fit, partial(as_scored, sampling=sampling), horizon, count, seed)
        )
        parts = []
        for part in paths.batches(request, paths.horizon.rows(request)):
            values = np.ascontiguousarray(np.moveaxis(paths.values(request, part), 0, -1))
            values.sort()
            observed = later[part, :, None]
            if log:
                values, observed = logarithm(_above_zero(values)), logarithm(observed)
            # Half the mean distance between two paths, from their order alone.
            spread = values @ (2 * np.arange(count) - count + 1) / (count * (count - 1))
            crps = np.abs(values - observed).mean(axis=-1) - spread
            bounds = between(values, _PROBABILITIES)
            # Paths with no deaths tie with a cell that had none, and count as half below it.
            below = ((values < observed).mean(axis=-1) + (values <= observed).mean(axis=-1)) / 2
            parts.append([*bounds, crps, below])
    return pickle.dumps(np.concatenate(parts, axis=1))


def _above_zero(ordered: Array) -> Array:
    """Sorted paths, given that they are above 0: only such observations have a log to score."""
    count, zeros = ordered.shape[-1], (ordered <= 0).sum(axis=-1, keepdims=True)
    places = zeros + (2 * np.arange(count) + 1) * (count - zeros) // (2 * count)
    return np.take_along_axis(ordered, np.minimum(places, count - 1), axis=-1)
