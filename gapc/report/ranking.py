"""The fits behind the BIC table: every model asked for, or every preset that suits the data."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gapc.core import Predictor
from gapc.core.populations import by_name
from gapc.errors import (
    CATEGORIES,
    DataWarning,
    ForecastWarning,
    GapcError,
    ModelError,
    Notice,
    OptionError,
    collected,
)
from gapc.evaluation.comparison import fit_alike, has_likelihood, ranking
from gapc.families.registry import model
from gapc.report.forecast_checks import NEEDS_AGE_TERM
from gapc.report.notes import CHOICE, DATA, OTHER_FITS, Notes
from gapc.report.settings import Settings

_WITHOUT_AGE_TERM = ("cbd", "m6", "m7", "m8")


@dataclass(frozen=True)
class Ranking:
    """The fits, best first, and their table. `unsuited` lists the models left out, by reason."""

    fits: dict[str, Any] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    unsuited: dict[str, list[str]] = field(default_factory=dict)


def rank(
    predictors: Mapping[str, Predictor], data: Any, settings: Settings, notes: Notes, presets: bool
) -> Ranking:
    """Compare the models that have a BIC. Of `presets`, leave out those that do not suit."""
    formulas = {label: p for label, p in predictors.items() if has_likelihood(p)}
    if not formulas and (settings.link or settings.family or settings.clip is not None):
        raise OptionError("The link, family and clip apply to GAPC models, and none was chosen.")
    if not formulas or not all(one.has_counts for one in by_name(data).values()):
        notes.gaps["bic"] = "No model has a BIC: that needs a GAPC model, and deaths and exposures."
        return Ranking()
    unsuited: dict[str, list[str]] = {}
    if presets and _needs_age_term(data):
        reason = "A formula with no age term cannot describe childhood or a large open age group."
        unsuited[reason] = list(_WITHOUT_AGE_TERM)
        formulas = {label: p for label, p in formulas.items() if label not in _WITHOUT_AGE_TERM}
    while True:
        try:
            with collected() as notices:
                fits = fit_alike(
                    formulas, data, link=settings.link, clip=settings.clip, family=settings.family
                )
            break
        except ModelError as error:
            # The models share one clip, which may change without this one. So all are fitted again.
            label, _, reason = str(error).partition(": ")
            if not presets or label not in formulas or len(formulas) == 1:
                raise
            unsuited.setdefault(reason, []).append(label)
            del formulas[label]
    _file_warnings(notices, notes)
    table = ranking(fits)
    return Ranking({label: fits[label] for label in table.index}, table, unsuited)


def _needs_age_term(data: Any) -> bool:
    with collected() as notices, suppress(GapcError):  # the comparison meets any error itself
        model("cbd").fit(data)
    return any(notice.code in NEEDS_AGE_TERM for notice in notices)


def _file_warnings(notices: list[Notice], notes: Notes) -> None:
    """A fit's warnings about its projection wait: it raises them again if that is tried."""
    for notice in notices:
        if notice.code == "overdispersion":
            notes.add(CHOICE, [notice])
        elif CATEGORIES[notice.code] is DataWarning and notice.code not in NEEDS_AGE_TERM:
            notes.add(DATA, [notice])
        elif CATEGORIES[notice.code] is not ForecastWarning:
            notes.add(OTHER_FITS, [notice])
