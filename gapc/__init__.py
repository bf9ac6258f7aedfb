"""Stochastic mortality modelling."""

__version__ = "0.1.0"
