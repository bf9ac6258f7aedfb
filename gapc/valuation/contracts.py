"""The contracts that can be valued, and the rules for their fields."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from typing import Any

from gapc._checks import choice, number, whole
from gapc.data.axes import OLDEST_AGE
from gapc.errors import OptionError

_years = partial(whole, minimum=0, maximum=OLDEST_AGE)


def _between(name: str, value: Any, *, most: float) -> float:
    if not 0 <= number(name, value) <= most:
        raise OptionError(f"{name} must be from 0 to {most:g}, not {value}.")
    return float(value)


def _name(name: str, value: Any) -> Any:
    if not isinstance(value, Hashable):
        raise OptionError(f"{name} must be the name of a population, not {value!r}.")
    return value


def _spouse(name: str, value: Any) -> Any:
    if isinstance(value, tuple | list) and len(value) == 2:
        return _name("The spouse's population", value[0]), _years("The spouse's age", value[1])
    return None if value is None else _years(f"{name} (an age, or a population and an age)", value)


RULES: dict[str, Callable[[str, Any], Any]] = {
    "age": _years,
    "frequency": partial(whole, minimum=1, maximum=365),
    "timing": partial(choice, allowed=("advance", "arrears")),
    "deferred": _years,
    "term": lambda name, value: None if value is None else _years(name, value, minimum=1),
    "guaranteed": _years,
    "escalation": lambda name, value: number(f"{name} (0.03 is 3%)", value, above=-1, below=1),
    "amount": partial(_between, most=1e18),
    "population": _name,
    "spouse": _spouse,
    "reversion": partial(_between, most=1),
}
"""For each field, a function of its name and a value that gives the value as it is held."""

LONG_GUARANTEE = "guaranteed cannot be longer than term."


def _check(contract: Any) -> None:
    for name in (field.name for field in fields(contract)):
        object.__setattr__(contract, name, RULES[name](name, getattr(contract, name)))


@dataclass(frozen=True)
class Annuity:
    """Payments for as long as someone lives. Ages and periods are whole years.

    Parameters
    ----------
    age : int
        The age at the valuation date.
    frequency : int, default 1
        The number of payments in a year.
    timing : {"advance", "arrears"}, default "advance"
        Whether each payment falls at the start or at the end of its period.
    deferred : int, default 0
        The years before the first payment period starts.
    term : int, optional
        The most years of payment, from the first period. By default there is no limit.
    guaranteed : int, default 0
        The years of payments that are certain, once the person has lived to the first period.
    escalation : float, default 0
        The growth of the payments after each year of payment. There is none while deferred.
    amount : float, default 1
        The total of the first year's payments.
    population : optional
        The person's population, where the mortality has several.
    spouse : int or (population, int), optional
        A second life's age, or its population and age. The two lives are independent.
    reversion : float, default 1
        The share of each payment that the spouse gets once the first life's payments have ceased.

    Examples
    --------
    >>> import gapc
    >>> pension = gapc.Annuity(65, frequency=12, amount=12_000, spouse=62, reversion=0.5)
    """

    age: int
    _: KW_ONLY
    frequency: int = 1
    timing: str = "advance"
    deferred: int = 0
    term: int | None = None
    guaranteed: int = 0
    escalation: float = 0.0
    amount: float = 1.0
    population: Any = None
    spouse: int | tuple[Any, int] | None = None
    reversion: float = 1.0

    def __post_init__(self) -> None:
        _check(self)
        if self.term is not None and self.guaranteed > self.term:
            raise OptionError(LONG_GUARANTEE)


@dataclass(frozen=True)
class Assurance:
    """A sum that is paid at the end of the year in which someone dies.

    Parameters
    ----------
    age : int
        The age at the valuation date.
    term : int, optional
        The years of cover. By default it is for the whole of life.
    amount : float, default 1
        The sum assured.
    population : optional
        The person's population, where the mortality has several.

    Examples
    --------
    >>> import gapc
    >>> cover = gapc.Assurance(45, term=20, amount=100_000)
    """

    age: int
    _: KW_ONLY
    term: int | None = None
    amount: float = 1.0
    population: Any = None

    def __post_init__(self) -> None:
        _check(self)
