"""Understanding one label: an age, a year or a day."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from gapc.data.axes import OLDEST_AGE
from gapc.io.meanings import words
from gapc.io.meanings.words import fold

FIRST_YEAR, LAST_YEAR = 1500, 2400
OPEN_END = 10_000
LONGEST_LABEL = 120

_FOOTNOTE = re.compile(r"\s*(?:\*+|[(\[](?:[a-z]{1,2}|\d|note \d+|prov\w*\.?)[)\]])$|(?<=\s)\d\)$")
_CODED = re.compile(r"(?!\w*[a-z]{3})[\w.+-]+:(?: |(?=\d+ ))(.+)")  # as in "A04: 0-4"
_PART = re.compile(r"\d{4} ?[-_]?([qktmwu])\d\d?|([qktmw])\d\d?[ /-]\d{4}")
_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[ -]\d{4}")
ISO_MONTH = re.compile(r"\d{4}-(0[1-9]|1[0-2])")
WORD = re.compile(r"[^\W\d_]+|\d+")
YEAR = re.compile(r"(?<!\d)(?:1[5-9]|2[0-3])\d\d(?!\d)")
CURRENCY = re.compile("[£$€¥]")
_DRESSED = re.compile(r"[12][,.' ]\d{3}|\d{1,4}[.,]0+|\d(?:[.,]\d+)?[eE]\+?0*[0-3]", re.ASCII)
PERIOD = re.compile(r"(\d{4}) ?(?:-|/|_|to|bis|a|au|tot) ?(\d{4}|\d\d)")
_ISO_DATE = re.compile(r"\d{4}[-/.](\d\d?)[-/.](\d\d?)(?:[ t]00:00.*)?")
_DATE = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?\d{4}(?: 00?:00.*)?")
_DAY = re.compile(
    r"(\b(?:am|on|per|pr|k|au)\.? )?(?<![\d./-])(\d\d?)([-/.]) ?(\d\d?)(?!\d)(\3 ?\d{4})?"
)
_DAYS = {(1, 1): "start", (6, 30): "middle", (7, 1): "middle", (12, 31): "end"}


class Age(NamedTuple):
    """An age label. `last` is None if unsaid, and `OPEN_END` for an open group.

    The kind is "age", "total" or "unknown"; "firm" for "1 to under 5", whose end is certain; "rest"
    for an open group that names no age; or "above" and "upto" for "over 85" and "up to 5", whose
    number belongs to them unless it belongs to their neighbour.
    """

    first: int
    last: int | None = None
    kind: str = "age"


class Year(NamedTuple):
    """A year label. `side` is "-" or "+" for a stock before or after a change of territory."""

    first: int
    last: int | None = None
    moment: str | None = None
    side: str = ""


def tokens(text: str) -> list[str]:
    """The folded words and numbers of a text, with camelCase taken apart."""
    return WORD.findall(fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)))


def phrase(text: str) -> str:
    """The tokens of a text with a space between them, as the patterns in `words` expect."""
    return " ".join(tokens(text))


def whole_number(text: str) -> int | None:
    """An age or year that a number format has dressed up, as in 65.0, 6.5E+01 or 2,019."""
    if not _DRESSED.fullmatch(text):
        return None
    if re.fullmatch(r"[12][,.' ]\d{3}", text) and text != "1.000":
        return int(text[0] + text[2:])
    value = float(text.replace(",", "."))
    return int(value) if value.is_integer() else None


def _bare(text: str) -> str:
    label = _FOOTNOTE.sub("", fold(text)).strip() or fold(text)
    value = whole_number(label)
    return label if value is None else str(value)


@lru_cache(maxsize=4096)
def parse_age(text: str) -> Age | None:
    """The ages that a label covers, or None if it is no age label."""
    if len(text) > LONGEST_LABEL or CURRENCY.search(text):
        return None
    if coded := _CODED.fullmatch(text):
        return parse_age(coded[1])
    label = "2" if text == "2.000" else _bare(text)  # among ages, this is no year
    label = re.sub(r"^0*(\d+)\+? (?=\1\D)", "", label)  # a code before the label
    label = _plain_range(label)
    parts = WORD.findall(label)
    names = {part for part in parts if not part.isdecimal()}
    numbers = [int(part) for part in parts if part.isdecimal()]
    if words.TOTAL.search(" ".join(parts)):
        group = parse_age(words.TOTAL.sub("", label)) if words.TOTAL.search(label) else None
        return group if group and group.first and group.last == OPEN_END else Age(0, None, "total")
    if not numbers and names & words.AGE and words.AVERAGE.search(" ".join(parts)):
        return Age(0, None, "total")
    if not numbers and words.UNKNOWN.search(" ".join(parts)):
        return Age(0, None, "unknown")
    if not numbers and words.OPEN.search(" ".join(parts)):
        return Age(0, OPEN_END, "rest")
    rest = names - words.AGE - words.AGE_UNIT - words.AGE_LINK
    if not numbers and rest & words.UNDER and names & (words.ONE | words.AGE_UNIT):
        numbers, rest = [1], rest - words.ONE
    unexplained = rest - words.UNDER - words.OVER - words.UP_TO - words.FROM
    if unexplained or not numbers or numbers[0] > OLDEST_AGE:
        return None
    if len(numbers) == 1:
        return _one_bound(label, numbers[0], rest)
    return _two_bounds(label, numbers, rest) if len(numbers) == 2 else None


def _plain_range(label: str) -> str:
    """Without the decimals and infinite ends that ``cut`` writes in R and pandas."""
    if label.startswith(("[", "(")):
        label = re.sub(r"^\((?:-1|-inf)(?= ?,)", "[0", re.sub(r"\.0\b", "", label))
    if end := re.fullmatch(r"([\[(]?)(\d+) ?[-,;] ?\+?(?:∞|inf|infinity)[\])]?", label):
        return f"{int(end[2]) + (end[1] == '(')}+"
    return label


def _one_bound(label: str, age: int, rest: set[str]) -> Age | None:
    before, after = re.split(r"\d+|$", label, maxsplit=1)
    leading = set(WORD.findall(before))
    if "<=" in label or (rest & words.UNDER - leading and re.search(r"\d", label)):  # 4 and under
        return Age(0, age, "firm")
    if "<" in label or rest & words.UNDER:
        return Age(0, age - 1, "firm") if age else None
    if leading & words.UP_TO:
        return Age(0, age, "upto")
    if "+" in after or ">=" in label or leading & words.FROM or re.search(r"-( ?x)?$", after):
        return Age(age, OPEN_END)
    # Without its umlaut, the German for "older" is the word for "age".
    if ">" in label or rest & words.OVER or "alter" in after:
        return Age(age, OPEN_END, "above" if ">" in before or leading & words.OVER else "age")
    if before.endswith(("-", ".", ",", "+")) or "%" in after or rest:
        return None
    return Age(age)


def _two_bounds(label: str, numbers: list[int], rest: set[str]) -> Age | None:
    first, last = numbers
    between = re.split(r"\d+", label)[1].strip()
    interval = re.fullmatch(r"([\[(])\d+ ?[,;] ?\d+([\])])", label)
    firm = interval or rest & words.UNDER or "<" in between
    if interval:
        first, last = first + (interval[1] == "("), last - (interval[2] == ")")
    elif between in ("", ".", ",", "/", ":", "'", ";"):
        return None
    elif firm:
        last -= 1
    if last < first:
        return None
    if last > OLDEST_AGE:
        return Age(first, OPEN_END) if last in (199, 200, 999) else None
    return Age(first, last, "firm" if firm else "age")


@lru_cache(maxsize=4096)
def parse_year(text: str) -> Year | None:
    """The year or period that a label or date stands for, or None."""
    if len(text) > LONGEST_LABEL:
        return None
    if coded := _CODED.fullmatch(text):
        return parse_year(coded[1])
    if parts_in_year(text) and (year := YEAR.search(text)):
        return Year(int(year[0]))
    label = re.sub(r"(?<=\d{4})(?:jj00| \[yr\d{4}\])$", "", _bare(text))
    if re.fullmatch(r"[1-9]\d{2,3}", label, re.ASCII):  # simulated data can have any calendar
        return Year(int(label))
    years = [int(year) for year in YEAR.findall(label)]
    if not years:
        return None
    if _ISO_DATE.fullmatch(label) or _DATE.fullmatch(label):
        return Year(years[0], None, moment_of(label))
    if period := PERIOD.fullmatch(label):
        first, last = years[0], int(period[2])
        if last < 100:
            last = first + (last - first) % 100
        return Year(first, last) if 0 <= last - first <= 50 and first == int(period[1]) else None
    if re.fullmatch(r"\d{4}[-+]", label):
        return Year(years[0], side=label[-1])
    moment = moment_of(label)
    rest = set(WORD.findall(YEAR.sub(" ", label))) - words.YEAR - words.FILLER - {"p", "r"}
    if len(years) > 1 or (rest and not moment) or re.search(r"^[-+.,]|\d[.,]\d", label):
        return None
    return Year(years[0], None, moment)


PARSERS: dict[str, Callable[[str], Age | Year | None]] = {"age": parse_age, "year": parse_year}


def parts_in_year(text: str) -> int:
    """4 for a label such as 2005Q1, 12 for one of a month, 52 for one of a week, and else 0."""
    if found := _PART.fullmatch(fold(text)):
        return {"m": 12, "w": 52, "u": 52}.get(found[1] or found[2], 4)
    no_period = ISO_MONTH.fullmatch(text) and (int(text[5:]) - int(text[:4])) % 100 > 50
    return 12 if no_period or _MONTH.fullmatch(fold(text)) else 0


def is_likely_year(text: str) -> bool:
    """Whether the text would pass for a year with no heading to say so."""
    year = parse_year(text)
    return year is not None and FIRST_YEAR <= year.first < LAST_YEAR


def moment_of(text: str) -> str | None:
    """The "start", "middle" or "end" of the year, if the text names just one such day."""
    label = fold(text)
    days = [(int(month), int(day)) for month, day in _ISO_DATE.findall(label)]
    for lead, first, mark, second, year in _DAY.findall(label):
        one, two = int(first), int(second)
        if not (lead or year or len(first + second) > 2):  # "Table 1.1" is no day
            continue
        if mark == "." or one > 12:
            days.append((two, one))
        elif two > 12 or one == two:  # 01/07 could be either way round
            days.append((one, two))
    parts = [p for p in WORD.findall(label) if p not in ("st", "er", "th", "de", "of", "o")]
    for place, part in enumerate(parts):
        if part in words.MONTHS:
            near = parts[max(place - 1, 0) : place + 2]
            days += [(words.MONTHS[part], int(p)) for p in near if p.isdecimal() and len(p) < 3]
    found = {_DAYS[day] for day in days if day in _DAYS}
    found |= {name for name, pattern in words.MOMENTS.items() if pattern.search(" ".join(parts))}
    return found.pop() if len(found) == 1 else None
