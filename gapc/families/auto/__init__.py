"""`auto`: a blend of trends, with a spread calibrated by backtest."""

from gapc.families.auto.predictor import Auto

PRESETS = {"auto": Auto}
