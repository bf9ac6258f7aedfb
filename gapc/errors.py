"""Errors and warnings.

Work that repeats (blocks of paths, origins of a backtest) must report each kind of trouble
once, with a count. ``warnings.catch_warnings`` cannot gather them: it changes the process-wide
filters and is not safe in threads. So the library warns through `warn`, which `collected` and
`merged` can divert for the current context alone.
"""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from types import FrameType


class GapcError(ValueError):
    """Base class of every error that bad input raises."""


class DataError(GapcError):
    """The data are wrong, or lack something that the request needs."""


class ReadError(DataError):
    """A file is damaged, ambiguous or too large."""


class OptionError(GapcError):
    """An argument has a wrong name or value."""


class FormulaError(OptionError):
    """A formula is malformed or reaches outside the allowed expressions."""


class ModelError(GapcError):
    """The model cannot be fitted to these data, or cannot give what was asked."""


class GapcWarning(UserWarning):
    """Base class of every warning that the library raises."""


class DataWarning(GapcWarning):
    """Cells were repaired, pooled or left out."""


class ConvergenceWarning(GapcWarning):
    """A fit, a refit or a sampler failed or did not converge."""


class ForecastWarning(GapcWarning):
    """A forecast rests on something that deserves a second look."""


@dataclass(frozen=True)
class Notice:
    """A warning not yet raised. ``{count}`` in the template stands for the count."""

    category: type[GapcWarning]
    template: str
    count: int = 1

    def __str__(self) -> str:
        return self.template.replace("{count}", f"{self.count:,}")


_sink: ContextVar[list[Notice] | None] = ContextVar("gapc_notices", default=None)
_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(category: type[GapcWarning], template: str, count: int = 1) -> None:
    """Warn at the user's own line. Nothing happens when the count is 0."""
    if not count:
        return
    notice = Notice(category, template, int(count))
    sink = _sink.get()
    if sink is not None:
        sink.append(notice)
    else:
        warnings.warn(str(notice), category, stacklevel=_user_level())


def _user_level() -> int:
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame is not None:
        name = frame.f_code.co_filename
        if not name.startswith(_PACKAGE) and not name.endswith(("contextlib.py", "functools.py")):
            break
        frame, level = frame.f_back, level + 1
    return level


def combine(notices: Iterable[Notice]) -> list[Notice]:
    """One notice for each template, with the counts added up."""
    kinds: dict[tuple[type[GapcWarning], str], Notice] = {}
    for notice in notices:
        key = notice.category, notice.template
        before = kinds[key].count if key in kinds else 0
        kinds[key] = replace(notice, count=before + notice.count)
    return list(kinds.values())


def reissue(notices: Iterable[Notice]) -> None:
    """Raise each kind of notice once."""
    for notice in combine(notices):
        warn(notice.category, notice.template, notice.count)


@contextmanager
def collected() -> Iterator[list[Notice]]:
    """Gather the library's warnings in a list instead of raising them."""
    notices: list[Notice] = []
    token = _sink.set(notices)
    try:
        yield notices
    finally:
        _sink.reset(token)


@contextmanager
def deduplicated() -> Iterator[None]:
    """Hold back the library's warnings, and drop repeats: for work that revisits the same cells."""
    with collected() as notices:
        yield
    reissue(dict.fromkeys(notices))


@contextmanager
def merged() -> Iterator[list[Notice]]:
    """Hold back the library's warnings, and raise each kind once at the end."""
    with collected() as notices:
        yield notices
    reissue(notices)
