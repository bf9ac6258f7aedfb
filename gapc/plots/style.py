"""The look that every plot shares. It is set on each axes, never in matplotlib's settings."""

import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from gapc._types import Axes, Figure
from gapc.errors import OptionError

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_DASHES = ("-", "--", ":", "-.", (0, (7, 1.5)), (0, (3, 1, 1, 1, 1, 1)))  # for print in grey
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 8, "handlelength": 2.6}
OUTSIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}  # beside the axes
_OFFSCREEN = ContextVar("offscreen", default=False)


def colour(number: int) -> str:
    """The colour of the series with this number."""
    return _COLOURS[number % len(_COLOURS)]


def dash(number: int) -> Any:
    """The line style of the series with this number."""
    return _DASHES[number % len(_DASHES)]


def check_target(ax: Any, color: Any) -> None:
    """Refuse axes or a colour that matplotlib would refuse only halfway through a drawing."""
    import matplotlib.axes
    from matplotlib.colors import is_color_like

    if ax is not None and not isinstance(ax, matplotlib.axes.Axes):
        raise OptionError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    if color is not None and not is_color_like(color):
        raise OptionError(f"color must be one colour, such as 'C1' or '#0072B2', not {color!r}.")


def inches(ax: Axes) -> float:
    """The width of the axes."""
    return float(ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi)


def laid_out(ax: Axes) -> bool:
    """Whether the figure makes room for what lies outside its axes."""
    return bool(getattr(ax.figure, "get_layout_engine", bool)())


def cramped(ax: Axes) -> bool:
    """Whether the axes are in a grid with too little between its rows for labels and a title."""
    place = ax.get_subplotspec()
    if place is None or laid_out(ax):
        return False
    bottoms, tops, _, _ = place.get_gridspec().get_grid_positions(ax.figure)  # type: ignore[arg-type]
    return bool(((bottoms[:-1] - tops[1:]) * ax.figure.bbox.height / ax.figure.dpi < 0.7).any())


def plain(text: object) -> str:
    """Text that matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$")


@contextmanager
def offscreen() -> Iterator[None]:
    """Within this, new figures are unknown to pyplot: they need no display and no closing."""
    token = _OFFSCREEN.set(True)
    try:
        yield
    finally:
        _OFFSCREEN.reset(token)


def _figure(size: tuple[float, float]) -> Figure:
    if _OFFSCREEN.get():
        import matplotlib.figure

        return matplotlib.figure.Figure(figsize=size, layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained")


def panels(
    count: int, title: str = "", *, shared: bool = False, same_x: bool = True
) -> tuple[Figure, list[Axes]]:
    """A new figure with this many axes, in even rows of at most three.

    `shared` panels fit the width of a page, and have one scale of y and, if `same_x`, of x.
    """
    rows = math.ceil(count / 3)
    columns = math.ceil(count / rows)
    size = (7.0, 2.1 * rows + 1.2) if shared else (3.7 * columns, 2.9 * rows + 0.3)
    size = (7.0, 4.4) if count == 1 else size
    figure = _figure(size)
    grid = figure.subplots(rows, columns, squeeze=False, sharex=shared and same_x, sharey=shared)
    for spare in grid.flat[count:]:
        spare.remove()
    axes = list(grid.flat[:count])
    for ax in axes:
        ax.set_prop_cycle(color=_COLOURS)
    for ax in axes[-columns:]:  # also those above a gap in the last row
        ax.tick_params(labelbottom=True)
    if title:
        figure.suptitle(plain(textwrap.fill(title, int(11 * size[0]))), fontsize=11)
    return figure, axes


def curve(ax: Axes, values: Any, **options: Any) -> Any:
    """A line through a Series, with a dot at any value that has no neighbour to be joined to."""
    alone = _alone(values)
    dots = {"marker": "o", "ms": 3, "markevery": alone.tolist()} if alone.any() else {}
    return ax.plot(values.index, values.to_numpy(), **dots, **options)[0]


def band(ax: Axes, lower: Any, upper: Any) -> None:
    """The space between two Series, with a bar at any value that has no neighbour."""
    ax.fill_between(lower.index, lower, upper, color=colour(0), alpha=0.25, lw=0)
    if (alone := _alone(lower)).any():
        ax.vlines(lower.index[alone], lower[alone], upper[alone], colour(0), alpha=0.25, lw=4)


def _alone(values: Any) -> Any:
    return values.notna() & values.shift(1).isna() & values.shift(-1).isna()


def strip_legend(ax: Axes, handles: list[Any], labels: list[Any]) -> None:
    """A legend inside the axes, in a strip above the curves, since no corner is sure to be free."""
    columns = 3 if max(len(str(label)) for label in labels) < 9 else 2
    bottom, top = ax.get_ylim()
    height = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
    share = min((0.17 * math.ceil(len(labels) / columns) + 0.1) / height, 0.6)
    grow = 1 / (1 - share)
    logged = ax.get_yscale() == "log"
    ax.set_ylim(
        bottom, bottom * (top / bottom) ** grow if logged else bottom + (top - bottom) * grow
    )
    legend(
        ax, handles, labels, loc="upper center", ncols=columns, columnspacing=1, handlelength=1.4
    )


def set_title(ax: Axes, title: str) -> None:
    """A title that is wrapped to the width of the axes."""
    size, pad = (8, 2) if cramped(ax) else (10, 6)
    text = textwrap.fill(title, max(int(140 / size * inches(ax)), 20))
    ax.set_title(plain(text), fontsize=size, pad=pad, y=1)


def finish(ax: Axes, *, title: str = "", x: object = "", y: object = "") -> None:
    """Label the axes, whose x is in whole ages or years, and quieten the frame."""
    from matplotlib.ticker import MaxNLocator

    if title:
        set_title(ax, title)
    if x:
        ax.set_xlabel(plain(x))
    if y:
        ax.set_ylabel(plain(y))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    if cramped(ax):
        ax.tick_params(labelsize=7, length=2, pad=1)
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)


def log_scale(ax: Axes) -> None:
    """A logarithmic y axis with ordinary numbers on it."""
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    ax.set_yscale("log")
    low, high = ax.get_ylim()
    if high / low < 4000:
        subs: Any = (1, 2, 5) if high / low > 8 else (1, 1.5, 2, 3, 4, 5, 6, 8)
        ax.yaxis.set_major_locator(LogLocator(subs=subs))
    ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.yaxis.set_minor_formatter(NullFormatter())


def same_scale(axes: list[Axes]) -> None:
    """Give the axes one range of y, which holds each one's."""
    limits = [limit for ax in axes for limit in ax.get_ylim()]
    for ax in axes:
        ax.set_ylim(min(limits), max(limits))
        if ax.get_yscale() == "log":
            log_scale(ax)


def legend_text(label: object) -> str:
    """A label that a legend shows as it is. matplotlib hides one that starts with an underscore."""
    text = plain(label)
    return f" {text}" if text.startswith("_") else text


def legend(owner: Axes | Figure, handles: list[Any], labels: list[Any], **options: Any) -> None:
    """A legend in the common style."""
    owner.legend(handles, [legend_text(label) for label in labels], **LEGEND | options)
