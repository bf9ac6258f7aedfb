"""Time-series models for period and cohort indices, on arrays of shape (times, indices)."""

from gapc.dynamics.arima import ARIMA
from gapc.dynamics.base import Dynamics, FittedDynamics, for_jump_off
from gapc.dynamics.ets import ETS
from gapc.dynamics.search import AutoARIMA
from gapc.dynamics.several import as_dynamics, for_indices
from gapc.dynamics.walks import LinearTrend, RandomWalk
