"""One package for each family of models, and the registry of their names."""

from importlib import import_module

from gapc.families.registry import register

for _family in (
    "formula",
    "joint",
    "decomposition",
    "functional",
    "maxent",
    "bohk_rau",
    "expectancy",
    "auto",
    "relative",
):
    for _name, _factory in import_module(f"{__name__}.{_family}").PRESETS.items():
        register(_name, _factory)
