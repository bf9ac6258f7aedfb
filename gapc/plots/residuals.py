"""Residuals as a heat map, or against age, year and cohort."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gapc._checks import choice
from gapc._types import Axes, Figure
from gapc.plots import style
from gapc.plots.surfaces import heatmap

RESIDUAL_PLOTS = ("heatmap", "scatter", "age", "year", "cohort")


def plot_residuals(residuals: pd.DataFrame, kind: str, *, title: str, label: str) -> Figure:
    """Draw a table of ages by years. ``"scatter"`` is age, year and cohort side by side."""
    choice("kind", kind, RESIDUAL_PLOTS)
    names = ["age", "year", "cohort"] if kind == "scatter" else [kind]
    figure, axes = style.panels(len(names), title)
    if kind == "heatmap":
        _heatmap(axes[0], residuals, label)
        return figure
    years, ages = np.meshgrid(residuals.columns, residuals.index)
    positions = {"age": ages, "year": years, "cohort": years - ages}
    for ax, name in zip(axes, names, strict=True):
        ax.scatter(positions[name], residuals, s=5, alpha=0.45, color=style.colour(0), linewidths=0)
        ax.axhline(0, color="0.2", linewidth=0.8)
        style.finish(ax, x=name.capitalize(), y=label if ax is axes[0] else "")
    return figure


def _heatmap(ax: Axes, residuals: pd.DataFrame, label: str) -> None:
    values = residuals.to_numpy()
    sizes = np.abs(values[np.isfinite(values)])
    # A few wild cells would wash out the pattern, and a scale below 3 would dramatise noise.
    limit = max(float(np.quantile(sizes, 0.99)), 3.0) if sizes.size else 3.0
    note = "\n(grey: not fitted)" if np.isnan(values).any() else ""
    heatmap(ax, residuals, limit, "RdBu_r", label=label + note)
