"""The report's pictures, as PNG inside the page, each under the words that stand for it."""

import base64
import io
from functools import partial

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from gapc.errors import naming
from gapc.lifetable import Request
from gapc.plots import style
from gapc.report.study import Study

_PANEL = (5.4, 3.5)
_DPI = 120
_CAUTION = "#fff0dc"
# Left, bottom, width and height, as shares of the figure.
_FAN, _SCATTER = (0.14, 0.125, 0.65, 0.765), (0.125, 0.15, 0.855, 0.75)
_MAP = (0.115, 0.15, 0.69, 0.75), (0.82, 0.15, 0.03, 0.75)


def fans(study: Study, indicator: str) -> dict[str, str]:
    """A fan chart for each forecast that gives the indicator, on the scale of the featured ones."""
    request, drawn = Request(indicator), {}
    ages = study.ages if indicator == "m" else [_main_age(study)]
    # One set of axes shows each fan in turn, because its ticks and labels take most of the time.
    figure = Figure(figsize=_PANEL, layout="constrained")
    ax, limits = figure.subplots(), None
    for label in sorted(study.paths, key=lambda label: label not in study.featured):
        for name, paths in study.views(study.paths[label]).items():
            before = {*ax.lines, *ax.collections}
            with study.noting(label), naming(name):
                if study.attempt(indicator, partial(paths.plot_fan, indicator, ages=ages, ax=ax)):
                    drawn[label, name] = {*ax.lines, *ax.collections} - before
        if drawn and (label in study.featured or limits is None):
            limits = ax.get_ylim()
    if limits is None:
        return {}
    ax.set_ylim(limits)
    if indicator == "m":
        style.log_scale(ax)
    pictures = {}
    for label, name in sorted(drawn, key=lambda key: list(study.paths).index(key[0])):
        for artist in (*ax.lines, *ax.collections):
            artist.set_visible(artist in drawn[label, name])
        title = _of(name, label) + ": comparison only, do not use" * (label in study.comparison)
        ax.set_facecolor(_CAUTION if label in study.comparison else "white")
        style.finish(ax, title=title, x="Year", y=request.title)
        pictures[f"Fan chart of {request.title.lower()}: {title}"] = _png(figure, _FAN)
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
            boxes = _MAP if kind == "heatmap" else [_SCATTER]
            how = "as a heat map" if kind == "heatmap" else f"by {kind}"
            pictures[f"Deviance residuals of {_of(name, label)} {how}"] = _png(figure, *boxes)
            plt.close(figure)
    return pictures


def _main_age(study: Study) -> int:
    return 65 if 65 in study.ages else study.ages[0]


def _of(name: str, label: str) -> str:
    return f"{label} ({name})" if name else label


def _png(figure: Figure, *boxes: tuple[float, float, float, float]) -> str:
    """With a box for each of its axes, the figure is spared the search for a layout."""
    if boxes:
        figure.set_layout_engine(None)
        for ax, box in zip(figure.axes, boxes, strict=True):
            ax.set_position(box)
    buffer = io.BytesIO()
    figure.savefig(
        buffer,
        format="png",
        dpi=_DPI,
        metadata={"Software": None},
        pil_kwargs={"compress_level": 3},
    )
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
