"""Filling in the page. The template escapes everything, so users' text stays text."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any

import jinja2

import gapc
from gapc._checks import spans
from gapc._parallel import progress
from gapc.data import MortalityData
from gapc.data.mortality import population_of
from gapc.errors import Notice, naming, reissue
from gapc.lifetable import Request
from gapc.plots import style
from gapc.report import figures, tables
from gapc.report.forecasts import views
from gapc.report.headline import Headline, headlines, recommendation
from gapc.report.notes import CHOICE, DATA, OTHER_FITS
from gapc.report.study import Study

_FANS = {
    "e": "The years of life left to someone who met one year's death rates for the rest of it.",
    "m": "Deaths for each year lived, on a logarithmic scale.",
    "e_dagger": "The years of life that a death takes away, on average. It falls as deaths come "
    "closer to one age.",
}


def summary(study: Study) -> str:
    """The BIC table and the page's headline, as plain text."""
    table = study.ranking.table
    lines = [] if table is None else [table.to_string(float_format="{:.1f}".format), ""]
    return "\n".join([*lines, *recommendation(study), *map(str, headlines(study))])


def render(
    study: Study, command: str, fingerprints: Mapping[str, str], advised: Callable[[str], str]
) -> str:
    """The page as text. `advised` adds the command's flags to a message.

    The warnings that the page shows are raised as well.
    """
    answers = headlines(study)
    parts = _parts(study, answers)
    leading = (DATA, CHOICE, study.choice.label)
    warnings = study.notes.by_topic(leading)
    # Beside the answer, warnings about a second opinion would read as doubts about the answer.
    about_auto = [] if study.choice.model == "auto" else warnings.pop("auto", [])
    for topic, notices in warnings.items():
        with naming(topic if topic in study.choice.shown else ""):
            reissue(notices)

    def under(*topics: str) -> list[tuple[str, Notice]]:
        return [(topic, notice) for topic in topics for notice in warnings.get(topic, [])]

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
        gaps=study.notes.gaps,
        recommendation=recommendation(study),
        answers=answers,
        warnings={
            "answer": under(*leading),
            "bic": under(OTHER_FITS),
            "others": under(*list(study.choice.shown)[1:]),
        },
        auto_has_warnings=bool(about_auto),
        parts=parts,
        views=partial(views, data=study.data),
        heading=_heading(study),
        facts={name: _facts(data) for name, data in study.members.items()},
        notes=dict.fromkeys(note for data in study.members.values() for note in data.notes),
        fans=[(name, Request(name).title, text) for name, text in _FANS.items()],
        provenance={"Version": f"gapc {gapc.__version__} ({libraries})", **fingerprints},
        command=command,
    )


def _parts(study: Study, answers: list[Headline]) -> dict[str, Any]:
    """The pictures and tables by name. One that the data cannot support is None, with a reason."""
    first, last = answers[0], answers[-1]
    ages = {"e": [last.age], "m": study.ages, "e_dagger": [last.age]}
    work: dict[str, Callable[[], Any]] = {
        "answer": partial(figures.answer, study, first.indicator, first.age),
        "residuals": partial(figures.residuals, study),
        "tests": partial(tables.residual_tests, study),
        "backtest": partial(tables.backtest_scores, study),
        "lifetimes": partial(tables.lifetimes, study),
        **{name: partial(figures.fans, study, name, ages[name]) for name in _FANS},
    }
    if len(study.members) > 1:
        work["together"] = partial(figures.side_by_side, study, last.indicator, last.age)
    with style.offscreen():
        return {
            name: study.notes.attempt(name, part)
            for name, part in progress(work.items(), total=len(work), label="Report")
        }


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


def _number(value: float, spec: str) -> str:
    return "–" if value != value else format(value, spec).replace("-", "−")
