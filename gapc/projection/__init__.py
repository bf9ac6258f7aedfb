"""Forecasts and simulations, shared by every predictor."""

from gapc.projection.forecast import Forecast
from gapc.projection.simulation import Simulation
from gapc.projection.source import Source, State, shared
