"""From the text of a formula to its link and terms.

patsy's parser splits the text. Its later stages are not used: they evaluate terms as Python, and
drop a repeated one, whereas ``period(free) + period(free)`` is two terms.
"""

import ast
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gapc._checks import suggest
from gapc._types import Array
from gapc.errors import FormulaError
from gapc.families.formula import expressions
from gapc.families.formula.expressions import Fault

LEFT_SIDES = {"log": "log(m)", "logit": "logit(q)"}
_KINDS = ("age", "period", "cohort", "trend", "covariate")
_SHARES = ("shape", "index", "both")
_EXAMPLE = "A formula looks like 'log(m) ~ age + period(free) + cohort(1)'."
_LONGEST = 2000
_MOST_COLUMNS = 40


@dataclass(frozen=True)
class Term:
    """One term as written. `shape` is None for `count` estimated age shapes.

    `z` is the expression of a covariate.
    """

    kind: str
    shape: ast.expr | None
    count: int
    start: int
    end: int
    share: str | None = None
    z: ast.expr | None = None


@dataclass(frozen=True, eq=False)
class Column:
    """One product of an age shape and an index. `shape` is None if it is estimated.

    The columns of one covariate have the same label, since they add up to one effect.
    """

    kind: str
    label: str
    shape: Array | None
    share: str | None

    @property
    def has_coefficient(self) -> bool:
        """Whether the shape and the course are both known, which leaves one number to estimate."""
        return self.kind in ("trend", "covariate") and self.shape is not None

    @property
    def shared_factors(self) -> tuple[bool, bool]:
        """Whether populations share the solver's two factors. Any coefficient comes first."""
        shape, index = self.share in ("shape", "both"), self.share in ("index", "both")
        return (index, False) if self.has_coefficient else (shape, index)


@dataclass(frozen=True)
class Formula:
    """A checked formula."""

    text: str
    link: str
    terms: tuple[Term, ...]

    @property
    def right_side(self) -> str:
        return " + ".join(self.text[term.start : term.end] for term in self.terms)

    def has(self, kind: str, *, free: bool = False) -> bool:
        """Whether there is a term of this kind, with an estimated shape if `free`."""
        return any(t.kind == kind and not (free and t.shape) for t in self.terms)

    @property
    def has_ridge(self) -> bool:
        """Whether a cohort term and an estimated period shape can trade a trend between them."""
        return self.has("cohort") and self.has("period", free=True)

    @property
    def shares(self) -> bool:
        """Whether any term is shared between populations."""
        return any(term.share for term in self.terms)

    @property
    def covariates(self) -> list[str]:
        """The covariate terms as written."""
        return [self.text[term.start : term.end] for term in self.terms if term.z]

    @property
    def covariate_names(self) -> set[str]:
        """The variables that those terms mention."""
        return {name for term in self.terms if term.z for name in expressions.names_in(term.z)}

    def values(self, names: dict[str, Array], functions: Mapping[str, Callable[..., Any]]) -> Array:
        """Each covariate term's z, from a table of ages by years for each name."""
        found = []
        for term in self.terms:
            if term.z:
                with _pointing(self.text, term.start):
                    found.append(expressions.cells(term.z, names, functions))
        return np.array(found)

    def uses(self, name: str) -> bool:
        """Whether an expression mentions this variable."""
        nodes = (node for term in self.terms if term.shape for node in ast.walk(term.shape))
        return any(isinstance(node, ast.Name) and node.id == name for node in nodes)

    def columns(
        self, ages: Array, xc: float, functions: Mapping[str, Callable[..., Any]]
    ) -> list[Column]:
        """The terms at these ages, with one column for each estimated shape or spline column."""
        found: list[Column] = []
        for term in self.terms:
            label = self.text[term.start : term.end]
            if term.shape is None:
                share = f', share="{term.share}"' if term.share else ""
                if term.kind not in ("age", "covariate"):
                    label = f"{term.kind}(free{share})"
                found += [Column(term.kind, label, None, term.share)] * term.count
                continue
            with _pointing(self.text, term.start):
                table = expressions.shapes(term.shape, ages, xc, functions)
            found += [Column(term.kind, label, shape, term.share) for shape in table.T]
        if len(found) > _MOST_COLUMNS:
            raise FormulaError(
                f"The formula has {len(found)} indices; the limit is {_MOST_COLUMNS}."
            )
        labels = [column.label for column in found]
        return [
            replace(one, label=f"{one.label}[{labels[: i + 1].count(one.label)}]")
            if labels.count(one.label) > 1 and one.kind != "covariate"
            else one
            for i, one in enumerate(found)
        ]


@lru_cache(maxsize=256)
def parse(
    text: str, functions: frozenset[str] = frozenset(), covariates: frozenset[str] = frozenset()
) -> Formula:
    """Check a formula, given the names of what the user passed. Nothing is evaluated."""
    text = " ".join(text.split())
    if len(text) > _LONGEST:
        raise FormulaError(f"A formula may have {_LONGEST:,} characters, not {len(text):,}.")
    for place, character in enumerate(text):
        if not (character.isascii() and character.isprintable()) or character in "#\\":
            raise _error(f"The character {character!r} is not allowed.", text, place, place + 1)
    tree = _tree(text)
    if len(tree.args) < 2:
        raise _error(f"The left side is missing. {_EXAMPLE}", text, 0, len(text))
    left, right = tree.args
    links = {side: link for link, side in LEFT_SIDES.items()}
    side = left.origin.relevant_code().replace(" ", "")
    if side not in links:
        message = f"The left side must be log(m) or logit(q).{suggest(side, links)}"
        raise _error(message, text, left.origin.start, left.origin.end)
    terms: dict[object, Term] = {}
    for leaf in _summands(right, text):
        term = _term(text, leaf.origin.start, leaf.origin.end, functions, covariates)
        repeatable = term.shape is None and term.kind in ("period", "cohort")
        parts = [part and ast.dump(part) for part in (term.shape, term.z)]
        key = len(terms) if repeatable else (term.kind, *parts, term.share)
        if terms.setdefault(key, term) is not term:
            raise _error(
                "This term is repeated, and would add nothing.", text, term.start, term.end
            )
    return Formula(text, links[side], tuple(terms.values()))


def _tree(text: str) -> Any:
    from patsy import PatsyError
    from patsy.parse_formula import parse_formula

    try:
        return parse_formula(text)
    except PatsyError as error:
        span = (error.origin.start, error.origin.end) if error.origin else (0, len(text))
        raise _error(f"The formula is malformed: {error.message}.", text, *span) from None
    except Exception as error:  # the tokeniser's failures differ between versions of Python
        raise _error(f"The formula is malformed ({error}).", text, 0, len(text)) from None


def _summands(node: Any, text: str) -> list[Any]:
    pending, leaves = [node], []
    while pending:
        node = pending.pop()
        if node.type == "+" and len(node.args) == 2:
            pending += reversed(node.args)
        elif node.type == "PYTHON_EXPR":
            leaves.append(node.token)
        else:
            origin = node.token.origin
            message = f"Only the terms {', '.join(_KINDS)} may stand here, joined by +. {_EXAMPLE}"
            raise _error(message, text, origin.start, origin.end)
    return leaves


def _term(
    text: str, start: int, end: int, functions: frozenset[str], covariates: frozenset[str]
) -> Term:
    try:
        node = ast.parse(text[start:end], mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _error(f"This term is malformed. {_EXAMPLE}", text, start, end) from None
    with _pointing(text, start):
        match node:
            case ast.Name(id="age"):
                return Term("age", None, 1, start, end)
            case ast.Call(func=ast.Name(id="covariate")):
                z, shape = _covariate(node, functions, covariates)
                return Term("covariate", shape, 1, start, end, _share(node, "by"), z)
            case ast.Call(func=ast.Name(id=kind)) if kind in _KINDS[1:]:
                return Term(kind, *_arguments(kind, node, functions), start, end, _share(node))
            case _ if expressions.names_in(node) & {"t", *covariates}:
                raise Fault(f"Write a covariate as covariate({text[start:end]}).", node)
            case ast.Name(id=name) | ast.Call(func=ast.Name(id=name)) if name not in _KINDS:
                hint = suggest(name, _KINDS) or f" A covariate is written covariate({name})."
                raise Fault(f"Unknown term {name!r}.{hint} {_EXAMPLE}", node)
        raise Fault(
            f"A term is age, period(f), cohort(f), trend(f) or covariate(z). {_EXAMPLE}", node
        )


def _covariate(
    call: ast.Call, functions: frozenset[str], covariates: frozenset[str]
) -> tuple[ast.expr, ast.expr | None]:
    """The expression z, and the age shape unless it is estimated."""
    words = {word.arg: word.value for word in call.keywords}
    repeated = len(words) < len(call.keywords)
    if len(call.args) != 1 or repeated or not words.keys() <= {"by", "share"}:
        raise Fault("Write covariate(z), or with an age shape covariate(z, by=free).", call)
    expressions.check(call.args[0], functions, covariates)
    shape = words.get("by", ast.Constant(1))
    if isinstance(shape, ast.Name) and shape.id == "free":
        return call.args[0], None
    expressions.check(shape, functions)
    return call.args[0], shape


def _share(call: ast.Call, *others: str) -> str | None:
    match [word for word in call.keywords if word.arg not in others]:
        case []:
            return None
        case [ast.keyword(arg="share", value=ast.Constant(value=str() as share))] if (
            share in _SHARES
        ):
            return share
    raise Fault(
        'A term takes one keyword, to share it between populations: share="shape", share="index" '
        'or share="both", with the quotes.',
        call,
    )


def _arguments(kind: str, call: ast.Call, functions: frozenset[str]) -> tuple[ast.expr | None, int]:
    match call.args:
        case [ast.Name(id="free")]:
            return None, 1
        case [ast.Name(id="free"), ast.Constant(value=int() as count)] if kind != "trend":
            if not 1 <= count <= _MOST_COLUMNS:
                raise Fault(f"The number of shapes must be from 1 to {_MOST_COLUMNS}.", call)
            return None, int(count)
        case [shape]:
            expressions.check(shape, functions)
            return shape, 1
    raise Fault(
        f"{kind} takes one age shape: free, or an expression in x. Only period and cohort take a "
        "whole number after free.",
        call,
    )


@contextmanager
def _pointing(text: str, start: int) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        span = start + fault.node.col_offset, start + (fault.node.end_col_offset or 0)
        raise _error(str(fault), text, *span) from fault.__cause__


def _error(message: str, text: str, start: int, end: int) -> FormulaError:
    return FormulaError(f"{message}\n    {text}\n    {' ' * start}{'^' * max(end - start, 1)}")
