"""Several simulations in one figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from gapc._checks import flag
from gapc._types import Figure
from gapc.errors import OptionError, naming
from gapc.lifetable import Request
from gapc.plots import fans
from gapc.projection.charts import fan_chart
from gapc.projection.joint import JointSimulation
from gapc.projection.simulation import Simulation, paths_of


def plot_fans(
    simulations: Mapping[Any, Simulation | JointSimulation],
    indicator: str,
    *,
    ages: int | Sequence[int],
    panels: bool = False,
    levels: float | Sequence[float] | None = None,
    basis: str = "period",
    interest: float | None = None,
    to_age: int | None = None,
) -> Figure:
    """Compare the fans of several simulations, on one chart or in a panel each.

    Parameters
    ----------
    simulations : mapping of Simulation
        Each simulation under its label. A joint simulation gives a fan for each population,
        whether it is the mapping itself or one of its values.
    indicator : str
        Any indicator of `gapc.Forecast.table`, such as ``"q"`` or ``"e"``.
    ages : int or list of int
        The ages to draw.
    panels : bool, default False
        Give each simulation a panel. All have one scale and one legend.
    levels : float or list of float, optional
        The probability that each band covers. By default panels have 0.5, 0.8 and 0.95, and
        overlaid fans have 0.95 alone.
    basis, interest, to_age : optional
        As in `gapc.Forecast.table`.

    Returns
    -------
    matplotlib.figure.Figure
        It is 7 inches wide. Save it with its ``savefig`` method.

    Examples
    --------
    >>> import gapc
    >>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
    >>> paths = {name: gapc.fit(name, data).simulate(20, seed=1) for name in ("lc", "cbd")}
    >>> figure = gapc.plot_fans(paths, "q", ages=[65, 75, 85], panels=True)
    """
    request, panels = Request(indicator, basis, interest, to_age=to_age), flag("panels", panels)
    if levels is None:
        levels = fans.LEVELS if panels else 0.95
    levels, charts = fans.checked_levels(levels), {}
    for label, simulation in _labelled(simulations):
        if label in charts:
            raise OptionError(f"Two simulations are both labelled {label!r}. Rename one.")
        with naming(label):
            charts[label] = fan_chart(paths_of(simulation), request, ages, levels)
    return fans.plot_panels(charts) if panels else fans.plot_overlaid(charts)


def _labelled(simulations: Any) -> list[tuple[str, Simulation]]:
    if not isinstance(simulations, Mapping) or not simulations:
        raise OptionError(
            "simulations must map at least one label to a simulation, as in "
            "{'Lee-Carter': fit.simulate(30)}."
        )
    labelled = []
    for label, one in simulations.items():
        if isinstance(one, JointSimulation):
            labelled += [(f"{label}, {name}", view) for name, view in one.items()]
        elif isinstance(one, Simulation):
            labelled.append((str(label), one))
        else:
            raise OptionError(
                f"{label!r} must be a simulation, not {type(one).__name__}. Get one from a fit's "
                "simulate method. A central forecast is drawn by its own plot method."
            )
    return labelled
