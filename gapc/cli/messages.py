"""The library's errors and warnings as short messages on standard error."""

import errno
import re
from typing import Any

import click

from gapc.errors import GapcError, collected, texts


def warnings_so_far() -> list[str]:
    """The running command's warnings, each once."""
    return texts(click.get_current_context().meta[__name__])


class Command(click.Command):
    """A command that ends in a message, never in a traceback, when its input is bad."""

    def invoke(self, ctx: click.Context) -> Any:
        with collected() as notices:
            ctx.meta[__name__] = notices
            try:
                return super().invoke(ctx)
            except GapcError as error:
                raise click.ClickException(self._with_flags(str(error))) from None
            except MemoryError:
                raise click.ClickException("Out of memory. Use fewer --paths.") from None
            except OSError as error:
                if error.errno == errno.EPIPE:  # click leaves quietly when the reader has gone
                    raise
                raise click.ClickException(str(error)) from None
            finally:
                for text in warnings_so_far():
                    click.echo(f"Warning: {self._with_flags(text)}", err=True)

    def _with_flags(self, message: str) -> str:
        """The message, and the flags for the Python options that it mentions."""
        flags = {str(p.name): p.opts[-1] for p in self.params if isinstance(p, click.Option)}
        flags["n_paths"] = flags.get("paths", "")
        text = re.sub(r"exclude\((\w+)=", r"exclude_\1=", message)
        text = text.replace("close_at", "close_at=").replace("n_paths", "n_paths=")
        named = dict.fromkeys(
            flags[word] for word in re.findall(r"(\w+)=", text) if flags.get(word)
        )
        return message + (f" (On the command line: {', '.join(named)}.)" if named else "")
