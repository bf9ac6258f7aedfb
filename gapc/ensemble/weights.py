"""Shang's weights for an average, from a backtest inside the fitting period."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gapc._types import Array
from gapc.core import Fit, WorkingSample
from gapc.core.options import for_windows
from gapc.data.mortality import data_of
from gapc.errors import ModelError, collected, warn
from gapc.evaluation.backtesting import backtest
from gapc.lifetable import kannisto

RULES = ("equal", "inverse-mae", "best-two", "aic", "bic")


def from_validation(
    rule: str, fits: Mapping[Any, Fit], sample: WorkingSample, years: int, horizon: int
) -> Array:
    """Weights from the errors of forecasts into the last `years` of the sample."""
    sample = sample.for_choices()
    kept = sample.years[sample.kept]
    origins = kept[
        (kept >= max(kept[-1] - years, kept[len(kept) // 2])) & (kept + horizon <= kept[-1])
    ]
    if not len(origins):
        raise ModelError(
            f"weights={rule!r} needs years to validate on, and {len(kept)} leave none at a horizon "
            f"of {horizon}. Use more years, or weights='equal'."
        )
    # Excluded cells are blanked, or they would reach the weights through the observed life tables.
    data = data_of(sample.population.changed(sample.grid))
    layout = sample.layout
    indicator = "e" if layout.open_age or kannisto.can_fit(layout) else "m"
    with collected() as notices:
        predictors = {
            label: for_windows(fit.predictor, sample.population.grid) for label, fit in fits.items()
        }
        result = backtest(predictors, data, horizon=horizon, origins=origins, seed=0)
        scores = result.scores(indicator, by="origin", benchmark=None)
    warn(
        "later-values",
        f"weights={rule!r} comes from a backtest in which a model is given the later values of a "
        "table by year, such as a covariate. That can give it too much weight.",
        any(notice.code == "later-values" for notice in notices),
    )
    by_model = scores.assign(mse=scores["rmse"] ** 2).groupby(level="model", sort=False)
    mae, mse = (np.maximum(by_model[name].mean().to_numpy(), 1e-100) for name in ("mae", "mse"))
    failures = result.failures
    if np.isnan(mae).any():
        label = list(fits)[np.isnan(mae).argmax()]
        reasons = [*failures.loc[failures["model"] == label, "reason"], "No year could be scored."]
        raise ModelError(f"{label!r} cannot be validated for weights={rule!r}: {reasons[0]}")
    warn(
        "skipped-origins",
        "{count} validation origin(s) are left out of the weights, because a model failed there.",
        failures["origin"].nunique(),
    )
    if rule in ("aic", "bic"):
        count = int(by_model["mae"].count().iloc[0])
        sizes = [max(sum(t.shape[1] for t in fit.indices().values()), 1) for fit in fits.values()]
        criterion = count * np.log(mse) + (2 if rule == "aic" else np.log(count)) * np.array(sizes)
        return np.exp((criterion.min() - criterion) / 2)
    best_two = mae.argsort(kind="stable").argsort() < 2
    return (best_two if rule == "best-two" else 1.0) / mae
