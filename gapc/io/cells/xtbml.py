"""Rows of cells from XTbML, the Society of Actuaries' format, and from its export as CSV."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

from gapc.io.cells import limits
from gapc.io.cells.sheets import Rows
from gapc.io.log import Log
from gapc.io.meanings import phrases

# The names of a table's axes, its scaling factor, and its rows, of which the first is the header.
_Table = tuple[list[str], str, list[list[Any]]]


def holds_tables(text: str) -> bool:
    return "<XTbML" in text[:5000] or (text.startswith("Table Name:") and "\nRow\\Column" in text)


def from_text(text: str, scaled: bool, log: Log) -> list[Rows]:
    """The tables by age, or by age and year. Their values are probabilities of death."""
    limits.check(text.count("<") + text.count(","), limits.MAX_ELEMENTS, "items", log)
    is_csv = text.startswith("Table Name:")
    about = dict(re.findall(r"(Table ?Name|Content ?Type)(?::,|[^>]*>)([^<\n]*)", text)[::-1])
    name = about.get("Table Name" if is_csv else "TableName", "")
    kind = about.get("Content Type" if is_csv else "ContentType", "")
    if re.search(r"(?i)scale|improve|selection factor|terminat|lapse|claim|incidence", kind):
        raise log.error(f"This table is of {kind.strip()}, and not of death rates.")
    title = [f"Probability of death, {phrases.describe(name).sex or ''}"]
    pages: list[Rows] = []
    for axes, scaling, rows in _from_csv(text) if is_csv else _from_xml(text, log):
        if axes not in (["Age"], ["Age", "Year"], ["Year", "Age"]):
            log.warn("numbers-left-out", f"A table by {' and '.join(axes).lower()} was left out.")
        elif float(scaling or 0) and not scaled:
            raise log.error(f"The table has a scaling factor of {scaling}. Pass scale= to match.")
        else:
            rows[0] = [axes[0], *(rows[0][1:] if len(axes) > 1 else ["qx"])]
            pages.append(Rows([title, *rows], f"table {len(pages) + 1}"))
    if not pages:
        raise log.error("The file has no table by age alone, or by age and year.")
    return pages


def _from_xml(text: str, log: Log) -> Iterator[_Table]:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.strip(), forbid_dtd=True)
    except DefusedXmlException:
        raise log.error(
            "The XML has a DOCTYPE or entities, which are refused. Remove them."
        ) from None
    for table in root.iterfind("{*}Table"):
        axes = [
            axis.findtext("{*}AxisName", "").strip() for axis in table.iterfind(".//{*}AxisDef")
        ]
        lines = {
            axis.get("t"): {y.get("t"): y.text for y in axis.iterfind(".//{*}Y")}
            for axis in table.iterfind("{*}Values/{*}Axis")
        }
        if len(axes) == 1:
            lines = {age: {"": q} for line in lines.values() for age, q in line.items()}
        across = list(dict.fromkeys(label for line in lines.values() for label in line))
        limits.check_size(len(across) * len(lines), log)
        rows = [[label, *map(line.get, across)] for label, line in lines.items()]
        yield axes, table.findtext(".//{*}ScalingFactor", ""), [["", *across], *rows]


def _from_csv(text: str) -> Iterator[_Table]:
    for section in text.split("\nTable #")[1:]:
        head, _, body = section.partition("\nRow\\Column")
        said = {row[0].split(">")[-1]: row[1:] for row in csv.reader(io.StringIO(head)) if row}
        axes = list(filter(None, said["AxisName:"]))
        rows = [row[: None if len(axes) > 1 else 2] for row in csv.reader(io.StringIO(body))]
        yield axes, said["Scaling Factor:"][0], rows
