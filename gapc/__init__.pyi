# What type checkers see of the names that __init__.py loads on first use.
from gapc import datasets as datasets
from gapc import testing as testing
from gapc._noise import Noise as Noise
from gapc.core import Fit as Fit
from gapc.core import Predictor as Predictor
from gapc.core import Sample as Sample
from gapc.data import MortalityData as MortalityData
from gapc.dynamics import ARIMA as ARIMA
from gapc.dynamics import ETS as ETS
from gapc.dynamics import AutoARIMA as AutoARIMA
from gapc.dynamics import LinearTrend as LinearTrend
from gapc.dynamics import RandomWalk as RandomWalk
from gapc.errors import ConvergenceWarning as ConvergenceWarning
from gapc.errors import DataError as DataError
from gapc.errors import DataWarning as DataWarning
from gapc.errors import ForecastWarning as ForecastWarning
from gapc.errors import FormulaError as FormulaError
from gapc.errors import GapcError as GapcError
from gapc.errors import GapcWarning as GapcWarning
from gapc.errors import ModelError as ModelError
from gapc.errors import OptionError as OptionError
from gapc.errors import ReadError as ReadError
from gapc.evaluation.backtesting import backtest as backtest
from gapc.evaluation.comparison import compare as compare
from gapc.evaluation.result import Backtest as Backtest
from gapc.evaluation.search import search as search
from gapc.families.formula.smoothing import Smooth as Smooth
from gapc.families.registry import fit as fit
from gapc.families.registry import model as model
from gapc.families.registry import models as models
from gapc.families.registry import register as register
from gapc.io import read as read
from gapc.io import read_table as read_table
from gapc.projection import Forecast as Forecast
from gapc.projection import Simulation as Simulation

__version__: str
