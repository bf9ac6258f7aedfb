"""Predictors that combine others."""

from gapc.ensemble.average import Average
from gapc.families.registry import register

register("average", Average)
