"""The library's errors and warnings as short messages on standard error."""

import errno
import io
import re
import sys
from functools import cache
from typing import Any

import click

from gapc.errors import GapcError, Notice, collected, texts

_SYNONYMS = {"n_paths": "paths", "n_jobs": "jobs"}
_BOTH = {
    "sex": "For both sexes, write --sex female,male.",
    "long_term_rate": "For a rate by sex, write --long-term-rate female=0.0125,male=0.015.",
}


def notices_so_far() -> list[Notice]:
    """The running command's warnings, as they were raised."""
    return list(click.get_current_context().meta[__name__])


def warnings_so_far() -> list[str]:
    """The running command's warnings, each once."""
    return texts(notices_so_far())


class Command(click.Command):
    """A command that ends in a message, never in a traceback, when its input is bad."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuse two values for a flag that takes one. click would keep the last, in silence."""
        rest, parser = super().parse_args(ctx, list(args)), self.make_parser(ctx)
        flags = [p for p in self.params if isinstance(p, click.Option)]
        single = {str(p.name): p for p in flags if not (p.multiple or p.is_flag)}
        for name, flag in single.items():
            parser.add_option(flag, flag.opts, name, action="append")
        for name, given in parser.parse_args(args)[0].items():
            if name in single and len({str(single[name].type(text)) for text in given}) > 1:
                advice = _BOTH.get(name, "Give one, or run the command once for each.")
                raise click.UsageError(
                    f"{single[name].opts[-1]} takes one value, not {' and '.join(given)}. {advice}"
                )
        return rest

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):  # a console may lack a character in a label
            if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
                stream.reconfigure(errors="backslashreplace")
        with collected() as notices:
            ctx.meta[__name__] = notices
            try:
                return super().invoke(ctx)
            except GapcError as error:
                raise click.ClickException(with_flags(str(error), self)) from None
            except MemoryError:
                raise click.ClickException("Out of memory. Use fewer --paths.") from None
            except OSError as error:
                if error.errno == errno.EPIPE:  # click leaves quietly when the reader has gone
                    raise
                raise click.ClickException(str(error)) from None
            finally:
                for text in warnings_so_far():
                    click.echo(f"Warning: {with_flags(text, self)}", err=True)


def with_flags(message: str, command: click.Command) -> str:
    """The message, and the command's flags for the Python options that it mentions."""
    if "The reference: " in message:  # the flags would change the scheme, and not its reference
        return message
    named = dict.fromkeys(filter(None, (flag_for(name, command) for name in mentioned(message))))
    return message + (f" (On the command line: {', '.join(named)}.)" if named else "")


def mentioned(message: str) -> list[str]:
    """The names in a message that are written as Python's options or methods are."""
    text = re.sub(r"exclude\((\w+)=", r"exclude_\1=", message)
    text = re.sub(r"\b(reweight|extend)\(\w*=?|\bdata\.(reweight|extend)\b(?!\()", r"\1\2=", text)
    text = re.sub(r"\bgapc\.(backtest|models)\b", r"gapc_\1", text)
    return re.findall(r"(?<![\w-])([a-z]\w*(?==)|[a-z]+(?:_[a-z]+)+\b)", text)


def flag_for(name: str, command: click.Command) -> str | None:
    """How to say a Python option on this command, if it can be said."""
    flags = {str(p.name): p.opts[-1] for p in command.params if isinstance(p, click.Option)}
    if name.startswith("gapc_"):
        return name.replace("_", " ")
    if flag := flags.get(_SYNONYMS.get(name, name)):
        return flag
    if name == "exposures":
        return "a second file"
    return f"--option {name}=VALUE" if "option" in flags and name in _model_options() else None


@cache
def _model_options() -> set[str]:
    """The options that ``--option`` sets."""
    import gapc
    from gapc.cli.settings import FLAGGED
    from gapc.core.options import options_of

    with collected():
        names = {name for spec in gapc.models().index for name in options_of(gapc.model(spec))}
    return names - {*FLAGGED, "functions", "constraints"}
