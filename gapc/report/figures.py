"""The report's pictures, as PNG inside the page, each under the words that stand for it."""

import base64
import io
from functools import partial
from typing import cast

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from gapc.errors import naming
from gapc.lifetable import Request
from gapc.plots import style
from gapc.report.study import Study

_PANEL = (5.4, 3.5)
_DPI = 140
_CAUTION = "#fff0dc"


def fans(study: Study, indicator: str) -> dict[str, str]:
    """A fan chart for each forecast that gives the indicator, on the scale of the featured ones."""
    request, axes = Request(indicator), {}
    ages = study.ages if indicator == "m" else [_main_age(study)]
    for label, joint in study.paths.items():
        for name, paths in study.views(joint).items():
            ax = Figure(figsize=_PANEL, layout="constrained").subplots()
            with study.noting(label), naming(name):
                if study.attempt(indicator, partial(paths.plot_fan, indicator, ages=ages, ax=ax)):
                    axes[label, name] = ax
    sound = [ax for (label, _), ax in axes.items() if label in study.featured] or axes.values()
    limits = [limit for ax in sound for limit in ax.get_ylim()]
    pictures = {}
    for (label, name), ax in axes.items():
        ax.set_ylim(min(limits), max(limits))
        if indicator == "m":
            style.log_scale(ax)
        title = _of(name, label)
        if label in study.comparison:
            title += ": comparison only, do not use"
            ax.set_facecolor(_CAUTION)
        style.finish(ax, title=title, x="Year", y=request.title)
        pictures[f"Fan chart of {request.title.lower()}: {title}"] = _png(cast(Figure, ax.figure))
    return pictures


def side_by_side(study: Study) -> dict[str, str]:
    """The first featured forecast of several populations, with their ratio."""
    label, fit = next(iter(study.featured.items()))
    figure = study.paths[label].plot_populations(fit.predictor.gives[0], age=_main_age(study))
    picture = _png(figure)
    plt.close(figure)
    return {f"The populations side by side under {label}, and their ratio": picture}


def residuals(study: Study) -> dict[str, str]:
    """The first featured model's residuals: a heat map, and by age, year and cohort."""
    label, fits = study.best or "auto", study.views(next(iter(study.featured.values())))
    pictures = {}
    for kind in ("heatmap", "age", "year", "cohort"):
        for name, fit in fits.items():
            figure = fit.plot_residuals(kind)
            figure.suptitle(name, fontsize=11)
            figure.set_size_inches(_PANEL[0], 3.0)
            how = "as a heat map" if kind == "heatmap" else f"by {kind}"
            pictures[f"Deviance residuals of {_of(name, label)} {how}"] = _png(figure)
            plt.close(figure)
    return pictures


def _main_age(study: Study) -> int:
    return 65 if 65 in study.ages else study.ages[0]


def _of(name: str, label: str) -> str:
    return f"{label} ({name})" if name else label


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
