"""Bayesian models of the rates of improvement."""

from gapc.families.bohk_rau.model import BohkRau

PRESETS = {"bohk-rau": BohkRau}
