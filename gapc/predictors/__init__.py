"""The predictor protocol, the registry, and one package for each family of models."""

from gapc.predictors import bohk_rau, decomposition, expectancy, functional, generalised, maxent
from gapc.predictors.base import Predictor
from gapc.predictors.fit import Fit
from gapc.predictors.registry import register
from gapc.predictors.sample import Sample

__all__ = ["Fit", "Predictor", "Sample"]

for _family in (generalised, decomposition, functional, maxent, bohk_rau, expectancy):
    for _name, _factory in _family.PRESETS.items():
        register(_name, _factory)
