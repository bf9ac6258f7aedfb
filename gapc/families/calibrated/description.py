"""What the calibrated projection has learnt, for a summary and a plot, and when to doubt it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gapc._checks import spans
from gapc._types import Array
from gapc.data.counts import latest, working_counts
from gapc.data.grid import Grid
from gapc.errors import warn
from gapc.families.calibrated.filtering import Posterior
from gapc.families.calibrated.options import Assumptions
from gapc.families.calibrated.reference import bundled_years, first_reference_year

_SHOCK, _SHOCK_PERIODS = 4.0, 2  # standard deviations, in so many last periods
_FARTHEST = 1.0  # in log m, on average over the ages: eastern Europe's men have reached 0.9
_LEAST_STEADY = 3.0
_IMPROVEMENT = {
    "lasting pace": ("trend", "lasting"),
    "fading pace": ("pace", "young"),
    "cohorts": ("cohorts",),
}


def _part(posterior: Posterior, mean: Array, *names: str) -> Array:
    """Some parts of both terms together, by age."""
    model, own = posterior.model, np.zeros(len(mean))
    for system, first in ((model.reference.gap, 0), (model.reference.common, model.first_common)):
        for name in set(names) & system.places.keys():
            own[first:][system.places[name]] = mean[first:][system.places[name]]
    return model.loadings @ model.output @ own


def improvements(posterior: Posterior) -> dict[str, Array]:
    """By age, the parts of the next year's fall in log m, apart from what is passing."""
    model, last = posterior.model, posterior.last_year
    following = model.transition @ posterior.mean
    parts = {label: -_part(posterior, following, *names) for label, names in _IMPROVEMENT.items()}
    lasting = model.course(posterior.mean[:, None], last, last + 1)[0][0]
    return parts | {"closing the gap": lasting[:, 0] - lasting[:, 1] - sum(parts.values())}


def _gap(posterior: Posterior) -> Array:
    return posterior.fitted[:, -1] - np.log(posterior.model.reference_rates(posterior.periods[-1]))


def components(posterior: Posterior, n_ages: int) -> dict[str, pd.Series | pd.DataFrame]:
    """The panels of a plot, at the data's ages."""
    ages, year = pd.Index(posterior.model.layout.ages, name="age"), posterior.last_year
    level = posterior.fitted[:, -1]
    passing = {"shock": ("shocks",)} | (
        {"pandemic": ("excess",)} if posterior.model.reference.pandemic else {}
    )
    panels = {
        f"Log m in {year}": {"fitted": level, "reference": level - _gap(posterior)},
        f"Improvement in {year + 1}, %": {k: 100 * v for k, v in improvements(posterior).items()},
        f"Passing mortality in {year}, %": {
            label: 100 * _part(posterior, posterior.mean, *names)
            for label, names in passing.items()
        },
    }
    years = pd.Index([years[0] for years in posterior.periods], name="year")
    return {title: pd.DataFrame(lines, ages).iloc[:n_ages] for title, lines in panels.items()} | {
        "Surprise, in standard deviations": pd.Series(posterior.surprises, years)
    }


def details(posterior: Posterior, assumptions: Assumptions, seen: Grid) -> dict[str, str]:
    """The same in words, as means over the deaths."""
    model, year = posterior.model, posterior.last_year
    deaths = latest(working_counts(seen)[1]) * np.exp(posterior.fitted[:, -1])
    shares, reference = deaths / deaths.sum(), model.reference
    paces = {label: shares @ values for label, values in improvements(posterior).items()}
    lines = [f"{sum(paces.values()):.2%} in {year + 1}, averaged over the deaths, from"]
    lines += [f"{label}: {pace:+.2%}" for label, pace in paces.items()]
    if assumptions.long_term_rate is not None:
        lines.append(f"It gives way to long_term_rate over {assumptions.convergence:g} years.")
    shock, excess = (shares @ _part(posterior, posterior.mean, n) for n in ("shocks", "excess"))
    passing = [f"a shock of {shock:+.1%} in {year}, which is gone the next year"]
    if reference.pandemic:
        life = f"{assumptions.half_life:g} year{'' if assumptions.half_life == 1 else 's'}"
        passing.append(f"the pandemic's excess of {excess:+.1%}, which halves in {life}")
    level, sex = np.exp(shares @ _gap(posterior)), reference.sex or "both sexes"
    known = min(max(year, first_reference_year()), reference.as_of)
    used = "" if model.setting.referenced else "\nOnly its parameters are used, and not its trend."
    return {
        "Reference": f"the mean of 13 countries, {sex}, as of {reference.as_of}{used}",
        "Level": f"{level:.0%} of the mortality that the reference had in {known}",
        "Improvement": "\n".join(lines),
        "Passing": "\n".join(passing),
        "Spread": f"the gap's errors are {posterior.unsteadiness:.2f} times a reference country's",
    }


def warn_of_doubts(posterior: Posterior, n_ages: int) -> None:
    """Warn if the data are unlike those from which the model was learnt, or end in a shock."""
    remedy = "Compare it with 'lc' in a backtest before you rely on it."
    if not posterior.model.setting.referenced:
        warn(
            "unlike-reference",
            f"The data have too few years, or none, from {bundled_years()[0]} on, so they are "
            "projected without the reference countries, on parameters that were estimated from "
            f"later and steadier times. The intervals may be far too narrow. {remedy}",
        )
    else:
        warn(
            "unlike-reference",
            "This population's mortality is far from that of the rich countries from which the "
            f"projection was learnt, or far less steady. {remedy}",
            np.abs(_gap(posterior)[:n_ages]).mean() > _FARTHEST
            or posterior.unsteadiness > _LEAST_STEADY,
        )
    last = zip(
        posterior.periods[-_SHOCK_PERIODS:], posterior.surprises[-_SHOCK_PERIODS:], strict=True
    )
    shocks = [years[0] for years, size in last if size > _SHOCK * max(posterior.unsteadiness, 1)]
    warn(
        "final-shock",
        f"Mortality in {spans(shocks)} was far above what the earlier years led the model to "
        "expect, and the forecast takes part of that as lasting. If the shock has passed or will, "
        f"fit data.exclude(years={shocks}).",
        len(shocks),
    )
