"""`auto`: the calibrated projection of the data themselves."""

from gapc.families.auto.predictor import Auto

PRESETS = {"auto": Auto}
