"""Tables of ages by years: as a heat map, or cut along each side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gapc._types import Array, Axes, Figure
from gapc.errors import DataError
from gapc.plots import style

_CUTS = 4  # as many lines as dashes can tell apart


def heatmap(ax: Axes, table: pd.DataFrame, limit: float, colours: str, **bar: Any) -> None:
    """Colour each cell on a scale from -limit to limit. Those with no value are grey."""
    from matplotlib import colormaps

    mesh = ax.pcolormesh(
        _edges(table.columns.to_numpy()),
        _edges(table.index.to_numpy()),
        np.ma.masked_invalid(table.to_numpy()),
        cmap=colormaps[colours].with_extremes(bad="0.75"),
        vmin=-limit,
        vmax=limit,
        rasterized=True,
    )
    style.finish(ax, x="Year", y="Age")
    ax.grid(False)
    ax.figure.colorbar(mesh, ax=ax, extend="both", **bar)


def plot_improvements(table: pd.DataFrame, *, title: str, future: int | None = None) -> Figure:
    """A heat map of yearly improvements, with a line at the first year of any `future`."""
    from matplotlib.ticker import PercentFormatter

    table = table.iloc[:, :-1]  # the last year has no next one to improve to
    sizes = np.abs(table.to_numpy()[np.isfinite(table.to_numpy())])
    if not sizes.size:
        raise DataError("There is no improvement to draw: it needs rates in two years running.")
    figure, (ax,) = style.panels(1, title)
    # Ages with few deaths swing wildly, and would wash out the pattern.
    limit = max(float(np.quantile(sizes, 0.95)), 0.01)
    label = "Yearly fall in the death rate" + ("\n(grey: none)" if sizes.size < table.size else "")
    heatmap(ax, table, limit, "RdBu", label=label, format=PercentFormatter(1))
    # In grey both ends of the scale are dark, so a dot marks where mortality rose.
    rows, columns = np.nonzero(table.to_numpy() < 0)
    x, y = (_edges(labels.to_numpy()) for labels in (table.columns, table.index))
    size = min(130 / max(table.shape), 2.6)  # points: about half of a cell
    middles = (x[columns] + x[columns + 1]) / 2, (y[rows] + y[rows + 1]) / 2
    ax.plot(*middles, "o", ms=size, mew=size / 6, color="black", mfc="white")
    notes = ["Dots: mortality rose."] if len(rows) else []
    if future is not None:
        ax.axvline(future, color="black", linewidth=1, linestyle="--")
        notes.append(f"Dashed line: the forecast starts in {future}.")
    ax.set_title(" ".join(notes), fontsize=8)
    return figure


def plot_rates(rates: pd.DataFrame, age_labels: Sequence[str], *, title: str) -> Figure:
    """Death rates by age for a few years, and by year for a few ages."""
    rates = rates.where(rates > 0)
    if not rates.count().any():
        raise DataError("There is nothing to draw: no death rate is above zero.")
    figure, axes = style.panels(2, title, shared=True, same_x=False)
    by_age, by_year = rates, rates.set_axis([f"Age {label}" for label in age_labels]).T
    for ax, table, x in zip(axes, (by_age, by_year), ("Age", "Year"), strict=True):
        known = table.dropna(axis=1, how="all")
        chosen = known.iloc[:, np.unique(np.linspace(0, known.shape[1] - 1, _CUTS).astype(int))]
        lines = [
            style.curve(ax, series, linewidth=1.2, linestyle=style.dash(number))
            for number, (_, series) in enumerate(chosen.items())
        ]
        style.finish(ax, x=x, y="Death rate" if ax is axes[0] else "")
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2}
        style.legend(ax, lines, list(chosen.columns), **place)
        style.log_scale(ax)
    return figure


def _edges(starts: Array) -> Array:
    last = starts[-1] - starts[-2] if len(starts) > 1 else 1
    return np.r_[starts, starts[-1] + last]
