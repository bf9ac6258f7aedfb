"""What must hold when a model meets backtests, averages, weights and other populations."""

import io
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from gapc._types import Array
from gapc.core import Fit, Predictor
from gapc.core.builtin import BuiltInFit, refit_of
from gapc.core.fit import PluginProjection, projection_of
from gapc.core.holdings import Held, options_with
from gapc.core.joint import JointFit
from gapc.core.populations import by_name
from gapc.core.predictor import is_joint
from gapc.data import MortalityData
from gapc.data.mortality import data_of, population_of
from gapc.errors import GapcError
from gapc.evaluation.plan import make_plan
from gapc.evaluation.runs import Runs
from gapc.families.registry import model
from gapc.lifetable import Request
from gapc.testing.case import HORIZON, PATHS, require, same, scaled
from gapc.valuation import Annuity, capital

Data: TypeAlias = MortalityData | Mapping[Any, MortalityData]

_HELD_BACK = 2  # periods: another check has shown that the model can do without so many
_NEAR_ZERO = 1e-6
_SHOCK = 1.2  # about a pandemic's, so that a year with any real say shows
_CENTRE_TOLERANCE = 1e-3
# The two fits may use their random numbers differently. From this many paths, the ratio of two
# widths has a standard error of at most 3.2%.
_PATHS_FOR_WIDTH, _WIDTH_TOLERANCE = 1000, 0.15
_BANDS_OF_AGE = 5


class PluginWeightsError(AssertionError):
    """A plugin gives a say to a year with hardly any weight. The first contract allowed that."""


@dataclass
class Subject:
    """A model and its data, of one population or several."""

    predictor: Predictor
    data: Data

    @cached_property
    def fit(self) -> Fit | JointFit:
        return self.predictor.fit(self.data)

    @cached_property
    def years(self) -> list[int]:
        """Those in which every population has some weight."""
        grids = (population_of(one).grid for one in by_name(self.data).values())
        each = (set(g.periods.starts[g.effective_weights.any(axis=0)].tolist()) for g in grids)
        return sorted(set.intersection(*each))

    @property
    def step(self) -> int:
        return population_of(next(iter(by_name(self.data).values()))).grid.periods.step

    @property
    def origin(self) -> int:
        return self.years[-1 - _HELD_BACK]

    @cached_property
    def backtest(self) -> tuple[Array, Array]:
        """The forecast from the `origin`, and the bounds of its intervals."""
        horizon, request = _HELD_BACK * self.step, Request(self.predictor.gives[0])
        plan = make_plan(self.data, horizon, None, [self.origin], PATHS, 1, None)
        runs = Runs(plan, {"model": self.predictor}, n_jobs=1)
        labels, cases = runs.comparable(request)
        runs.simulate(request, labels, cases)
        each = list(runs.scored(request, None, labels, cases))
        forecasts = [scored.forecasts["model"] for scored in each]
        # The last two of a summary are scores, which rightly depend on what followed.
        bounds = [runs.summary(scored, "model", request)[:-2] for scored in each]
        return np.concatenate(forecasts, axis=None), np.concatenate(bounds, axis=None)

    def forecast(self, name: Any) -> Array:
        forecast = by_name(self.fit)[name].forecast(HORIZON * self.step)
        return forecast.table(self.predictor.gives[0]).to_numpy()

    def paths(self, name: Any, count: int) -> Array:
        paths = by_name(self.fit)[name].simulate(HORIZON * self.step, n_paths=count, seed=1)
        return paths.to_numpy(self.predictor.gives[0])


def _no_later_data(subject: Subject) -> None:
    """Nothing after a backtest's origin moves its forecast."""

    def spoilt(data: MortalityData) -> MortalityData:
        return scaled(data, np.where(data.years > subject.origin, 0.7, 1.0))

    other = Subject(*_with_all_data((subject.predictor, subject.data), spoilt))
    for before, after in zip(subject.backtest, other.backtest, strict=True):
        same(before, after, "later deaths, in the data or in the model, moved it")


def _with_all_data(value: Any, change: Callable[[MortalityData], MortalityData]) -> Any:
    """A copy with all the data in it changed, and each fit made again.

    A backtest looks for them among a model's options. Pickling finds them wherever they are, and
    so also those that a backtest would miss.
    """
    found: dict[int, Any] = {}

    def again(held: Held) -> Any:
        if isinstance(held, MortalityData):
            return change(held)
        refit = refit_of(next(iter(by_name(held).values())))
        if refit.whole is None:
            predictor, data = _with_all_data((held.predictor, held.data), change)
            return predictor.fit(data)
        views = {name: change(view.data) for name, view in refit.whole.items()}
        whole = _with_all_data(refit.predictor, change).fit(views)
        return next((whole[name] for name, view in refit.whole.items() if view is held), whole)

    class Writer(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            if not isinstance(item, Held):
                return None
            if id(item) not in found:
                found[id(item)] = again(item)
            return id(item)

    class Reader(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return found[key]

    stream = io.BytesIO()
    Writer(stream).dump(value)
    return Reader(io.BytesIO(stream.getvalue())).load()


def _average_of_one(subject: Subject) -> None:
    """An average of one model is that model."""
    if is_joint(subject.predictor):  # an average refuses it
        return
    average = Subject(model("average", models={"model": subject.predictor}), subject.data)
    same(subject.backtest[0], average.backtest[0], "the backtests differ")
    for name, view in by_name(subject.fit).items():
        same(subject.forecast(name), average.forecast(name), "the forecasts differ")
        if not isinstance(view, BuiltInFit) and type(view).simulate is not Fit.simulate:
            continue  # an average takes a plugin's `draw`, and never a `simulate` of its own
        same(subject.backtest[1], average.backtest[1], "the backtests' intervals differ")
        same(subject.paths(name, PATHS), average.paths(name, PATHS), "the paths differ")
        for method in ("one-year", "run-off"):
            figures = (_capital(fit, method) for fit in (view, by_name(average.fit)[name]))
            same(next(figures), next(figures), f"the {method} capital differs")


def _capital(fit: Fit, method: str) -> Array:
    """It is empty if refused, as for a model that has no rates."""
    annuity = Annuity(int(fit.data.ages[len(fit.data.ages) * 3 // 4]))
    try:
        return capital(annuity, fit, interest=0.03, method=method, n_paths=2, seed=1).to_numpy()
    except GapcError:
        return np.empty(0)


def _weights_near_zero(subject: Subject) -> None:
    """A weight near 0 gives nearly the result of 0."""
    models = (
        one for view in by_name(subject.fit).values() for one in projection_of(view).members()
    )
    plugin = any(isinstance(projection, PluginProjection) for _, projection in models)
    years = [subject.years[len(subject.years) // 2]]
    # A plugin's sample ends in the last year with any weight, and it was told to start from there.
    if not plugin and not _counts_from_ends(subject.predictor):
        years += subject.years[-_HELD_BACK:]
    names = list(by_name(subject.data))
    # One population of several comes first. A model may insist on the same weights in all.
    if len(names) > 1 and not _is_refused(_reweighted(subject, names[-1:], years, 0.0)):
        names = names[-1:]
    excluded, light = (_reweighted(subject, names, years, weight) for weight in (0.0, _NEAR_ZERO))
    if plugin and _is_refused(excluded):
        return
    try:
        for name in by_name(subject.data):
            centres = excluded.forecast(name), light.forecast(name)
            same(*centres, "the forecasts differ", _CENTRE_TOLERANCE)
            ours, theirs = _widths(excluded, name), _widths(light, name)
            alike = np.allclose(ours, theirs, rtol=_WIDTH_TOLERANCE, atol=_CENTRE_TOLERANCE)
            require(alike, "the widths of the paths differ")
    except (AssertionError, GapcError) as error:
        if plugin:
            raise PluginWeightsError(error) from error
        raise


def _counts_from_ends(predictor: Predictor) -> bool:
    """Whether the model, or one within it, declares that any weight makes a year its last."""
    return any(counts(one) for one, _, counts in options_with(predictor, "from_ends"))


def _reweighted(subject: Subject, names: list[Any], years: list[int], weight: float) -> Subject:
    """The subject with a shock in these years of these populations, which get this weight."""

    def changed(data: MortalityData) -> MortalityData:
        chosen = np.isin(data.years, years)
        population = population_of(scaled(data, np.where(chosen, _SHOCK, 1.0)))
        weights = population.grid.weights * np.where(chosen, weight, 1.0)
        return data_of(population.changed(replace(population.grid, weights=weights)))

    if isinstance(subject.data, Mapping):
        data = {name: changed(one) if name in names else one for name, one in subject.data.items()}
        return Subject(subject.predictor, data)
    return Subject(subject.predictor, changed(subject.data))


def _is_refused(subject: Subject) -> bool:
    try:
        subject.fit  # noqa: B018
    except GapcError:
        return True
    return False


def _widths(subject: Subject, name: Any) -> Array:
    """The mean standard deviation of the logs of the paths, in a few bands of age."""
    by_age = np.log(subject.paths(name, _PATHS_FOR_WIDTH)).std(axis=0).mean(axis=1)
    bands = np.array_split(by_age, min(_BANDS_OF_AGE, len(by_age)))
    return np.array([band.mean() for band in bands])


def _order_of_populations(subject: Subject) -> None:
    """The order of populations does not change a forecast."""
    if not isinstance(subject.data, Mapping) or len(subject.data) < 2:
        return
    turned = Subject(subject.predictor, dict(reversed(list(subject.data.items()))))
    for name in subject.data:
        # An iterative fit stops a little short of its optimum, from whichever side it came.
        same(subject.forecast(name), turned.forecast(name), f"that of {name!r} moved", 1e-5)


CHECKS: tuple[Callable[[Subject], None], ...] = (
    _no_later_data,
    _average_of_one,
    _weights_near_zero,
    _order_of_populations,
)
