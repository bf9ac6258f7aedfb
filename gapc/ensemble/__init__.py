"""Predictors that combine others."""

from gapc.ensemble.auto import Auto
from gapc.ensemble.average import Average
from gapc.predictors.registry import register

register("average", Average)
register("auto", Auto)
