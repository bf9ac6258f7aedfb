"""The report's pictures, as PNG inside the page, each under the words that stand for it."""

import base64
import io
from functools import partial
from typing import cast

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from gapc.lifetable import Request
from gapc.plots import style
from gapc.report.study import Study

_PANEL = (5.4, 3.5)
_DPI = 140
_CAUTION = "#fff0dc"


def fans(study: Study, indicator: str) -> dict[str, str]:
    """A fan chart for each forecast that gives the indicator, on the scale of the featured ones."""
    request, axes = Request(indicator), {}
    ages = study.ages if indicator == "m" else [65 if 65 in study.ages else study.ages[0]]
    for label, paths in study.paths.items():
        ax = Figure(figsize=_PANEL, layout="constrained").subplots()
        with study.noting(label):
            if study.attempt(indicator, partial(paths.plot_fan, indicator, ages=ages, ax=ax)):
                axes[label] = ax
    sound = [ax for label, ax in axes.items() if label in study.featured] or axes.values()
    limits = [limit for ax in sound for limit in ax.get_ylim()]
    pictures = {}
    for label, ax in axes.items():
        ax.set_ylim(min(limits), max(limits))
        if indicator == "m":
            style.log_scale(ax)
        title = label
        if label in study.comparison:
            title = f"{label}: comparison only, do not use"
            ax.set_facecolor(_CAUTION)
        style.finish(ax, title=title, x="Year", y=request.title)
        pictures[f"Fan chart of {request.title.lower()}: {title}"] = _png(cast(Figure, ax.figure))
    return pictures


def residuals(study: Study) -> dict[str, str]:
    """The first featured model's residuals: a heat map, and by age, year and cohort."""
    label, fit = study.best or "auto", next(iter(study.featured.values()))
    pictures = {}
    for kind in ("heatmap", "age", "year", "cohort"):
        figure = fit.plot_residuals(kind)
        figure.suptitle("")
        figure.set_size_inches(_PANEL[0], 3.0)
        how = "as a heat map" if kind == "heatmap" else f"by {kind}"
        pictures[f"Deviance residuals of {label} {how}"] = _png(figure)
        plt.close(figure)
    return pictures


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
