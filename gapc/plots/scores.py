"""Backtest scores and calibration."""

from __future__ import annotations

import pandas as pd

from gapc._types import Axes, Figure
from gapc.plots import style

_DASHES = ("-", "--", ":", "-.")


def plot_scores(scores: pd.Series, *, title: str) -> Figure:
    """A line for each model, from a score indexed by model and one other level."""
    figure, (ax,) = style.panels(1, title)
    _lines(ax, scores, outside=True)
    return figure


def plot_calibration(scores: pd.DataFrame, shares: pd.DataFrame, *, title: str) -> Figure:
    """Coverage by horizon at both levels, then a histogram of ranks for each model."""
    figure, axes = style.panels(2 + len(shares), title)
    for ax, name in zip(axes, ("coverage_80", "coverage_95"), strict=False):
        _lines(ax, scores[name], outside=False)
    width = 100 / shares.shape[1]
    for number, (ax, (label, row)) in enumerate(zip(axes[2:], shares.iterrows(), strict=True)):
        ax.bar(100 * row.index - width / 2, row, 0.92 * width, color=style.colour(number))
        ax.axhline(width / 100, color="0.2", linewidth=0.8, linestyle="--")
        ax.set_ylim(0, 1.05 * max(shares.max(axis=None), width / 100))
        style.finish(ax, title=str(label), x="Paths below the observation, %", y="Share")
    return figure


def _lines(ax: Axes, scores: pd.Series, *, outside: bool) -> None:
    level, name = scores.index.names[1], str(scores.name)
    places = list(scores.index.unique(1))
    lines, labels = [], []
    for number, (label, values) in enumerate(scores.groupby(level=0, sort=False)):
        at = values.index.get_level_values(1)
        x = [places.index(place) for place in at] if level == "population" else at
        dash = "" if level == "population" else _DASHES[number // 7 % len(_DASHES)]
        size = 0 if len(places) > 40 and dash else 3 if dash else 6
        lines += ax.plot(
            x, values.to_numpy(), ls=dash, marker="o", ms=size, color=style.colour(number)
        )
        labels.append(label)
    y = name.replace("_", " ").capitalize() + "%" if "_" in name else name.upper()
    style.finish(ax, x="Years ahead" if level == "horizon" else str(level).title(), y=y)
    if level == "population":
        ax.set_xticks(range(len(places)), map(style.plain, places), rotation=60, ha="right")
    if name.startswith("coverage"):
        ax.axhline(int(name[-2:]) / 100, color="0.2", linewidth=0.8, linestyle="--")
        ax.set_ylim(0, 1.03)
    style.legend(ax, lines, labels, **(style.OUTSIDE if outside else {}))
