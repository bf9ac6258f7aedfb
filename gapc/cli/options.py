"""The options that commands share, and the command line that repeats a run."""

import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

CLASSICS = ("lc", "cbd", "apc", "rh", "m7", "plat")
PRESETS = (*CLASSICS, "lc2", "rh-full", "m6", "m8", "plat2", "apci")
JOINT_CLASSICS = ("common-factor", "common-age-effect", "joint-kappa")


class Span(click.ParamType):
    """``55-89``, ``55-``, ``-89`` or ``65``, as an inclusive pair with None for an open end."""

    name = "from-to"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[int | None, int | None]:
        match = re.fullmatch(r"\s*(\d{0,6})\s*(?:([-–:])\s*(\d{0,6}))?\s*", value)
        if not match or not (match[1] or match[3]):
            self.fail(f"{value!r} is not a range such as 55-89 or 1980-.", param, ctx)
        first, last = match[1], match[3] if match[2] else match[1]
        return int(first) if first else None, int(last) if last else None

    def text(self, value: tuple[int | None, int | None]) -> str:
        return "-".join("" if end is None else str(end) for end in value)


class Numbers(click.ParamType):
    """``1918,2020-2022``, as a list."""

    name = "list"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[int]:
        numbers: list[int] = []
        for part in value.split(","):
            match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–:]\s*(\d{1,4}))?\s*", part)
            if not match or int(match[2] or match[1]) < int(match[1]):
                self.fail(f"{value!r} is not a list such as 1918,2020-2022.", param, ctx)
            numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
        return numbers

    def text(self, value: list[int]) -> str:
        return ",".join(map(str, value))


class Pair(click.ParamType):
    """``NAME=VALUE``, or a value with an empty name."""

    name = "name=value"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str, str]:
        name, equals, text = value.partition("=")
        return (name.strip(), text.strip()) if equals else ("", value.strip())

    def text(self, value: tuple[str, str]) -> str:
        return "=".join(value) if value[0] else value[1]


class Weights(click.ParamType):
    """``2020-2021=0,2022=0.25``, as pairs of a year and its weight."""

    name = "year=weight"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[tuple[int, float]]:
        pairs = []
        for part in value.split(","):
            years, _, weight = part.partition("=")
            try:
                pairs += [(year, float(weight)) for year in Numbers().convert(years, param, ctx)]
            except (ValueError, click.BadParameter):
                self.fail(f"{value!r} is not a list such as 2020=0,2022=0.25.", param, ctx)
        return pairs

    def text(self, value: list[tuple[int, float]]) -> str:
        return ",".join(f"{year}={weight}" for year, weight in value)


class RateBySex(click.ParamType):
    """``0.015`` as a number, or ``female=0.0125,male=0.015`` as a dictionary."""

    name = "rate"

    def convert(self, value: Any, param: Any, ctx: Any) -> float | dict[str, float]:
        if "=" not in value:
            return click.FLOAT.convert(value, param, ctx)
        pairs = [Pair().convert(part, param, ctx) for part in value.split(",")]
        rates = {sex.lower(): click.FLOAT(text, param, ctx) for sex, text in pairs}
        if "" in rates or len(rates) < len(pairs):
            self.fail("Name each sex once, as in female=0.0125,male=0.015.", param, ctx)
        return rates

    def text(self, value: float | dict[str, float]) -> str:
        if isinstance(value, dict):
            return ",".join(f"{sex}={rate}" for sex, rate in value.items())
        return str(value)


class Interest(click.ParamType):
    """``0.03``, or spot rates such as ``1=0.02,10=0.03``, as pairs of a term or None and a rate."""

    name = "rate"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[tuple[float | None, float]]:
        try:
            if "=" not in value:
                return [(None, float(value))]
            pairs = [tuple(map(float, part.split("="))) for part in value.split(",")]
            if len(dict(pairs)) == len(pairs):  # type: ignore[arg-type]
                return [(term, rate) for term, rate in pairs]
        except ValueError:
            pass
        self.fail(f"{value!r} is not 0.03, or rates by term such as 1=0.02,10=0.03.", param, ctx)

    def text(self, value: list[tuple[float | None, float]]) -> str:
        return ",".join(str(rate) if term is None else f"{term:g}={rate}" for term, rate in value)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, listed in help in this order."""

    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


FILE = click.Path(exists=True, dir_okay=False)
OUTPUT = click.Path(dir_okay=False)

data_options = together(
    click.argument("deaths", type=FILE, required=False),
    click.argument("exposures", type=FILE, required=False),
    click.option(
        "--sex",
        help="female, male or total; female,male fits the two together. The bundled data default "
        "to male.",
    ),
    click.option("--ages", type=Span(), help="Ages to fit, such as 55-89 or 0-."),
    click.option("--years", type=Span(), help="Years to fit, such as 1980-2019."),
    click.option("--exclude-years", type=Numbers(), multiple=True, help="Such as 2020-2022."),
    click.option("--exclude-cohorts", type=Numbers(), multiple=True, help="Years of birth."),
    click.option("--reweight", type=Weights(), multiple=True, help="Such as 2020=0,2022=0.25."),
    click.option("--close-at", type=int, metavar="AGE", help="Pool this age and over."),
    click.option("--extend", type=int, metavar="AGE", help="Add ages to this, by Kannisto's law."),
)

READER_OPTIONS = ("quantity", "sheet", "scale", "decimal", "encoding")

reader_options = together(
    click.option("--quantity", multiple=True, help="What a file holds: deaths, exposures, m, ..."),
    click.option("--sheet", multiple=True, help="A workbook's sheet."),
    click.option("--scale", type=float, multiple=True, help="Multiply values, as by 1000."),
    click.option("--decimal", multiple=True, help="The decimal mark, . or ,"),
    click.option(
        "--encoding",
        multiple=True,
        help="Such as cp1252. Given twice, this and the four above serve each file in turn.",
    ),
    click.option("--where", type=Pair(), multiple=True, help="Keep rows, as in region=Wales."),
    click.option("--columns", type=Pair(), multiple=True, help="Name a column, as in age=Alter."),
    click.option(
        "--stock-date",
        type=click.Choice(["start", "middle", "end"]),
        help="When in the year a population was counted.",
    ),
    click.option("--exposure-type", type=click.Choice(["central", "initial"])),
    click.option("--open-age", is_flag=True, help="The last age holds everyone older."),
    click.option("--label", help="A name for the population."),
)

LIKELIHOOD = ("link", "family", "clip")
ASSUMPTIONS = ("long_term_rate", "convergence", "as_of", "excess_half_life")

common_likelihood = together(
    click.option("--link", type=click.Choice(["log", "logit"]), help="The link of the presets."),
    click.option(
        "--family",
        type=click.Choice(["poisson", "negative-binomial", "binomial"]),
        help="How the deaths vary. By default Poisson, or binomial with the logit link.",
    ),
    click.option("--clip", type=int, help="Oldest and youngest cohorts to leave out."),
)

jobs_option = click.option(
    "--jobs", default=1, show_default=True, help="Workers; -1 is every core."
)

likelihood_options = together(
    common_likelihood,
    click.option(
        "--smooth",
        type=Pair(),
        multiple=True,
        help="Smooth a parameter: beta by BIC, or alpha=7,3 for log10 lambda 7 and order 3.",
    ),
    click.option("--approx-constraint", is_flag=True, help="Forbid a trend in rh's cohort index."),
    click.option(
        "--option", type=Pair(), multiple=True, help="Any other model option, as in n_draws=2000."
    ),
)

model_settings = together(
    likelihood_options,
    click.option(
        "--long-term-rate",
        type=RateBySex(),
        help="The yearly improvement to tend to: 0.015, or female=0.0125,male=0.015.",
    ),
    click.option(
        "--convergence",
        type=float,
        metavar="YEARS",
        help="When the long-term rate is reached. By default after 20.",
    ),
    click.option(
        "--as-of", type=int, metavar="YEAR", help="Use the other countries as known in this year."
    ),
    click.option(
        "--excess-half-life",
        type=float,
        metavar="YEARS",
        help="In which the pandemic's excess halves. By default 1.",
    ),
    click.option("--jump-off", type=click.Choice(["fitted", "observed"])),
    click.option("--period", metavar="DYNAMICS", help="Such as 'RandomWalk(lookback=20)'."),
    click.option("--cohort", metavar="DYNAMICS", help="Such as 'ARIMA(1,1,0)' or AutoARIMA."),
    click.option(
        "--reference",
        type=FILE,
        multiple=True,
        help="A reference population's deaths. Give it again for the exposures.",
    ),
)

projection_option = click.option(
    "--projection",
    type=click.Choice(["classical", "calibrated"]),
    help="How formula models are projected. By default classical.",
)
projection_settings = together(projection_option, model_settings)

indicator_options = together(
    click.option(
        "--indicator",
        default="e",
        show_default=True,
        help="m, q, l, d, e, e_dagger, improvement or annuity.",
    ),
    click.option("--interest", type=float, help="Yearly rate for an annuity: 0.03 is 3%."),
)


def model_option(default: Sequence[str]) -> Decorator:
    """``--model``, which may be repeated."""
    return click.option(
        "--model",
        "models",
        multiple=True,
        default=default,
        show_default=True,
        help="A name or a formula. Repeat it for several.",
    )


def simulation_options(*, horizon: int | None, paths: int) -> Decorator:
    """``--paths`` and ``--seed``, and ``--horizon`` if there is one."""
    ahead = click.option("--horizon", default=horizon, show_default=True, help="Years ahead.")
    return together(
        *[ahead] * (horizon is not None),
        click.option("--paths", default=paths, show_default=True, help="Simulated paths."),
        click.option("--seed", default=1, show_default=True, help="Seed of the paths."),
    )


def file_options(text: str, default: str | None = None) -> Decorator:
    """``-o``, with this help, and then the options that say how the data are read."""
    out = click.option("-o", "--output", type=OUTPUT, default=default, show_default=True, help=text)
    return together(out, reader_options)


def command_line(**resolved: Any) -> str:
    """The running command with its defaults written out, which later releases may change."""
    context = click.get_current_context()
    values = context.params | resolved
    words, files = ["gapc", str(context.command.name)], []
    for param in context.command.params:
        value = values.get(str(param.name))
        if value is None or value is False or param.name == "output":
            continue
        if value is True:
            words.append(param.opts[-1])
            continue
        for item in value if param.multiple else [value]:
            text = getattr(param.type, "text", str)(item)
            if isinstance(param, click.Argument):
                files.append(f"./{text}" if text.startswith("-") else text)
            else:
                words += [param.opts[-1], text]
    return shlex.join([*words[:2], *files, *words[2:]])
