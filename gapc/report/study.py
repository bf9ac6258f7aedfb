"""The modelling behind the report: rank the models, and choose a forecast."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gapc import ensemble  # noqa: F401 (registers average)
from gapc.core import Predictor
from gapc.core.populations import by_name, matched_grids
from gapc.data import MortalityData
from gapc.errors import Notice, collected, naming
from gapc.evaluation.comparison import has_likelihood
from gapc.families.registry import model
from gapc.families.relative.model import Relative
from gapc.report.forecast_checks import warn_if_thin
from gapc.report.forecasts import Choice, choose
from gapc.report.notes import DATA, Notes
from gapc.report.ranking import Ranking, rank
from gapc.report.settings import Settings, with_assumptions


@dataclass(frozen=True)
class Study:
    """What the page is made from. Several populations follow one model, with joint paths.

    `unranked` has the models without a BIC, and `auto`. `ages` are the three to show.
    """

    data: Any
    settings: Settings
    ranking: Ranking
    unranked: dict[str, Predictor]
    choice: Choice
    ages: list[int]
    notes: Notes

    @property
    def members(self) -> Mapping[str, MortalityData]:
        return by_name(self.data)

    @property
    def first(self) -> MortalityData:
        return next(iter(self.members.values()))


def run_study(
    data: Any,
    predictors: Mapping[str, Predictor],
    settings: Settings,
    *,
    presets: bool,
    from_reading: list[Notice],
) -> Study:
    """Rank the models and choose a forecast. With `presets`, unsuitable models are left out.

    The warnings `from_reading` the files belong on the page too.
    """
    grids = matched_grids(data)
    notes = Notes({DATA: list(from_reading)})
    with collected() as thin:
        for name, grid in grids.items():
            with naming(name):
                warn_if_thin(grid)
    models = {**predictors, "auto": predictors.get("auto") or model("auto")}
    models = {label: with_assumptions(p, settings) for label, p in models.items()}
    unranked = {label: p for label, p in models.items() if not has_likelihood(p)}
    ranking = rank(models, data, settings, notes, presets)
    # Without a BIC, the user's order decides.
    before_auto = dict(list(unranked.items())[: list(unranked).index("auto")])
    candidates = {label: fit.predictor for label, fit in ranking.fits.items()} or before_auto
    ages = _ages_to_show(grid.layout.ages)
    choice = choose(
        candidates, models["auto"], ranking, data, pension_ages(ages)[0], settings, notes
    )
    if not isinstance(models[choice.model], Relative):
        notes.add(DATA, thin)
    elif "auto" in choice.shown:  # a scheme takes its trend from its reference, but `auto` cannot
        notes.add("auto", thin)
    return Study(data, settings, ranking, unranked, choice, ages, notes)


def pension_ages(ages: list[int]) -> list[int]:
    """Those of the ages at which to value annuities."""
    return [age for age in ages if age >= 50] or ages[-1:]


def _ages_to_show(ages: np.ndarray) -> list[int]:
    """The usual three if the data have them."""
    for wanted in ([0, 65, 85], [65, 75, 85]):
        if np.isin(wanted, ages).all():
            return wanted
    return sorted({int(ages[math.floor(share * (len(ages) - 1))]) for share in (0, 0.4, 0.8)})
