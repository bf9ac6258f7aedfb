"""The generalised age-period-cohort family: any model that a formula describes."""

from gapc.predictors.gapc_family.predictor import GapcPredictor
from gapc.predictors.gapc_family.presets import PRESETS

__all__ = ["PRESETS", "GapcPredictor"]
