"""Which columns label the rows with their age, year, sex and cohort."""

import numpy as np

from gapc._types import Array
from gapc.io.cells.sheets import Pool
from gapc.io.log import Log, quoted
from gapc.io.meanings import labels, phrases, words
from gapc.io.tables.find import Block
from gapc.io.tables.headings import Column

_MOSTLY = 0.6
_WIDEST_BAND = 25


def _share(role: str, column: Column, pool: Pool, named: bool = False) -> float:
    """The share of the column's cells that are labels of this role."""
    if role == "sex":
        known = phrases.parse_sexes(pool.distinct(column.cells)[:50], column.name)
        return float(pool.apply(known.__contains__, column.cells).mean())
    year = labels.parse_year if named else labels.is_likely_year
    parse = labels.parse_age if role == "age" else year
    return float(pool.apply(lambda text: bool(parse(text)), column.cells).mean())


def by_heading(role: str, columns: list[Column], block: Block, log: Log) -> list[Column]:
    """The columns named for this role whose cells agree, the most telling first."""
    pool, ranked = block.sheet.pool, []
    for column in columns:
        named = [exact for found, exact in map(phrases.role_named, column.own) if found == role]
        if not named or not len(column.cells) or _is_of_one_sex(role, column, pool):
            continue
        exact, share = any(named), _share(role, column, pool, any(named))
        if not exact and column.meaning.quantity and len(np.unique(column.cells)) > 300:
            continue
        if share >= _MOSTLY or (exact and role == "sex") or (exact and share >= 0.3):
            worded = not pool.numeric[column.cells].all()
            plain = exact or not column.meaning.quantity
            ranked.append(((plain, round(share, 1), worded, exact), column))
    # T beside Year is a total or a counter, and a column of codes only repeats its labels.
    spelt = {words.fold(c.name): exact for (*_, exact), c in ranked if len(c.name) > 1}
    repeats = {f"{name} code" for name in spelt} | ({"x", "t"} if any(spelt.values()) else set())
    ranked = [(rank, c) for rank, c in ranked if words.fold(c.name) not in repeats]
    ranked.sort(key=lambda pair: pair[0], reverse=True)
    found = [column for _, column in ranked]
    if role not in ("age", "year"):
        return found
    if len(found) > 1 and _describe_one_label(role, found, block):
        return found
    for (plain, _, worded, exact), rival in ranked[1:]:
        first, second = _starts(block, (role, found[0]), (role, rival))
        if not plain or rival.name == found[0].name or (first == second).all():
            continue
        counts = len(np.unique(first)), len(np.unique(second))
        if counts[0] < counts[1] and _are_bands(first, second):
            found.insert(0, found.pop(found.index(rival)))
        elif 2 * counts[1] > counts[0] and not _are_bands(second, first):
            _, _, best_worded, best_exact = ranked[0][0]
            if exact > best_exact or (exact, worded) == (best_exact, best_worded):
                raise log.error(
                    f"The {role} could be in {quoted(found[0].name)} or in {quoted(rival.name)}, "
                    f"which differ. Name the {role} at death with columns={{{role!r}: ...}}."
                )
    return found


def _is_of_one_sex(role: str, column: Column, pool: Pool) -> bool:
    """As "Both sexes" over numbers is, although it has the word."""
    counts = len(np.unique(column.cells)) > 4 and pool.numeric[column.cells].mean() > _MOSTLY
    return role == "sex" and bool(column.meaning.sex) and counts


def _describe_one_label(role: str, found: list[Column], block: Block) -> bool:
    """Whether the columns are one label's name, start, end and so on: each decides the others, and
    a second one bears out the first."""
    leader, *others = _starts(block, *((role, column) for column in found))
    count = len(np.unique(leader))
    paired = all(len(np.unique(1000 * leader + other)) == count for other in others)
    return paired and any((other == leader).all() for other in others)


def _starts(block: Block, *columns: tuple[str, Column]) -> Array:
    """For each role and column, the first age or year of the rows that have one in all of them."""
    pool, codes = block.sheet.pool, block.sheet.codes[block.body]
    years = np.where(pool.year > 0, pool.year, -1)
    starts = np.array(
        [(pool.age if role == "age" else years)[codes[:, column.index]] for role, column in columns]
    )
    return starts[:, (starts >= 0).all(axis=0)]


def _are_bands(bands: Array, single: Array) -> bool:
    """Whether the first labels merely gather the second into wider groups."""
    firsts = np.unique(bands)
    own = firsts[np.maximum(firsts.searchsorted(single, side="right") - 1, 0)]
    inside = (own == bands) & (bands <= single)
    return bool(inside.all()) and np.median(single - bands) < _WIDEST_BAND


def is_one_period(block: Block, cohort: Column, age: Column) -> bool:
    """Whether the years of birth only restate the ages, as in the table of a single year."""
    born, ages = _starts(block, ("year", cohort), ("age", age))
    return len(np.unique(born)) > 2 and bool(np.ptp(born + ages) <= 1)


def twins_of(found: list[Column], block: Block, log: Log) -> list[Column]:
    """Repeats of a label column, as tables side by side have. They must agree with it."""
    twins = [column for column in found[1:] if column.name == found[0].name]
    pool = block.sheet.pool
    for twin in twins:
        first, second = block.sheet.codes[block.body][:, [found[0].index, twin.index]].T
        differ = (pool.age[first] != pool.age[second]) | (pool.year[first] != pool.year[second])
        if (differ := differ & (second > 0)).any():
            raise log.error(
                f"Two columns are called {quoted(twin.name)} and differ on "
                f"{block.sheet.place(block.body[differ.argmax()])}. Tables side by side must "
                "have the same rows: save them apart."
            )
    return twins


def by_content(role: str, columns: list[Column], pool: Pool) -> Column | None:
    """The one column whose cells are labels of this role, whatever its heading."""
    found = []
    for column in columns:
        if is_generic(column) or not 0 < len(np.unique(column.cells)) <= 2000:
            continue
        if role == "sex":
            sexes = set(phrases.parse_sexes(pool.distinct(column.cells)[:50]).values())
            lone = max(map(len, pool.distinct(column.cells))) < 2 and len(sexes) < 2
            if sexes & {"male", "female"} and not lone and _share(role, column, pool) >= _MOSTLY:
                found.append(column)
        elif _share(role, column, pool) >= _MOSTLY and _is_regular(role, column, pool):
            found.append(column)
    worded = [column for column in found if not pool.numeric[column.cells].all()]
    found = worded[:1] or found
    if len(found) > 1:
        found = [c for c in found if pool.distinct(c.cells[:2]) not in (["0", "1"], ["1", "2"])]
    return found[0] if len(found) == 1 else None


def _is_regular(role: str, column: Column, pool: Pool) -> bool:
    """Whether the cells step evenly and come equally often, as labels do and counts do not."""
    starts = pool.age[column.cells] if role == "age" else pool.year[column.cells] - 1
    values, counts = np.unique(starts[starts >= 0], return_counts=True)
    if not len(values) or not column.own or not pool.numeric[column.cells].all():
        return len(values) > 0
    even = np.isin(np.diff(values), (1, 4, 5, 10)).mean() >= 0.9 if len(values) > 1 else False
    steady = (counts == np.median(counts)).mean() >= 0.7
    return bool((even or (role == "year" and len(values) == 1)) and steady)


def is_generic(column: Column) -> bool:
    """Whether the heading says no more than "value" or "number"."""
    names = set(labels.tokens(column.name))
    return bool(names & words.VALUE) and not names - words.VALUE - words.FILLER
