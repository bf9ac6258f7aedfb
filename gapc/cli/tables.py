"""The tables that ``forecast`` and ``backtest`` write."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

import gapc
from gapc._checks import spans, tails
from gapc.cli import settings
from gapc.errors import OptionError, warn
from gapc.lifetable import Request
from gapc.projection.simulation import paths_of


def predictors(options: Mapping[str, Any]) -> dict[str, gapc.Predictor]:
    """The models by label, with their settings."""
    Request(options["indicator"], interest=options["interest"])  # refused before the long work
    models = settings.predictors(options)
    settings.mention_calibrated(models, options)
    return models


def forecasts(
    models: Mapping[str, gapc.Predictor], data: gapc.MortalityData, options: Mapping[str, Any]
) -> pd.DataFrame:
    """One row for each model, age and year that has a value."""
    request = Request(
        options["indicator"], options["basis"], options["interest"], to_age=options["to_age"]
    )
    if options["paths"] == 1:
        raise OptionError("n_paths must be 0, for the forecast alone, or at least 2.")
    probabilities, parts = tails(options["level"]), []
    for label, model in models.items():
        fit = model.fit(data)
        centre = fit.forecast(options["horizon"]).table(
            request.indicator, basis=request.basis, interest=request.interest, to_age=request.to_age
        )
        columns = {"forecast": centre.to_numpy()}
        if options["paths"]:
            paths = fit.simulate(options["horizon"], n_paths=options["paths"], seed=options["seed"])
            rows = paths_of(paths).horizon.rows(request)
            bounds = paths_of(paths).quantiles(request, rows, probabilities)
            columns |= dict(zip(("lower", "median", "upper"), bounds, strict=True))
        cells = pd.MultiIndex.from_product(
            [[label], [request.indicator], centre.index, centre.columns],
            names=["model", "indicator", "age", "year"],
        )
        parts.append(pd.DataFrame({name: v.ravel() for name, v in columns.items()}, cells))
    table = pd.concat(parts).reset_index()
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


def scores(
    models: Mapping[str, gapc.Predictor], data: gapc.MortalityData, options: Mapping[str, Any]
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
    return result.scores(options["indicator"], by=options["by"], interest=options["interest"])
