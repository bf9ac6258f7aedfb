"""The accuracy and coverage of `auto` and the calibrated projection, for docs/accuracy.md.

An error is observed less forecast. Every mean is first over the years ahead, then over the
populations at an origin, and last over the origins.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import gapc
from benchmarks import _protocol as protocol
from benchmarks._tools import table
from gapc._types import Array
from gapc.errors import collected

PATHS = 400
BASELINE = "lc, classical"


class Target(NamedTuple):
    """The ages that are fitted, and how a table or paths of an indicator give what is scored."""

    ages: tuple[int, int]
    indicator: str
    scored: Callable[[Array], Array]


YEARS_LIVED = Target(protocol.PENSION_AGES, "m", protocol.years_lived)
AT_BIRTH = Target((0, 99), "e", lambda e: e[..., 0, :])


def fifteen_years(first: int) -> dict[int, range]:
    """From every tenth origin, up to the last year before the pandemic."""
    return {t: range(t + 1, min(t + 15, 2019) + 1) for t in range(first, 2015, 10)}


FORTIETH = {origin: range(origin + 40, origin + 41) for origin in (1964, 1969, 1974, 1979)}
AFTER_THE_PANDEMIC = {t: range(max(t + 1, 2023), 2025) for t in (2021, 2022, 2023)}
ACROSS_THE_PANDEMIC = dict.fromkeys((2009, 2014, 2019), range(2023, 2025))


def main() -> None:
    lived = scores(protocol.REFERENCE, YEARS_LIVED, fifteen_years(1974), formulas=True)
    birth = scores(protocol.REFERENCE, AT_BIRTH, fifteen_years(1984))
    east = scores(protocol.EAST, YEARS_LIVED, fifteen_years(1984))
    sets = {}
    for title, found, unseen in (
        ("Years lived, 13 countries", lived, protocol.HELD_OUT),
        ("Life expectancy at birth, 13 countries", birth, protocol.HELD_OUT),
        ("Years lived, five eastern countries", east, protocol.EAST_HELD_OUT),
    ):
        sets |= {title: found, f"{title}: those held out": found[found["country"].isin(unseen)]}
    sets["Years lived, Iceland"] = scores(["ISL"], YEARS_LIVED, fifteen_years(1974))
    for title, years in (
        ("40 years ahead", FORTIETH),
        ("2023-24, from 2021-23", AFTER_THE_PANDEMIC),
        ("2023-24, from 2009-19", ACROSS_THE_PANDEMIC),
    ):
        sets[f"Years lived {title}"] = scores(protocol.REFERENCE, YEARS_LIVED, years)
        sets[f"Life expectancy at birth {title}"] = scores(protocol.REFERENCE, AT_BIRTH, years)
    heading = ["Error", "Range over origins", "Bias in years", "In 80% band", "In 95% band"]
    table(["auto", *heading], ([title, *summary(found, "auto")] for title, found in sets.items()))
    models = lived["model"].unique()
    table(["Years lived, 13 countries", *heading], ([one, *summary(lived, one)] for one in models))


def summary(found: pd.DataFrame, model: str) -> list[str]:
    own, share = found[found["model"] == model], relative_error(found, model)
    return [
        f"{share.mean():.2f}",
        f"{share.min():.2f}-{share.max():.2f}",
        f"{own['bias'].mean():+.2f}",
        *(f"{own[level].mean():.1%}" for level in (80, 95)),
    ]


def relative_error(found: pd.DataFrame, model: str) -> pd.Series:
    """At each origin, as a share of classical Lee-Carter's."""
    errors = found.groupby(["model", "origin"])["error"].mean()
    return errors[model] / errors[BASELINE]


def scores(
    countries: Iterable[str], target: Target, years: Mapping[int, range], *, formulas: bool = False
) -> pd.DataFrame:
    """A row for each population, origin and model. `years` are those scored from each origin."""
    work = (
        delayed(_rows)(name.split()[0], data.select(ages=target.ages), target, *case, formulas)
        for name, data in protocol.populations(countries, None).items()
        for case in years.items()
    )
    return pd.DataFrame([row for rows in Parallel(n_jobs=-1)(work) for row in rows])


def _rows(
    country: str, data: Any, target: Target, origin: int, years: range, formulas: bool
) -> list[dict[Any, Any]]:
    scored = np.intersect1d(years, data.years)
    if not len(scored) or (train := protocol.training(data, origin)) is None:
        return []
    horizon, columns, rows = int(scored[-1] - origin), scored - origin - 1, []
    with collected():
        observed = target.scored(data.table(target.indicator)[scored].to_numpy())
        for label, model in _models(train, formulas).items():
            fit = model.fit(train)
            centre = fit.forecast(horizon).table(target.indicator).to_numpy()
            simulation = fit.simulate(horizon, n_paths=PATHS, seed=origin, sampling=True)
            paths = target.scored(simulation.to_numpy(target.indicator))[:, columns]
            errors = observed - target.scored(centre)[columns]
            row: dict[Any, Any] = {"country": country, "origin": origin, "model": label}
            for level in (80, 95):
                low, high = np.percentile(paths, [50 - level / 2, 50 + level / 2], axis=0)
                row[level] = ((low <= observed) & (observed <= high)).mean()
            rows.append(row | {"error": np.abs(errors).mean(), "bias": errors.mean()})
    return rows


def _models(train: gapc.MortalityData, formulas: bool) -> dict[str, gapc.Predictor]:
    models = {"auto": gapc.model("auto"), BASELINE: gapc.model("lc")}
    if formulas:
        presets = (*protocol.PRESETS, "m6")
        names = {name: name for name in presets}
        names["best BIC"] = gapc.compare(presets, train).index[0]
        for projection in ("classical", "calibrated"):
            for label, name in names.items():
                models[f"{label}, {projection}"] = gapc.model(name, projection=projection)
    return models
