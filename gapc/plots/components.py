"""A model's parameters, one panel each."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from gapc._types import Figure
from gapc.plots import style


def plot_components(
    components: Mapping[str, pd.Series | pd.DataFrame],
    *,
    title: str = "",
    bands: Mapping[str, tuple[pd.Series, pd.Series]] | None = None,
) -> Figure:
    """One panel for each entry, against its index, whose name labels the x axis.

    A DataFrame gives one line for each column. `bands` holds lower and upper bounds by panel.
    """
    figure, axes = style.panels(len(components), title)
    for ax, (name, values) in zip(axes, components.items(), strict=True):
        table = pd.DataFrame(values)
        lines = [
            ax.plot(table.index, table.iloc[:, number], color=style.colour(number), lw=1.3)[0]
            for number in range(table.shape[1])
        ]
        if bands and name in bands:
            lower, upper = bands[name]
            ax.fill_between(lower.index, lower, upper, color=style.colour(0), alpha=0.25, lw=0)
        if len(lines) > 1:  # a strip above the curves, since no corner is sure to be free
            columns = 3 if max(len(str(name)) for name in table.columns) < 8 else 2
            low, high = ax.get_ylim()
            ax.set_ylim(low, high + 0.13 * (high - low) * math.ceil(len(lines) / columns))
            style.legend(ax, lines, list(table.columns), loc="upper center", ncols=columns)
        style.finish(ax, title=name, x=str(table.index.name or "").capitalize())
    return figure
