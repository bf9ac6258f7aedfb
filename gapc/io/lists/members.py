"""`read_records`: a scheme's deaths and exposures from a row for each member."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gapc._checks import choice, few, flag, whole
from gapc._types import Array
from gapc.data.lives import Lives, new_year, year_of
from gapc.data.mortality import MortalityData, data_of, population_of
from gapc.errors import OptionError, reissue
from gapc.io.api import Readable
from gapc.io.lists.columns import Column, Headings, Listing, read_listing
from gapc.io.lists.dates import read_dates
from gapc.io.log import Log, listed
from gapc.io.meanings import words
from gapc.io.meanings.phrases import parse_sexes
from gapc.io.options import check_options


def _dated(names: str) -> str:
    return rf"(?:(?:date|dt) ?(?:of )?)?(?:{names})(?: ?(?:date|day|dt|on))?"


_HEADINGS = {
    "birth": _dated("birth|born|dob|d o b|geburtsdatum|geboortedatum|date de naissance"),
    "entry": _dated(
        "entry|entered|start|join|joined|joining|commencement|commenced|eintritt|eintrittsdatum"
    ),
    "exit": _dated("exit|exited|end|left|leaving|cessation|ceased|austritt|austrittsdatum"),
    "death": r"dod|d o d|(?:date|dt) ?(?:of )?death|death ?date|todesdatum|sterbedatum",
    "status": r"(?:exit |member |vital )?(?:status|statut)|dead|died|death|deceased|event"
    r"|exit (?:reason|cause|type)|(?:reason|cause|mode) (?:for|of) (?:exit|leaving)",
    "sex": "|".join(sorted(words.SEX)),
    "amount": r"(?:annual |yearly )?(?:amount|pension|benefit|annuity|sum assured|betrag|rente)"
    r"(?: amount)?(?: pa| p a)?",
}
_DEAD_IN_FULL = re.compile(r"dead|died|death|deceased|verstorben|decede|overleden")
_DEAD = re.compile(rf"{_DEAD_IN_FULL.pattern}|d|1|true|yes|y|tot")
_ALIVE = re.compile(
    r"alive|a|0|false|no|n|living|live|active|censored|inforce|current|pensioner|retired|deferred"
    r"|withdrawn|withdrawal|withdrew|transfer(red)?(out)?|lapsed?|left|surrendered|commuted|lebend"
    r"|vivant"
)
_YEARS = 1800, 2200
_NEVER = 3e6  # days since 1970
_DOUBTFUL, _OLDEST = 111, 122
_YOUNGEST_MEMBER = 15
_SURELY_SOME_DEATHS = 12


def read_records(
    path: Readable,
    *,
    years: tuple[int, int] | None = None,
    sex: str | None = None,
    by: str = "lives",
    columns: Mapping[str, str | int] | None = None,
    dead: Any = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    label: str | None = None,
) -> MortalityData:
    """Count deaths and exposure by age and year, exact to the day, from a row for each member.

    A row that cannot be used is left out, with a warning that gives its line. No message shows
    what a row holds.

    Parameters
    ----------
    path : path, file object or DataFrame
        The records, with the columns birth, entry, exit and status, and perhaps sex and amount. A
        blank exit means still alive.
    years : (int, int), optional
        The first and last calendar years of the study. The records must be complete for all of
        them. By default they run from the first entry to the last entry or death.
    sex : {"female", "male", "total"}, optional
        The members to keep. It must be given if the file has both sexes.
    by : {"lives", "amounts"}, default "lives"
        Whether each member counts once, or by the amount.
    columns : mapping, optional
        Headings, or positions from 0, for any of those columns or for ``"death"``, a date of
        death, where they are not recognised: ``{"entry": "Retired"}``.
    dead : value or list, optional
        The statuses that mean death, where they are not recognised. Any other then means alive.
    dayfirst : bool, optional
        Whether 01/04/2019 is 1 April. It is needed only if no date in the file shows the order.
    sheet, decimal, encoding, label : optional
        As in `gapc.read`.

    Returns
    -------
    MortalityData
        Deaths and central exposures by age last birthday. By amounts they are totals of money,
        which models scale down so that they vary as counts do.

    Examples
    --------
    >>> import io, gapc
    >>> text = "birth,entry,exit,status\\n1950-07-01,2019-04-01,2021-03-01,dead\\n"
    >>> data = gapc.read_records(io.StringIO(text), years=(2019, 2021))
    >>> round(365 * data.exposures.loc[68, 2019].item()), data.deaths.loc[70, 2021].item()
    (91, 1.0)
    """
    options = check_options(sex=sex, sheet=sheet, decimal=decimal, encoding=encoding)
    choice("by", by, ("lives", "amounts"))
    dayfirst = None if dayfirst is None else flag("dayfirst", dayfirst)
    window = None if years is None else _window(years)
    listing = read_listing(path, Headings(_HEADINGS, columns), options)
    records, log = _Records(listing, by), listing.log
    sex = records.keep_sex(options.sex)
    lives = records.lives(dead, dayfirst, options.decimal)
    if window is None:
        last = max(lives.entry.max(), lives.exit[lives.died].max(initial=lives.entry.max()))
        window = _window(tuple(year_of(np.array([lives.entry.min(), last])).tolist()))
        log.note(f"The study runs from {window[0]} to {window[-1]}; years= chooses other years.")
    lives = records.usable(lives, window)
    deaths, exposures, unit = lives.tabulated(window)
    ages = np.flatnonzero((deaths + exposures).any(axis=1))
    if not exposures.any():
        raise log.error(f"Nobody is exposed in {window[0]}-{window[-1]}. Check years=.")
    _warn_of_gaps(lives, window, log)
    if by == "amounts":
        log.note("The totals are by amounts. Models divide them, so that they vary as counts do.")
    reissue(log.notices)
    rows = slice(ages[0], ages[-1] + 1)
    data = MortalityData(
        deaths[rows] / unit,
        exposures[rows] / unit,
        ages=[f"{age}-{age}" for age in range(ages[0], ages[-1] + 1)],
        years=window,
        sex=sex,
        label=label,
        notes=log.notes,
    )
    return data_of(replace(population_of(data), unit=unit))


def _window(years: Any) -> Array:
    if not isinstance(years, tuple | list) or len(years) != 2:
        raise OptionError("years must be the first and the last year of the study: (2012, 2023).")
    first = whole("The first year", years[0], minimum=_YEARS[0], maximum=_YEARS[1])
    return np.arange(first, whole("The last year", years[1], minimum=first, maximum=_YEARS[1]) + 1)


def _word(cell: Any) -> str:
    number = isinstance(cell, float | np.floating) and float(cell).is_integer()
    return "".join(words.fold(str(int(cell) if number else cell)).removesuffix(".0").split())


def _says(column: Column, statuses: re.Pattern[str]) -> Array:
    """Which rows have one of these statuses."""
    return column.apply(lambda cell: bool(statuses.fullmatch(_word(cell))))


class _Records:
    """The rows of a list, of which some are wanted, and of those some cannot be used."""

    def __init__(self, listing: Listing, by: str) -> None:
        self._listing, self._columns, self._log = listing, listing.columns, listing.log
        self._by_amounts = by == "amounts"
        self._wanted = np.ones(len(listing.lines), bool)
        self._faults: dict[str, Array] = {"more cells than there are headings": listing.ragged}
        self._died = ~self._wanted
        needed = ["birth", "entry", *["exit", "status"] * ("death" not in self._columns)]
        if lacking := [r for r in needed + ["amount"] * self._by_amounts if r not in self._columns]:
            headed = len(self._columns) > 1 and listing.others  # or else the row may be a person
            others = f" The other headings are {listed(listing.others, 20)}." if headed else ""
            raise self._log.error(
                f"No column was found for {' or '.join(lacking)}. Name it, as in "
                f"columns={{{lacking[0]!r}: 'your heading'}}.{others}"
            )
        if not len(listing.lines):
            raise self._log.error("There are headings, but no records.")

    def keep_sex(self, sex: str | None) -> str | None:
        """Want only the members of this sex, and say which sex they are."""
        column = self._columns.get("sex")
        if column is None:
            text = f"The file names no sex, so sex={sex!r} only labels it."
            self._log.warn("label-conflict", text, sex in ("female", "male"))
        if column is None or sex == "total":
            return sex
        labels = [str(cell) for cell in column.cells]
        usual = np.array(labels, dtype=object)[np.bincount(column.codes).argsort()[::-1][:2]]
        known = parse_sexes(labels[:1000], column.heading) | parse_sexes(usual, column.heading)
        known = {words.fold(label): one for label, one in known.items()}
        sexes = column.apply(lambda cell: known.get(words.fold(str(cell)), ""), object)
        present = [one for one in ("female", "male") if (sexes == one).any()]
        if sex is None and len(present) == 2:
            raise self._log.error("The file has both sexes. Pass sex='female', 'male' or 'total'.")
        sex = sex or next(iter(present), None)
        if sex not in present:
            raise self._log.error(
                f"The column {column.heading!r} shows no {sex or 'female or male'} member. It must "
                "hold words or initials, such as F and M. To use every row, pass sex='total'."
            )
        self._wanted = sexes != ("male" if sex == "female" else "female")
        self._faults["a sex that is blank or not understood"] = sexes != sex
        return sex

    def lives(self, dead: Any, dayfirst: bool | None, decimal: str | None) -> Lives:
        """The rows that make sense by themselves."""
        birth, entry, exit, death = self._dates(dayfirst)
        self._died = self._deaths(dead, exit, death)
        exit, amount = np.fmin(exit, death), np.ones(len(birth))
        if self._by_amounts:
            amount = self._columns["amount"].numbers(decimal, self._listing.separator, self._log)
        self._faults |= {
            "a death with no date": self._died & ~(exit < new_year(_YEARS[1])),
            "an entry before the birth": entry < birth,
            "an exit before the entry": exit < entry,
            "an amount that is blank, negative or no number": ~((amount >= 0) & (amount < 1e15)),
        }
        sound = self._sound()
        days = (np.nan_to_num(d, nan=_NEVER).astype(np.int64) for d in (birth, entry, exit))
        self._rows = np.flatnonzero(sound)
        return Lives(*(values[sound] for values in (*days, self._died, amount)))

    def usable(self, lives: Lives, years: Array) -> Lives:
        """Without anyone who is impossibly old. Warns of every row that is left out."""
        days = np.zeros(len(self._wanted))
        days[self._rows] = np.minimum(lives.exit, new_year(years[-1] + 1)) - lives.birth
        self._faults[f"an age above {_OLDEST}"] = days > (_OLDEST + 1) * 365.25
        sound = self._sound()
        doubtful = sound & (days > _DOUBTFUL * 365.25)
        self._log.warn(
            "implausible-rates",
            f"{{count}} member(s) live past {_DOUBTFUL}, on {self._listing.where(doubtful)}. "
            "A made-up date of birth, or a death that was never recorded, makes mortality too low.",
            doubtful.sum(),
        )
        lost = self._wanted & ~sound
        self._log.warn(
            "records-left-out",
            f"{{count}} of {self._wanted.sum():,} record(s) cannot be used and are left out, "
            f"{(lost & self._died).sum():,} of them deaths: {self._reasons()}.",
            lost.sum(),
        )
        return Lives(*(values[sound[self._rows]] for values in vars(lives).values()))

    def _sound(self) -> Array:
        sound = self._wanted & ~np.logical_or.reduce(list(self._faults.values()))
        if not sound.any():
            raise self._log.error(f"None of the records can be used: {self._reasons()}.")
        return sound

    def _reasons(self) -> str:
        left, reasons = self._wanted.copy(), []
        for fault, rows in self._faults.items():
            if (own := rows & left).any():
                reasons.append(f"{own.sum():,} with {fault} ({self._listing.where(own)})")
            left &= ~rows
        return "; ".join(reasons)

    def _dates(self, dayfirst: bool | None) -> Iterable[Array]:
        """Of birth, entry, exit and death. NaN where there is none."""
        roles = ("birth", "entry", "exit", "death")
        columns = {role: self._columns[role] for role in roles if role in self._columns}
        dates = read_dates(columns, dayfirst, self._log)
        years = {role: own.up_to(datetime.date.today().year + 10) for role, own in dates.items()}
        years["birth"] = dates["birth"].up_to(years["entry"] - _YOUNGEST_MEMBER)
        self._log.warn(
            "assumed-quantity",
            "{count} year(s) of birth have two digits, and are taken to be at least "
            f"{_YOUNGEST_MEMBER} years before the entry. Write all four if there are children.",
            (self._wanted & (dates["birth"].year < 100) & (dates["birth"].day > 0)).sum(),
        )
        days = dict.fromkeys(roles, np.full(len(self._wanted), np.nan))
        for role, own in dates.items():
            days[role] = np.where(years[role] >= _YEARS[0], own.days(years[role]), np.nan)
            optional = own.blank & (role in ("exit", "death"))
            self._faults[f"no valid date of {role}"] = np.isnan(days[role]) & ~optional
        return days.values()

    def _deaths(self, dead: Any, exit: Array, death: Array) -> Array:
        column, dated = self._columns.get("status"), ~np.isnan(death) & ~(death > exit)
        if column is None:
            return dated
        marks = _DEAD
        if dead is not None:
            marks = re.compile("|".join(re.escape(_word(mark)) for mark in few("dead", dead)))
        died, blank = _says(column, marks), column.blank
        alive = ~died & ~blank
        if dead is not None:
            missed = alive & _says(column, _DEAD_IN_FULL)
            if missed.any():
                raise self._log.error(
                    f"The status of {missed.sum():,} record(s) is a word for death that dead= does "
                    f"not list, on {self._listing.where(missed)}. Add it."
                )
        else:
            unknown = alive & ~_says(column, _ALIVE) & self._wanted
            # A word that is not known is harmless on someone who never left.
            if (unknown := unknown & ~np.isnan(np.fmin(exit, death))).any():
                raise self._log.error(
                    f"The status of {unknown.sum():,} record(s) is not understood, on "
                    f"{self._listing.where(unknown)}. Say which statuses mean death, as in "
                    "dead=['DTH', 'D2']."
                )
        self._faults["a date of death and another status"] = dated & alive
        self._faults["an exit with no status"] = blank & ~np.isnan(exit) & ~dated & alive.any()
        return (died & ~(death > exit)) | dated


def _warn_of_gaps(lives: Lives, years: Array, log: Log) -> None:
    """Exposure counted before or after the deaths were recorded would make mortality look low."""
    first, stop = new_year(np.array([years[0], years[-1] + 1]))
    dates = lives.exit[lives.died & (lives.exit >= first) & (lives.exit < stop)]
    if not len(dates):
        log.warn("records-incomplete", "Nobody dies in the study. Check the status, and dead=.")
        return

    def exposed(start: int, end: int) -> float:
        return float((np.clip(lives.exit, start, end) - np.clip(lives.entry, start, end)).sum())

    low, high = int(dates.min()), int(dates.max()) + 1
    near = min(high - low, 730)
    for which, gap, beside in (
        ("first", (first, low), (low, low + near)),
        ("last", (high, stop), (high - near, high)),
    ):
        count = ((dates >= beside[0]) & (dates < beside[1])).sum()
        due = count * exposed(*gap) / max(exposed(*beside), 1.0)
        log.warn(
            "records-incomplete",
            f"The {which} {(gap[1] - gap[0]) / 30.4:.0f} month(s) of the study have no deaths, "
            f"where about {due:,.0f} were due. If the records do not cover them, the rates are too "
            "low: choose years= that are complete.",
            due > _SURELY_SOME_DEATHS and count > _SURELY_SOME_DEATHS and gap[1] - gap[0] > 20,
        )
