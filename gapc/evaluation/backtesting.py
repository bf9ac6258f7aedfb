"""Backtests: which model would have forecast a population best."""

from collections.abc import Iterable, Mapping
from typing import Any

from gapc._parallel import check_n_jobs
from gapc._types import Seed
from gapc.core import Predictor
from gapc.core.holdings import latest_knowledge, tables_by_year
from gapc.data import MortalityData
from gapc.errors import OptionError, warn
from gapc.evaluation.plan import Plan, make_plan
from gapc.evaluation.result import Backtest
from gapc.evaluation.runs import Runs
from gapc.families.registry import Spec, labelled


def backtest(
    specs: Iterable[Spec] | Mapping[Any, Spec],
    data: MortalityData | Mapping[Any, MortalityData],
    *,
    horizon: int,
    train: int | None = None,
    origins: int | Iterable[int] | None = None,
    n_paths: int = 0,
    seed: Seed = None,
    n_jobs: int = 1,
    sampling: bool | None = None,
) -> Backtest:
    """Forecast from past origins, giving each fit only the data up to its origin.

    Parameters
    ----------
    specs : list or mapping
        The models, as names, formulas or predictors. A mapping gives each a label of your own.
    data : MortalityData or mapping
        One population, or a mapping from names to several. A joint model is fitted to all of them
        at each origin, and any other to each alone. Every population is scored by itself.
    horizon : int
        The number of years to forecast from each origin.
    train : int, optional
        The length in years of a rolling window. By default the window expands.
    origins : list or range of int, optional
        The last fitted years. By default all that leave a full horizon after a full window, or
        after 10 years if it expands.
    n_paths : int, default 0
        The number of paths at each origin, for scoring intervals. With 0, only the central
        forecasts are scored.
    seed : int or numpy.random.Generator, optional
        The same whole number gives the same result again. By default each call differs.
    n_jobs : int, default 1
        The number of worker processes; -1 uses every core. The result does not depend on it.
    sampling : bool, optional
        Whether the paths have the chance in how many die, as in `gapc.Fit.simulate`. By default
        ``auto``, the calibrated projection, ``cmi-style`` and ``relative`` get it, since they are
        scored on observed rates, and other models keep their published intervals.

    Returns
    -------
    Backtest
        The forecasts, ready to be scored on any indicator.

    Examples
    --------
    >>> import gapc
    >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
    >>> result = gapc.backtest(["lc", "rwd"], data, horizon=10, train=20)
    >>> result.scores("e")["n_origins"].to_dict()
    {'lc': 10, 'rwd': 10}
    """
    plan = make_plan(data, horizon, train, origins, n_paths, seed, sampling)
    predictors = labelled(specs)
    _refuse_hindsight(plan, predictors)
    seeing = [repr(label) for label, predictor in predictors.items() if tables_by_year(predictor)]
    warn(
        "later-values",
        f"{', '.join(seeing)} hold(s) a table by year, such as an offset, whose later values every "
        "origin is given. The scores are those of a forecaster who knew them in advance.",
        len(seeing),
    )
    runs = Runs(plan, predictors, check_n_jobs(n_jobs))
    if runs.failures:
        _, origin, label, reason = runs.failures[0]
        warn(
            "failed-fits",
            f"{{count}} fit(s) failed, and are listed in result.failures. The first was {label!r} "
            f"at {origin}: {reason}",
            len(runs.failures),
        )
    warn("unconverged-fits", "{count} fit(s) did not converge, and are scored.", runs.unconverged)
    if runs.warnings:
        _, origin, label, text = runs.warnings[0]
        warn(
            "warnings-in-fits",
            f"The fits raised {{count}} warning(s), which are listed in result.warnings. The "
            f"first was {label!r} at {origin}: {text}",
            len(runs.warnings),
        )
    return Backtest(runs)


def _refuse_hindsight(plan: Plan, predictors: Mapping[Any, Predictor]) -> None:
    first = min(
        origin + plan.populations[name].grid.periods.step - 1 for name, origin in plan.cases
    )
    for label, predictor in predictors.items():
        if (year := latest_knowledge(predictor)) is not None and year > first:
            raise OptionError(
                f"{label!r} is as of {year}, which is after the origin {first}, so it would see "
                "the future. Leave as_of out, and each origin takes its own."
            )
