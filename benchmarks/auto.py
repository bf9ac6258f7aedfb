"""The accuracy and coverage of `auto`: the tables in docs/models/auto.md. About five minutes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import pandas as pd

import gapc
from benchmarks._auto_protocol import (
    BASELINE,
    DESIGNS,
    HELD_OUT,
    TUNING,
    WINDOW,
    populations,
    training,
)
from benchmarks._tools import seconds, shown, table
from gapc.families.auto import Auto

PATHS = 400
TARGETS = {"e0": ("e", 0), "e65": ("e", 65), "e†0": ("e_dagger", 0)}
MAIN = next(iter(DESIGNS))
ORIGINS = sorted({origin for origins, _, _ in DESIGNS.values() for origin in origins})


@dataclass(frozen=True, kw_only=True)
class Recent(Auto):
    _recipe = replace(Auto._recipe, recent_share=1.0, recent_life=math.inf)


@dataclass(frozen=True, kw_only=True)
class Long(Auto):
    _recipe = replace(Auto._recipe, recent_share=0.0, long_share=1.0)


@dataclass(frozen=True, kw_only=True)
class Typical(Auto):
    _recipe = replace(Auto._recipe, recent_share=0.0, long_share=0.0)


PAIR = {"auto": "auto", "baseline": gapc.model("lc-svd", **BASELINE)}
MEMBERS = {"recent trend": Recent(), "long trend": Long(), "typical pace": Typical()}


def main() -> None:
    data = populations(HELD_OUT + TUNING)
    held = [name for name in data if name.split()[0] in HELD_OUT]
    scores = pd.concat([_scores(PAIR, data, ORIGINS), _scores(MEMBERS, data, DESIGNS[MAIN][0])])
    is_held = scores["population"].isin(held)
    heading = ["Error", *(f"{name} in 80%, 95%" for name in TARGETS)]
    for title, part in (
        ("Held-out countries", scores[is_held]),
        ("Tuning countries", scores[~is_held]),
    ):
        table([title, *heading], [[design, *_summary(part, design)] for design in DESIGNS])

    rows = [["All 28 populations", *_summary(scores, MAIN)]]
    for sex in ("female", "male"):
        part = scores[is_held & scores["population"].str.endswith(f" {sex}")]
        rows.append([f"Held out, {sex}", *_summary(part, MAIN)])
    pensioners = {name: data[name].select(ages=(55, 89)) for name in held}
    for title, part in {
        "Held out, 20 years fitted": _scores(
            PAIR, {n: data[n] for n in held}, DESIGNS[MAIN][0], 20
        ),
        "Held out, ages 55-89": _scores(PAIR, pensioners, DESIGNS[MAIN][0]),
        "Iceland": _scores(PAIR, populations(["ISL"]), DESIGNS[MAIN][0]),
    }.items():
        rows.append([title, *_summary(part, MAIN)])
    table([MAIN, *heading], rows)

    means = _design(scores[is_held], MAIN).groupby(["target", "model"]).mean(numeric_only=True)
    table(
        [f"Held out, {MAIN}", "Error", *(f"{name} score 80%, 95%" for name in TARGETS)],
        [
            [model, f"{means.loc[('all', model), 'mae']:.3f}"]
            + [_both(means.loc[(name, model)], "interval_score", ".2f") for name in TARGETS]
            for model in PAIR | MEMBERS
        ],
    )
    _worst(scores)
    train = training(data["SWE female"], 1999)
    time = seconds(lambda: gapc.fit("auto", train).simulate(20, seed=1).interval("e", age=0))
    print(f"Fitting, 1,000 paths and an interval for e0: {shown(time)} (target 3 s)")


def _scores(models: dict, data: dict, origins: list[int], window: int = WINDOW) -> pd.DataFrame:
    """Scores by population, target, model, origin and horizon."""
    parts = {}
    for name, one in data.items():
        usable = [origin for origin in origins if training(one, origin) is not None]
        result = gapc.backtest(
            models,
            {name: one},
            horizon=20,
            train=window,
            origins=usable,
            n_paths=PATHS,
            seed=1,
            n_jobs=-1,
        )
        assert result.failures.empty, result.failures
        every = {"all": ("e", (None, min(95, one.ages[-1])))}
        for target, (indicator, ages) in (every | TARGETS).items():
            if target == "all" or ages in one.ages:
                parts[name, target] = result.scores(
                    indicator, ages=ages, by=["origin", "horizon"], benchmark=None
                )
    return pd.concat(parts, names=["population", "target"]).reset_index().dropna(subset="mae")


def _design(scores: pd.DataFrame, design: str) -> pd.DataFrame:
    origins, horizon, _ = DESIGNS[design]
    return scores[scores["origin"].isin(origins) & (scores["horizon"] <= horizon)]


def _summary(scores: pd.DataFrame, design: str) -> list[str]:
    means = _design(scores, design).groupby(["target", "model"]).mean(numeric_only=True)
    error = means.loc[("all", "auto"), "mae"] / means.loc[("all", "baseline"), "mae"]
    return [f"{error:.2f}"] + [
        _both(means.loc[(name, "auto")], "coverage", ".1%") if name in means.index else "-"
        for name in TARGETS
    ]


def _both(row: pd.Series, score: str, style: str) -> str:
    return ", ".join(format(row[f"{score}_{level}"], style) for level in (80, 95))


def _worst(scores: pd.DataFrame) -> None:
    rows = []
    for design in DESIGNS:
        part = _design(scores[scores["target"] == "all"], design)
        means = part.groupby(["model", "population"])[["mae", "me"]].mean()
        ratios = (means.loc["auto", "mae"] / means.loc["baseline", "mae"]).sort_values(
            ascending=False
        )
        worst = ", ".join(f"{name} {ratio:.1f}" for name, ratio in ratios[:3].items())
        bias = means.loc["auto", "me"].mean()
        rows.append([design, f"{(ratios > 1).sum()} of {len(ratios)}", worst, f"{bias:+.2f}"])
    table(["All populations", "Worse than the baseline", "Worst ratios", "Mean error, years"], rows)
