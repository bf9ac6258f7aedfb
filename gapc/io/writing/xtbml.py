"""Probabilities of death as XTbML, the Society of Actuaries' format."""

from xml.etree import ElementTree as tree

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.data import axes
from gapc.data.grid import marked_as
from gapc.errors import DataError
from gapc.io.writing.sheets import printable

_SCALES = {"Age": ("3", "Age"), "Year": ("2", "Ordinal Date")}
_CONTENTS = {1: ("84", "Population Mortality"), 2: ("3", "Generational Mortality")}


def xtbml(table: pd.DataFrame | pd.Series, name: str) -> bytes:
    """A table by age, or by age and year."""
    labels = {"Age": _labels("age", table.index)}
    if isinstance(table, pd.DataFrame):
        labels["Year"] = _labels("year", table.columns)
    values = (
        pd.DataFrame(table).apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    )
    if marked_as(table) == "m":
        raise DataError(
            "XTbML holds probabilities of death, and these are rates. Write table('q')."
        )
    wrong = ~((values >= 0) & (values <= 1))
    if wrong.any():
        raise DataError(
            f"XTbML holds probabilities of death, and {wrong.sum():,} value(s) are missing or "
            f"outside 0 to 1, first at age {labels['Age'][wrong.any(axis=1)][0]}. Write "
            "table('q'), or write .csv or .xlsx."
        )
    root = tree.Element("XTbML")
    about, body = _add(root, "ContentClassification"), _add(root, "Table")
    _describe(about, _add(body, "MetaData"), printable(name), labels)
    cells = _add(body, "Values")
    line = _add(cells, "Axis") if len(labels) == 1 else cells
    for age, row in zip(labels["Age"], values, strict=True):
        if "Year" in labels:
            line = _add(_add(cells, "Axis", t=age), "Axis")
        for label, value in zip(labels.get("Year", [age]), row, strict=True):
            _add(line, "Y", np.format_float_positional(value, trim="0"), t=label)
    tree.indent(root)
    return tree.tostring(root, encoding="utf-8", xml_declaration=True)


def _labels(axis: str, index: pd.Index) -> Array:
    starts = axes.parse(axis, index).starts
    steps = set(np.diff(starts).tolist())
    if len(steps) > 1 or min(steps, default=1) < 1:
        raise DataError(f"XTbML needs {axis}s that rise in equal steps. Write .csv or .xlsx.")
    return starts


def _describe(about: tree.Element, meta: tree.Element, name: str, labels: dict[str, Array]) -> None:
    for tag, text in (
        ("TableIdentity", 0),
        ("ProviderDomain", "unknown"),
        ("ProviderName", "unknown"),
        ("TableReference", "Written with gapc"),
    ):
        _add(about, tag, text)
    code, content = _CONTENTS[len(labels)]
    _add(about, "ContentType", content, tc=code)
    for tag in ("TableName", "TableDescription"):
        _add(about, tag, name)
    _add(about, "Comments", "Probabilities of death")
    _add(meta, "ScalingFactor", 0)
    _add(meta, "DataType", "Floating Point", tc=2)
    _add(meta, "Nation", "Unknown", tc=0)
    _add(meta, "TableDescription", name)
    for axis, values in labels.items():
        definition = _add(meta, "AxisDef", id=axis)
        _add(definition, "ScaleType", _SCALES[axis][1], tc=_SCALES[axis][0])
        _add(definition, "AxisName", axis)
        _add(definition, "MinScaleValue", values[0])
        _add(definition, "MaxScaleValue", values[-1])
        _add(definition, "Increment", values[1] - values[0] if len(values) > 1 else 1)


def _add(parent: tree.Element, tag: str, text: object = None, **named: object) -> tree.Element:
    element = tree.SubElement(parent, tag, {key: str(value) for key, value in named.items()})
    element.text = None if text is None else str(text)
    return element
