"""Rows of cells from R's files. rdata only parses them: no code in a file is ever run."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gapc.io.cells.limits import MAX_ELEMENTS, check, check_size
from gapc.io.cells.sheets import Rows
from gapc.io.cells.tabular import chosen, from_frame
from gapc.io.log import Log

# What precedes each string in ASCII, UTF-8 and Latin-1. Strings are by far the slowest to parse.
_TEXT_MARKS = (b"\0\4\0\t\0\0", b"\0\0\x80\t\0\0", b"\0\0\x40\t\0\0")


def from_r(content: bytes, sheet: str | int | None, log: Log) -> list[Rows]:
    """A sheet for each table in the file, or in the object that `sheet` names."""
    from rdata import conversion, parser

    texts = sum(map(content.count, _TEXT_MARKS))
    check(texts, MAX_ELEMENTS, "pieces of text", log)

    def bounded(expand: Any, state: Any) -> Any:
        check_size(int(state.value[0]), log)  # R stores 1:1e9 in a few bytes
        return expand(state)

    expanders = {
        name: partial(bounded, expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings():  # rdata warns of every class that it does not know
        warnings.simplefilter("ignore", UserWarning)
        is_list = content.startswith(b"RD")
        kind = ".rda" if is_list else ".rds"
        parsed = parser.parse_data(content, altrep_constructor_dict=expanders, extension=kind)
        found = conversion.convert(parsed, default_encoding="utf-8")
    tables = dict(_tables("", found, log))
    if not tables:
        raise log.error("The file holds no StMoMoData, demogdata, data frame or labelled matrix.")
    return [Rows(tables[name], name) for name in chosen(list(tables), sheet, log)]


def _tables(name: str, value: Any, log: Log) -> Iterator[tuple[str, Any]]:
    check_size(getattr(value, "size", 0), log)
    if isinstance(value, pd.DataFrame):
        yield name, from_frame(value, log).cells
    elif getattr(value, "ndim", 0) == 2 and len(getattr(value, "coords", ())) == 2:
        yield name, from_frame(value.to_pandas().rename_axis(index=None, columns=None), log).cells
    elif getattr(value, "ndim", 0) > 1:
        log.warn("numbers-left-out", f"{name!r} is no matrix with ages and years as its dimnames.")
    elif not isinstance(value, Mapping):
        return
    elif {"Dxt", "Ext", "ages", "years"} <= value.keys():
        titles = {"Dxt": "deaths", "Ext": f"{_word(value, 'type')} exposures"}
        parts = [(title, _word(value, "series"), value[key]) for key, title in titles.items()]
        yield name, _stacked(parts, value, value["ages"], value["years"], log)
    elif {"rate", "age", "year"} <= value.keys():
        if _word(value, "type") != "mortality":
            raise log.error(f"This demogdata object is of {_word(value, 'type')}, not mortality.")
        titles = {"rate": "central death rates", "pop": "exposures"}
        parts = [
            (t, sex, m) for key, t in titles.items() for sex, m in (value.get(key) or {}).items()
        ]
        yield name, _stacked(parts, value, value["age"], value["year"], log)
    else:
        for key, item in value.items():
            yield from _tables(f"{name} {key}".strip(), item, log)


def _word(value: Mapping[str, Any], key: str) -> str:
    return str(np.ravel(value.get(key, ""))[0])


def _stacked(
    parts: list[Any], value: Mapping[str, Any], ages: Any, years: Any, log: Log
) -> list[Any]:
    """Matrices one below another, each under a title that says what it is."""
    cells: list[Any] = []
    for title, series, matrix in parts:
        check_size(len(parts) * np.size(matrix), log)
        labels = ages.tolist()
        if getattr(matrix, "coords", None) and str(matrix[matrix.dims[0]].values[-1]).endswith("+"):
            labels[-1] = f"{labels[-1]:g}+"
        rows = np.ma.filled(np.ma.asarray(matrix).astype(float), np.nan).reshape(len(labels), -1)
        cells += [[f"{_word(value, 'label')}, {title}, {series}"], ["Age", *years.tolist()]]
        cells += [[label, *row] for label, row in zip(labels, rows.tolist(), strict=True)]
    return cells
