"""The report's tables of checks and of lifetimes."""

from typing import Any

import pandas as pd

from gapc.core.options import changed
from gapc.data.mortality import population_of
from gapc.errors import GapcError, ModelError, collected, naming
from gapc.evaluation.backtesting import backtest
from gapc.lifetable import Request
from gapc.report.forecast_checks import SHORTEST_TRAINING
from gapc.report.forecasts import views
from gapc.report.settings import calibrated, has_both_projections
from gapc.report.study import Study, pension_ages

_BACKTEST_HORIZON = 10
_BACKTEST_ORIGINS = 5
_BACKTEST_PATHS = 200
_BACKTEST_FORMULAS = 6  # the best by BIC: refitting all the presets would double the time


def residual_tests(study: Study) -> dict[str, pd.DataFrame]:
    """The tests of the recommended model, by population, if it has a likelihood."""
    if study.choice.model not in study.ranking.fits:
        return {}
    fits = views(study.ranking.fits[study.choice.model], study.data)
    return {name: fit.residual_tests() for name, fit in fits.items()}


def backtest_scores(study: Study) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Scores from the last few origins, and the design."""
    grid = population_of(study.first).grid
    step, years = grid.periods.step, study.first.years[grid.effective_weights.any(axis=0)]
    first = years[0] + max(SHORTEST_TRAINING, 5 * step) - step
    horizon = int(min(_BACKTEST_HORIZON, years[-1] - first))
    if horizon < step:
        raise ModelError(f"A backtest needs more than {first - years[0] + step} years of data.")
    origins = years[(years >= first) & (years <= years[-1] - horizon)]
    origins = origins[:: -max(2 // step, 1)][:_BACKTEST_ORIGINS][::-1]
    with collected():  # the failures are shown, and the rest repeats the full fits' warnings
        result = backtest(
            _backtest_models(study),
            study.data,
            horizon=horizon,
            origins=origins,
            n_paths=_BACKTEST_PATHS,
            seed=study.settings.seed,
        )
        try:
            study.first.table("e")
            indicator = "e"
        except GapcError:
            indicator = "q"
        scores = result.scores(indicator, benchmark=None).sort_values("mae")
        ages = None  # all of them
        if indicator == "e" and any("m" not in p.gives for p in study.unranked.values()):
            ages = result.scores("e", by="age", benchmark=None).index.unique("age")
    return scores, {
        "origins": origins,
        "horizon": horizon,
        "indicator": indicator,
        "ages": ages,
        "failed": result.failures.groupby("model")["reason"].first().to_dict(),
        "unscored": [label for label in study.ranking.fits if label not in _scored(study)],
    }


def _scored(study: Study) -> list[str]:
    labels = list(study.ranking.fits)
    return [k for k in labels if k in labels[:_BACKTEST_FORMULAS] or k == study.choice.model]


def _backtest_models(study: Study) -> dict[str, Any]:
    """With both projections of the recommended formula, or else of the best."""
    ranked = {label: study.ranking.fits[label].predictor for label in _scored(study)}
    label = study.choice.model if study.choice.model in ranked else next(iter(ranked), "")
    if ranked and has_both_projections(ranked[label]):
        classical = ranked.pop(label)
        ranked[f"{label}, calibrated"] = calibrated(classical, study.settings)
        ranked[f"{label}, classical"] = classical
    models: dict[str, Any] = {"rwd": "rwd", **study.unranked, **ranked}
    # Each origin knows only its own past, whatever year the report's forecast is as of.
    dated = [k for k, one in models.items() if getattr(one, "as_of", None) is not None]
    return models | {k: changed(models[k], as_of=None) for k in dated}


def lifetimes(study: Study) -> dict[str, pd.DataFrame]:
    """Life expectancy and annuity values in the first forecast year, by cohort if possible."""

    def tables(basis: str) -> dict[str, pd.DataFrame]:
        return {name: _lifetimes(study, name, basis) for name in study.members}

    return study.notes.attempt("lifetimes", lambda: tables("cohort")) or tables("period")


def _lifetimes(study: Study, name: str, basis: str) -> pd.DataFrame:
    old = pension_ages(study.ages)
    wanted = {Request("e"): study.ages if study.ages[0] == 0 else old}
    wanted.setdefault(Request("e", basis), old)
    wanted[Request("annuity", basis, study.settings.interest)] = old
    rows = {}
    for label, trial in study.choice.shown.items():
        for request, ages in wanted.items():
            paths = views(trial.lifelong if request.diagonal else trial.paths, study.data)[name]
            options = {"basis": request.basis, "interest": request.interest}
            for age in ages:
                with study.notes.about(label), naming(name):
                    bounds = paths.interval(request.indicator, age=age, **options)
                rows[request.title, age, label] = bounds.iloc[0]
    return pd.DataFrame(rows).T
