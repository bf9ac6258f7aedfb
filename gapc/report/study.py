"""The modelling behind the report. A part that the data cannot support gives its reason instead."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from gapc import ensemble  # noqa: F401 (registers average)
from gapc._checks import whole
from gapc.core import Fit, Predictor
from gapc.core.fit import source_of
from gapc.data import MortalityData
from gapc.data.mortality import population_of
from gapc.errors import (
    GapcError,
    ModelError,
    Notice,
    OptionError,
    collected,
    combine,
    reissue,
    warn,
)
from gapc.evaluation.backtesting import backtest
from gapc.evaluation.comparison import fit_alike, ranking
from gapc.families.formula import GapcPredictor
from gapc.families.registry import labelled, model
from gapc.lifetable import Request
from gapc.projection import Simulation
from gapc.projection.checks import RUNAWAY
from gapc.projection.simulation import paths_of

T = TypeVar("T")

_BACKTEST_HORIZON = 10
_BACKTEST_ORIGINS = 5
_BACKTEST_PATHS = 200
_SHORTEST_TRAINING = 15
_TRIAL_PATHS = 200
_FEW_DEATHS = 100


@dataclass(eq=False)
class Study:
    """The BIC table, and the featured models' fits and paths: the best-fitting one, and `auto`."""

    data: MortalityData
    specs: Sequence[str]
    link: str | None
    clip: int | None
    horizon: int
    n_paths: int
    seed: int
    interest: float

    def __post_init__(self) -> None:
        self.population = population_of(self.data)
        self.warnings: dict[str, list[str]] = {}
        self._noted: list[Notice] = []
        self.gaps: dict[str, str] = {}
        Request("annuity", interest=self.interest)
        whole("n_paths", self.n_paths, minimum=2)
        self.predictors = labelled(dict.fromkeys(self.specs).keys())
        self.table: pd.DataFrame | None = None
        self.fits: dict[str, Fit] = {}
        self.passed_over: dict[str, str] = {}
        self._thin = self._is_thin()
        self.best = self._choose()
        self.featured = {self.best: self.fits[self.best]} if self.best else {}
        if self.best != "auto" and (fit := self.attempt("auto", lambda: self._fit("auto"))):
            self.featured["auto"] = fit
        if not self.featured:
            raise ModelError(f"No model could be fitted. {' '.join(self.gaps.values())}")
        self.paths: dict[str, Simulation] = {}
        for label, fit in self.featured.items():
            with self.noting(label):
                self.paths[label] = self._simulate(fit, self.horizon, self.n_paths)
        self.ages = self._ages()

    @contextmanager
    def noting(self, topic: str) -> Iterator[None]:
        """Keep the warnings of some work for the page, and pass them on."""
        with collected() as notices:
            yield
        fresh = [notice for notice in combine(dict.fromkeys(notices)) if notice not in self._noted]
        self._noted += fresh
        if fresh:
            self.warnings.setdefault(topic, []).extend(map(str, fresh))
        reissue(fresh)

    def attempt(self, part: str, work: Callable[[], T]) -> T | None:
        """The result of some work, or None with the reason in `gaps`."""
        try:
            return work()
        except GapcError as error:
            self.gaps[part] = str(error)
            return None

    def backtest(self) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Scores from the last few origins, and the design."""
        step = self.population.grid.periods.step
        years = self.data.years[self.population.grid.effective_weights.any(axis=0)]
        first = years[0] + max(_SHORTEST_TRAINING, 5 * step) - step
        horizon = int(min(_BACKTEST_HORIZON, years[-1] - first))
        if horizon < step:
            raise ModelError(f"A backtest needs more than {first - years[0] + step} years of data.")
        origins = years[(years >= first) & (years <= years[-1] - horizon)]
        origins = origins[:: -max(2 // step, 1)][:_BACKTEST_ORIGINS][::-1]
        models = {label: fit.predictor for label, fit in self.fits.items()}
        with collected():  # the failures are shown, and the rest repeats the full fits' warnings
            result = backtest(
                {**self.predictors, **models, "rwd": "rwd"},
                self.data,
                horizon=horizon,
                origins=origins,
                n_paths=_BACKTEST_PATHS,
                seed=self.seed,
            )
            indicator = "e" if self.attempt("e", lambda: self.data.table("e")) is not None else "q"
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

    def lifetimes(self) -> pd.DataFrame:
        """Life expectancy and annuity values in the first forecast year, by cohort if possible."""
        table = self.attempt("lifetimes", lambda: self._lifetimes("cohort"))
        return self._lifetimes("period") if table is None else table

    def _lifetimes(self, basis: str) -> pd.DataFrame:
        ages = [age for age in self.ages if age >= 50] or self.ages[-1:]
        annuity = Request("annuity", basis, self.interest)
        rows = {}
        for label, fit in self.featured.items():
            paths = paths_of(self.paths[label])
            if annuity.diagonal:
                row = paths.horizon.rows(Request("e"), ages).min(keepdims=True)
                with collected() as notices:
                    span = annuity.years_spanned(source_of(fit).seen.layout, row)
                    paths = paths_of(self._simulate(fit, span, self.n_paths))
                said = {notice.code for notice in self._noted}
                with self.noting(label):  # these paths run further than the fans'
                    reissue(notice for notice in notices if notice.code not in said)
            for request in dict.fromkeys([Request("e"), Request("e", basis), annuity]):
                bounds = paths.quantiles(
                    request, paths.horizon.rows(request, ages), [0.5, 0.025, 0.975]
                )
                for place, age in enumerate(ages):
                    rows[request.title, age, label] = bounds[:, place, 0]
        return pd.DataFrame(rows, ["median", "lower", "upper"]).T

    def _is_thin(self) -> bool:
        """Whether deaths are few. That, or a short series, raises a warning."""
        grid = self.population.grid
        used = grid.effective_weights > 0
        years = int(used.any(axis=0) @ grid.periods.widths)
        yearly = np.inf if grid.deaths is None else grid.deaths[used].sum() / max(years, 1)
        with self.noting("The data"):
            for lacking, what in (
                (years < _SHORTEST_TRAINING, f"{years} years"),
                (yearly < _FEW_DEATHS, f"{yearly:.0f} deaths a year"),
            ):
                warn(
                    "thin-data",
                    f"There are only {what}, too few to learn a trend from. A fitted model's "
                    "intervals leave out much of that doubt.",
                    lacking,
                )
        return bool(yearly < _FEW_DEATHS)

    def _choose(self) -> str | None:
        """Compare the models that have a BIC, and name the one to feature."""
        formulas = {k: p for k, p in self.predictors.items() if isinstance(p, GapcPredictor)}
        if not formulas and (self.link or self.clip is not None):
            raise OptionError("The link and the clip apply to GAPC models, and none was chosen.")
        if formulas and self.data.has_counts:
            with self.noting("Fitting the models"):
                self.fits = fit_alike(formulas, self.data, link=self.link, clip=self.clip)
            self.table = ranking(self.fits)
            for label in self.table.index:
                if (flaw := self._flaw(self.fits[label])) is None:
                    return label
                self.passed_over[label] = flaw
            self.passed_over.clear()
            return self.table.index[0]
        self.gaps["bic"] = "No model has a BIC: that needs a GAPC model, and deaths and exposures."
        self.predictors = {k: p for k, p in self.predictors.items() if k not in formulas}
        first = next(iter(self.predictors), None)
        if first is not None:
            self._fit(first)
        return first

    def _flaw(self, fit: Fit) -> str | None:
        """Why a fit should not be the one to forecast with, if there is a reason."""
        if not fit.converged:
            return "it did not converge"
        if self._thin:  # a model with more parameters would pass the check only by luck
            return None
        with collected() as notices:
            fit.forecast(self.horizon)
            paths_of(self._simulate(fit, self.horizon, _TRIAL_PATHS)).review()
        runaway = any(notice.code in RUNAWAY for notice in notices)
        return "its forecast runs away from anything in the data" if runaway else None

    def _simulate(self, fit: Fit, horizon: int, n_paths: int) -> Simulation:
        return fit.simulate(horizon, n_paths=n_paths, seed=self.seed)

    def _fit(self, label: str) -> Fit:
        predictor: Predictor = self.predictors.get(label) or model(label)
        with self.noting(label):
            self.fits[label] = predictor.fit(self.data)
        return self.fits[label]

    def _ages(self) -> list[int]:
        """Three ages to show: the usual ones if the data have them."""
        ages = self.data.ages
        for wanted in ([0, 65, 85], [65, 75, 85]):
            if np.isin(wanted, ages).all():
                return wanted
        return sorted({int(ages[math.floor(share * (len(ages) - 1))]) for share in (0, 0.4, 0.8)})
