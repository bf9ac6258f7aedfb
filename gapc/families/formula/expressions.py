"""The expressions that a formula may hold: in age, or in the year and the covariates.

A formula may come from a form or a command line, so its text never reaches ``eval``. Python's
parser makes the tree, and this module walks it, knowing only the nodes that it lists. Every
number is a float, so no power can grow without bound.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from gapc._checks import suggest
from gapc._types import Array

VARIABLES = ("x", "xbar", "s2", "xmin", "xmax", "xc")
_ELEMENTWISE: dict[str, tuple[Callable[..., Any], int]] = {
    "maximum": (np.maximum, 2),
    "minimum": (np.minimum, 2),
    "abs": (np.abs, 1),
    "log": (np.log, 1),
    "exp": (np.exp, 1),
    "sqrt": (np.sqrt, 1),
    "where": (np.where, 3),
}
_FROM_PATSY = ("bs", "cr", "center")
FUNCTIONS = (*_ELEMENTWISE, *_FROM_PATSY)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_DEEPEST = 50


class Fault(Exception):
    """A problem at one node. The parser turns it into an error with a caret."""

    def __init__(self, message: str, node: ast.expr) -> None:
        super().__init__(message)
        self.node = node


def check(
    node: ast.expr,
    functions: frozenset[str],
    covariates: frozenset[str] | None = None,
    depth: int = 0,
    option: bool = False,
) -> None:
    """Refuse anything outside the language. Text and lists belong in keyword arguments only.

    With `covariates`, the expression is in those names and the year, and otherwise in age.
    """
    if depth > _DEEPEST:
        raise Fault("This expression is nested too deeply.", node)
    children: list[ast.expr]
    match node:
        case ast.Constant(value=int() | float()):
            children = []
        case ast.Constant(value=str() | None) if option:
            children = []
        case ast.List(elts=items) | ast.Tuple(elts=items) if option:
            children = items
        case ast.Name(id=name):
            _check_name(name, node, covariates)
            children = []
        case ast.BinOp(op=ast.BitXor()):
            raise Fault("Write a power with **, not ^.", node)
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not _joins_conditions(node):
            raise Fault(
                "& and | join conditions, and bind more tightly than a comparison. Put each "
                "comparison in brackets, as in (x >= 65) & (x < 75).",
                node,
            )
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            children = [left, right]
        case ast.UnaryOp(op=unary, operand=operand) if type(unary) in _OPERATORS:
            children = [operand]
        case ast.Compare(left=left, ops=ops) if all(type(op) in _OPERATORS for op in ops):
            children = [left, *node.comparators]
        case ast.Call(func=ast.Name(id=name)) if all(word.arg for word in node.keywords):
            _check_call(name, node, functions, in_age=covariates is None)
            for word in node.keywords:
                check(word.value, functions, covariates, depth + 1, option=True)
            children = node.args
        case _:
            raise Fault(
                "This is not allowed in a formula. An expression has numbers, arithmetic, "
                f"comparisons and the functions {', '.join([*FUNCTIONS, *sorted(functions)])}.",
                node,
            )
    for child in children:
        check(child, functions, covariates, depth + 1)


def _check_name(name: str, node: ast.Name, covariates: frozenset[str] | None) -> None:
    if covariates is None and name not in VARIABLES:
        hint = suggest(name, [*VARIABLES, "free"]) if name != "free" else ""
        raise Fault(
            f"Unknown name {name!r} in an expression.{hint} The names are x (the age), "
            "xbar, s2, xmin and xmax; 'free' stands alone.",
            node,
        )
    if covariates is not None and name not in {"t", *covariates}:
        raise Fault(
            f"Unknown covariate {name!r}.{suggest(name, sorted(covariates))} The names are t (the "
            "year) and those that you pass, as in gapc.model(formula, covariates=table). An age "
            "shape goes in by=.",
            node,
        )


def names_in(node: ast.expr) -> set[str]:
    """The variables that an expression mentions."""
    called = [part.func for part in ast.walk(node) if isinstance(part, ast.Call)]
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name) and part not in called}


def _joins_conditions(node: ast.BinOp) -> bool:
    """Whether each side holds a comparison, or a call of the user's that may make one."""

    def decides(part: ast.AST) -> bool:
        name = getattr(getattr(part, "func", None), "id", FUNCTIONS[0])
        return isinstance(part, ast.Compare) or name not in FUNCTIONS

    return all(any(map(decides, ast.walk(side))) for side in (node.left, node.right))


def _check_call(name: str, node: ast.Call, functions: frozenset[str], *, in_age: bool) -> None:
    if name in functions:
        return
    if name in _FROM_PATSY and not in_age:
        raise Fault(
            f"{name} depends on which years it is given, so a forecast would change it. Work it "
            "out first, and pass it in covariates=.",
            node,
        )
    if name not in FUNCTIONS:
        known = [*FUNCTIONS, *functions]
        raise Fault(
            f"Unknown function {name!r}.{suggest(name, known)} Pass your own as functions={{...}}.",
            node,
        )
    # A spare argument would be taken by NumPy as an array to write into.
    if name in _ELEMENTWISE and (node.keywords or len(node.args) != _ELEMENTWISE[name][1]):
        raise Fault(f"{name} takes {_ELEMENTWISE[name][1]} argument(s), without keywords.", node)
    if name in _FROM_PATSY and len(node.args) not in (1, 2):
        raise Fault(f"Give the options of {name} by keyword, as in bs(x, df=5).", node)


def shapes(
    node: ast.expr, ages: Array, xc: float, functions: Mapping[str, Callable[..., Any]]
) -> Array:
    """The value of a checked expression, ages by columns."""
    x = ages.astype(float)
    values = x, x.mean(), x.var(), x.min(), x.max(), np.float64(xc)
    walker = _Walker(dict(zip(VARIABLES, values, strict=True)), functions)
    with np.errstate(all="ignore"):
        value = walker.value(node)
    if value.ndim > 2 or (value.ndim and (len(value) != len(x) or not value.size)):
        raise Fault(f"This gives shape {value.shape}, not a value for each of {len(x)} ages.", node)
    table = np.full((len(x), 1), value) if value.ndim == 0 else value.reshape(len(x), -1)
    bad = ~(np.abs(table) < 1e100).all(axis=1)
    if bad.any():
        raise Fault(f"This is not a finite number of sensible size at age {x[bad][0]:g}.", node)
    if not table.any(axis=0).all():
        raise Fault(f"This is 0 at every age from {x[0]:g} to {x[-1]:g}.", node)
    return table


def cells(
    node: ast.expr, names: dict[str, Array], functions: Mapping[str, Callable[..., Any]]
) -> Array:
    """The value of a checked expression in tables of ages by years. NaN unless it is finite."""
    with np.errstate(all="ignore"):
        value = _Walker(names, functions).value(node)
    if value.ndim and value.shape != names["t"].shape:
        raise Fault(f"This gives shape {value.shape}, not a value for each age and year.", node)
    known = np.broadcast_to(np.isfinite(value), names["t"].shape)
    for name in names_in(node):  # a comparison would turn a missing value into 0
        known = known & ~np.isnan(names[name])
    return np.where(known, value, np.nan)


class _Walker:
    def __init__(self, names: dict[str, Any], functions: Mapping[str, Callable[..., Any]]) -> None:
        self._names, self._functions = names, functions

    def value(self, node: ast.expr) -> Array:
        try:
            return np.array(self._raw(node), dtype=float)
        except Fault:
            raise
        except Exception as error:  # patsy's and the user's functions may raise anything
            raise Fault(f"This cannot be evaluated: {error}", node) from error

    def _raw(self, node: Any) -> Any:
        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return self._names[node.id]
            case ast.BinOp():
                return _OPERATORS[type(node.op)](*self._aligned([node.left, node.right]))
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](self.value(node.operand))
            case ast.Compare():
                sides = self._aligned([node.left, *node.comparators])
                tests = [_OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(node.ops)]
                return reduce(np.logical_and, tests)
        return self._call(node)

    def _aligned(self, nodes: list[ast.expr]) -> list[Array]:
        """Values that combine age by age, even where one has several columns."""
        values = [self.value(node) for node in nodes]
        wide = any(value.ndim == 2 for value in values)
        return [value[:, None] if wide and value.ndim == 1 else value for value in values]

    def _call(self, node: Any) -> Any:
        name = node.func.id
        if name in _ELEMENTWISE and name not in self._functions:
            return _ELEMENTWISE[name][0](*self._aligned(node.args))
        arguments = [self._option(argument) for argument in node.args]
        options = {word.arg: self._option(word.value) for word in node.keywords}
        if name in self._functions:
            return self._functions[name](*arguments, **options)
        sizes = [*arguments[1:], options.get("df"), options.get("degree")]
        if any(size is not None and size > len(self._names["x"]) for size in sizes):
            raise Fault("A spline cannot have more columns than there are ages.", node)
        import patsy

        return getattr(patsy, name)(*arguments, **options)

    def _option(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.List | ast.Tuple):
            return [self._option(item) for item in node.elts]
        value = self.value(node)[()]
        # Arithmetic is in floats, and a count such as df=2+3 must be a whole number.
        return int(value) if np.ndim(value) == 0 and abs(value) < 1e6 and value % 1 == 0 else value
