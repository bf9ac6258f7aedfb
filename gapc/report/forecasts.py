"""Choosing the forecast to recommend, and those to set beside it."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from gapc.core import Predictor
from gapc.core.populations import by_name
from gapc.errors import GapcError, ModelError, Notice, collected, naming
from gapc.lifetable.kannisto import CLOSING_AGE
from gapc.projection.simulation import paths_of
from gapc.report.forecast_checks import flaw
from gapc.report.notes import Notes
from gapc.report.ranking import Ranking
from gapc.report.settings import Settings, calibrated, has_both_projections


@dataclass(frozen=True)
class Trial:
    """A fit, its paths for the fans and for whole lifetimes, and the warnings that they raised."""

    fit: Any
    paths: Any
    lifelong: Any
    notices: list[Notice]


@dataclass
class Choice:
    """The recommended `model`, and the forecasts `shown`, of which the first is its own.

    The models `passed_over` on the way to it, and the forecasts `withheld`, each have a reason.
    """

    model: str = "auto"
    shown: dict[str, Trial] = field(default_factory=dict)
    passed_over: dict[str, str] = field(default_factory=dict)
    withheld: dict[str, str] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return next(iter(self.shown))

    @property
    def recommended(self) -> Trial:
        return self.shown[self.label]


def choose(
    candidates: Mapping[str, Predictor],
    auto: Predictor,
    ranking: Ranking,
    data: Any,
    youngest: int,
    settings: Settings,
    notes: Notes,
) -> Choice:
    """Recommend the first candidate whose forecast has no flaw, or else `auto`, flaws and all."""
    choice = Choice()
    others = {"auto": auto}
    for name, predictor in candidates.items():
        both = name in ranking.fits and has_both_projections(predictor)
        if name in ranking.fits and not ranking.fits[name].converged:
            choice.passed_over[name] = "it did not converge"
            continue
        try:
            first = calibrated(predictor, settings) if both else predictor
            trial = _trial(first, data, youngest, settings)
        except ModelError as error:
            if not both:
                raise
            choice.passed_over[name] = f"it has no calibrated projection ({str(error).rstrip('.')})"
            continue
        if reason := flaw(trial.notices):
            choice.passed_over[name] = reason
            continue
        choice.model = name
        choice.shown[f"{name}, calibrated" if both else name] = trial
        if both:
            others = {f"{name}, classical": predictor, **others}
        break
    for label, predictor in others.items():
        try:
            trial = _trial(predictor, data, youngest, settings)
        except GapcError as error:
            choice.withheld[label] = f"it cannot be made ({str(error).rstrip('.')})"
            continue
        if choice.shown and (reason := flaw(trial.notices)):
            choice.withheld[label] = reason
        else:
            choice.shown[label] = trial
    if not choice.shown:
        reasons = [f"{k}: {why}." for k, why in (choice.passed_over | choice.withheld).items()]
        raise ModelError(f"No model gives a forecast to report. {' '.join(reasons)}")
    for label, trial in choice.shown.items():
        notes.add(label, trial.notices)
    return choice


def views(result: Any, data: Any) -> dict[str, Any]:
    """Each population's part of a fit or of paths. A model's own reference is not shown."""
    return dict(zip(by_name(data), by_name(result).values(), strict=False))


def _trial(predictor: Predictor, data: Any, youngest: int, settings: Settings) -> Trial:
    """The very paths that the page would show, so that no flaw can turn up later."""
    first = next(iter(by_name(data).values()))
    lifetime = int(first.ages[-1] if first.open_age else CLOSING_AGE) - youngest + 1
    with collected() as notices:
        fit = predictor.fit(data)
        fit.forecast(settings.horizon)
        paths = lifelong = _simulate(fit, data, settings.horizon, settings)
        with suppress(GapcError):  # the table of lifetimes gives the reason
            lifelong = _simulate(fit, data, lifetime, settings)
    return Trial(fit, paths, lifelong, _one_of_each(notices, by_name(data)))


def _simulate(fit: Any, data: Any, horizon: int, settings: Settings) -> Any:
    paths = fit.simulate(horizon, n_paths=settings.n_paths, seed=settings.seed)
    for name, view in views(paths, data).items():
        with naming(name):
            paths_of(view).review()  # simulate checks only its first few paths
    return paths


def _one_of_each(notices: list[Notice], names: Collection[str]) -> list[Notice]:
    """Each population's first warning of each kind: a forecast and its paths say much the same."""
    first: dict[tuple[str, str | None], Notice] = {}
    for notice in notices:
        whose = notice.template.partition(": ")[0]
        first.setdefault((notice.code, whose if whose in names else None), notice)
    return list(first.values())
