"""Checks on arguments, worded the same way everywhere."""

import difflib
import math
from collections.abc import Iterable
from itertools import islice
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from gapc.errors import OptionError

T = TypeVar("T")

MOST_LABELS = 5000
MOST_PATHS = 10_000_000
LONGEST_HORIZON = 1000


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence offering the nearest known name, with a space before it, or nothing."""
    names = {str(item).lower(): item for item in known}
    close = difflib.get_close_matches(str(name).lower(), list(names), n=1, cutoff=0.5)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def choice(name: str, value: Any, allowed: Iterable[T]) -> T:
    """The value, if it is one of those allowed."""
    options = list(allowed)
    for option in options:
        if isinstance(value, type(option)) and value == option:
            return option
    listed = ", ".join(map(repr, options))
    raise OptionError(f"{name} must be one of {listed}, not {value!r}.{suggest(value, options)}")


def whole(name: str, value: Any, *, minimum: int | None = None, maximum: int | None = None) -> int:
    """The value as an int, if it is a whole number within the inclusive bounds."""
    if not _is_number(value) or not (isinstance(value, Integral) or value == int(value)):
        raise OptionError(f"{name} must be a whole number, not {value!r}.")
    if minimum is not None and value < minimum:
        raise OptionError(f"{name} must be at least {minimum:,}, not {value}.")
    if maximum is not None and value > maximum:
        raise OptionError(f"{name} must be at most {maximum:,}, which is the limit, not {value}.")
    return int(value)


def number(name: str, value: Any, *, above: float = -math.inf, below: float = math.inf) -> float:
    """The value as a float, if it is finite and strictly between the bounds."""
    if not _is_number(value):
        raise OptionError(f"{name} must be a finite number, not {value!r}.")
    if not above < value < below:
        bounds = [f"above {above:g}"] * (above > -math.inf)
        bounds += [f"below {below:g}"] * (below < math.inf)
        raise OptionError(f"{name} must be {' and '.join(bounds)}, not {value}.")
    return float(value)


def bounds(value: Any, example: str, limit: float = math.inf) -> tuple[float, float]:
    """The value, if it is two rising numbers that are smaller in size than the limit."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise OptionError(f"bounds must be two {example}.")
    low = number("the lower bound", value[0], above=-limit, below=limit)
    return low, number("the upper bound", value[1], above=low, below=limit)


def few(name: str, values: Any) -> list[Any]:
    """One value or several as a list. They are counted before they are read."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [values]
    listed = list(islice(values, MOST_LABELS + 1))
    if len(listed) > MOST_LABELS:
        raise OptionError(f"There are more {name} than the limit of {MOST_LABELS:,}.")
    return listed


def path_count(value: Any, *, minimum: int = 1, maximum: int = MOST_PATHS) -> int:
    """The number of paths, if it is within the limit."""
    return whole("n_paths", value, minimum=minimum, maximum=maximum)


def tails(level: Any) -> list[float]:
    """The probabilities of the lower bound, median and upper bound of a central interval."""
    tail = (1 - number("level (a fraction: 0.95 is 95%)", level, above=0, below=1)) / 2
    return [tail, 0.5, 1 - tail]


def flag(name: str, value: Any) -> bool:
    """The value, if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def spans(values: Iterable[int], step: int = 1, most: int = 6) -> str:
    """Whole numbers as short text, such as ``1914-1918, 1940``."""
    runs: list[list[int]] = []
    for value in sorted({int(v) for v in values}):
        if runs and value - runs[-1][1] <= step:
            runs[-1][1] = value
        else:
            runs.append([value, value])
    parts = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    return ", ".join(parts[:most]) + (", ..." if len(parts) > most else "")


def _is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return isinstance(value, Integral) or math.isfinite(value)
