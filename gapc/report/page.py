"""Filling in the page. The template escapes everything, so users' text stays text."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any

import jinja2

import gapc
from gapc._checks import spans
from gapc._parallel import Meanwhile, progress
from gapc.data import MortalityData
from gapc.data.mortality import population_of
from gapc.lifetable import Request
from gapc.report.study import Study

_FANS = {
    "m": "Deaths for each year lived, on a logarithmic scale.",
    "e": "The years of life left to someone who met one year's death rates for the rest of it.",
    "e_dagger": "The years of life that a death takes away, on average. It falls as deaths come "
    "closer to one age.",
}


def render(
    study: Study, command: str, fingerprints: Mapping[str, str], advised: Callable[[str], str]
) -> str:
    """The page as text. `advised` adds the command's flags to a message."""
    from gapc.report import figures  # only now, so that the checks go on while matplotlib loads

    aside: dict[str, Any] = {
        "residuals": partial(figures.residuals, study),
        "lifetimes": study.lifetimes,
    }
    others = Meanwhile(partial(study.attempts, aside))
    work: dict[str, Any] = {name: partial(figures.fans, study, name) for name in _FANS}
    if len(study.members) > 1:
        work["together"] = partial(figures.side_by_side, study)
    parts = {
        name: study.attempt(name, part)
        for name, part in progress(work.items(), total=len(work), label="Report")
    }
    for done, gaps in (others.result(), study.checks.result()):
        parts |= done
        study.gaps = gaps | study.gaps
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gapc.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    environment.filters["advised"] = advised
    environment.filters["spans"] = spans
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    return environment.get_template("report.html").render(
        study=study,
        parts=parts,
        heading=_heading(study),
        facts={name: _facts(data) for name, data in study.members.items()},
        notes=dict.fromkeys(note for data in study.members.values() for note in data.notes),
        fans=[(name, Request(name).title, text) for name, text in _FANS.items()],
        provenance={"Version": f"gapc {gapc.__version__} ({libraries})", **fingerprints},
        command=command,
    )


def _heading(study: Study) -> str:
    population = population_of(study.first)
    name = population.name
    if len(study.members) > 1:
        name = ", ".join(filter(None, [population.label, " and ".join(study.members)]))
    return f"{name}: mortality report" if name else "Mortality report"


def _facts(data: MortalityData) -> dict[str, str]:
    grid = population_of(data).grid
    excluded, used = grid.weights == 0, grid.effective_weights > 0
    facts = {"Ages": grid.layout.describe(), "Years": grid.periods.describe()}
    if grid.deaths is not None and grid.exposures is not None:
        facts["Deaths"] = f"{grid.deaths[used].sum():,.0f}"
        facts["Years lived"] = f"{grid.exposures[used].sum():,.0f}"
    facts["Cells"] = (
        f"{used.sum():,} used, {excluded.sum():,} excluded, {(~used & ~excluded).sum():,} missing"
    )
    if not data.open_age:
        facts["Older ages"] = (
            "Life tables go on to 120 by Kannisto's law, from the ages 80 and over"
        )
    return facts


def _number(value: float, style: str) -> str:
    return "–" if value != value else format(value, style).replace("-", "−")
