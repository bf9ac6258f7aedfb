"""Mortality data: the container and its readers."""

from gapc.data.mortality import MortalityData
