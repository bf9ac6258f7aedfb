"""What a reading inferred or left out. Warnings wait until the reading has succeeded."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from gapc.errors import Notice, ReadError


class NoTable(ReadError):
    """Nothing here looks like a table by age and year, so another reading may be tried."""


@dataclass
class Log:
    """Sentences about one file, or about a pair of files if it has no name."""

    name: str = ""
    notes: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    accounted: set[int] = field(default_factory=set)  # years that were left out with a warning

    def note(self, sentence: str) -> None:
        """Record something that was inferred."""
        if self._named(sentence) not in self.notes:
            self.notes.append(self._named(sentence))

    def warn(self, code: str, template: str, count: int = 1) -> None:
        """Record something that was dropped or changed. Nothing happens when the count is 0."""
        notice = Notice(code, self._named(template), int(count))
        if count and notice not in self.notices:
            self.notices.append(notice)
            self.notes.append(str(notice))

    def error(self, message: str) -> ReadError:
        """An error that names the file."""
        return ReadError(self._named(message))

    def copy(self) -> Log:
        """A log that goes its own way from here."""
        return Log(self.name, list(self.notes), list(self.notices), set(self.accounted))

    def _named(self, sentence: str) -> str:
        return f"{self.name}: {sentence}" if self.name else sentence


def quoted(text: str) -> str:
    """Text from a file, short and printable enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Iterable[str], most: int = 8) -> str:
    """A few texts from a file, and how many more there are."""
    items = list(dict.fromkeys(texts))
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + more
