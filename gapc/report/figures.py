"""The report's pictures, as PNG inside the page."""

import base64
import io
from dataclasses import dataclass
from functools import partial
from typing import cast

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from gapc.lifetable import Request
from gapc.plots import style
from gapc.report.study import Study

_PANEL = (5.4, 3.5)
_DPI = 140


@dataclass(frozen=True)
class Picture:
    """An image and the words that stand for it."""

    source: str
    description: str


def fans(study: Study, indicator: str) -> list[Picture]:
    """A fan chart for each featured model that gives the indicator, on one scale."""
    request, axes = Request(indicator), {}
    ages = study.ages if indicator == "m" else [65 if 65 in study.ages else study.ages[0]]
    for label, paths in study.paths.items():
        ax = Figure(figsize=_PANEL, layout="constrained").subplots()
        with study.noting(label):
            if study.attempt(indicator, partial(paths.plot_fan, indicator, ages=ages, ax=ax)):
                axes[label] = ax
    limits = [limit for ax in axes.values() for limit in ax.get_ylim()]
    pictures = []
    for label, ax in axes.items():
        ax.set_ylim(min(limits), max(limits))
        if indicator == "m":
            style.log_scale(ax)
        style.finish(ax, title=label, x="Year", y=request.title)
        pictures.append(
            _picture(cast(Figure, ax.figure), f"Fan chart of {request.title.lower()}: {label}")
        )
    return pictures


def residuals(study: Study) -> list[Picture]:
    """The first featured model's residuals: a heat map, and by age, year and cohort."""
    label, fit = next(iter(study.featured.items()))
    pictures = []
    for kind in ("heatmap", "age", "year", "cohort"):
        figure = fit.plot_residuals(kind)
        figure.suptitle("")
        figure.set_size_inches(_PANEL[0], 3.0)
        how = "as a heat map" if kind == "heatmap" else f"by {kind}"
        pictures.append(_picture(figure, f"Deviance residuals of {label} {how}"))
        plt.close(figure)
    return pictures


def _picture(figure: Figure, description: str) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return Picture(
        "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode(), description
    )
