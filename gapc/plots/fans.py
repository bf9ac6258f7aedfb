"""Fan charts, alone, overlaid or in panels.

What a fan should be called depends on the others on its axes: one model is told by its ages, and
several by their names. So each drawing is remembered, and all are named anew when one is added.
"""

import textwrap
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from gapc._checks import few, flag, tails
from gapc._types import Axes, Figure
from gapc.errors import OptionError
from gapc.plots import style

LEVELS = (0.5, 0.8, 0.95)
_NARROW = 2.4  # inches: about a third of a page, where dots must be small and a key has no room


def checked_levels(levels: Any) -> tuple[float, ...]:
    """The probabilities that the bands cover, from the narrowest."""
    listed = few("levels", levels)
    if not listed:
        raise OptionError("levels is empty: name at least one, such as 0.95.")
    for level in listed:
        tails(level)
    return tuple(sorted({float(level) for level in listed}))


def probabilities(levels: Sequence[float] = LEVELS) -> list[float]:
    """The quantiles that bound these bands, and the median, in rising order."""
    return sorted([0.5, *(bound for level in levels for bound in tails(level)[::2])])


@dataclass(frozen=True)
class Fan:
    """One series: quantiles (times by `probabilities`), and what came before.

    `at` says which series it is, as in "Age 65". Excluded observations are drawn hollow.
    """

    at: str
    quantiles: pd.DataFrame
    observed: pd.Series | None = None
    excluded: pd.Series | None = None
    fitted: pd.Series | None = None

    @property
    def median(self) -> pd.Series:
        return self.quantiles.iloc[:, self.quantiles.shape[1] // 2]


@dataclass(frozen=True)
class Chart:
    """One model's fans. With no levels they are central forecasts."""

    fans: Sequence[Fan]
    levels: Sequence[float] = LEVELS
    population: str = ""
    model: str = ""
    x: str = "Year"
    y: str = ""
    log: bool = False


@dataclass(frozen=True)
class _Entry:
    """The fans that share a colour and a line of the legend."""

    chart: Chart
    fans: Sequence[Fan]
    label: str | None

    @property
    def name(self) -> tuple[str, str, str]:
        at = self.fans[0].at if len(self.fans) == 1 else ""
        return self.chart.population, self.chart.model, at


_ENTRIES: WeakKeyDictionary[Any, _Entry] = WeakKeyDictionary()  # by the line in the legend
_TITLES: WeakKeyDictionary[Axes, str] = WeakKeyDictionary()  # any other title is the user's


def plot_chart(
    chart: Chart,
    ax: Axes | None = None,
    *,
    color: Any = None,
    label: object = None,
    legend: bool = True,
) -> Axes:
    """Add a chart's fans to the axes, or draw them on a new figure."""
    flag("legend", legend)
    style.check_target(ax, color)
    # One colour leaves the next for another model, but only suits fans that lie apart.
    together = color is not None or label is not None or (ax is not None and _apart(chart))
    ax = style.panels(1)[1][0] if ax is None else ax
    before = _entries(ax)
    own_title = ax.get_title() in ("", _TITLES.get(ax))
    for fans in [chart.fans] if together else [[fan] for fan in chart.fans]:
        _add(ax, _Entry(chart, fans, None if label is None else str(label)), color)
    entries = _entries(ax)
    title, labels, untold = _names(entries, legend)
    for line, text in zip(entries, labels, strict=True):
        line.set_label(style.legend_text(text))
    _frame(ax, chart, first=not before)
    if own_title:
        style.set_title(ax, title)
        _TITLES[ax] = ax.get_title()
    _tag(ax, untold)
    opacity = _lighten(ax)
    if legend:
        _legend(ax, opacity)
    return ax


def plot_overlaid(charts: Mapping[str, Chart]) -> Figure:
    """Several models on one axes, each in its own colour."""
    figure, (ax,) = style.panels(1)
    for label, chart in charts.items():
        plot_chart(chart, ax, label=label)
    return figure


def plot_panels(charts: Mapping[str, Chart]) -> Figure:
    """A panel for each model, on one scale, with a colour for each age and one legend."""
    title = _shared([chart.population for chart in charts.values()])
    figure, axes = style.panels(len(charts), title, shared=True)
    lines: dict[str, Any] = {}
    for ax, (label, chart) in zip(axes, charts.items(), strict=True):
        for fan in chart.fans:
            lines.setdefault(fan.at, _add(ax, _Entry(chart, [fan], None), None))
        _frame(ax, chart, first=True)
        style.set_title(ax, label)
        ax.set_ylabel("")
    figure.supylabel(style.plain(chart.y), fontsize=10)
    lines |= _key(ChainMap(*map(_entries, axes)), _lighten(ax))
    columns = len(lines) if len(lines) <= 6 else 4
    place = {"loc": "outside lower center", "ncols": columns, "columnspacing": 1.2}
    style.legend(figure, list(lines.values()), list(lines), **place)
    return figure


def _entries(ax: Axes) -> dict[Any, _Entry]:
    return {line: _ENTRIES[line] for line in ax.lines if line in _ENTRIES}


def _apart(chart: Chart) -> bool:
    """Whether the medians end far enough from each other to be labelled where they do."""
    values = np.array([fan.quantiles.ffill().iloc[-1] for fan in chart.fans])
    values = np.log(np.maximum(values, 1e-12)) if chart.log else values
    gaps = np.diff(np.sort(values[:, values.shape[1] // 2]))
    return bool((gaps > 0.1 * np.ptp(values)).all())


def _add(ax: Axes, entry: _Entry, colour: Any) -> Any:
    """Draw an entry's fans, and give the line that stands for them."""
    dash, medians = style.dash(len(_entries(ax))), []
    for fan in entry.fans:
        lone = fan.median.count() == 1  # a band of one year has no area
        look = {"linewidth": 1.5, "linestyle": dash, "marker": "_" if lone else "", "zorder": 2.5}
        medians += ax.plot(fan.median.index, fan.median.to_numpy(), color=colour, **look)
        colour = medians[0].get_color()
        times, values = fan.quantiles.index.to_numpy(), fan.quantiles.to_numpy()
        for band in range(len(entry.chart.levels)):
            bounds = times, values[:, band], values[:, -1 - band]
            draw = ax.vlines if lone else ax.fill_between
            draw(*bounds, color=colour, alpha=0.2, linewidth=6 if lone else 0, label="_band")
        if entry.chart.levels:  # where fans overlap, or in grey, only their edges tell them apart
            ax.plot(times, values[:, [0, -1]], color=colour, linewidth=0.8, linestyle=dash)
        if fan.fitted is not None:
            style.curve(ax, fan.fitted, color=colour, linewidth=1.1, linestyle=dash)
        _dots(ax, fan.observed, colour, hollow=False)
        _dots(ax, fan.excluded, colour, hollow=True)
    _ENTRIES[medians[0]] = entry
    return medians[0]


def _dots(ax: Axes, points: pd.Series | None, colour: Any, *, hollow: bool) -> None:
    """Observations. Those that several models share are drawn once, and in grey."""
    if points is None:
        return
    xy = np.c_[points.index, points]
    for line in ax.lines:
        if line.get_label() == "_observed" and np.array_equal(line.get_xydata(), xy, True):
            line.set_color("0.25")
            return
    size, face = 2.6 if style.inches(ax) > _NARROW else 1.6, "white" if hollow else "auto"
    ax.plot(*xy.T, "o", ms=size, mew=0.6, color=colour, mfc=face, label="_observed")


def _lighten(ax: Axes) -> float:
    """Make the bands paler as more models overlap, and give their opacity."""
    models = len({id(entry.chart) for entry in _entries(ax).values() if entry.chart.levels})
    opacity = 0.2 / max(models, 1) ** 0.75
    for band in ax.collections:
        if band.get_label() == "_band":
            band.set_alpha(opacity)
    return opacity


def _shared(texts: Sequence[str]) -> str:
    return texts[0] if len(set(texts)) == 1 else ""


def _phrase(name: str, at: str) -> str:
    return f"{name}, {at.lower()}" if name and at else name or at


def _names(drawn: Mapping[Any, _Entry], legend: bool) -> tuple[str, list[str], list[Fan]]:
    """A title of what the entries share, labels of what they do not, and fans left unnamed."""
    entries = list(drawn.values())
    common = [_shared([entry.name[part] for entry in entries]) for part in range(3)]
    labels = []
    untold: list[Fan] = []
    for entry in entries:
        population, model, at = (
            "" if shared else own for own, shared in zip(entry.name, common, strict=True)
        )
        own = _phrase(": ".join(filter(None, [population, model])), at)
        fallback = common[2] if len(entries) == 1 and common[2] else entry.chart.model
        labels.append(entry.label if entry.label is not None else own or fallback)
        if not common[2] and not (at and legend and entry.label is None):
            untold += entry.fans
    at = "" if legend and labels == [common[2]] else common[2]
    return _phrase(": ".join(filter(None, common[:2])), at), labels, untold


def _frame(ax: Axes, chart: Chart, *, first: bool) -> None:
    """Label the axes, unless the user has, or they lie within a grid."""
    style.finish(ax)
    if chart.log and (first or ax.get_yscale() == "log"):
        style.log_scale(ax)
    place = ax.get_subplotspec()
    if not ax.get_xlabel() and (place is None or place.is_last_row()):
        ax.set_xlabel(style.plain(chart.x))
    if not ax.get_ylabel() and ax.get_yticklabels():
        ax.set_ylabel(style.plain(chart.y))


def _tag(ax: Axes, fans: Sequence[Fan]) -> None:
    """Write each age beside the end of its fans, with "Age" above the highest.

    It is written once, unless another age ends between its fans, as women's 70 may between the
    two sexes' 65.
    """
    for old in [text for text in ax.texts if text.get_label() == "_tag"]:
        old.remove()
    ends = [(fan.at, *end) for fan in fans for end in fan.median.dropna().tail(1).items()]
    if not ends:
        return
    table = pd.DataFrame(ends, columns=["at", "x", "y"]).sort_values("y")
    neighbours = (table["at"] != table["at"].shift()).cumsum().to_numpy()
    places = table.groupby(neighbours).agg({"at": "first", "x": "max", "y": "median"})
    below = -np.inf
    ax.get_ylim()  # which brings the autoscaling up to date
    for place, at, x, y in places.itertuples():
        points = ax.transData.transform((0, y))[1] * 72 / ax.figure.dpi
        below = max(points, below + 9)  # a line of text above the one before
        word, _, value = str(at).partition(" ")
        text = f"{word}\n{value}" if place == places.index[-1] else value
        shift: dict[str, Any] = {"xytext": (3, below - points - 4), "textcoords": "offset points"}
        ax.annotate(text, (x, y), fontsize=8, va="bottom", label="_tag", **shift)


def _legend(ax: Axes, opacity: float) -> None:
    """Every labelled artist, the user's too, and then the key if it would cover no data."""
    outside = style.laid_out(ax) and len(ax.figure.axes) == 1  # else it would lie on a neighbour
    handles, labels = ax.get_legend_handles_labels()
    room = 30 if outside else max(int(11 * style.inches(ax)), 12)
    labels = [textwrap.fill(label, room) for label in labels]
    key = _key(_entries(ax), opacity, graded=outside)
    options = style.LEGEND | (style.OUTSIDE if outside else {})
    if outside and ax.texts:  # clear of the ages that are written beside the fans
        options["bbox_to_anchor"] = (1.05, 1)
    legend = ax.legend([*handles, *key.values()], [*labels, *key], **options)
    if not outside and (style.inches(ax) < _NARROW or _covers_data(ax, legend)):
        ax.legend(handles, labels, **options)


def _covers_data(ax: Axes, legend: Any) -> bool:
    box = legend.get_window_extent()
    return any(box.count_contains(ax.transData.transform(line.get_xydata())) for line in ax.lines)


def _key(entries: Mapping[Any, _Entry], opacity: float, *, graded: bool = True) -> dict[str, Any]:
    """What the dots and the bands mean: a line for each band if `graded`, or one for all."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    key: dict[str, Any] = {}
    for name, face in (("observed", "0.3"), ("excluded", "white")):
        points = [getattr(fan, name) for entry in entries.values() for fan in entry.fans]
        if any(series is not None and series.count() for series in points):
            key[name.title()] = Line2D([], [], ls="", marker="o", ms=3, color="0.3", mfc=face)
    sets = {tuple(e.chart.levels): line for line, e in entries.items() if e.chart.levels}
    for levels, line in sets.items():
        colour = "0.3" if len(sets) == 1 else line.get_color()
        shares = [f"{100 * level:g}%" for level in levels]
        if graded and len(sets) == 1:
            layers = {f"{share} band": len(levels) - place for place, share in enumerate(shares)}
        else:
            layers = {", ".join(shares) + (" bands" if len(levels) > 1 else " band"): 1}
        for text, count in layers.items():
            key[text] = Patch(color=colour, alpha=1 - (1 - opacity) ** count, linewidth=0)
    return key
