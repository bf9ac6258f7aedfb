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
from importlib import import_module as _import_module

__version__ = "0.1.0"

_HOMES = {
    "_noise": ["Noise"],
    "data": ["MortalityData"],
    "io": ["read", "read_table"],
    "dynamics": ["ARIMA", "ETS", "AutoARIMA", "LinearTrend", "RandomWalk"],
    "errors": [
        "ConvergenceWarning",
        "DataError",
        "DataWarning",
        "ForecastWarning",
        "FormulaError",
        "GapcError",
        "GapcWarning",
        "ModelError",
        "OptionError",
        "ReadError",
    ],
    "evaluation.backtesting": ["backtest"],
    "evaluation.result": ["Backtest"],
    "evaluation.comparison": ["compare"],
    "core": ["Fit", "Predictor", "Sample"],
    "families.registry": ["fit", "model", "models", "register"],
    "projection": ["Forecast", "Simulation"],
}
_MODULES = ["datasets", "testing"]

__all__ = sorted([*_MODULES, *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _import_module(f"gapc.{name}")
    for home, names in _HOMES.items():
        if name in names:
            if home.startswith(("families", "evaluation")):
                _import_module("gapc.ensemble")  # the top layer registers models too
            globals()[name] = getattr(_import_module(f"gapc.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'gapc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
