"""The modelling behind the report. A part that the data cannot support gives its reason instead."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from gapc import ensemble  # noqa: F401 (registers average)
from gapc._checks import path_count
from gapc._parallel import Meanwhile
from gapc.core import Predictor
from gapc.core.options import changed, options_of
from gapc.core.populations import by_name, matched
from gapc.data import MortalityData
from gapc.data.mortality import population_of
from gapc.errors import (
    GapcError,
    ModelError,
    Notice,
    OptionError,
    collected,
    combine,
    naming,
    reissue,
)
from gapc.evaluation.backtesting import backtest
from gapc.evaluation.comparison import fit_alike, has_likelihood, ranking
from gapc.families.formula import GapcPredictor
from gapc.families.registry import model
from gapc.lifetable import Request
from gapc.projection.simulation import paths_of
from gapc.report.vetting import SHORTEST_TRAINING, flaw, warn_if_thin

T = TypeVar("T")
Parts = tuple[dict[str, Any], dict[str, str]]

_BACKTEST_HORIZON = 10
_BACKTEST_ORIGINS = 5
_BACKTEST_PATHS = 200


class Trial(NamedTuple):
    """A fit, its paths for the fans and for whole lifetimes, and the warnings that they raised."""

    fit: Any
    paths: Any
    lifelong: Any
    notices: list[Notice]


def _one_of_each(notices: list[Notice], names: Collection[str]) -> list[Notice]:
    """Each population's first warning of each kind: a forecast and its paths say much the same."""
    first: dict[tuple[str, str | None], Notice] = {}
    for notice in notices:
        whose = notice.template.partition(": ")[0]
        first.setdefault((notice.code, whose if whose in names else None), notice)
    return list(first.values())


def _has_both_projections(predictor: Predictor) -> bool:
    return isinstance(predictor, GapcPredictor) and "projection" in options_of(predictor)


@dataclass(eq=False)
class Study:
    """The BIC table, and the forecasts to show.

    Those `featured` give the headline values: the calibrated projection of the best model that has
    no flaw, its classical one, and `auto`. A classical one with a flaw is only a `comparison`.
    Several populations follow one model, and their fits and paths are joint ones.
    """

    data: MortalityData | dict[str, MortalityData]
    predictors: dict[str, Predictor]
    long_term_rate: float | None
    link: str | None
    clip: int | None
    horizon: int
    n_paths: int
    seed: int
    interest: float
    family: str | None = None

    def __post_init__(self) -> None:
        self.members: Mapping[str, MortalityData] = by_name(self.data)
        if isinstance(self.data, dict):
            matched(self.data)
        self.first = next(iter(self.members.values()))
        self.warnings: dict[str, list[str]] = {}
        self._noted: list[Notice] = []
        self.gaps: dict[str, str] = {}
        Request("annuity", interest=self.interest)
        path_count(self.n_paths, minimum=2)
        self.table: pd.DataFrame | None = None
        self.fits: dict[str, Any] = {}
        self.passed_over: dict[str, str] = {}
        self.featured: dict[str, Any] = {}
        self.comparison: dict[str, str] = {}  # a label, and the flaw
        self.paths: dict[str, Any] = {}
        self._lifelong: dict[str, Any] = {}
        self.ages = self._ages()
        for name, one in self.members.items():
            with self.noting("The data"), naming(name):
                warn_if_thin(population_of(one).grid)
        self._assuming(model("auto"))  # a bad rate is refused before the long work
        self.predictors = {label: self._assuming(p) for label, p in self.predictors.items()}
        formulas = self._rank()
        # The checks take long, and mostly concern the best fit. So they start now, on that guess.
        guess = None if self.table is None else self.table["converged"].idxmax()
        early = None if guess is None else Meanwhile(partial(self._checks, guess))
        self.best = self._choose(formulas)
        if early and self.best != guess:
            early.cancel()
            early = None
        self.checks = early or Meanwhile(partial(self._checks, self.best))
        if "auto" not in self.featured and (auto := self.attempt("auto", self._auto)):
            self._show("auto", auto)
        if not self.featured:
            reasons = [f"{label}: {why}." for label, why in self.passed_over.items()]
            reasons += self.gaps.values()
            raise ModelError(f"No model gives a forecast to report. {' '.join(reasons)}")

    @contextmanager
    def noting(self, topic: str) -> Iterator[None]:
        """Keep the warnings of some work for the page, and pass them on."""
        with collected() as notices:
            yield
        fresh = [notice for notice in combine(dict.fromkeys(notices)) if notice not in self._noted]
        self._noted += fresh
        if fresh:
            self.warnings.setdefault(topic, []).extend(map(str, fresh))
        forecast = topic + " (for comparison only)" * (topic in self.comparison)
        with naming(forecast if topic in self.paths else ""):
            reissue(fresh)

    def views(self, result: Any) -> dict[str, Any]:
        """Each population's part of a fit or of paths. A model's own reference is not shown."""
        return dict(zip(self.members, by_name(result).values(), strict=False))

    def attempt(self, part: str, work: Callable[[], T]) -> T | None:
        """The result of some work, or None with the reason in `gaps`."""
        try:
            return work()
        except GapcError as error:
            self.gaps[part] = str(error)
            return None

    def attempts(self, work: Mapping[str, Callable[[], Any]]) -> Parts:
        """Several parts by name, and all the gaps: what another process must send back."""
        return {name: self.attempt(name, part) for name, part in work.items()}, self.gaps

    def _checks(self, best: str | None) -> Parts:
        work = {"tests": self._residual_tests, "backtest": self._backtest}
        return self.attempts({name: partial(part, best) for name, part in work.items()})

    def _backtest(self, best: str | None) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Scores from the last few origins, and the design."""
        grid = population_of(self.first).grid
        step, years = grid.periods.step, self.first.years[grid.effective_weights.any(axis=0)]
        first = years[0] + max(SHORTEST_TRAINING, 5 * step) - step
        horizon = int(min(_BACKTEST_HORIZON, years[-1] - first))
        if horizon < step:
            raise ModelError(f"A backtest needs more than {first - years[0] + step} years of data.")
        origins = years[(years >= first) & (years <= years[-1] - horizon)]
        origins = origins[:: -max(2 // step, 1)][:_BACKTEST_ORIGINS][::-1]
        ranked = {label: fit.predictor for label, fit in self.fits.items()}
        models = {**self.predictors, **ranked, "auto": self._auto_model()}
        # Both projections, of the model followed or else of the first.
        label = "" if self.table is None else best or self.table.index[0]
        if label in models and _has_both_projections(models[label]):
            classical = models.pop(label)
            models[f"{label}, calibrated"] = self._calibrated(classical)
            models[f"{label}, classical"] = classical
        with collected():  # the failures are shown, and the rest repeats the full fits' warnings
            result = backtest(
                {"rwd": "rwd", **models},
                self.data,
                horizon=horizon,
                origins=origins,
                n_paths=_BACKTEST_PATHS,
                seed=self.seed,
            )
            indicator = "e" if self.attempt("e", lambda: self.first.table("e")) is not None else "q"
            scores = result.scores(indicator, benchmark=None).sort_values("mae")
            ages = None  # all of them
            if indicator == "e" and any("m" not in p.gives for p in self.predictors.values()):
                ages = result.scores("e", by="age", benchmark=None).index.unique("age")
        failed = result.failures.groupby("model")["reason"].first().to_dict()
        return scores, {
            "origins": origins,
            "horizon": horizon,
            "indicator": indicator,
            "ages": ages,
            "failed": failed,
        }

    def _residual_tests(self, best: str | None) -> dict[str, pd.DataFrame]:
        """The tests of the model that is followed, by population, if it has a likelihood."""
        if self.table is None or best is None:
            return {}
        return {name: fit.residual_tests() for name, fit in self.views(self.fits[best]).items()}

    def lifetimes(self) -> dict[str, pd.DataFrame]:
        """Life expectancy and annuity values in the first forecast year, by cohort if possible."""

        def tables(basis: str) -> dict[str, pd.DataFrame]:
            return {name: self._lifetimes(name, basis) for name in self.members}

        return self.attempt("lifetimes", lambda: tables("cohort")) or tables("period")

    def _lifetimes(self, name: str, basis: str) -> pd.DataFrame:
        ages = self._pension_ages
        annuity = Request("annuity", basis, self.interest)
        rows = {}
        for label in self.featured:
            joint = (self._lifelong if annuity.diagonal else self.paths)[label]
            paths = paths_of(self.views(joint)[name])
            for request in dict.fromkeys([Request("e"), Request("e", basis), annuity]):
                bounds = paths.quantiles(
                    request, paths.horizon.rows(request, ages), [0.5, 0.025, 0.975]
                )
                for place, age in enumerate(ages):
                    rows[request.title, age, label] = bounds[:, place, 0]
        return pd.DataFrame(rows, ["median", "lower", "upper"]).T

    def _rank(self) -> Collection[str]:
        """Compare the models that have a BIC, and give their labels."""
        formulas = {k: p for k, p in self.predictors.items() if has_likelihood(p)}
        if not formulas and (self.link or self.family or self.clip is not None):
            raise OptionError(
                "The link, family and clip apply to GAPC models, and none was chosen."
            )
        if formulas and self.first.has_counts:
            with self.noting("Fitting the models"):
                self.fits = fit_alike(
                    formulas, self.data, link=self.link, clip=self.clip, family=self.family
                )
            self.table = ranking(self.fits)
        return formulas

    def _choose(self, formulas: Collection[str]) -> str | None:
        """Name the model to feature."""
        if self.table is not None:
            return next((label for label in self.table.index if self._follow(label)), None)
        self.gaps["bic"] = "No model has a BIC: that needs a GAPC model, and deaths and exposures."
        self.predictors = {k: p for k, p in self.predictors.items() if k not in formulas}
        for label, predictor in self.predictors.items():
            if label == "auto":
                break
            trial = self._trial(predictor)
            self.fits[label] = trial.fit
            if self._feature(label, trial):
                return label
        return None

    def _feature(self, label: str, trial: Trial) -> bool:
        if reason := flaw(trial.notices):
            self.passed_over[label] = reason
        else:
            self._show(label, trial)
        return not reason

    def _follow(self, label: str) -> bool:
        """Feature a formula's projections, unless the calibrated one has a flaw."""
        fit = self.fits[label]
        if not fit.converged:
            self.passed_over[label] = "it did not converge"
            return False
        if not _has_both_projections(fit.predictor):
            return self._feature(label, self._trial(fit))
        try:
            calibrated = self._trial(self._calibrated(fit.predictor))
        except ModelError as error:
            self.passed_over[label] = f"it has no calibrated projection ({str(error).rstrip('.')})"
            return False
        if reason := flaw(calibrated.notices):
            self.passed_over[label] = reason
            return False
        self._show(f"{label}, calibrated", calibrated)
        if classical := self.attempt("classical", lambda: self._trial(fit)):
            fitting = [notice for notice in self._noted if notice.template.startswith(f"{label}: ")]
            if reason := flaw([*fitting, *classical.notices]):
                self.comparison[f"{label}, classical"] = reason
            self._show(f"{label}, classical", classical)
        return True

    def _calibrated(self, predictor: Predictor) -> Predictor:
        """The same model, less the options that only its classical projection has."""
        defaults = {name: getattr(GapcPredictor, name) for name in ("period", "cohort", "jump_off")}
        return self._assuming(changed(predictor, projection="calibrated", **defaults))

    def _assuming(self, predictor: Predictor) -> Predictor:
        """The model with the long-term rate, if it can take one."""
        classical = getattr(predictor, "projection", None) == "classical"
        if classical or "long_term_rate" not in options_of(predictor):
            return predictor
        return changed(predictor, long_term_rate=self.long_term_rate)

    def _auto_model(self) -> Predictor:
        return self._assuming(self.predictors.get("auto") or model("auto"))

    def _auto(self) -> Trial:
        trial = self._trial(self._auto_model())
        self.fits["auto"] = trial.fit
        return trial

    def _trial(self, candidate: Any) -> Trial:
        """The very paths that the page would show, so that no flaw can turn up later."""
        with collected() as notices:
            fit = candidate.fit(self.data) if isinstance(candidate, Predictor) else candidate
            fit.forecast(self.horizon)
            paths = lifelong = self._simulate(fit, self.horizon)
        annuity = Request("annuity", "cohort", self.interest)
        with collected() as later, suppress(GapcError):  # `lifetimes` gives the reason
            horizon = paths_of(next(iter(by_name(paths).values()))).horizon
            row = horizon.rows(Request("e"), self._pension_ages).min(keepdims=True)
            lifelong = self._simulate(fit, annuity.years_spanned(horizon.source.seen.layout, row))
        return Trial(fit, paths, lifelong, _one_of_each([*notices, *later], self.members))

    def _simulate(self, fit: Any, horizon: int) -> Any:
        paths = fit.simulate(horizon, n_paths=self.n_paths, seed=self.seed)
        for name, view in self.views(paths).items():
            with naming(name):
                paths_of(view).review()
        return paths

    def _show(self, label: str, trial: Trial) -> None:
        self.paths[label], self._lifelong[label] = trial.paths, trial.lifelong
        if label not in self.comparison:
            self.featured[label] = trial.fit
        with self.noting(label):
            reissue(trial.notices)

    @property
    def _pension_ages(self) -> list[int]:
        return [age for age in self.ages if age >= 50] or self.ages[-1:]

    def _ages(self) -> list[int]:
        """Three ages to show: the usual ones if the data have them."""
        ages = self.first.ages
        for wanted in ([0, 65, 85], [65, 75, 85]):
            if np.isin(wanted, ages).all():
                return wanted
        return sorted({int(ages[math.floor(share * (len(ages) - 1))]) for share in (0, 0.4, 0.8)})
