"""What a sheet's name and the titles so far say of each table down that sheet."""

from dataclasses import replace

from gapc.io.log import Log, quoted
from gapc.io.meanings.phrases import Meaning, describe, describe_title


class Titles:
    """A table takes from the one above it whatever its own title leaves unsaid."""

    def __init__(self, sheet: str, known: Meaning) -> None:
        self._sheet = sheet
        self._context = self._named = describe_title([sheet]).over(known)
        self._last = Meaning()
        self._sexes: set[str | None] = set()  # of the tables of the present quantity
        self._general_unit = self._named.unit  # stated apart from any quantity

    def over(self, title: list[str], corners: list[str]) -> Meaning:
        """What holds of the next table, given its title and the cells above its row labels."""
        corner = describe_title([cell for cell in corners if len(cell) > 1])
        own = describe_title(title).over(
            Meaning(sex=corner.sex, quantity=corner.quantity, unit=corner.unit)
        )
        if describe(self._sheet).year:  # a sheet called "2010", unlike one called "Release 2024"
            own = replace(own, year=self._named.year)
        if own.quantity and self._context.quantity not in (None, own.quantity):
            # After "Male deaths" and "Female deaths", "Population" is not that of women.
            sex = self._named.sex if len(self._sexes) > 1 else self._context.sex
            self._context = replace(self._context, sex=sex, unit=self._general_unit)
            self._sexes = set()
        last = describe_title(title[-1:])
        if title and self._last.sex and not (last.sex or last.quantity or last.year):
            # Unknown words stand where the sex stood, so they may name another.
            self._context = replace(self._context, sex=self._named.sex)
        self._last = last
        general = describe_title([line for line in title if not describe(line).quantity])
        self._general_unit = general.unit or self._general_unit
        self._context = own.over(self._context)
        self._sexes.add(self._context.sex)
        return self._context

    def warn_of_two_years(self, log: Log) -> None:
        """For a table that has no year of its own."""
        if self._named.year not in (None, self._context.year):
            log.warn(
                "label-conflict",
                f"The title says {self._context.year} and the sheet is called "
                f"{quoted(self._sheet)}. The year was taken from the title.",
            )
