"""Forecasting the moments of the age at death, and rebuilding its distribution from them."""

from gapc.families.maxent.model import MaxEnt

PRESETS = {"maxent": MaxEnt}
