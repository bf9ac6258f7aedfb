"""The options of one file, checked once."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gapc._checks import choice, number, whole
from gapc.data.mortality import SEXES
from gapc.errors import OptionError
from gapc.io.meanings.labels import moment_of
from gapc.io.meanings.phrases import parse_sexes

COUNTS = ("deaths", "exposures", "population")
RATES = ("m", "q", "rate")
QUANTITIES = (*COUNTS, "m", "q", "l", "d", "e")
ROLES = ("age", "year", "sex", "value", *QUANTITIES)
_MOMENTS = ("start", "middle", "end")
_ALIASES = {"exposure": "exposures", "mx": "m", "qx": "q"}


@dataclass(frozen=True)
class Options:
    """What the user said about one file. None leaves a matter to inference."""

    sex: str | None = None
    quantity: str | None = None
    sheet: str | int | None = None
    where: Mapping[str, Any] | str | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    scale: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    stock_date: str | None = None
    undated: bool = False  # whether a table with no year will do


def check_options(**given: Any) -> Options:
    """Options from a user's keywords."""
    checks = {
        "sex": _sex,
        "quantity": lambda value: _name("quantity", value, QUANTITIES),
        "sheet": lambda value: _name_or_place("sheet", value),
        "where": _where,
        "columns": _columns,
        "scale": lambda value: number("scale", value, above=0),
        "decimal": lambda value: choice("decimal", value, (".", ",")),
        "encoding": _encoding,
    }
    checked: dict[str, Any] = {k: checks[k](v) for k, v in given.items() if v is not None}
    return Options(**checked)


def check_pair(**given: Any) -> tuple[Options, Options]:
    """Options for the deaths and for the exposures. A pair gives each its own."""
    first, second = {}, {}
    for name, value in given.items():
        if isinstance(value, tuple | list) and name != "sex":
            if len(value) != 2:
                raise OptionError(
                    f"{name} must be one value, or a pair for (deaths, exposures), not {value!r}."
                )
            first[name], second[name] = value
        elif name == "quantity" and value is not None:
            at_risk = _name(name, value, QUANTITIES) in ("exposures", "population")
            (second if at_risk else first)[name] = value
        else:
            first[name] = second[name] = value
    return check_options(**first), check_options(**second)


def check_stock_date(value: Any) -> str | None:
    """One of "start", "middle" and "end", from that word or a day such as "1 January"."""
    if value is None:
        return None
    day = moment_of(value) if isinstance(value, str) else None
    return day or choice("stock_date", value, _MOMENTS)


def _name(option: str, value: Any, allowed: tuple[str, ...]) -> str:
    return choice(option, _ALIASES.get(value, value) if isinstance(value, str) else value, allowed)


def _sex(value: Any) -> str:
    known = parse_sexes([value]) if isinstance(value, str) else {}
    return choice("sex", known.get(value, value) if known else value, SEXES)


def _name_or_place(option: str, value: Any) -> str | int:
    return value if isinstance(value, str) else whole(option, value, minimum=0)


def _where(value: Any) -> Mapping[str, Any] | str:
    if isinstance(value, Mapping):
        return {str(name): wanted for name, wanted in value.items()}
    if not isinstance(value, str):
        raise OptionError(
            f"where must be a label such as 'Japan', or a mapping such as "
            f"{{'country': 'Japan'}}, not {value!r}."
        )
    return value


def _columns(value: Any) -> dict[str, str | int]:
    if not isinstance(value, Mapping):
        raise OptionError(
            f"columns must map roles to headings, such as {{'age': 'Alder'}}, not {value!r}."
        )
    return {
        _name("A key of columns", role, ROLES): _name_or_place(f"columns[{role!r}]", heading)
        for role, heading in value.items()
    }


def _encoding(value: Any) -> str:
    try:
        b"a".decode(value, "ignore")
    except (LookupError, TypeError, ValueError):
        raise OptionError(
            f"encoding must name a text encoding, such as 'utf-8' or 'cp1250', not {value!r}."
        ) from None
    return codecs.lookup(value).name
