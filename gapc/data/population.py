"""What stands behind `MortalityData`, for the rest of the library to work on."""

from __future__ import annotations

from dataclasses import dataclass, replace

from gapc._types import Array
from gapc.data.grid import Grid


@dataclass(frozen=True, eq=False)
class Population:
    """A grid and what is known of it.

    `initial` is the initial exposure as given, which cannot be recovered where deaths are missing.
    Totals by amounts are held as counts, and are shown as so many times the `unit`.
    Any years after the `last_real_year` are simulated, so nothing else is known of them.
    """

    grid: Grid
    exposure_type: str = "central"
    label: str | None = None
    notes: tuple[str, ...] = ()
    initial: Array | None = None
    unit: float = 1.0
    last_real_year: int | None = None

    @property
    def name(self) -> str:
        """The population in a few words, or nothing."""
        sex, words = self.grid.layout.sex, (self.label or "").lower().replace(",", " ").split()
        return ", ".join(filter(None, [self.label, None if sex in words else sex]))

    @property
    def outline(self) -> str:
        """The name, the ages and the years."""
        return ", ".join(filter(None, [self.name, self.grid.describe()]))

    def take(self, rows: slice, columns: slice) -> Population:
        """A rectangle of the cells."""
        initial = None if self.initial is None else self.initial[rows, columns]
        return replace(self, grid=self.grid.take(rows, columns), initial=initial)

    def changed(self, grid: Grid, *notes: str) -> Population:
        """The same people with other counts or rates."""
        return replace(self, grid=grid, notes=self.notes + notes, initial=None)
