"""The result of a backtest: scores, rankings, calibration and the confidence set."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import choice, few, flag, spans, tails, whole
from gapc._types import Array, Figure
from gapc.errors import OptionError, deduplicated, warn
from gapc.evaluation import measures
from gapc.evaluation.confidence import p_values
from gapc.evaluation.runs import Runs, Scored
from gapc.families.registry import Spec, model
from gapc.lifetable import Request
from gapc.plots import notebook
from gapc.plots import scores as drawing

MOST_BINS = 1000
_SPLITS = ("population", "origin", "age", "horizon")
_OF_A_FIT = ("population", "origin", "model")
_RANKED = ["me", "mae", "mape", "smape", "smrae", "mase"]


class Backtest:
    """Forecasts from many origins, to be scored on any indicator. Get one from `gapc.backtest`.

    Examples
    --------
    >>> import gapc
    >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
    >>> result = gapc.backtest(["lc", "rwd"], data, horizon=10, train=20)
    >>> len(result.failures)
    0
    """

    def __init__(self, runs: Runs) -> None:
        self._runs = runs
        self._benchmarks: dict[Any, Runs] = {}

    @property
    def failures(self) -> pd.DataFrame:
        """Each fit that failed: its population, origin, model and reason."""
        return pd.DataFrame(self._runs.failures, columns=[*_OF_A_FIT, "reason"])

    @property
    def warnings(self) -> pd.DataFrame:
        """Each warning of each fit: its population, origin, model and message."""
        return pd.DataFrame(self._runs.warnings, columns=[*_OF_A_FIT, "message"])

    def scores(
        self,
        indicator: str = "e",
        *,
        ages: Any = None,
        by: str | Iterable[str] | None = None,
        benchmark: Spec | None = "rwd",
        interest: float | None = None,
        log: bool = False,
    ) -> pd.DataFrame:
        """Scores by model, each computed at every origin and then averaged.

        Only origins at which every model succeeded count, and ``n_origins`` says how many.

        Parameters
        ----------
        indicator : str, default "e"
            What to score: any indicator of `gapc.Forecast.table`, on the period basis.
        ages : int, tuple, list or range, optional
            The ages to score. A tuple is an inclusive pair, such as ``(60, 80)``. By default all.
        by : {"horizon", "age", "origin", "population"} or a list of them, optional
            Break the scores down by these as well as by model.
        benchmark : str, Predictor or None, default "rwd"
            The model that ``smrae`` is relative to. It is fitted if it was not backtested.
        interest : float, optional
            The yearly rate of interest, which an annuity needs. 0.03 is 3%.
        log : bool, default False
            Score the natural log of the indicator, in the intervals too. Cells of 0 are left out,
            with a warning.

        Returns
        -------
        DataFrame
            A row for each model and a column for each score. An error is observed less forecast.
            The manual's page on backtesting defines the scores.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> result = gapc.backtest(["lc", "rwd"], data, horizon=10, train=20)
        >>> result.scores("e", ages=65)["mae"].round(2).to_dict()
        {'lc': 0.72, 'rwd': 0.72}
        """
        request, splits = Request(indicator, interest=interest), _splits(by)
        if flag("log", log) and request.indicator == "improvement":
            raise OptionError("An improvement can be negative, so it has no log to score.")
        labels, cases = self._runs.comparable(request)
        if self._runs.plan.n_paths:
            self._runs.simulate(request, labels, cases, log)
        axes = tuple(axis for axis, name in ((2, "age"), (3, "horizon")) if name not in splits)
        totals: dict[tuple[Any, ...], Array] = {}
        with deduplicated():
            for scored in self._runs.scored(request, ages, labels, cases, log):
                theirs = self._benchmark(benchmark, scored, request)
                cells = [self._cells(scored, label, request, theirs) for label in labels]
                means = measures.mean(np.array(cells), axes)
                means[:, 2] = np.sqrt(means[:, 2])
                _accumulate(totals, scored, splits, means)
        return self._table(totals, labels, splits)

    def ranking(
        self,
        indicator: str = "e",
        *,
        ages: Any = None,
        benchmark: Spec | None = "rwd",
        interest: float | None = None,
    ) -> pd.DataFrame:
        """Rank the models on six scores, as Pascariu, Lenart and Canudas-Romo (2019) do.

        Parameters
        ----------
        indicator, ages, benchmark, interest : optional
            As in `gapc.Backtest.scores`.

        Returns
        -------
        DataFrame
            Each model's rank on each score, and ``overall``, the rank of their median. 1 is best.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> result = gapc.backtest(["lc", "rwd"], data, horizon=10, train=20)
        >>> result.ranking("e", ages=65).shape
        (2, 7)
        """
        scores = self.scores(indicator, ages=ages, benchmark=benchmark, interest=interest)
        ranks = scores[_RANKED].abs().dropna(how="all").rank(method="min")
        ranks["overall"] = ranks.median(axis=1).rank(method="min")
        return ranks.astype("Int64").sort_values("overall", kind="stable")

    def confidence_set(
        self,
        level: float = 0.95,
        *,
        indicator: str = "e",
        ages: Any = None,
        interest: float | None = None,
        score: str = "mae",
        log: bool = False,
    ) -> pd.DataFrame:
        """Find the models whose errors cannot be told from those of the best.

        The loss is the score at each origin, averaged over the populations. With few origins for
        the horizon, the test leaves out good models far too often, and warns of that.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the set holds the best model.
        indicator, ages, interest, log : optional
            As in `gapc.Backtest.scores`.
        score : {"mae", "rmse"}, default "mae"
            The loss to compare.

        Returns
        -------
        DataFrame
            By model: the score, ``p_value`` and ``included``.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> result = gapc.backtest(["lc", "rwd"], data, horizon=10, train=20)
        >>> list(result.confidence_set(0.9))
        ['mae', 'p_value', 'included']
        """
        size = 2 * tails(level)[0]
        choice("score", score, ("mae", "rmse"))
        scores = self.scores(
            indicator, ages=ages, by="origin", benchmark=None, interest=interest, log=log
        )
        losses = scores[score].dropna().unstack("model").sort_index()
        plan = self._runs.plan
        spacing = np.diff(losses.index).mean() if len(losses) > 1 else 1
        table = losses.mean().to_frame(score)
        table["p_value"] = p_values(losses, int(plan.horizon / spacing), seed=0)
        table["included"] = table["p_value"] > size
        return table.sort_values(score, kind="stable")

    def calibration(
        self,
        indicator: str = "e",
        *,
        ages: Any = None,
        bins: int = 10,
        interest: float | None = None,
    ) -> pd.DataFrame:
        """Show where the observations fell among the paths. The backtest needs ``n_paths``.

        Each bin holds the same share if the paths are right. Heavy ends mean too narrow a fan,
        and a slope means bias.

        Parameters
        ----------
        indicator, ages, interest : optional
            As in `gapc.Backtest.scores`.
        bins : int, default 10
            The number of bins of rank.

        Returns
        -------
        DataFrame
            The share of the observations in each bin, by model. A bin is labelled by its upper
            edge.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> result = gapc.backtest(["lc"], data, horizon=5, train=30, n_paths=200, seed=1)
        >>> result.calibration("e", ages=65, bins=4).shape
        (1, 4)
        """
        request = Request(indicator, interest=interest)
        bins = whole("bins", bins, minimum=2, maximum=MOST_BINS)
        self._need_paths()
        labels, cases = self._runs.comparable(request)
        self._runs.simulate(request, labels, cases)
        counts = np.zeros((len(labels), bins))
        with deduplicated():
            for scored in self._runs.scored(request, ages, labels, cases):
                for row, label in zip(counts, labels, strict=True):
                    ranks = self._runs.summary(scored, label, request)[5]
                    row += np.histogram(ranks[~np.isnan(scored.observed)], bins, (0, 1))[0]
        edges = pd.Index(np.arange(1, bins + 1) / bins, name="rank")
        table = pd.DataFrame(counts, pd.Index(labels, name="model", tupleize_cols=False), edges)
        return table.div(table.sum(axis=1), axis=0)

    def plot(
        self,
        indicator: str = "e",
        *,
        score: str = "mae",
        by: str = "horizon",
        ages: Any = None,
        interest: float | None = None,
    ) -> Figure:
        """Plot one score for each model.

        Parameters
        ----------
        indicator, ages, interest : optional
            As in `gapc.Backtest.scores`.
        score : str, default "mae"
            A column of `gapc.Backtest.scores`.
        by : {"horizon", "age", "origin", "population"}, default "horizon"
            What runs along the horizontal axis.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> result = gapc.backtest(["lc", "rwd"], data, horizon=10, train=20)
        >>> figure = result.plot("e", by="origin")
        """
        choice("by", by, _SPLITS)
        if choice("score", score, measures.POINT + measures.INTERVAL) in measures.INTERVAL:
            self._need_paths()
        benchmark = "rwd" if score == "smrae" else None
        scores = self.scores(indicator, ages=ages, by=by, benchmark=benchmark, interest=interest)
        title = f"Backtest: {_subject(indicator, interest, ages)}"
        return drawing.plot_scores(scores[score].dropna(), title=title)

    def plot_calibration(
        self, indicator: str = "e", *, ages: Any = None, interest: float | None = None
    ) -> Figure:
        """Plot coverage by horizon, and each histogram from `gapc.Backtest.calibration`.

        Parameters
        ----------
        indicator, ages, interest : optional
            As in `gapc.Backtest.scores`.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its ``savefig`` method.

        Examples
        --------
        >>> import gapc
        >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
        >>> result = gapc.backtest(["lc"], data, horizon=5, train=30, n_paths=200, seed=1)
        >>> figure = result.plot_calibration("e", ages=65)
        """
        shares = self.calibration(indicator, ages=ages, interest=interest)
        scores = self.scores(indicator, ages=ages, by="horizon", benchmark=None, interest=interest)
        title = f"Calibration: {_subject(indicator, interest, ages)}"
        return drawing.plot_calibration(scores.dropna(subset="crps"), shares, title=title)

    def _need_paths(self) -> None:
        if not self._runs.plan.n_paths:
            raise OptionError("This needs simulated paths: run the backtest with n_paths=.")

    def _cells(self, scored: Scored, label: Any, request: Request, theirs: Array) -> list[Array]:
        cells = measures.point_cells(scored.observed, scored.forecasts[label], theirs)
        if self._runs.plan.n_paths:
            summary = self._runs.summary(scored, label, request) + 0 * scored.observed
            cells += measures.interval_cells(scored.observed, summary)
        return cells

    def _benchmark(self, spec: Any, scored: Scored, request: Request) -> Array:
        case, values = (scored.population, scored.origin), np.full(scored.observed.shape, np.nan)
        if spec is None:
            return values
        runs, label = self._runs, spec
        if not any(label is known or label == known for known in runs.predictors):
            label = spec if isinstance(spec, str) else id(spec)
            if label not in self._benchmarks:
                plan = replace(runs.plan, n_paths=0)
                self._benchmarks[label] = Runs(plan, {label: model(spec)}, runs.n_jobs)
            runs = self._benchmarks[label]
        if runs.succeeded(case, label) and request.indicator in runs.predictors[label].gives:
            forecast = runs.forecast(case, label, request)
            if scored.rows[-1] < len(forecast):
                forecast = forecast[scored.rows]
                return measures.logarithm(forecast) if scored.log else forecast
        warn("unscored", "The benchmark gave no forecast at some origins, which smrae leaves out.")
        return values

    def _table(
        self, totals: dict[tuple[Any, ...], Array], labels: list[Any], splits: list[str]
    ) -> pd.DataFrame:
        names = measures.POINT + (measures.INTERVAL if self._runs.plan.n_paths else ())
        keys = list(totals) if "population" in splits else sorted(totals)
        rows, index = [], []
        for label in self._runs.predictors:
            for key in keys:
                sums, counts = np.zeros((2, len(names)))
                if label in labels:
                    sums, counts = totals[key][:, labels.index(label)]
                rows.append([*(sums / np.where(counts > 0, counts, np.nan)), int(counts[1])])
                index.append((label, *key))
        levels = pd.MultiIndex.from_tuples(index, names=["model", *splits])
        return pd.DataFrame(
            rows, levels if splits else levels.get_level_values(0), [*names, "n_origins"]
        )

    def _repr_html_(self) -> str:
        runs, plan = self._runs, self._runs.plan
        members = {
            label: {
                "Forecasts": str(sum(runs.succeeded(case, label) for case in plan.cases)),
                "Failures": str(sum(failure[2] == label for failure in runs.failures)),
                "Warnings": str(sum(warning[2] == label for warning in runs.warnings)),
            }
            for label in runs.predictors
        }
        origins = spans(origin for _, origin in plan.cases)
        title = f"Backtest from {origins}, up to {plan.horizon} years ahead"
        populations = (
            f", of {len(plan.populations)} populations" if len(plan.populations) > 1 else ""
        )
        return notebook.members_table(title + populations, "Model", members)

    def __repr__(self) -> str:
        runs, plan = self._runs, self._runs.plan
        return (
            f"<Backtest: {len(runs.predictors)} model(s), {len(plan.populations)} population(s), "
            f"{len(plan.cases)} origin(s), horizon {plan.horizon}, {len(runs.failures)} failure(s)>"
        )


def _subject(indicator: str, interest: float | None, ages: Any) -> str:
    """What was scored, for a title. The ages have been checked by then."""
    if ages is None:
        where = "all ages"
    elif isinstance(ages, tuple):
        where = "ages " + " to ".join(
            end if age is None else str(age)
            for age, end in zip(ages, ("first", "last"), strict=True)
        )
    else:
        where = f"ages {spans(ages)}" if isinstance(ages, Iterable) else f"age {ages}"
    return f"{Request(indicator, interest=interest).title.lower()}, {where}"


def _splits(by: Any) -> list[str]:
    names = [] if by is None else few("by", by)
    return list(dict.fromkeys(choice("by", name, _SPLITS) for name in names))


def _accumulate(
    totals: dict[tuple[Any, ...], Array], scored: Scored, splits: list[str], means: Array
) -> None:
    """Add one origin's scores (models by scores by ages by steps) to the sums and counts."""
    both = np.array([np.nan_to_num(means), ~np.isnan(means)])
    for row, column in np.ndindex(means.shape[2:]):
        age, horizon = int(scored.ages[row]), int(scored.horizons[column])
        places = scored.population, scored.origin, age, horizon
        key = tuple(places[_SPLITS.index(name)] for name in splits)
        totals[key] = totals.get(key, 0) + both[..., row, column]
