"""Actual over expected deaths by age."""

import pandas as pd

from gapc._types import Figure
from gapc.plots import style


def plot_experience(observed: pd.DataFrame, fitted: pd.DataFrame, *, title: str) -> Figure:
    """Both tables are by age, with the columns lower, estimate and upper."""
    figure, (ax,) = style.panels(1, title)
    ax.axhline(1, color="0.5", lw=0.8)
    ax.fill_between(
        fitted.index, fitted["lower"], fitted["upper"], color=style.colour(0), alpha=0.25, lw=0
    )
    line = style.curve(ax, fitted["estimate"], color=style.colour(0), lw=1.3)
    middle = observed["estimate"]
    bars = [middle - observed["lower"], observed["upper"] - middle]
    dots = ax.errorbar(observed.index, middle, bars, fmt="o", ms=4, lw=1, color=style.colour(1))
    style.strip_legend(ax, [dots, line], ["Observed, with 95% interval", "Fitted, with 95% band"])
    style.finish(ax, x="Age", y="Actual / expected deaths")
    return figure
