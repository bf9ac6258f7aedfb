"""Fan charts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gapc._types import Axes
from gapc.plots import style

_LEVELS = (95, 80, 50)
FAN_PROBABILITIES = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


@dataclass(frozen=True)
class Fan:
    """One series: quantiles (times by `FAN_PROBABILITIES`), and what came before.

    Excluded observations are drawn hollow.
    """

    label: str
    quantiles: pd.DataFrame
    observed: pd.Series | None = None
    excluded: pd.Series | None = None
    fitted: pd.Series | None = None


def plot_fans(
    fans: Sequence[Fan],
    *,
    title: str = "",
    x: str = "Year",
    y: str = "",
    log: bool = False,
    key: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the 50%, 80% and 95% bands and the median of each fan."""
    ax = style.panels(1)[1][0] if ax is None else ax
    medians = [_draw(ax, fan, style.colour(number)) for number, fan in enumerate(fans)]
    style.finish(ax, title=title, x=x, y=y)
    if log:
        style.log_scale(ax)
    if key:
        entries = {fan.label: line for fan, line in zip(fans, medians, strict=True)}
        entries |= _symbols(fans)
        if getattr(ax.figure, "get_layout_engine", bool)() and len(ax.figure.axes) == 1:
            style.legend(ax, list(entries.values()), list(entries), **style.OUTSIDE)
        else:  # outside, it would lie on the next panel or off the page
            style.strip_legend(ax, list(entries.values()), list(entries))
    return ax


def _draw(ax: Axes, fan: Fan, colour: str) -> Any:
    times, values = fan.quantiles.index.to_numpy(), fan.quantiles.to_numpy()
    lone = fan.quantiles.notna().any(axis=1).sum() == 1  # a band of one year has no area
    for band in range(len(_LEVELS)):
        low, high = values[:, band], values[:, -1 - band]
        if lone:
            ax.vlines(times, low, high, color=colour, alpha=0.2, linewidth=6)
        else:
            ax.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
    if fan.fitted is not None:
        style.curve(ax, fan.fitted, color=colour, linewidth=1.1)
    for points, face in ((fan.observed, colour), (fan.excluded, "white")):
        if points is not None:
            ax.plot(points.index, points.to_numpy(), "o", ms=2.6, mew=0.6, color=colour, mfc=face)
    marker = "_" if lone else ""
    return ax.plot(times, values[:, len(_LEVELS)], color=colour, linewidth=1.4, marker=marker)[0]


def _symbols(fans: Sequence[Fan]) -> dict[str, Any]:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    symbols: dict[str, Any] = {}
    for name, face in (("observed", "0.3"), ("excluded", "white")):
        if any(getattr(fan, name) is not None and getattr(fan, name).count() for fan in fans):
            symbols[name.title()] = Line2D([], [], ls="", marker="o", ms=3, color="0.3", mfc=face)
    for layers, level in reversed(list(enumerate(_LEVELS, start=1))):
        symbols[f"{level}% band"] = Patch(color="0.3", alpha=1 - 0.8**layers, linewidth=0)
    return symbols
