"""From the labels that a file happens to list to groups that follow on without gap or overlap."""

from itertools import pairwise

import numpy as np

from gapc._checks import spans
from gapc._types import Array
from gapc.io.log import Log
from gapc.io.meanings.labels import OPEN_END, Age, Year

LONGEST_GAP = 100
_ABSENT = "{count} age(s) are absent, and kept as missing: "
Span = tuple[int, int]  # the first value, and the one after the last


def shares_ends(labels: list[Age] | list[Year]) -> bool:
    """Whether ranges run like 1950-1955, 1955-1960, so that the second number is not included."""
    open_to_doubt = [x for x in labels if getattr(x, "kind", "age") == "age"]
    lasts = [x.last for x in open_to_doubt if x.last is not None and x.first < x.last < OPEN_END]
    firsts = {x.first for x in labels}
    touching = sum(last in firsts for last in lasts)
    abutting = sum(last + 1 in firsts and last not in firsts for last in lasts)
    singles = sum(x.last is None for x in labels)
    return touching > abutting and touching >= len(lasts) - 1 and singles <= 2


def _closed_spans(labels: list[Age], every: list[Age], log: Log) -> list[Span]:
    """Each label's ages. A bare number reaches to the next label, unless ages come singly."""
    firsts = sorted({label.first for label in every})
    steps = np.diff(firsts).tolist() or [1]
    bare = {label.first for label in labels if label.last is None}
    ranged = any(label.last is not None and label.first > 0 for label in labels)
    singly = ranged or 1 in steps[2:] or steps[-1] == 1 or 2 * steps.count(1) > len(steps)
    reach = dict(zip(firsts, [*steps, steps[-1]], strict=False))
    if not singly and any(reach[first] > 1 for first in bare):
        log.note(f"The ages {spans(bare, most=4)} were read as the first ages of groups.")
    exclusive = shares_ends(every)

    def stop(label: Age) -> int:
        if label.last is None:
            return label.first + (1 if singly else reach[label.first])
        shared = {"age": exclusive, "upto": label.last in firsts}.get(label.kind, False)
        return label.last + (not shared)

    return [(label.first, stop(label)) for label in labels]


def _finest(found: list[Span], known: Array, name: str, log: Log) -> list[int]:
    """The places of the spans that do not overlap, in order. Subtotals give way to their parts."""
    order = sorted(range(len(found)), key=lambda place: (found[place][0], -found[place][1]))
    if all(found[one][1] <= found[two][0] for one, two in pairwise(order)):
        return order
    order = [place for place in order if known[place]]
    kept: list[int] = []
    for place in sorted(order, key=lambda place: found[place][1] - found[place][0]):
        first, stop = found[place]
        touched = [other for other in kept if found[other][0] < stop and found[other][1] > first]
        inside = sum(min(found[o][1], stop) - max(found[o][0], first) for o in touched)
        if inside == stop - first and all(found[other] != found[place] for other in touched):
            continue
        for other in touched:
            if found[other][0] < first or found[other][1] > stop or found[other] == found[place]:
                raise log.error(
                    f"The {name}s {_text(found[other])} and {_text(found[place])} overlap. Keep "
                    "one grouping, in the file or with where=."
                )
        kept = [other for other in kept if other not in touched] + [place]
    if dropped := [_text(found[place]) for place in order if place not in kept]:
        log.note(f"The {name}s {', '.join(dropped[:6])} overlap others, and were left out.")
    return sorted(kept, key=found.__getitem__)


def _text(span: Span) -> str:
    return spans(range(*span))


def age_groups(
    labels: list[Age], grid: Array, counts: bool, log: Log
) -> tuple[list[Span], Array, bool]:
    """The age groups, their rows of the grid, and whether the last is open."""
    closed = [place for place, label in enumerate(labels) if label.last != OPEN_END]
    numbered = [label for label in labels if label.kind != "rest"]
    if not closed:
        raise log.error("The table has no ages but open groups, so nothing can be modelled.")
    found = _closed_spans([labels[p] for p in closed], numbered, log)
    order = _finest(found, np.isfinite(grid[closed]).sum(axis=1) > 0, "age", log)
    groups: list[Span] = []
    rows, absent = [], []
    for place in order:
        width = found[place][1] - found[place][0]
        while groups and (stop := groups[-1][1]) < found[place][0]:
            groups.append((stop, min(stop + width, found[place][0])))
            rows.append(np.full(grid.shape[1], np.nan))
            absent.append(stop)
        groups.append(found[place])
        rows.append(grid[closed[place]])
    log.warn("missing-cells", _ABSENT + f"{spans(absent)}.", len(absent))
    if not groups:
        raise log.error("Every value in the table is missing.")
    opens = [(label, grid[place]) for place, label in enumerate(labels) if label.last == OPEN_END]
    if not opens:
        return groups, np.array(rows), False
    return _with_open_group(groups, np.array(rows), opens, counts, log)


def _open_by_year(opens: list[tuple[Age, Array]], ends: Array, oldest: int) -> tuple[Array, Array]:
    """Where each year's open group starts (-1 for none), and its value."""
    start, value = np.full(len(ends), -1), np.full(len(ends), np.nan)
    exact = np.zeros(len(ends), bool)
    for label, row in sorted(opens, key=lambda pair: pair[0].first):
        first = ends if label.kind == "rest" else np.full(len(ends), label.first)
        if label.kind == "above":
            first = first + (oldest == label.first + 1)
        # An open group that closed ages run past is a subtotal, of use only if they stop short.
        usable = ~np.isnan(row) & ((first >= ends) | (ends < oldest)) & (first > 0) & ~exact
        start[usable], value[usable] = first[usable], row[usable]
        exact |= usable & (first == ends)
    return start, value


def _with_open_group(
    groups: list[Span], grid: Array, opens: list[tuple[Age, Array]], counts: bool, log: Log
) -> tuple[list[Span], Array, bool]:
    """Add the open group. Where it starts at different ages over the years, the lowest serves."""
    firsts, stops = np.array(groups).T
    ends = np.where(np.isnan(grid), 0, stops[:, None]).max(axis=0)  # of each year's closed ages
    start, value = _open_by_year(opens, ends, stops[-1])
    if (start < 0).all():
        start[:] = max(label.first for label, _ in opens)
        if start[0] < stops[-1]:
            log.note("An open group that is empty or overlaps other ages was left out.")
            return groups, grid, False
    top = int(start[start >= 0].min() if counts else start.max())
    if top not in stops and top < stops[-1]:
        raise log.error(f"The open group {top}+ starts inside another age group.")
    if counts:
        pooled = (firsts[:, None] >= top) & (firsts[:, None] < np.where(start < 0, ends, start))
        parts = np.where(pooled, grid, 0).sum(axis=0)
        complete = (start < 0) & (ends == stops[-1]) & (ends > top)
        value = np.where(complete, parts, value + parts)
        log.warn(
            "groups-pooled",
            f"The top age varies, so ages {top} and over were pooled in {{count}} year(s).",
            pooled.any(axis=0).sum(),
        )
    else:
        lower = (start >= 0) & (start < top)
        value[lower] = np.nan
        log.warn(
            "numbers-left-out",
            f"{{count}} rate(s) for an open group below {top}+ were left out.",
            lower.sum(),
        )
    groups, grid = [group for group in groups if group[0] < top], grid[firsts < top]
    stop, width = groups[-1][1], groups[-1][1] - groups[-1][0]
    gap = [(age, min(age + width, top)) for age in range(stop, top, width)]
    log.warn("missing-cells", _ABSENT + f"{_text((stop, top))}.", len(gap))
    grid = np.vstack([grid, np.full((len(gap), len(ends)), np.nan), value])
    return [*groups, *gap, (top, top + width)], grid, True


def year_groups(
    labels: list[Year], every: list[Year], known: Array, log: Log
) -> tuple[list[Span], list[int]]:
    """The periods in order, and the place of each among the labels."""
    firsts = sorted({label.first for label in labels})
    for one, two in pairwise(firsts):
        if two - one > LONGEST_GAP:
            raise log.error(f"The years jump from {one} to {two}. Is one of them a typo?")
    if len(firsts) > 1 and labels[0].last and len({label.last for label in labels}) == 1:
        raise log.error(
            f"The periods from {spans(firsts)} all end in {labels[0].last}. If the labels are "
            "years and months, write them as years or as whole dates."
        )
    exclusive = shares_ends(every)
    found = [(x.first, max((x.last or 0) + (not exclusive), x.first + 1)) for x in labels]
    widths = {stop - first for first, stop in found}
    if len(widths) == 1 and max(widths) > 1 and 1 in np.diff(firsts):
        middle = (max(widths) - 1) // 2
        log.warn(
            "overlapping-periods", "The periods overlap, so each is labelled by its middle year."
        )
        found = [(first + middle, first + middle + 1) for first, _ in found]
    elif exclusive:
        log.note("The periods share their end years, so each ends where the next begins.")
    order = _finest(found, known, "year", log)
    return [found[place] for place in order], order
