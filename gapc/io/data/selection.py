"""Narrowing a file's values to one population and one quantity. A choice is never guessed."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gapc._checks import suggest
from gapc._types import Array
from gapc.data.mortality import SEXES
from gapc.errors import ReadError
from gapc.io.log import Log, listed
from gapc.io.meanings import labels, phrases
from gapc.io.meanings.words import fold
from gapc.io.options import COUNTS, QUANTITIES
from gapc.io.tables.records import NO_YEAR, Records

_OF_LAYOUT = ("sheet", "column", "heading", "title", "section")


def plain_name(text: str) -> str:
    """A label folded, without a code before it: ``00 Sweden`` is ``sweden``."""
    return re.sub(r"^\w+: |^(?:\d+|[a-z]{2}\d*:) ?[-: ]+(?=\D)|^[.\s]+", "", fold(text))


def where(records: Records, wanted: Mapping[str, Any] | str | None, log: Log) -> list[Records]:
    """The values that carry the labels asked for; and those with any that have no such label."""
    kept = possible = np.ones(len(records.value), bool)
    if isinstance(wanted, str):
        kept, codes = _anywhere(records, wanted, log)
        possible = kept | (codes == 0)
    for name, value in wanted.items() if isinstance(wanted, Mapping) else ():
        codes, role = _facet(records, name, log)
        matching = _matching(records, codes, value, role)
        if not (kept & matching).any():
            known = records.pool.distinct(codes[kept])
            raise log.error(
                f"No row has {value!r} in {name!r}.{suggest(value, known)} It holds "
                f"{listed(known)}."
            )
        kept, possible = kept & matching, possible & (matching | (codes == 0))
    return [records.take(mask) if wanted else records for mask in (kept, possible)]


def _facet(records: Records, name: str, log: Log) -> tuple[Array, str | None]:
    if name in ("age", "year"):
        return records.keys[name], name
    roles = {role: c.name for o in records.used() for role, c in o.layout.keys.items()}
    alike = [n for n in records.facets if fold(name) in (fold(n), *fold(n).split(": "))]
    for known in (name, *alike, roles.get(name)):
        if known in records.facets:
            return records.facets[known], None
    names = [known for known, codes in records.facets.items() if codes.any()]
    raise log.error(
        f"There is no column {name!r} to filter by.{suggest(name, names)} There are "
        f"{listed(names, 20)}. To filter one of two files, give where= a pair, such as "
        "({...}, None)."
    )


def _matching(records: Records, codes: Array, value: Any, role: str | None) -> Array:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    asked = {fold(str(each)).removesuffix(".0") for each in (value if several else [value])}
    parse = labels.PARSERS.get(role or "")

    def start(text: str) -> str:
        label = parse(text) if parse else None
        return str(label.first) if label else ""

    kept = np.zeros(len(codes), bool)
    for form in (fold, plain_name, start, lambda text: text.lstrip("0").removesuffix(".0")):
        if several or not kept.any():
            kept |= records.pool.apply(lambda text, form=form: form(text) in asked, codes)
    return kept & (codes > 0)


def _anywhere(records: Records, label: str, log: Log) -> tuple[Array, Array]:
    masks = {name: _matching(records, codes, label, None) for name, codes in records.facets.items()}
    masks = {name: kept for name, kept in masks.items() if kept.any()}
    if not masks:
        if all(plain_name(o.meaning.place or "") == fold(label) for o in records.used()):
            return np.ones(len(records.value), bool), records.value
        known = [text for texts in records.facet_texts() for text in texts[:999]]
        raise log.error(
            f"No row is labelled {label!r}.{suggest(label, known)} To filter one of two files, "
            f"give where= a pair, such as ({label!r}, None)."
        )
    name, first = next(iter(masks.items()))
    if any((kept != first).any() for kept in masks.values()):
        raise log.error(
            f"{label!r} appears in {listed(masks)}. Say which, as in where={{{name!r}: {label!r}}}."
        )
    return first, records.facets[name]


def quantities(records: Records) -> list[str | None]:
    """The quantities that the values are said to be. None stands for unsaid."""
    return [records.pool.texts[code] or None for code in pd.unique(records.keys["quantity"])]


def of_quantity(records: Records, quantity: str | None) -> Records:
    """The values that are said to be this quantity."""
    return records.take(records.keys["quantity"] == records.pool.add(quantity))


def as_quantity(records: Records, wanted: str, log: Log) -> Records:
    """The values of the quantity that the user named. The user's word beats a title's."""
    found = quantities(records)
    kin = {"exposures": "population", "population": "exposures", "m": "rate", "q": "rate"}
    for quantity in (wanted, kin.get(wanted, wanted), None):
        if quantity in found:
            return of_quantity(records, quantity)
    if len(found) > 1 or any(origin.column.meaning.quantity for origin in records.used()):
        raise log.error(
            f"There is no {wanted!r} here, only {listed(map(str, found))}. If a column does hold "
            f"it, name it with columns={{{wanted!r}: ...}}."
        )
    log.warn(
        "label-conflict",
        f"The file says that it holds {found[0]!r}; it was read as {wanted!r}, as asked.",
    )
    return records


def only_quantity(records: Records, log: Log) -> str | None:
    """The file's one quantity, a life table's derived columns aside."""
    found = quantities(records)
    main = [quantity for quantity in found if quantity not in ("l", "d", "e", "other")] or found
    if len(main) > 1:
        sheets = records.pool.distinct(records.facets["sheet"])
        if len(sheets) > 1:
            raise log.error(
                f"There are tables on several sheets. Pass sheet= from {listed(sheets, 30)}."
            )
        names = (
            [q for q in found if q in QUANTITIES]
            + ["m", "q"] * ("rate" in found)
            + ["deaths"] * (None in found)
        )
        raise log.error(f"There are several quantities. Pass quantity= from {listed(names)}.")
    return main[0]


def of_sex(
    records: Records, sex: str | None, quantity: str | None, log: Log
) -> tuple[Records, str | None, bool]:
    """The values of one sex, that sex, and whether the values are parts to be added up."""
    pool, codes = records.pool, records.keys["sex"]
    found = pool.distinct(codes)
    if odd := [text for text in found if text not in (*SEXES, "unknown")]:
        if len(found) > 1:
            raise log.error(
                f"Cannot tell which sex {', '.join(odd[:5])} stands for, first on "
                f"{records.place(int((codes == pool.add(odd[0])).argmax()))}. Correct the label, "
                f"or choose the rows with where={{'sex': ...}} and say which they are with sex=."
            )
        log.note(f"The sex is given as {odd[0]}, which was not understood.")
        return records, sex, False
    if not found:
        return records, _unstated_sex(records, sex, log), False
    if sex is None:
        if len(found) > 1 or not codes.all() or found == ["unknown"]:
            names = [name for name in found if name in SEXES]
            raise log.error(f"There are several sexes. Pass sex= from {listed(names)}.")
        sex = found[0]
    if sex in found:
        return records.take(codes == pool.add(sex)), sex, False
    if sex == "total" and {"male", "female"} <= set(found):
        if not are_counts(records, quantity):
            raise log.error("There is no total, and rates cannot be added up. Choose one sex.")
        log.note("The total is the sum of the sexes.")
        return records.take(codes > 0), sex, True
    raise log.error(f"sex={sex!r} was asked for, but the table holds only {listed(found)}.")


def _unstated_sex(records: Records, sex: str | None, log: Log) -> str | None:
    hint = records.hint.sex
    if sex and hint and sex != hint:
        log.warn(
            "label-conflict",
            f"The file's name says {hint!r}, but it was read as {sex!r}, as asked.",
        )
    elif hint:
        log.note(f"The sex is {hint}, by the file's name.")
    return sex or hint


def names_sex(records: Records) -> bool:
    """Whether the file or its name says which sex the values are of."""
    return bool(records.keys["sex"].any() or records.hint.sex)


def looks_like_rates(records: Records) -> bool:
    """Whether most of the numbers lie between 0 and 1, as no table of counts does."""
    pool = records.pool
    texts = [pool.texts[code] for code in records.value[pool.numeric[records.value]]]
    texts = [text for text in texts if text.strip("0.,")]
    small = sum(bool(re.match(r"0?[.,]|[\d.,]+(?:[eE]-| ?[%‰])", text)) for text in texts)
    return 2 * small > len(texts)


def are_counts(records: Records, quantity: str | None) -> bool:
    """Whether the values can be added up, by their name or, if they have none, by their size."""
    return quantity in COUNTS or (quantity is None and not looks_like_rates(records))


def one_place(records: Records, log: Log) -> str | None:
    """The name of the population, if it is given. Several are refused."""
    found = []
    for name, codes in records.facets.items():
        if name not in _OF_LAYOUT and phrases.role_named(name)[0] == "place":
            texts = list({fold(text): text for text in records.pool.distinct(codes)}.values())
            if len(texts) > 1:
                raise _choose(name, texts, log)
            found += [text for text in texts if not text.isdigit()]
    titled = [origin.meaning.place for origin in records.used() if origin.meaning.place]
    name = max(found, key=len, default="") or (titled[0] if titled else "")
    return re.sub(r"^(?:\d+|\w+:) +(?=\D)", "", name) or None


def _choose(name: str, texts: list[str], log: Log) -> ReadError:
    how = {"sheet": f"sheet={texts[0]!r}"}.get(name, f"where={{{name!r}: {texts[0][:80]!r}}}")
    if len(texts) in (12, 52, 53) and all(map(str.isdigit, texts)):
        how += ", or call the column 'month' or 'week' to have the parts of each year added up"
    return log.error(
        f"There are several tables in one, which differ by {name!r}: {listed(texts, 12)}. Choose "
        f"one, as in {how}."
    )


def refuse_repeats(records: Records, cell: Array, log: Log) -> None:
    """Raise an error if a cell has two values, naming the label that best tells them apart."""
    repeated = pd.Series(cell).duplicated(keep=False).to_numpy()
    if not repeated.any():
        return
    records, cell = records.take(repeated), cell[repeated]
    keys = {c.name for origin in records.used() for c in origin.layout.keys.values()}
    ranked = []
    for name, codes in (records.facets | {"year": records.keys["year"]}).items():
        texts = records.pool.distinct(codes)
        gain = len(pd.unique(cell * (int(codes.max()) + 1) + codes)) - len(pd.unique(cell))
        if gain and texts and name not in keys - {"year"} and len(texts) <= max(len(cell) / 4, 2):
            worded = not all(text.isdigit() for text in texts)
            rank = name == "sheet", gain, worded, name != "title", -len(texts)
            ranked.append((rank, name, texts))
    if ranked:
        _, name, texts = max(ranked, key=lambda item: item[0])
        quantity = quantities(records)[0]
        if name == "column" and quantity in QUANTITIES and not records.used()[0].block.across:
            raise log.error(  # where= would drop the other quantities too
                f"Several columns could hold {quantity}: {listed(texts, 12)}. Choose one, as in "
                f"columns={{{quantity!r}: {texts[0]!r}}}."
            )
        raise _choose(name, texts, log)
    layout = records.used()[0].layout
    for name in layout.names if "sex" not in layout.keys else ():
        if phrases.role_named(name) == ("sex", True):
            raise log.error(
                f"The column {name!r} is blank, so the sexes' rows look like repeats. Fill it in."
            )
    flags = set(records.pool.distinct(records.value)) <= {"0", "1"}
    if flags and len(cell) > 4 * len(pd.unique(cell)):
        raise log.error("These seem to be individual records. Add them up by age and year first.")
    first, second = np.flatnonzero(cell == cell[0])[:2]
    age, year = (records.pool.texts[records.keys[key][first]] for key in ("age", "year"))
    year = year.replace(str(NO_YEAR), "a table with no year") if len(year) == 3 else year
    columns = [records.origins[records.origin[at]].column for at in (first, second)]
    places = f"on {records.place(first)} and {records.place(second)}"
    if records.row[first] == records.row[second]:
        places = f"under {listed(column.name for column in columns)} on {records.place(first)}"
    raise log.error(
        f"There are duplicate cells ({len(pd.unique(cell)):,}): age {age} in {year} is given "
        f"twice, {places}. Remove the repeats, or choose between them with where= or columns=."
    )
