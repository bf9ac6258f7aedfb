"""What a heading or a title says: of whom, of what, in which unit and when."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import lru_cache

from gapc.io.meanings import words
from gapc.io.meanings.labels import (
    CURRENCY,
    LONGEST_LABEL,
    PERIOD,
    WORD,
    YEAR,
    is_likely_year,
    moment_of,
    parse_age,
    parse_year,
    tokens,
)
from gapc.io.meanings.words import fold

_COUNTING = words.VALUE | words.EVERYONE
_OF_UNITS = {*words.PER, *words.POWERS, "millions", "s", "person", "people"}
_GROUPED_POWER = r"10{0,2}(?: 000){1,2}\b|10{2,6}\b"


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
    for pair, thirds in words.INITIALS_OF_TOTAL.items():
        if len(letters) == 3 and set(pair) < letters <= set(pair + thirds):
            sexes = dict(zip(pair, ("male", "female"), strict=True))
            return found | {label: sexes.get(letter, "total") for label, letter in initials.items()}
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
    if parts_named(text):
        return "part", True
    known = ("age", words.AGE), ("sex", words.SEX), ("year", words.YEAR), ("place", words.PLACE)
    for role, listed in known:
        if names & listed and len(parts) <= 10:
            return role, not names - listed - words.FILLER - words.AGE_UNIT - words.AT_DEATH
    return None, False


def parts_named(text: str) -> int:
    """How many of the parts that a heading names make a year: 12 for "Month of death". Else 0."""
    names = set(tokens(text[:LONGEST_LABEL])) - words.FILLER - words.AT_DEATH - words.CODE - {"iso"}
    return next((count for count, known in words.PARTS.items() if names and names <= known), 0)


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
        case_matters = symbol[1] in "DE" or text == "L" or not text.isupper()
        quantity = words.SYMBOLS.get(symbol[1] if case_matters else symbol[1].lower())
        rest = "" if quantity else rest
    if quantity == "deaths" and unit is not None and unit < 1:
        quantity = "rate"
    dated = WORD.sub(lambda word: "" if word[0] in _COUNTING else word[0], rest)
    dated = words.TOTAL.sub("", dated).strip(" ,;:/.()")
    bare = re.sub(r"(?i)^[a-z][ _.]|[ _.][a-z]$", "", text)  # without an initial: 1986/88 M
    year = next((t for t in (text, rest, dated, bare) if is_likely_year(t)), None)
    age = None if year else next((t for t in (rest, text) if parse_age(t)), None)
    spare = set(WORD.findall(rest)) - words.FILLER - words.VALUE - words.AGE - words.YEAR
    sex = sexes.pop() if len(sexes) == 1 else None
    if unit:
        spare = {word for word in spare if not (word.isdecimal() or words.THOUSANDS.match(word))}
        spare -= _OF_UNITS
    other = bool(spare - {"lives"} or CURRENCY.search(text)) and not (year or age)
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
    periods = [match[0] for match in PERIOD.finditer(fold(line))] or YEAR.findall(line)
    year = periods[0] if len(periods) == 1 and parse_year(periods[0]) else None
    symbol = len(line) == 1
    quantity = None if symbol else meaning.quantity
    return replace(meaning, sex=sex, quantity=quantity, year=year, age=None, place=place)
