"""One package for each family of models, and the registry of their names."""

from gapc.families import (
    auto,
    bohk_rau,
    decomposition,
    expectancy,
    formula,
    functional,
    joint,
    maxent,
    relative,
)
from gapc.families.registry import register

for _family in (
    formula,
    joint,
    decomposition,
    functional,
    maxent,
    bohk_rau,
    expectancy,
    auto,
    relative,
):
    for _name, _factory in _family.PRESETS.items():
        register(_name, _factory)
