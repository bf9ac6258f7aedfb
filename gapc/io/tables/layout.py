"""What each column of a table is: a label of the rows, or values under a heading."""

import re
from dataclasses import dataclass, replace

from gapc._checks import suggest
from gapc.io.log import Log, NoTable, listed, quoted
from gapc.io.meanings import labels, phrases, words
from gapc.io.meanings.phrases import Meaning
from gapc.io.options import QUANTITIES, Options
from gapc.io.tables.find import Block
from gapc.io.tables.headings import Column, read_columns
from gapc.io.tables.keys import by_content, by_heading, is_one_period, twins_of
from gapc.io.tables.measures import (
    holds_unknown_counts,
    holds_values,
    in_life_table,
    of_long_table,
    plainest,
)
from gapc.io.tables.structure import infer_headings

COHORT_REFUSAL = (
    "This table is by birth cohort, not by calendar year, and would give wrong rates if read as "
    "periods. Use the period file (from the Human Mortality Database: Deaths, Exposures or Mx)."
)
MAX_COLUMNS = 5000


@dataclass(frozen=True)
class Layout:
    """The label columns by role, the other label columns, and the value columns.

    `unknown` names the columns of a long table that hold counts of nothing recognised.
    """

    keys: dict[str, Column]
    others: list[Column]
    values: list[Column]
    names: list[str]
    width: int
    unknown: list[str]


def understand(block: Block, options: Options, log: Log) -> Layout:
    """Give each column its part, by the user's word, then its heading, then its content."""
    pool = block.sheet.pool
    if block.sheet.lengths[block.body].max(initial=0) > MAX_COLUMNS:
        raise log.error(f"The table is wider than the limit of {MAX_COLUMNS:,} columns.")
    columns, width = read_columns(block)
    names = [column.name for column in columns if column.own]
    across = set(block.across.values())
    if "age" in across:
        infer_headings(columns, pool, log)
    given = {role: _named(role, name, columns, names) for role, name in options.columns.items()}
    keys = {role: found[0] for role, found in given.items() if role in ("age", "year", "sex")}
    free = [c for c in columns if not any(c in found for found in given.values())]
    free = [c for c in free if not (c.own and _on_axis(phrases.describe(c.own[-1]), across))]
    twins = []
    for role in ("cohort", "age", "year", "sex"):
        if role not in keys and role not in across:
            found = by_heading(role, free, block, log)
            if found:
                keys[role] = found[0]
                twins += twins_of(found, block, log)
                free = [c for c in free if c is not found[0] and c not in twins]
    if "cohort" in keys and "year" not in keys:
        age = keys.get("age")
        if not age or not ("year" in across or is_one_period(block, keys["cohort"], age)):
            raise log.error(COHORT_REFUSAL)
    free = [c for c in free if not _on_axis(c.meaning, across)]
    # The corner of a matrix may name the table. Elsewhere such a heading names values.
    free = [c for c in free if across or not (c.meaning.quantity or c.meaning.sex)]
    for role in ("year", "age", "sex"):
        if role not in keys and role not in across and (column := by_content(role, free, pool)):
            keys[role] = column
            free.remove(column)
            if column.own:
                log.note(f"Column {quoted(column.name)} was taken as the {role}, by its content.")
    rest = [c for c in columns if c not in keys.values() and c not in twins]
    values = _across(block, rest, across, log) if across else of_long_table(rest, given, pool)
    values = _as_given(values, given)
    if not values:
        raise NoTable(
            f"no column of values was recognised among {listed(names)}. If each row is one death, "
            "these are individual records, which must be counted by age and year first"
        )
    said = [*(c.name for c in columns[:8]), *block.title[-3:]]
    for text in [t for t in said if words.OTHER_AGE_BASIS.search(labels.phrase(t))][:1]:
        log.warn(
            "other-age-basis",
            f"By {quoted(text)}, the ages are not the completed years that gapc takes them for. "
            "Every rate is then set at an age that is half a year or a year too high.",
        )
    others = [c for c in rest if c not in values and len(c.cells)]
    unknown = [c.name for c in others if not across and holds_unknown_counts(c, pool)]
    last = values[0].index if across else len(block.sheet.codes[0])
    others = [c for c in others if not holds_values(c, pool) or (c.own and c.index < last)]
    return Layout(keys, others, values, names, width, unknown)


def _on_axis(meaning: Meaning, across: set[str]) -> bool:
    return bool(across) and all(getattr(meaning, role) for role in across)


def _named(role: str, name: str | int, columns: list[Column], names: list[str]) -> list[Column]:
    if isinstance(name, int):
        found = [column for column in columns if column.index == name]
    else:
        found = [c for c in columns if name in [*c.headings, " ".join(c.headings)]]
        found = found or [c for c in columns if words.fold(name) in map(words.fold, c.headings)]
    if not found:
        raise NoTable(
            f"there is no column {name!r} for columns[{role!r}].{suggest(name, names)} The "
            f"columns are {listed(names, 20)}"
        )
    return found


def _across(block: Block, columns: list[Column], across: set[str], log: Log) -> list[Column]:
    """The columns under a year or an age. One whose heading is mistyped must not slip away."""
    pool, role = block.sheet.pool, "age" if "age" in across else "year"
    values = [column for column in columns if column.own and _on_axis(column.meaning, across)]
    for column in columns:
        if not values or column in values or not pool.numeric[column.cells].any():
            continue
        among = values[0].index < column.index < values[-1].index
        beside = values[0].index - 1 <= column.index <= values[-1].index + 1
        numbered = bool(column.own) and re.match(r"\d\w*$|\d+[-+.]", column.name) is not None
        if (beside and numbered) or (among and not column.own and holds_values(column, pool)):
            heading = f"the heading {quoted(column.name)}" if column.own else "a blank heading"
            raise log.error(
                f"Cannot understand {heading} among the {role}s on "
                f"{block.sheet.place(max(block.across))}. Correct it, or delete the column."
            )
        if (beside or column.index > values[0].index) and holds_values(column, pool):
            names = set(labels.tokens(column.name))
            labelling = names & words.CODE or phrases.role_named(column.name)[0]
            flags = set(pool.distinct(column.cells)) <= {"0", "1"}
            total = words.TOTAL.search(words.fold(column.name))
            if column.index and not (labelling or flags or total):
                log.warn(
                    "numbers-left-out",
                    f"{quoted(column.name)} is no {role}, and its numbers were left out.",
                )
    return plainest(in_life_table(values))


def _as_given(values: list[Column], given: dict[str, list[Column]]) -> list[Column]:
    if "value" in given:
        values = given["value"]
    for quantity in QUANTITIES:
        if quantity in given:
            rivals = ("exposures", "population") if quantity in QUANTITIES[1:3] else (quantity,)
            values = [c for c in values if c.meaning.quantity not in rivals]
            for column in given[quantity]:
                column.meaning = replace(column.meaning, quantity=quantity)
            values = [c for c in values if c not in given[quantity]] + given[quantity]
    return sorted(values, key=lambda column: column.index)
