"""Stochastic mortality modelling: models by formula, BIC, backtests and fan charts.

The names in ``__all__`` are the public interface. Every other module is internal.

Examples
--------
>>> import gapc
>>> data = gapc.datasets.denmark("male").select(ages=(55, 89))
>>> gapc.compare(["lc", "cbd", "m6"], data).index[0]
'm6'
"""

# Names load on first use, so that the command line can answer --help without importing pandas.
# The stub that type checkers read says where each of them lives.
from importlib import import_module as _import_module
from pkgutil import get_data as _get_data

__version__ = "0.2.0"

_STUB = (_get_data(__name__, "__init__.pyi") or b"").decode().splitlines()
_HOMES = {line.split()[-1]: line.split()[1] for line in _STUB if line.startswith("from ")}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gapc' has no attribute {name!r}")
    if _HOMES[name] == "gapc":
        return _import_module(f"gapc.{name}")
    if _HOMES[name].startswith(("gapc.families", "gapc.evaluation")):
        _import_module("gapc.ensemble")  # the top layer registers models too
    globals()[name] = getattr(_import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
