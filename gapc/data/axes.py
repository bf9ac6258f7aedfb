"""The two axes of a table: understanding their labels, and selecting along them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gapc._checks import MOST_LABELS, few, spans, whole
from gapc._types import Array
from gapc.errors import DataError, OptionError

OLDEST_AGE = 150
_LONGEST_GAP = 100
_LABEL = re.compile(r"\s*(\d{1,9})(?:\.0*)?\s*(?:(\+)|[-–]\s*(\d{1,9}))?\s*")


@dataclass(frozen=True)
class Labels:
    """Labels as given: each group's first value, its width (0 if unsaid), and the open group."""

    starts: Array
    widths: Array
    open_at: int | None


@dataclass(frozen=True, eq=False)
class Axis:
    """Consecutive groups of ages or years."""

    name: str
    starts: Array
    widths: Array

    @property
    def step(self) -> int:
        """The regular width. Only the first and last periods may be shorter."""
        return int(self.widths.max())

    @property
    def midpoints(self) -> Array:
        """The middle of each group."""
        return self.starts + self.widths / 2

    def take(self, part: slice) -> Axis:
        """Some consecutive groups."""
        return Axis(self.name, self.starts[part], self.widths[part])

    def describe(self) -> str:
        """The range covered, such as ``1974-2012``."""
        return f"{self.starts[0]}-{self.starts[-1] + self.widths[-1] - 1}"

    def position(self, value: Any) -> int:
        """The place of the group that starts at this value."""
        value = whole(self.name, value)
        place = self._containing(value)
        if self.starts[place] != value:
            raise self._splits(value, place)
        return place

    def between(self, selection: Any) -> slice:
        """The groups in an inclusive pair or a range. None stands for either end."""
        if selection is None:
            return slice(0, len(self.starts))
        first, last = self._ends(selection)
        start = 0 if first is None else self.position(first)
        stop = len(self.starts) - 1
        if last is not None:
            stop = self._containing(whole(self.name, last))
            if last - self.starts[stop] not in (0, self.widths[stop] - 1):
                raise self._splits(last, stop)
        if start > stop:
            raise OptionError(f"{self.name}s={selection!r} is empty: give the lower end first.")
        return slice(start, stop + 1)

    def pick(self, selection: Any) -> tuple[slice, Array]:
        """One group or a pair's groups, with its label or an array of theirs."""
        several = isinstance(selection, Iterable)
        part = self.between(selection if several else [whole(self.name, selection)])
        return part, self.starts[part if several else part.start]

    def _ends(self, selection: Any) -> tuple[Any, Any]:
        if isinstance(selection, tuple | list) and len(selection) == 2:
            return selection[0], selection[1]
        if isinstance(selection, Iterable) and not isinstance(selection, str):
            values = few(f"{self.name}s", selection)
            if len(values):
                part = self.between((values[0], values[-1]))
                every = range(int(values[0]), int(values[-1]) + 1)
                if list(values) in (list(every), list(self.starts[part])):
                    return values[0], values[-1]
        raise OptionError(
            f"{self.name}s must be an inclusive pair, such as ({self.starts[0]}, "
            f"{self.starts[-1]}), or a range with no gaps, not {selection!r}."
        )

    def _containing(self, value: int) -> int:
        if not self.starts[0] <= value < self.starts[-1] + self.widths[-1]:
            raise DataError(
                f"{self.name.capitalize()} {value} is outside the {self.name}s available, "
                f"{self.describe()}."
            )
        return int(np.searchsorted(self.starts, value, side="right")) - 1

    def _splits(self, value: int, place: int) -> DataError:
        group = self.take(slice(place, place + 1)).describe()
        return DataError(
            f"{self.name.capitalize()} {value} lies inside the group {group}, which cannot be "
            f"split. Use {self.starts[place]}, its label."
        )


def parse(
    name: str, labels: Iterable[Any], known_widths: Mapping[int, int] | None = None
) -> Labels:
    """Understand labels such as 65, ``"1961"``, ``"1-4"`` and ``"110+"``."""
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise DataError(f"{name}s must be a sequence of labels, not {labels!r}.")
    starts, widths, open_at = [], [], None
    for label in few(f"{name}s", labels):
        match = _LABEL.fullmatch(str(label)) if isinstance(label, str | Real) else None
        if match is None or (match[2] and name != "age") or int(match[3] or 10**9) < int(match[1]):
            raise DataError(
                f"Cannot understand the {name} label {label!r}. Use whole numbers, or text such "
                "as '1961', '1-4' or '110+', with ages down and years across."
            )
        start = int(match[1])
        starts.append(start)
        widths.append(int(match[3]) - start + 1 if match[3] else (known_widths or {}).get(start, 0))
        if match[2]:
            open_at = start if open_at is None else min(start, open_at)
    if not starts:
        raise DataError(f"The table is empty: it has no {name}s.")
    values, counts = np.unique(starts, return_counts=True)
    if (counts > 1).any():
        raise DataError(f"The {name} {spans(values[counts > 1])} appears more than once.")
    if open_at is not None and open_at != values[-1]:
        raise DataError(f"The open group {open_at}+ is followed by older ages.")
    return Labels(np.array(starts), np.array(widths, dtype=int), open_at)


def age_axis(starts: Array, stated: Array) -> Axis:
    """Age groups from sorted labels. Each reaches to the next."""
    if starts[-1] > OLDEST_AGE:
        raise DataError(
            f"The age {starts[-1]} is above the limit of {OLDEST_AGE}. Ages run down the table "
            "and years across: is it transposed?"
        )
    steps = np.diff(starts)
    # Groups widen with age, so a wide step with single ages above it is a hole.
    single_above = np.maximum.accumulate((steps == 1)[::-1])[::-1]
    wrong = np.where(stated[:-1] > 0, stated[:-1] != steps, (steps > 1) & single_above)
    if wrong.any():
        row = int(wrong.argmax())
        raise DataError(
            f"The ages leave a gap or overlap between {starts[row]} and {starts[row + 1]}. Give "
            "a missing age as a row of NaN, and a group as a label such as '1-4'."
        )
    last = stated[-1] or (steps[-1] if len(steps) else 1)
    return Axis("age", starts, np.r_[steps, last])


def period_of(starts: Array, age_widths: Array) -> int:
    """The length of the periods that bare labels, in order, stand for.

    Even steps, as in 1990, 1995, 2000, are periods. Uneven ones are single years with the others
    missing, unless they start a long run of periods part of the way through one, or skip some
    periods of a table whose ages are grouped alike.
    """
    steps = np.diff(starts)
    if not len(steps):
        return 1
    step = int(steps[-3:].min())
    rounded = len(steps) > 3 and starts[0] % 5 and not (starts[1:] % step).any()
    if (steps[1:] == step).all() and (steps[0] == step or (rounded and steps[0] < step)):
        return step
    step = int(steps.min())
    return step if (age_widths == step).all() and not (steps % step).any() else 1


def year_axis(starts: Array, stated: Array, ages: Axis) -> Axis:
    """Equal periods from sorted labels. Years that the labels skip are put back."""
    steps = np.diff(starts)
    if steps.max(initial=0) > _LONGEST_GAP:
        place = int(steps.argmax())
        raise DataError(f"The years jump from {starts[place]} to {starts[place + 1]}. A typo?")
    step = int(stated.max() or period_of(starts, ages.widths))
    if starts[-1] - starts[0] >= step * MOST_LABELS:
        raise DataError(f"The years {starts[0]}-{starts[-1]} pass the limit of {MOST_LABELS:,}.")
    short_first = len(steps) > 0 and steps[0] < step
    regular = starts[1:] if short_first else starts
    if (np.diff(regular) % step).any() or (stated[1:-1] % step).any():
        raise DataError(
            f"The periods starting in {spans(starts)} are of unequal length. Only the first and "
            "the last may be shorter than the others."
        )
    full = np.arange(regular[0], regular[-1] + 1, step)
    full = np.r_[starts[0], full] if short_first else full
    return Axis("year", full, np.r_[np.diff(full), stated[-1] or step])
