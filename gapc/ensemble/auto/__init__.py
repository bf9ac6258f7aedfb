"""`auto`: a blend of trends, with a spread calibrated by backtest."""

from gapc.ensemble.auto.predictor import Auto

__all__ = ["Auto"]
