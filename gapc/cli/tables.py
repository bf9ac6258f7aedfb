"""The tables that ``forecast`` and ``backtest`` write."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

import gapc
from gapc._checks import spans, tails
from gapc.cli import settings
from gapc.core.populations import by_name
from gapc.errors import OptionError, naming, warn
from gapc.lifetable import Request
from gapc.projection.simulation import paths_of


def predictors(options: Mapping[str, Any]) -> dict[str, gapc.Predictor]:
    """The models by label, with their settings."""
    Request(options["indicator"], interest=options["interest"])  # refused before the long work
    models = settings.predictors(options)
    settings.mention_calibrated(models, options)
    return models


def forecasts(
    models: Mapping[str, gapc.Predictor], data: Any, options: Mapping[str, Any]
) -> pd.DataFrame:
    """One row for each model, age and year that has a value, and each population of several."""
    request = Request(
        options["indicator"], options["basis"], options["interest"], to_age=options["to_age"]
    )
    if options["paths"] == 1:
        raise OptionError("n_paths must be 0, for the forecast alone, or at least 2.")
    probabilities, parts = tails(options["level"]), {}
    for label, model in models.items():
        fit, paths = model.fit(data), None
        if options["paths"]:
            paths = fit.simulate(options["horizon"], n_paths=options["paths"], seed=options["seed"])
        for name, forecast in by_name(fit.forecast(options["horizon"])).items():
            own = paths and by_name(paths)[name]
            with naming(name):
                parts[label, name, request.indicator] = _cells(
                    forecast, own, request, probabilities
                )
    table = pd.concat(parts, names=["model", "population", "indicator"]).reset_index()
    if (table["population"] == "").all():
        del table["population"]
    lacking = table["forecast"].isna()
    absent = set(table["age"]) - set(table.loc[~lacking, "age"])
    ages = f", among them every one at ages {spans(absent)}" if absent else ""
    warn(
        "values-beyond-horizon",
        f"{{count}} value(s) depend on years outside the data and the horizon, and have no "
        f"row{ages}. A longer --horizon gives more.",
        lacking.sum(),
    )
    return table[~lacking]


def _cells(
    forecast: gapc.Forecast, paths: gapc.Simulation | None, request: Request, probabilities: Any
) -> pd.DataFrame:
    centre = forecast.table(
        request.indicator, basis=request.basis, interest=request.interest, to_age=request.to_age
    )
    columns = {"forecast": centre.to_numpy()}
    if paths is not None:
        rows = paths_of(paths).horizon.rows(request)
        bounds = paths_of(paths).quantiles(request, rows, probabilities)
        columns |= dict(zip(("lower", "median", "upper"), bounds, strict=True))
    cells = pd.MultiIndex.from_product([centre.index, centre.columns], names=["age", "year"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, cells)


def scores(
    models: Mapping[str, gapc.Predictor], data: Any, options: Mapping[str, Any]
) -> pd.DataFrame:
    """The backtest's scores. Each model's failures are named, since there is no result to ask."""
    result = gapc.backtest(
        models,
        data,
        **{name: options[name] for name in ("horizon", "train", "origins", "seed")},
        n_paths=options["paths"],
        n_jobs=options["jobs"],
    )
    for label, failed in result.failures.groupby("model"):
        text = f"{label} failed at {{count}} origin(s): {failed['reason'].iloc[0]}"
        warn("failed-fits", text, len(failed))
    by = dict.fromkeys([*["population"] * isinstance(data, Mapping), *options["by"]])
    return result.scores(
        options["indicator"], by=list(by), interest=options["interest"], log=options["log"]
    )
