"""Errors and warnings.

Work that repeats (blocks of paths, origins of a backtest) must report each kind of trouble
once, with a count. ``warnings.catch_warnings`` cannot gather them: it changes the process-wide
filters and is not safe in threads. So the library warns through `warn`, which `collected` and
`merged` can divert for the current context alone.
"""

import inspect
import os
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
    """Base class of every warning that the library raises.

    Its ``code``, such as ``"runaway-rates"``, names the kind. The wording may change between
    releases, so test the code.
    """

    code: str = ""


class DataWarning(GapcWarning):
    """Cells were repaired, pooled or left out."""


class ConvergenceWarning(GapcWarning):
    """A fit, a refit or a sampler failed or did not converge."""


class ForecastWarning(GapcWarning):
    """A forecast rests on something that deserves a second look."""


_CODES = {
    DataWarning: """
        assumed-quantity blank-counts childhood-without-age-term
        cohort-mismatch excluded-open-group exposure-below-deaths
        few-years grouped-probabilities groups-pooled held-old-ages implausible-rates
        incomplete-open-group interpolated-cells label-conflict life-table-deaths missing-cells
        missing-years numbers-left-out offset-in-open-group open-group-without-age-term
        open-group-without-rate overlapping-periods repaired-old-ages short-origins
        skipped-origins thin-old-ages unfitted-cells units-as-printed unscored
        values-beyond-horizon weights-ignored zero-deaths
        doubtful-open-group last-age-seems-open not-observations other-age-basis wide-groups
        reference-extended ages-outside-method records-incomplete records-left-out
        columns-ignored table-ends-early
    """,
    ConvergenceWarning: """
        failed-fits failed-refits not-converged unconverged-fits undetermined-rates
        unsolved-adjustment
    """,
    ForecastWarning: """
        borrowed-index few-deaths few-paths inseparable-sampling later-values smoothed-index
        cohorts-interpolated final-shock flat-fan held-forecast jump-off-fitted offsetting-trends
        rising-rates runaway-lifetimes runaway-rates thin-data too-many-moments
        separate-dynamics unconverged-forecast uncorrelated-paths unit-root unlike-reference
        fitted-acceleration log-bias unusual-pace
    """,
    GapcWarning: """
        broken-plugin few-origins no-overdispersion overdispersion unused-option warnings-in-fits
        absorbed-covariate
    """,
}
CATEGORIES = {code: category for category, codes in _CODES.items() for code in codes.split()}


@dataclass(frozen=True)
class Notice:
    """A warning not yet raised. ``{count}`` in the template stands for the count."""

    code: str
    template: str
    count: int = 1

    def __str__(self) -> str:
        return self.template.replace("{count}", f"{self.count:,}")


_sink: ContextVar[list[Notice] | None] = ContextVar("gapc_notices", default=None)
_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(code: str, template: str, count: int = 1) -> None:
    """Warn at the user's own line. Nothing happens when the count is 0."""
    category = CATEGORIES[code]
    if not count:
        return
    notice = Notice(code, template, int(count))
    sink = _sink.get()
    if sink is not None:
        sink.append(notice)
    else:
        warning = category(str(notice))
        warning.code = code
        warnings.warn(warning, stacklevel=_user_level())


def _user_level() -> int:
    frame: FrameType | None = inspect.currentframe()
    level = 0
    while frame is not None:
        name = frame.f_code.co_filename
        if not name.startswith(_PACKAGE) and not name.endswith(("contextlib.py", "functools.py")):
            break
        frame, level = frame.f_back, level + 1
    return level


def combine(notices: Iterable[Notice]) -> list[Notice]:
    """One notice for each template, with the counts added up."""
    kinds: dict[tuple[str, str], Notice] = {}
    for notice in notices:
        key = notice.code, notice.template
        before = kinds[key].count if key in kinds else 0
        kinds[key] = replace(notice, count=before + notice.count)
    return list(kinds.values())


def reissue(notices: Iterable[Notice]) -> None:
    """Raise each kind of notice once."""
    for notice in combine(notices):
        warn(notice.code, notice.template, notice.count)


def texts(notices: Iterable[Notice]) -> list[str]:
    """Each kind of notice as text, for work that revisits the same cells."""
    return [str(notice) for notice in combine(dict.fromkeys(notices))]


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


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Put a name, such as a population's, before each warning and any error, unless it is ""."""
    prefix = "" if isinstance(name, str) and not name else f"{name}: "
    with collected() as notices:
        try:
            yield
        except GapcError as error:
            raise type(error)(f"{prefix}{error}") from None
    reissue(replace(notice, template=prefix + notice.template) for notice in notices)
