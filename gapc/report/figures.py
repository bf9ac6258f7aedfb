"""The report's pictures, as PNG inside the page, each under the words that stand for it."""

import base64
import io

from gapc._types import Figure
from gapc.errors import naming
from gapc.lifetable import Request
from gapc.plots import style
from gapc.report.forecasts import views
from gapc.report.study import Study

_PANEL = (5.4, 3.5)
_DPI = 120
# Left, bottom, width and height, as shares of the figure.
_SCATTER = (0.125, 0.15, 0.855, 0.75)
_MAP = (0.115, 0.15, 0.69, 0.75), (0.82, 0.15, 0.03, 0.75)


def answer(study: Study, indicator: str, age: int) -> dict[str, str]:
    """The recommended forecast's fan."""
    return _fans(study, study.choice.label, indicator, [age])


def fans(study: Study, indicator: str, ages: list[int]) -> dict[str, str]:
    """Life expectancy under each forecast, or another indicator under the first with rates."""
    shown = study.choice.shown
    labels = [k for k, trial in shown.items() if "m" in trial.fit.predictor.gives][:1]
    if indicator == "e" or not labels:
        labels = list(shown)
    return {k: v for label in labels for k, v in _fans(study, label, indicator, ages).items()}


def _fans(study: Study, label: str, indicator: str, ages: list[int]) -> dict[str, str]:
    pictures = {}
    for name, paths in views(study.choice.shown[label].paths, study.data).items():
        with study.notes.about(label), naming(name):
            ax = paths.plot_fan(indicator, ages=ages)
        title = _of(name, label)
        ax.set_title(style.plain(title), fontsize=10)
        ax.figure.set_size_inches(_PANEL)
        pictures[f"Fan chart of {Request(indicator).title.lower()}: {title}"] = _png(ax.figure)
    return pictures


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
