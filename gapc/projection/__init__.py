"""Projections, their layers, and the forecasts and simulations that are made from them."""

from gapc.projection.base import Projection, Sampling
from gapc.projection.forecast import Forecast
from gapc.projection.history import History
from gapc.projection.simulation import Simulation
from gapc.projection.states import State, shared
