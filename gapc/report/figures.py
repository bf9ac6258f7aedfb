"""The report's pictures, as PNG inside the page, each under the words that stand for it."""

import base64
import io
import textwrap
from typing import Any

from gapc._types import Figure
from gapc.errors import collected, naming
from gapc.lifetable import Request
from gapc.plots import style
from gapc.projection.comparison import plot_fans
from gapc.report.forecasts import views
from gapc.report.study import Study

_PANEL = (5.4, 3.5)
_DPI = 120
# Left, bottom, width and height, as shares of the figure.
_SCATTER = (0.125, 0.15, 0.855, 0.75)
_MAP = (0.115, 0.15, 0.69, 0.75), (0.82, 0.15, 0.03, 0.75)


def answer(study: Study, indicator: str, age: int) -> dict[str, str]:
    """The recommended forecast's fan, with all the populations on one chart."""
    label, title = study.choice.label, Request(indicator).title.lower()
    paths = views(study.choice.recommended.paths, study.data)
    with study.notes.about(label):
        if len(paths) > 1:
            figure = plot_fans(paths, indicator, ages=age)
        else:
            figure = next(iter(paths.values())).plot_fan(indicator, ages=age).figure
    return {f"Fan chart of {title}: {label}": _fan_png(figure, f"{label}, at age {age}")}


def fans(study: Study, indicator: str, ages: list[int]) -> dict[str, str]:
    """A chart for each population. That of life expectancy has all the forecasts shown, and any
    other has the first that gives rates."""
    shown = study.choice.shown
    with_rates = [label for label, trial in shown.items() if "m" in trial.fit.predictor.gives]
    labels = list(shown) if indicator == "e" else (with_rates or list(shown))[:1]
    pictures = {}
    for name in study.members:
        paths = {label: views(shown[label].paths, study.data)[name] for label in labels}
        if len(paths) > 1:
            for label, own in paths.items():
                with study.notes.about(label), naming(name):
                    own.interval(indicator, age=ages[0])  # for its warnings, under its own label
            with collected():
                figure = plot_fans(paths, indicator, ages=ages)
        else:
            with study.notes.about(labels[0]), naming(name):
                figure = paths[labels[0]].plot_fan(indicator, ages=ages).figure
        title = _of(name, labels[0] if len(labels) == 1 else "Each forecast")
        where = f", at age {ages[0]}" if len(ages) == 1 else ""
        words = f"Fan chart of {Request(indicator).title.lower()}: {_of(name, '; '.join(labels))}"
        pictures[words] = _fan_png(figure, title + where)
    return pictures


def _fan_png(figure: Any, title: str) -> str:
    figure.set_size_inches(_PANEL)
    figure.axes[0].set_title(style.plain(textwrap.fill(title, 60)), fontsize=10)
    return _png(figure)


def side_by_side(study: Study, indicator: str, age: int) -> dict[str, str]:
    """The recommended forecast of several populations, with their ratio."""
    with study.notes.about(study.choice.label):
        figure = study.choice.recommended.paths.plot_populations(indicator, age=age)
    return {
        f"The populations side by side under {study.choice.label}, and their ratio": _png(figure)
    }


def residuals(study: Study) -> dict[str, str]:
    """The recommended model's residuals: a heat map, and by age, year and cohort."""
    pictures = {}
    for kind in ("heatmap", "age", "year", "cohort"):
        for name, fit in views(study.choice.recommended.fit, study.data).items():
            with study.notes.about(study.choice.label), naming(name):
                figure = fit.plot_residuals(kind)
            figure.suptitle(name, fontsize=11)
            figure.set_size_inches(_PANEL[0], 3.0)
            boxes = _MAP if kind == "heatmap" else [_SCATTER]
            how = "as a heat map" if kind == "heatmap" else f"by {kind}"
            whose = _of(name, study.choice.model)
            pictures[f"Deviance residuals of {whose} {how}"] = _png(figure, *boxes)
    return pictures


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
