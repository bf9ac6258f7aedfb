"""The generalised age-period-cohort family: any model that a formula describes."""

from gapc.predictors.generalised.predictor import GapcPredictor
from gapc.predictors.generalised.presets import PRESETS

__all__ = ["PRESETS", "GapcPredictor"]
