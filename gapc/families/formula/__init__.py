"""The generalised age-period-cohort family: any model that a formula describes."""

from gapc.families.formula.predictor import GapcPredictor
from gapc.families.formula.presets import PRESETS
