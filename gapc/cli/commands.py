"""The commands. Each imports the library only when it runs."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import click

import gapc
from gapc.cli import messages, output
from gapc.cli import options as shared

if TYPE_CHECKING:
    import pandas as pd

_TABLE_HELP = "A .csv or .xlsx file to write."
_METHODS = ("one-year", "run-off", "stress")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(gapc.__version__, prog_name="gapc")
def main() -> None:
    """Stochastic mortality modelling.

    DEATHS and EXPOSURES are tables as text, workbooks or R's files, such as those of the HMD.
    With neither, a command uses the bundled data for Denmark.
    """


main.command_class = messages.Command
data_command = shared.together(main.command(), shared.data_options)


@data_command
@shared.model_option(shared.PRESETS)
@shared.model_settings
@shared.simulation_options(horizon=30, paths=1000)
@click.option("--interest", default=0.02, show_default=True, help="Yearly rate for annuities.")
@shared.file_options("The page to write.", "gapc-report.html")
def report(**options: Any) -> None:
    """Write a report as one offline HTML page, and print its BIC table and its answer.

    It recommends the calibrated projection of the best BIC, among the models that suit the data.
    By default it takes ages 55-89 and the last 50 years.
    """
    from gapc import report as pages
    from gapc.cli import loading, settings

    data = loading.load(options, output.PAGE_SUFFIXES, pension_window=True)
    own = (*shared.LIKELIHOOD, *shared.ASSUMPTIONS)
    predictors = settings.predictors(options, skip=own)
    chosen = {name: options[name] for name in (*own, "horizon", "seed", "interest")}
    study = pages.run_study(
        data,
        predictors,
        pages.Settings(n_paths=options["paths"], **chosen),
        presets=set(shared.PRESETS) <= set(predictors),
        from_reading=messages.notices_so_far(),
    )
    click.echo(pages.summary(study))
    advised = partial(messages.with_flags, command=click.get_current_context().command)
    page = pages.render(
        study, shared.command_line(**options), loading.fingerprints(options), advised
    )
    output.write(options["output"], page.encode(errors="replace"))


@data_command
@shared.model_option(shared.CLASSICS)
@shared.likelihood_options
@shared.file_options(_TABLE_HELP)
def compare(**options: Any) -> None:
    """Rank GAPC models by BIC.

    By default it takes ages 55-89 and the last 50 years.
    """
    from gapc.cli import loading, settings

    data = loading.load(options, pension_window=True)
    predictors = settings.predictors(options, skip=shared.LIKELIHOOD)
    table = gapc.compare(predictors, data, **{name: options[name] for name in shared.LIKELIHOOD})
    click.echo(table.to_string(float_format="{:.1f}".format))
    _save(table.reset_index(), data, options)


@data_command
@shared.common_likelihood
@click.option("--term", "terms", multiple=True, help="A term to try. Repeat it for each one.")
@click.option("--top", default=10, show_default=True, type=click.IntRange(1), help="Rows to print.")
@shared.jobs_option
@shared.file_options(f"{_TABLE_HELP} It has every formula.")
def search(**options: Any) -> None:
    """Search for the formula with the lowest BIC.

    By default it takes ages 55-89 and the last 50 years.
    """
    from gapc.cli import loading

    data = loading.load(options, pension_window=True)
    table = gapc.search(
        data,
        terms=options["terms"] or None,
        n_jobs=options["jobs"],
        **{name: options[name] for name in shared.LIKELIHOOD},
    )
    click.echo(table.head(options["top"]).to_string(float_format="{:.1f}".format))
    _save(table.reset_index(), data, options)


@data_command
@shared.model_option(["auto"])
@shared.projection_settings
@shared.indicator_options
@click.option(
    "--basis", type=click.Choice(["period", "cohort"]), default="period", show_default=True
)
@click.option("--to-age", type=int, metavar="AGE", help="Give rows up to this age, such as 120.")
@click.option("--level", default=0.95, show_default=True, help="Of the interval.")
@shared.simulation_options(horizon=30, paths=1000)
@shared.file_options(f"{_TABLE_HELP} By default CSV is printed.")
def forecast(**options: Any) -> None:
    """Forecast an indicator, with intervals, at every age and year."""
    from gapc.cli import loading, tables
    from gapc.io.writing.sheets import csv

    data = loading.load(options)
    table = tables.forecasts(tables.predictors(options), data, options)
    if options["output"] is None:
        click.echo(csv(table), nl=False)
    _save(table, data, options)


@data_command
@shared.model_option(["auto", "lc", "rwd"])
@shared.projection_settings
@shared.indicator_options
@shared.simulation_options(horizon=10, paths=0)
@click.option("--train", type=int, help="Years in a rolling window. By default it expands.")
@click.option("--origins", type=shared.Numbers(), help="Last fitted years. By default all.")
@click.option("--by", type=click.Choice(["horizon", "age", "origin", "population"]), multiple=True)
@click.option("--log", is_flag=True, help="Score the log of the indicator, such as log m.")
@shared.jobs_option
@shared.file_options(_TABLE_HELP)
def backtest(**options: Any) -> None:
    """Score forecasts from past origins. With --paths, score their intervals too."""
    from gapc.cli import loading, tables

    data = loading.load(options)
    scores = tables.scores(tables.predictors(options), data, options)
    click.echo(scores.to_string(float_format="{:.4g}".format))
    _save(scores.reset_index(), data, options)


@data_command
@click.option(
    "--book", type=shared.FILE, required=True, help="A table with a row for each annuity."
)
@click.option(
    "--interest",
    type=shared.Interest(),
    required=True,
    help="Yearly rate, such as 0.03, or spot rates by term, such as 1=0.02,10=0.03.",
)
@shared.model_option(["auto"])
@shared.projection_settings
@click.option(
    "--method",
    "methods",
    type=click.Choice(_METHODS),
    multiple=True,
    default=_METHODS,
    help="Of the capital. By default all three.",
)
@click.option("--level", default=0.995, show_default=True, help="The quantile for the capital.")
@shared.simulation_options(horizon=None, paths=1000)
@shared.jobs_option
@shared.file_options(_TABLE_HELP)
def value(**options: Any) -> None:
    """Value a book of annuities, and find its capital for longevity risk.

    The book has a column for any field of gapc.Annuity, such as age, sex, amount and frequency.
    """
    from gapc.cli import books, loading, settings

    book = books.read(options["book"])
    options["sex"] = options["sex"] or books.sexes_in(book)
    data = loading.load(options)
    predictors = settings.predictors(options)
    settings.mention_calibrated(predictors, options)
    table = books.capitals(predictors, data, book, options)
    click.echo(
        table.to_string(float_format="{:,.2f}".format, formatters={"capital": "{:.2%}".format})
    )
    _save(table.reset_index(), data, options)


@main.command()
def models() -> None:
    """List the models."""
    for name, row in gapc.models().iterrows():
        only = "" if row["gives"] == "every indicator" else f" Gives only {row['gives']}."
        click.echo(f"{name:<17} {row['equation']}\n{'':<17} {row['source']}.{only}")


def _save(table: pd.DataFrame, data: Any, options: dict[str, Any]) -> None:
    if options["output"] is not None:
        from gapc.cli import loading
        from gapc.core.populations import by_name
        from gapc.data.mortality import population_of

        members = by_name(data).values()
        about = {"Data": "\n".join(population_of(one).outline for one in members)}
        about["Notes"] = " ".join(dict.fromkeys(note for one in members for note in one.notes))
        about["Warnings"] = "\n".join(messages.warnings_so_far()) or "None"
        about |= {"Version": gapc.__version__, "Command": shared.command_line(**options)}
        output.write_table(options["output"], table, about | loading.fingerprints(options))
