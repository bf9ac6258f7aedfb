"""A book's value as a function of its lives' chances of survival.

Deaths are uniform within a year, so survival at any time is a blend of that at the whole years
around it. The value is therefore linear in the survival S of single lives at whole years, with a
quadratic part for couples: w'S + S'WS. A book of any size is summed into w and W once, and every
path then costs the same as it would for a few thousand contracts.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gapc._types import Array
from gapc.errors import OptionError
from gapc.valuation.book import NO_SPOUSE, Book
from gapc.valuation.interest import Curve

_CONTRACTS_AT_ONCE = 20_000


class Need(NamedTuple):
    """The ages of a population's lives, and for how many years each must be followed."""

    ages: Array
    years: Array

    @property
    def oldest(self) -> int:
        """The highest age that any of them must be followed through."""
        return int((self.ages + self.years).max()) - 1


class Flows:
    """The populations in the book must be the keys of `last_ages`, beyond which nobody lives."""

    def __init__(self, book: Book, curve: Curve, last_ages: Mapping[Any, int]) -> None:
        self._curve = curve
        first, second = self._lives(book, last_ages)
        end = np.where(book.guaranteed > 0, book.deferred + book.guaranteed, 0).max()
        self._n_years = int(max(self._spans.max(), end))
        self._linear = np.zeros(len(self._spans) * (self._n_years + 1))
        self._quadratic: Any = None
        kinds = pd.DataFrame({"a": book.assurance, "f": book.frequency, "t": book.arrears})
        for rows in kinds.groupby(["a", "f", "t"]).indices.values():
            for start in range(0, len(rows), _CONTRACTS_AT_ONCE):
                part = rows[start : start + _CONTRACTS_AT_ONCE]
                self._add(book.take(part), first[part], second[part])

    def _lives(self, book: Book, last_ages: Mapping[Any, int]) -> tuple[Array, Array]:
        """Number the distinct lives, and give each contract's first and second."""
        married = book.spouse != NO_SPOUSE
        ages = np.r_[book.age, book.spouse[married]]
        codes, names = pd.factorize(np.r_[book.population, book.spouse_population[married]])
        ends = book.deferred + book.term
        ends = np.r_[ends, ends[married]]
        numbers = np.empty(len(ages), int)
        spans: list[int] = []
        self.needs: dict[Any, Need] = {}
        for code, name in enumerate(names):
            own, places = np.unique(ages[codes == code], return_inverse=True)
            if own[-1] > last_ages[name]:
                raise OptionError(
                    f"A life is aged {own[-1]}, and the mortality ends at {last_ages[name]}."
                )
            years = np.zeros(len(own), int)
            np.maximum.at(years, places, ends[codes == code])
            numbers[codes == code] = len(spans) + places
            self.needs[name] = Need(own, np.minimum(years, last_ages[name] + 1 - own))
            spans += self.needs[name].years.tolist()
        self._spans, second = np.array(spans), np.full(len(book), NO_SPOUSE)
        second[married] = numbers[len(book) :]
        return numbers[: len(book)], second

    def _add(self, book: Book, first: Array, second: Array) -> None:
        """Add contracts that are paid at the same times within a year."""
        years = np.arange(self._n_years)
        since = years - book.deferred[:, None]
        level = book.amount[:, None] * np.exp(
            np.log1p(book.escalation)[:, None] * np.maximum(since, 0)
        )
        level *= (since >= 0) & (since < book.term[:, None])
        if book.assurance[0]:
            self._add_single(first, level, np.outer([1, -1], self._curve.discount(years + 1.0)))
            return
        count = book.frequency[0]
        shares = (np.arange(count) + book.arrears[0]) / count
        factors = self._curve.discount(years[:, None] + shares) / count
        blend = np.array([1 - shares, shares])  # of survival to the year's start and to its end
        single, double = blend @ factors.T, np.einsum("ij,kj,tj->ikt", blend, blend, factors)
        certain = level * (since < book.guaranteed[:, None])
        start = np.minimum(book.deferred, self._n_years)
        np.add.at(self._linear, self._place(first, start), certain @ single.sum(axis=0))
        self._add_single(first, level - certain, single)
        if (married := second != NO_SPOUSE).any():
            first, second, start = first[married], second[married], start[married]
            level, certain = (v[married] * book.reversion[married, None] for v in (level, certain))
            # The spouse is paid if alive, unless the first life is being paid.
            self._add_single(second, level, single)
            (x, y), sums = _summed([first, second], level - certain)
            for i, k in np.ndindex(2, 2):
                self._subtract(x, years + i, y, years + k, sums * double[i, k])
            (x, y, began), sums = _summed([first, second, start], certain)
            for k in range(2):
                self._subtract(x, began, y, years + k, sums * single[k])

    def _place(self, life: Array, year: Array) -> Array:
        return life * (self._n_years + 1) + year

    def _add_single(self, lives: Array, level: Array, weights: Array) -> None:
        """`weights` are those of survival to the start and to the end of each year."""
        (own,), sums = _summed([lives], level)
        for shift, factors in enumerate(weights):
            self._linear[self._place(own, np.arange(self._n_years) + shift)] += sums * factors

    def _subtract(self, x: Array, s: Array, y: Array, t: Array, weights: Array) -> None:
        """Weights on the product of the survival of the lives x to times s, and of y to t."""
        from scipy.sparse import csr_array

        kept = (weights != 0) & (s <= self._spans[x]) & (t <= self._spans[y])
        places = (
            np.broadcast_to(self._place(*pair), kept.shape)[kept] for pair in ((x, s), (y, t))
        )
        part = csr_array((-weights[kept], tuple(places)), (len(self._linear),) * 2)
        self._quadratic = part if self._quadratic is None else self._quadratic + part

    def survival(self, chances: Mapping[Any, Array]) -> Array:
        """Lives by years by paths, from each population's q: paths by ages by years.

        The ages start at the youngest in its `Need`.
        """
        n_paths, start = max(map(len, chances.values())), 0
        alive = np.zeros((len(self._spans), self._n_years + 1, n_paths))
        alive[:, 0] = 1
        for name, (ages, years) in self.needs.items():
            q = chances[name].transpose(2, 1, 0)
            for year in range(years.max()):
                going = np.flatnonzero(years > year)
                dying = q[year, ages[going] - ages[0] + year]
                alive[start + going, year + 1] = alive[start + going, year] * (1 - dying)
            start += len(ages)
        return alive

    def value(self, chances: Mapping[Any, Array]) -> Array:
        """The present value on each path."""
        alive = self.survival(chances).reshape(len(self._linear), -1)
        total = self._linear @ alive
        if self._quadratic is not None:
            total += np.einsum("ip,ip->p", alive, self._quadratic @ alive)
        return total


def _summed(keys: list[Array], rows: Array) -> tuple[list[Array], Array]:
    """The distinct combinations of some keys, each as a column, and the total of their rows."""
    sizes = [int(key.max()) + 1 for key in keys]
    combined = np.ravel_multi_index(keys, sizes)
    order = combined.argsort(kind="stable")
    distinct, starts = np.unique(combined[order], return_index=True)
    found = [key[:, None] for key in np.unravel_index(distinct, sizes)]
    return found, np.add.reduceat(rows[order], starts)
