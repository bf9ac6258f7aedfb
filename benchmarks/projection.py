"""The accuracy and coverage of the calibrated projection and of `auto`, for docs/accuracy.md.

An error is observed less forecast. Every mean is first over the years ahead, then over the cases.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import gapc
from benchmarks import _protocol as protocol
from benchmarks._tools import table
from gapc.errors import collected

PATHS = 400
GROUPS = {"Held-out countries": protocol.HELD_OUT, "Tuning countries": protocol.TUNING}
AUTO = {"auto": gapc.model("auto"), "baseline": gapc.model("lc-svd", **protocol.BASELINE)}
LATER = (2009, 2014, 2019)  # origins of the forecasts into the years after the pandemic
FAR = (1964, 1969, 1974, 1979)


def main() -> None:
    for title, countries in GROUPS.items():
        data = protocol.populations(countries)
        _formula_table(title, scores(formula_case, data, protocol.PENSION_HORIZONS))
        by_origin = scores(auto_case, data, dict.fromkeys(protocol.ORIGINS, protocol.HORIZON))
        parts = dict(list(by_origin.groupby("origin"))) | {"All": by_origin}
        if "POL" in countries:
            parts["Poland"] = by_origin[by_origin["population"].str.startswith("POL")]
        _auto_table(f"auto, {title.lower()}", parts)

    countries, hard = protocol.HELD_OUT + protocol.TUNING, {}
    for title, data, horizons, first in (
        ("40 years ahead", protocol.populations(protocol.HELD_OUT), dict.fromkeys(FAR, 40), 40),
        ("After 2022", protocol.populations(countries, None), {o: 2024 - o for o in LATER}, -2),
    ):
        _formula_table(title, scores(formula_case, data, horizons, first))
        hard[title] = scores(auto_case, data, horizons, first)
    iceland = protocol.populations(["ISL"])
    hard["Iceland"] = scores(auto_case, iceland, dict.fromkeys(protocol.ORIGINS, protocol.HORIZON))
    _auto_table("auto", hard)


def scores(case: Callable, data: Mapping, horizons: Mapping, first: int = 1) -> pd.DataFrame:
    """A row for each population, origin, model and target, from `first` years ahead on.

    A negative `first` scores only that many of the last years of each horizon.
    """
    work = (
        delayed(_rows)(case, name, one, origin, range(origin + 1, origin + horizon + 1), first)
        for name, one in data.items()
        for origin, horizon in horizons.items()
        if protocol.training(one, origin) is not None
    )
    return pd.DataFrame([row for rows in Parallel(n_jobs=-1)(work) for row in rows]).dropna()


def _rows(case: Callable, name: str, data: Any, origin: int, years: range, first: int) -> list:
    scored = np.isin(years, np.intersect1d(years[first - (first > 0) :], data.years))
    rows = []
    with collected():
        for model, target, observed, centre, paths in (
            case(data, origin, years) if scored.any() else ()
        ):
            errors = (observed - centre)[..., scored]
            row = {"population": name, "origin": origin, "model": model, "target": target}
            row |= {
                "error": np.abs(errors).mean(),
                "bias": errors.mean(),
                "worst": np.abs(errors).max(),
            }
            for level in (80, 95):
                low, high = np.percentile(paths, [50 - level / 2, 50 + level / 2], axis=0)
                row[level] = ((low <= observed) & (observed <= high))[..., scored].mean()
            rows.append(row)
    return rows


def formula_case(data: gapc.MortalityData, origin: int, years: range) -> Iterable[tuple]:
    """Each preset and the best by BIC, under both projections, on ages 55-89."""
    data = data.select(ages=protocol.PENSION_AGES)
    train, observed = protocol.training(data, origin), data.table("m").reindex(columns=years)
    best = gapc.compare(protocol.PRESETS, train).index[0]
    for name in protocol.PRESETS:
        for projection in ("classical", "calibrated"):
            fit = gapc.fit(name, train, projection=projection)
            paths = fit.simulate(len(years), n_paths=PATHS, seed=origin).to_numpy("m")
            rates = observed.to_numpy(), fit.forecast(len(years)).table("m").to_numpy(), paths
            for label in [name, "best BIC"] if name == best else [name]:
                yield (label, projection), "lived", *map(protocol.years_lived, rates)
                yield (label, projection), "m75", *(m[..., 20, :] for m in rates)


def auto_case(data: gapc.MortalityData, origin: int, years: range) -> Iterable[tuple]:
    """`auto` and Lee-Carter on all ages."""
    observed = data.table("e").reindex(columns=years).to_numpy()
    for label, model in AUTO.items():
        fit = model.fit(protocol.training(data, origin))
        centre = fit.forecast(len(years)).table("e").to_numpy()
        paths = fit.simulate(len(years), n_paths=PATHS, seed=origin).to_numpy("e")
        yield label, "e", observed[:96], centre[:96], centre[None, :96]
        for age in (0, 65):
            yield label, f"e{age}", observed[age], centre[age], paths[:, age]


def _relative(rows: pd.DataFrame, baseline: pd.DataFrame) -> pd.Series:
    """The error at each origin, as a share of the baseline's there."""
    return rows.groupby("origin")["error"].mean() / baseline.groupby("origin")["error"].mean()


def _range(values: pd.Series) -> str:
    spread = f" ({values.min():.2f}-{values.max():.2f})" if len(values) > 1 else ""
    return f"{values.mean():.2f}{spread}"


def _formula_table(title: str, found: pd.DataFrame) -> None:
    parts = dict(list(found.groupby(["model", "target"])))
    baseline, rows = parts[("lc", "classical"), "lived"], []
    for name in (*protocol.PRESETS, "best BIC"):
        rows.append([name])
        for projection in ("classical", "calibrated"):
            lived, m75 = (parts[(name, projection), target] for target in ("lived", "m75"))
            rows[-1] += [_range(_relative(lived, baseline))]
            rows[-1] += [f"{lived[95].mean():.1%}, {m75[95].mean():.1%}"]
        rows[-1] += [f"{lived['worst'].max():.1f}", f"{lived['bias'].mean():+.2f}"]
    held = "In its 95% bands"
    table([title, "Classical error", held, "Calibrated error", held, "Worst", "Bias"], rows)


def _auto_table(title: str, parts: Mapping[Any, pd.DataFrame]) -> None:
    rows = []
    for label, found in parts.items():
        own = dict(list(found.groupby(["model", "target"])))
        rows.append([label, _range(_relative(own["auto", "e"], own["baseline", "e"]))])
        rows[-1] += [f"{own['auto', 'e']['bias'].mean():+.2f}"]
        for key in (("auto", "e0"), ("auto", "e65"), ("baseline", "e65")):
            rows[-1].append(f"{own[key][80].mean():.1%}, {own[key][95].mean():.1%}")
    table([title, "Error", "Bias", "e0 in 80%, 95%", "e65 in 80%, 95%", "Lee-Carter's e65"], rows)
