"""Everything that patsy does for us: splitting a formula, carets and spline bases.

Only patsy's parse tree is used. Its evaluation would run arbitrary Python, and would merge
``period(free) + period(free)`` into one term.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gapc._types import Array
from gapc.errors import FormulaError

_LONGEST = 2000
_EXAMPLE = "'log(m) ~ age + period(free)'"


@dataclass(frozen=True)
class Span:
    """A piece of a formula."""

    formula: str
    start: int
    end: int

    @property
    def text(self) -> str:
        """The piece itself."""
        return self.formula[self.start : self.end]

    def error(self, message: str) -> FormulaError:
        """An error that shows the formula, with carets under this piece."""
        carets = " " * self.start + "^" * max(self.end - self.start, 1)
        return FormulaError(f"{message}\n    {self.formula}\n    {carets}")


def split(formula: str) -> tuple[Span, list[Span]]:
    """The left side, and the terms on the right in order."""
    if len(formula) > _LONGEST:
        raise FormulaError(f"A formula has at most {_LONGEST:,} characters, not {len(formula):,}.")
    formula = " ".join(formula.split())
    for place, character in enumerate(formula):
        if not character.isprintable() or character in "#\\;$?`":
            raise Span(formula, place, place + 1).error(f"A formula cannot hold {character!r}.")
    tree = _tree(formula)
    if tree.type != "~" or len(tree.args) != 2:
        whole = Span(formula, 0, len(formula))
        raise whole.error(f"A formula has two sides with a ~ between them, as in {_EXAMPLE}.")
    terms, pending = [], [tree.args[1]]
    while pending:
        node = pending.pop()
        if node.type == "+" and len(node.args) == 2:
            pending += reversed(node.args)
        elif node.args:
            raise _span(formula, node.token.origin).error(
                f"Terms are joined by a single + and nothing else, so {node.type} cannot stand "
                "here. Arithmetic belongs inside a term, as in period(x - xbar)."
            )
        else:
            terms.append(_span(formula, node.origin))
    return _span(formula, tree.args[0].origin), terms


def spline(name: str, x: Array, **options: Any) -> Array:
    """The basis ``bs`` or ``cr``, ages by columns."""
    import patsy

    return np.asarray(getattr(patsy, name)(x, **options), dtype=float)


def _tree(formula: str) -> Any:
    from tokenize import TokenError

    from patsy import PatsyError
    from patsy.parse_formula import parse_formula

    whole = Span(formula, 0, len(formula))
    try:
        return parse_formula(formula)
    except PatsyError as error:
        place = _span(formula, error.origin) if error.origin else whole
        raise place.error(f"The formula is malformed: {error.message}.") from None
    except (TokenError, SyntaxError, AssertionError, ValueError):
        raise whole.error(
            f"The formula is malformed: check its brackets and quotes against {_EXAMPLE}."
        ) from None


def _span(formula: str, origin: Any) -> Span:
    return Span(formula, origin.start, origin.end)
