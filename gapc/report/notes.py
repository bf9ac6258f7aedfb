"""The warnings that the page shows, and the reasons for the parts that it lacks."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from gapc.errors import GapcError, Notice, collected

T = TypeVar("T")

DATA, CHOICE, OTHER_FITS = "The data", "The choice of model", "The other fits"


@dataclass
class Notes:
    """`gaps` are by part, and `warnings` by topic: one of those above, or a forecast's label."""

    warnings: dict[str, list[Notice]] = field(default_factory=dict)
    gaps: dict[str, str] = field(default_factory=dict)

    def add(self, topic: str, notices: Iterable[Notice]) -> None:
        self.warnings.setdefault(topic, []).extend(notices)

    @contextmanager
    def about(self, topic: str) -> Iterator[None]:
        """Keep the warnings of some work under a topic."""
        with collected() as notices:
            yield
        self.add(topic, notices)

    def attempt(self, part: str, work: Callable[[], T]) -> T | None:
        """The result of some work, or None with the reason in `gaps`."""
        try:
            return work()
        except GapcError as error:
            self.gaps[part] = str(error)
            return None

    def by_topic(self, first: Iterable[str]) -> dict[str, list[Notice]]:
        """Each warning once, under the earliest of its topics. Those named here come first."""
        found: dict[str, list[Notice]] = {}
        seen: list[Notice] = []
        for topic in dict.fromkeys([*first, *self.warnings]):
            # The same cells are visited again and again, so their counts must not be added up.
            raised = sorted(self.warnings.get(topic, []), key=lambda notice: notice.count)
            largest = {notice.template: notice for notice in raised}
            if fresh := [notice for notice in largest.values() if notice not in seen]:
                found[topic] = fresh
                seen += fresh
        return found
