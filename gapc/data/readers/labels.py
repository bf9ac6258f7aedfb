"""Understanding one piece of text: an age, a year, a sex, a heading or a title."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import NamedTuple

from gapc.data.axes import OLDEST_AGE
from gapc.data.readers import words
from gapc.data.readers.words import fold

FIRST_YEAR, LAST_YEAR = 1500, 2400
OPEN_END = 10_000
LONGEST_LABEL = 120

_FOOTNOTE = re.compile(r"\s*(?:\*+|[(\[](?:[a-z]{1,2}|\d|note \d+|prov\w*\.?)[)\]])$|(?<=\s)\d\)$")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_YEAR = re.compile(r"(?<!\d)(?:1[5-9]|2[0-3])\d\d(?!\d)")
_DRESSED = re.compile(r"[12][,.' ]\d{3}|\d{1,4}[.,]0+|\d(?:[.,]\d+)?[eE]\+?0*[0-3]", re.ASCII)
_PERIOD = re.compile(r"(\d{4}) ?(?:-|/|_|to|bis|a|au|tot) ?(\d{4}|\d\d)")
_ISO_DATE = re.compile(r"\d{4}[-/.](\d\d?)[-/.](\d\d?)(?:[ t]00:00.*)?")
_DATE = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?\d{4}(?: 00?:00.*)?")
_COUNTING = words.VALUE | words.EVERYONE
_DAY = re.compile(
    r"(\b(?:am|on|per|pr|k|au)\.? )?(?<![\d./-])(\d\d?)([-/.]) ?(\d\d?)(?!\d)(\3 ?\d{4})?"
)
_DAYS = {(1, 1): "start", (6, 30): "middle", (7, 1): "middle", (12, 31): "end"}
_GROUPED_POWER = r"10{0,2}(?: 000){1,2}\b|10{2,6}\b"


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


@dataclass(frozen=True)
class Meaning:
    """What a heading or a title says. `unit` is what its numbers must be multiplied by."""

    sex: str | None = None
    quantity: str | None = None
    unit: float | None = None
    moment: str | None = None
    year: str | None = None
    age: str | None = None
    place: str | None = None
    other_words: bool = False

    def over(self, weaker: Meaning) -> Meaning:
        """This meaning, with what it leaves unsaid taken from the other."""
        return Meaning(*(getattr(self, name) or getattr(weaker, name) for name in _FIELDS))


_FIELDS = [field.name for field in fields(Meaning)]


def tokens(text: str) -> list[str]:
    """The folded words and numbers of a text, with camelCase taken apart."""
    return _WORD.findall(fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)))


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
    if len(text) > LONGEST_LABEL:
        return None
    label = "2" if text == "2.000" else _bare(text)  # among ages, this is no year
    label = re.sub(r"^0*(\d+)\+? (?=\1\D)", "", label)  # a code before the label
    parts = _WORD.findall(label)
    names = {part for part in parts if not part.isdecimal()}
    numbers = [int(part) for part in parts if part.isdecimal()]
    if words.TOTAL.search(" ".join(parts)):
        return Age(0, None, "total")
    if not numbers and words.UNKNOWN.search(" ".join(parts)):
        return Age(0, None, "unknown")
    if not numbers and words.OPEN.search(" ".join(parts)):
        return Age(0, OPEN_END, "rest")
    rest = names - words.AGE - words.AGE_UNIT - words.AGE_LINK
    if not numbers and rest & words.UNDER and names & (words.ONE | words.AGE_UNIT):
        numbers, rest = [1], rest - words.ONE
    if (
        rest - words.UNDER - words.OVER - words.UP_TO - words.FROM
        or not numbers
        or numbers[0] > OLDEST_AGE
    ):
        return None
    if len(numbers) == 1:
        return _one_bound(label, numbers[0], rest)
    return _two_bounds(label, numbers, rest) if len(numbers) == 2 else None


def _one_bound(label: str, age: int, rest: set[str]) -> Age | None:
    before, after = re.split(r"\d+|$", label, maxsplit=1)
    leading = set(_WORD.findall(before))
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
    label = re.sub(r"(?<=\d{4})(?:jj00| \[yr\d{4}\])$", "", _bare(text))
    if re.fullmatch(r"[1-9]\d{2,3}", label, re.ASCII):  # simulated data can have any calendar
        return Year(int(label))
    years = [int(year) for year in _YEAR.findall(label)]
    if not years:
        return None
    if _ISO_DATE.fullmatch(label) or _DATE.fullmatch(label):
        return Year(years[0], None, moment_of(label))
    if period := _PERIOD.fullmatch(label):
        first, last = years[0], int(period[2])
        if last < 100:
            last = first + (last - first) % 100
        return Year(first, last) if 0 <= last - first <= 50 and first == int(period[1]) else None
    if re.fullmatch(r"\d{4}[-+]", label):
        return Year(years[0], side=label[-1])
    moment = moment_of(label)
    rest = set(_WORD.findall(_YEAR.sub(" ", label))) - words.YEAR - words.FILLER - {"p", "r"}
    if len(years) > 1 or (rest and not moment) or re.search(r"^[-+.,]|\d[.,]\d", label):
        return None
    return Year(years[0], None, moment)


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
    parts = [p for p in _WORD.findall(label) if p not in ("st", "er", "th", "de", "of", "o")]
    for place, part in enumerate(parts):
        if part in words.MONTHS:
            near = parts[max(place - 1, 0) : place + 2]
            days += [(words.MONTHS[part], int(p)) for p in near if p.isdecimal() and len(p) < 3]
    found = {_DAYS[day] for day in days if day in _DAYS}
    found |= {name for name, pattern in words.MOMENTS.items() if pattern.search(" ".join(parts))}
    return found.pop() if len(found) == 1 else None


def sexes_in(text: str) -> set[str]:
    """The sexes that a text mentions in full words."""
    phrase = " ".join(tokens(text))
    found = {sex for sex, pattern in words.SEXES.items() if pattern.search(phrase)}
    # Folded, the Hungarian for woman would be the "No." of "No. of deaths".
    return found | {"female"} if re.search(r"(?i)\bn[őõ]k?\b", text) else found


def parse_sexes(labels: Iterable[str], heading: str = "") -> dict[str, str]:
    """The sex of each label that names one. Initials are read together."""
    found, initials = {}, {}
    for label in labels:
        parts = [part for part in tokens(label[:LONGEST_LABEL]) if not part.isdecimal()]
        phrase, named = " ".join(parts), sexes_in(label[:LONGEST_LABEL])
        if named:
            found[label] = named.pop() if len(named) == 1 else "total"
        elif phrase in words.EVERYONE or words.TOTAL.search(phrase):
            found[label] = "total"
        elif words.UNKNOWN.search(phrase) or phrase in ("divers", "other", "u"):
            found[label] = "unknown"
        elif len(phrase) == 1:
            initials[label] = phrase
    letters, named_by = set(initials.values()), tokens(heading)
    pairs = [*words.INITIALS, *["mv"] * ("geslacht" in named_by), *["vm"] * ("sexo" in named_by)]
    if letters == {"m"} and "sexo" not in named_by:
        pairs = ["mf"]
    fitting = [pair for pair in pairs if letters <= set(pair)]
    for label, letter in initials.items():
        sides = {pair.index(letter) for pair in fitting}
        if len(sides) == 1:
            found[label] = ("male", "female")[sides.pop()]
    return found


def role_named(text: str) -> tuple[str | None, bool]:
    """The label column that a heading may name, and whether it says nothing else."""
    parts = tokens(text[:LONGEST_LABEL])
    names = set(parts)
    if parts in (["x"], ["t"]):
        return ("age" if parts == ["x"] else "year"), True
    if words.COHORT.search(" ".join(parts)):
        return "cohort", True
    known = ("age", words.AGE), ("sex", words.SEX), ("year", words.YEAR), ("place", words.PLACE)
    for role, listed in known:
        if names & listed and len(parts) <= 10:
            return role, not names - listed - words.FILLER - words.AGE_UNIT - words.AT_DEATH
    return None, False


def _quantity(phrase: str) -> str | None:
    phrase = words.NOT_A_QUANTITY.sub(" ", phrase)
    found = {name: m for name, pattern in words.QUANTITIES.items() if (m := pattern.search(phrase))}
    if {"q", "m"} <= found.keys():
        return "rate"
    for partner in ("exposures", "population"):
        if {"deaths", partner} <= found.keys() and not found.keys() & {"e", "q", "m", "rate"}:
            start, stop = sorted((found["deaths"].start(), found[partner].start()))
            if partner == "exposures" or words.AND & set(phrase[start:stop].split()[1:3]):
                return None
    quantity = next(iter(found), None)
    return None if quantity == "deaths" and words.EXPECTED.search(phrase) else quantity


def _unit(text: str, phrase: str) -> float | None:
    powers = "|".join(words.POWERS)
    per = re.search(rf"\b(?:{'|'.join(words.PER)}) ({_GROUPED_POWER}|(?:{powers})\b)", phrase)
    if per:
        return 1 / (words.POWERS.get(per[1]) or int(per[1].replace(" ", "")))
    # After a number other than a year, as in "95% limits", the sign is that number's.
    if sign := re.search("[%‰]", re.sub(r"(?<!\d)\d{1,3}\s?[%‰]", "", text)):
        return 0.001 if sign[0] == "‰" else 0.01
    if before := re.search(rf"\b({_GROUPED_POWER}) n?[qm] ?x\b", phrase):
        return 1 / int(before[1].replace(" ", ""))
    bracketed = re.search(r"[(\[]\s*(?:1[ ,.']?|')?000s?\s*(?:[^\W\d]+\s*)?[)\]]", fold(text))
    if bracketed or words.THOUSANDS.search(phrase) or re.search(r"\b(in|x|en) 1 ?000\b", phrase):
        return 1000.0
    return 1e6 if re.search(r"\bmillions\b", phrase) else None


@lru_cache(maxsize=4096)
def describe(text: str) -> Meaning:
    """What a heading says, such as ``Male deaths 2001 (thousands)`` or ``q(x)``."""
    text = text[: 4 * LONGEST_LABEL]
    phrase = " ".join(tokens(text))
    sexes, unit = sexes_in(text), _unit(text, phrase)
    quantity, rest = _quantity(phrase), fold(text).replace("_", " ")
    if quantity or sexes:
        rest = fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[^\W\d]{2})(?=\d)|_", " ", text))
        for pattern in (*words.SEXES.values(), *words.QUANTITIES.values()):
            rest = pattern.sub(" ", rest)
        rest = rest.strip(" ,;:/.()").lstrip("- ").removesuffix(" -")
    symbol = re.fullmatch(r"n?([a-zA-Z])[ _]?(?:\(x(?:, ?[tn])?\)|[xX][tT]?)?", text.strip())
    if symbol and not quantity:
        letter = (
            symbol[1]
            if symbol[1] in "DE" or text == "L" or not text.isupper()
            else symbol[1].lower()
        )
        quantity = words.SYMBOLS.get(letter)
        rest = "" if quantity else rest
    if quantity == "deaths" and unit is not None and unit < 1:
        quantity = "rate"
    dated = _WORD.sub(lambda word: "" if word[0] in _COUNTING else word[0], rest)
    dated = words.TOTAL.sub("", dated).strip(" ,;:/.()")
    year = next((t for t in (text, rest, dated) if is_likely_year(t)), None)
    age = None if year else next((t for t in (rest, text) if parse_age(t)), None)
    spare = set(_WORD.findall(rest)) - words.FILLER - words.VALUE - words.AGE - words.YEAR
    sex = sexes.pop() if len(sexes) == 1 else None
    other = bool(spare) and not (year or age or unit)
    return Meaning(sex, quantity, unit, moment_of(text), year, age, None, other)


def describe_title(lines: list[str]) -> Meaning:
    """What the lines above a table say. Where they disagree, nothing is said."""
    lines = [line[: 4 * LONGEST_LABEL] for line in lines[-40:]]
    lines = [kept for line in lines if (kept := _before_credit(line))]
    meanings = [_title_line(line) for line in lines]
    said = {}
    for name in ("sex", "quantity", "unit", "moment", "year", "place"):
        values = [value for meaning in meanings if (value := getattr(meaning, name))]
        if name == "quantity" and {"m", "q"} & set(values):
            values = [value for value in values if value in ("m", "q")]
        if len(set(values)) == 1:
            said[name] = values[0]
    # A short last line heads this very table, whatever the lines before it cover.
    if lines and len(tokens(lines[-1])) <= 3:
        return meanings[-1].over(Meaning(**said))
    return Meaning(**said)


def _before_credit(line: str) -> str:
    for word in re.finditer(r"(?i)(?:last\s+)?([^\W\d]+)|©", line):
        if word[0] == "©" or words.CREDIT.fullmatch(fold(word[1])):
            return line[: word.start()].strip(" ,;\t")
    return line


def _title_line(line: str) -> Meaning:
    meaning = describe(line)
    parts = [part.strip() for part in line.split(",")]
    sex, place = meaning.sex, None
    if "isle of man" in fold(line):
        sex = describe(fold(line).replace("isle of man", "")).sex
    if not sexes_in(line) and words.TOTAL.fullmatch(fold(parts[-1].split(":")[-1])):
        sex = "total" if len(parts) > 1 or role_named(line)[0] in ("sex", None) else None
    naming = [i for i, part in enumerate(parts) if describe(part).quantity or "table" in part]
    if naming and naming[-1] and not describe(parts[0]).quantity and not sexes_in(parts[0]):
        place = ", ".join(parts[: naming[-1]])
        place = place if len(place) < 60 and not re.search(r"\d", place) else None
    periods = [match[0] for match in _PERIOD.finditer(fold(line))] or _YEAR.findall(line)
    year = periods[0] if len(periods) == 1 and parse_year(periods[0]) else None
    symbol = len(line) == 1
    quantity = None if symbol else meaning.quantity
    return replace(meaning, sex=sex, quantity=quantity, year=year, age=None, place=place)
