"""A model's parameters, one panel each."""

from collections.abc import Mapping

import pandas as pd

from gapc._types import Figure
from gapc.plots import style

Bands = Mapping[str, tuple[pd.Series, pd.Series]]


def plot_components(
    components: Mapping[str, pd.Series | pd.DataFrame],
    *,
    title: str = "",
    bands: Bands | None = None,
) -> Figure:
    """One panel for each entry, against its index, whose name labels the x axis.

    A DataFrame gives one line for each column. `bands` holds lower and upper bounds by panel.
    """
    figure, axes = style.panels(len(components), title)
    for ax, (name, values) in zip(axes, components.items(), strict=True):
        table = pd.DataFrame(values)
        lines = [
            style.curve(ax, table.iloc[:, number], color=style.colour(number), lw=1.3)
            for number in range(table.shape[1])
        ]
        if bands and name in bands:
            style.band(ax, *bands[name])
        if len(lines) > 1:
            style.strip_legend(ax, lines, list(table.columns))
        style.finish(ax, title=name, x=str(table.index.name or "").capitalize())
    return figure
